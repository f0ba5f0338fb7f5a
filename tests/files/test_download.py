"""Each fault that a download can meet, against a server on loopback."""

import gzip
import hashlib
import socket
import time
from email.utils import formatdate

import pytest
from helpers import Server

from tvhte import DownloadError
from tvhte.files import download
from tvhte.files.download import Downloader

BODY = b"unit,time\n" + b"1,2003\n" * 100_000
PAGE = b"\n<!DOCTYPE html><html><body>Access denied</body></html>"
PACKED = gzip.compress(BODY)
FAULTS = {
    "429": lambda handler: handler.answer(429),
    "500": lambda handler: handler.answer(500, PAGE),
    "503": lambda handler: handler.answer(503, PAGE),
    "closed": lambda handler: handler.connection.shutdown(socket.SHUT_RDWR),
    "cut off": lambda handler: handler.answer(200, BODY[:5000], {"Content-Length": len(BODY)}),
    "cut gzip": lambda handler: handler.answer(
        200, PACKED[:500], {"Content-Length": len(PACKED), "Content-Encoding": "gzip"}
    ),
    "cut gzip, no length": lambda handler: handler.answer(
        200, PACKED[:500], {"Content-Length": None, "Content-Encoding": "gzip"}
    ),
    "cut chunks": lambda handler: handler.answer(
        200, b"4\r\nunit\r\n", {"Content-Length": None, "Transfer-Encoding": "chunked"}
    ),
    "silent": lambda handler: time.sleep(1.2),
    "stalled": lambda handler: (
        handler.answer(200, BODY[:5000], {"Content-Length": len(BODY)}),
        time.sleep(1.2),
    ),
}


@pytest.fixture
def downloader(tmp_path, server):
    server.files["data.csv"] = BODY
    return Downloader(tmp_path, "me@example.org", timeout=0.8, attempts=3, backoff=0.001)


def cached_names(downloader):
    return [path.name for path in downloader.cache.rglob("data*")]


def test_a_file_is_fetched_once(server, downloader, capsys):
    for _ in range(2):
        assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 1
    assert "me@example.org" not in server.requests[0][1]
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("fault", FAULTS)
def test_a_transient_fault_is_retried(server, downloader, fault):
    server.faults = [FAULTS[fault]]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 2


@pytest.mark.parametrize("fault", ["503", "cut off"])
def test_a_persistent_fault_leaves_no_file(server, downloader, fault):
    server.faults = [FAULTS[fault]] * 3
    with pytest.raises(DownloadError, match="in 3 attempts"):
        downloader.fetch(f"{server.url}/data.csv")
    assert cached_names(downloader) == []


def test_waits_double_and_heed_the_server(server, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    server.files["data.csv"] = BODY
    server.faults = [FAULTS["500"]] * 3 + [
        lambda handler: handler.answer(429, b"", {"Retry-After": 30}),
        lambda handler: handler.answer(503, b"", {"Retry-After": formatdate(time.time() + 50)}),
    ]
    Downloader(tmp_path, attempts=6).fetch(f"{server.url}/data.csv")
    assert waits == [1, 2, 4, 30, pytest.approx(50, abs=1)]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (403, PAGE, "with a browser"),
        (404, PAGE, "404"),
        (200, PAGE, "an HTML page"),
        (200, b"", "empty"),
        (206, BODY, "206"),
    ],
)
def test_a_refusal_is_explained_and_not_retried(server, downloader, status, body, message):
    server.faults = [lambda handler: handler.answer(status, body)]
    with pytest.raises(DownloadError, match=message):
        downloader.fetch(f"{server.url}/data.csv")
    assert len(server.requests) == 1
    assert cached_names(downloader) == []


def test_a_length_counts_compressed_bytes(server, downloader):
    server.faults = [lambda handler: handler.answer(200, PACKED, {"Content-Encoding": "gzip"})]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 1


def test_checksums_guard_the_download_and_the_cache(server, downloader):
    url, digest = f"{server.url}/data.csv", hashlib.sha256(BODY).hexdigest()
    with pytest.raises(DownloadError, match="checksum"):
        downloader.fetch(url, "0" * 64)
    assert cached_names(downloader) == []
    downloader.fetch(url, digest).write_bytes(b"damaged")
    assert downloader.fetch(url, digest).read_bytes() == BODY


def test_a_host_that_is_not_there_is_given_up_quickly(server, downloader):
    server.shutdown()
    server.server_close()
    with pytest.raises(DownloadError, match="cannot be reached, in 2 attempts"):
        downloader.fetch(f"{server.url}/data.csv")


def test_the_contact_address_does_not_follow_a_redirect_elsewhere(server, downloader):
    with Server() as elsewhere:
        elsewhere.files = server.files
        server.faults = [
            lambda handler: handler.answer(302, b"", {"Location": f"{elsewhere.url}/data.csv"})
        ]
        assert downloader.fetch(f"{server.url}/data.csv", identified=True).read_bytes() == BODY
    assert ["me@example.org" in host.requests[0][1] for host in (server, elsewhere)] == [
        True,
        False,
    ]


def part(body, length, starts, tag='"one"', **headers):
    """Answer as a server with ranges does, and break off after `length` bytes."""

    def answer(handler):
        ranged = "Range" in handler.headers and handler.headers["If-Range"] == tag
        start = int(handler.headers["Range"][6:-1]) if ranged else 0
        span = f"bytes {start}-{len(body) - 1}/{len(body)}" if ranged else None
        stated = {"ETag": tag, "Content-Length": len(body) - start, "Content-Range": span}
        starts.append(start)
        handler.answer(206 if ranged else 200, body[start : start + length], stated | headers)

    return answer


@pytest.mark.parametrize("packed", [False, True])
def test_a_broken_download_goes_on_for_as_long_as_it_gets_further(server, downloader, packed):
    body, encoding = (PACKED, {"Content-Encoding": "gzip"}) if packed else (BODY, {})
    starts, step = [], len(body) // 6 + 1
    server.faults = [part(body, step, starts, **encoding)] * 6
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert starts == list(range(0, len(body), step))
    assert cached_names(downloader) == ["data.csv"]


@pytest.mark.parametrize(
    ("body", "tag", "start"),
    [(BODY, '"one"', 5000), (BODY[::-1], '"two"', 0)],
    ids=["same", "changed"],
)
def test_a_later_run_resumes_unless_the_file_has_changed(server, downloader, body, tag, start):
    starts = []
    server.faults = [
        part(BODY, 5000, starts),
        *[FAULTS["503"]] * 3,
        part(body, len(body), starts, tag),
    ]
    with pytest.raises(DownloadError, match="goes on from byte 5,000"):
        downloader.fetch(f"{server.url}/data.csv")
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == body
    assert starts == [0, start]


def test_a_range_that_is_not_the_one_asked_for_is_not_spliced(server, downloader):
    wrong = {"ETag": '"one"', "Content-Range": f"bytes 10-{len(BODY) - 1}/{len(BODY)}"}
    server.faults = [part(BODY, 5000, []), lambda handler: handler.answer(206, BODY[10:], wrong)]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY


@pytest.mark.parametrize(
    ("name", "sent", "wanted", "checked"),
    [
        ("data.csv", gzip.compress(BODY[:99]) + gzip.compress(BODY[99:]), BODY, False),
        ("data.csv.gz", PACKED, PACKED, False),
        ("data.csv.gz", PACKED, PACKED, True),
        ("data.csv.gz", PACKED, BODY, True),
        ("data.csv.gz", gzip.compress(PACKED), PACKED, False),
    ],
    ids=["members", "labelled", "checksum", "checksum of the content", "packed twice"],
)
def test_a_gzip_encoding_gives_the_file_that_is_meant(
    server, downloader, name, sent, wanted, checked
):
    server.faults = [lambda handler: handler.answer(200, sent, {"Content-Encoding": "gzip"})]
    digest = hashlib.sha256(wanted).hexdigest() if checked else None
    assert downloader.fetch(f"{server.url}/{name}", digest).read_bytes() == wanted


def ranged(start, stop, total="*", status=206, sent=None, **headers):
    stated = {"ETag": '"one"', "Content-Range": f"bytes {start}-{stop - 1}/{total}"} | headers
    return lambda handler: handler.answer(status, BODY[start : sent or stop], stated)


def plain(body, status=200, **headers):
    return lambda handler: handler.answer(status, body, {"ETag": '"one"'} | headers)


SIZE, NO_LENGTH = len(BODY), {"Content-Length": None}
BREAKS = {
    "length known": part(BODY, 400, []),
    "length unknown": plain(
        b"190\r\n" + BODY[:400] + b"\r\n", **NO_LENGTH, **{"Transfer-Encoding": "chunked"}
    ),
}
PARTS = {
    "of an unknown whole": [ranged(400, 1400)],
    "of a known whole": [ranged(400, 1400, SIZE)],
    "whole known, then not": [ranged(400, 1400, SIZE), ranged(1400, 2400)],
    "cut, with no length": [ranged(400, SIZE, sent=1400, **NO_LENGTH)],
    "longer than announced": [ranged(400, 1400, 1400, sent=2400)],
    "under 200": [ranged(400, 1400, status=200)],
    "the rest, under 200": [ranged(400, SIZE, SIZE, status=200)],
    "the rest, unmarked": [plain(BODY[400:])],
    "the rest, unmarked, with no length": [plain(BODY[400:], **NO_LENGTH)],
    "the start again": [ranged(0, 1400, status=200)],
    "no range": [plain(BODY[400:1400], 206)],
    "an end that is not ours": [plain(b"", 416, **{"Content-Range": "bytes */300"})],
    "an end that is not stated": [plain(b"x" * 400, 416)],
}


@pytest.mark.parametrize("first", BREAKS)
@pytest.mark.parametrize("then", PARTS)
def test_a_part_is_never_taken_for_the_whole(server, downloader, first, then):
    server.faults = [BREAKS[first], *PARTS[then], *[part(BODY, SIZE, [])] * 2]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY


@pytest.mark.parametrize("start", [0, 400])
def test_a_part_that_was_not_asked_for_is_not_cached(server, downloader, start):
    server.faults = [ranged(start, 1400, status=200, ETag=None)] * 3
    with pytest.raises(DownloadError, match="a part of the file"):
        downloader.fetch(f"{server.url}/data.csv")
    assert cached_names(downloader) == []


def test_parts_of_an_unknown_whole_are_joined_until_the_server_names_the_end(server, downloader):
    end = plain(b"", 416, **{"Content-Range": f"bytes */{SIZE}"})
    server.faults = [BREAKS["length unknown"], ranged(400, 1400), ranged(1400, SIZE), end]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 4


def test_a_length_that_was_stated_once_still_counts(server, downloader):
    server.faults = [BREAKS["length known"], *[plain(BODY[:1400], **NO_LENGTH)] * 2]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY


@pytest.mark.parametrize(
    ("fault", "message", "count"),
    [
        (plain(b"", 302, Location="/data.csv"), "redirects in a loop", 31),
        (plain(b"", 302, Location="ftp://127.0.0.1/data.csv"), "not a valid web address", 1),
        (plain(b"", 302, Location="http://[127.0.0.1/"), "not a valid web address", 1),
        (plain(b"", 401), "the server wants a login", 1),
        (plain(b"", 407), "the proxy wants a login", 1),
        (plain(b"", **{"Content-Length": "1, 2"}), "not valid HTTP", 3),
        (lambda handler: handler.wfile.write(b"220 ready\r\n"), "not valid HTTP", 3),
        (FAULTS["closed"], "the connection broke", 3),
    ],
    ids=["loop", "ftp", "bad redirect", "401", "407", "two lengths", "not HTTP", "closed"],
)
def test_a_failed_request_is_reported_under_its_cause(server, downloader, fault, message, count):
    server.faults = [fault] * 100
    with pytest.raises(DownloadError, match=message):
        downloader.fetch(f"{server.url}/data.csv")
    assert len(server.requests) == count
    assert not downloader.is_reachable(f"{server.url}/data.csv")


@pytest.mark.parametrize("url", ["http://", "http://127.0.0.1:port/data", "http://[127.0.0.1/data"])
def test_an_invalid_address_is_named(downloader, url):
    with pytest.raises(DownloadError, match="not a valid web address"):
        downloader.fetch(url)
    assert not downloader.is_reachable(url)


@pytest.mark.parametrize("contact", ["me@example.org\n", "東@example.org"])
def test_a_contact_that_cannot_be_sent_is_named(server, tmp_path, contact):
    with pytest.raises(DownloadError, match="plain e-mail address"):
        Downloader(tmp_path, contact).fetch(f"{server.url}/data.csv", identified=True)


def test_a_proxy_that_is_not_there_is_not_blamed_on_the_host(server, downloader, monkeypatch):
    with Server() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(DownloadError, match="the proxy in HTTP_PROXY"):
        downloader.fetch(f"{server.url}/data.csv")
