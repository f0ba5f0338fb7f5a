"""Each fault that a download can meet, against a server on loopback."""

import gzip
import hashlib
import socket
import time

import pytest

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


def kept(downloader):
    return [each.name for each in downloader.cache.rglob("data*")]


def test_a_file_is_fetched_once_with_the_contact_address(server, downloader, capsys):
    for _ in range(2):
        assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 1
    assert "me@example.org" in server.requests[0][1]
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_retried(server, downloader, fault):
    server.faults = [FAULTS[fault]]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 2


@pytest.mark.parametrize("fault", ["503", "cut off"])
def test_a_lasting_fault_leaves_no_file(server, downloader, fault):
    server.faults = [FAULTS[fault]] * 3
    with pytest.raises(DownloadError, match="in 3 attempts"):
        downloader.fetch(f"{server.url}/data.csv")
    assert kept(downloader) == []


def test_waits_double_and_heed_the_server(server, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    server.files["data.csv"] = BODY
    server.faults = [FAULTS["500"]] * 3 + [
        lambda handler: handler.answer(429, b"", {"Retry-After": 30})
    ]
    Downloader(tmp_path).fetch(f"{server.url}/data.csv")
    assert waits == [1, 2, 4, 30]


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (403, PAGE, "contact e-mail"),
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
    assert kept(downloader) == []


def test_a_length_counts_compressed_bytes(server, downloader):
    server.faults = [lambda handler: handler.answer(200, PACKED, {"Content-Encoding": "gzip"})]
    assert downloader.fetch(f"{server.url}/data.csv").read_bytes() == BODY
    assert len(server.requests) == 1


def test_checksums_guard_the_download_and_the_cache(server, downloader):
    url, digest = f"{server.url}/data.csv", hashlib.sha256(BODY).hexdigest()
    with pytest.raises(DownloadError, match="checksum"):
        downloader.fetch(url, "0" * 64)
    assert kept(downloader) == []
    downloader.fetch(url, digest).write_bytes(b"damaged")
    assert downloader.fetch(url, digest).read_bytes() == BODY


def test_a_host_that_is_not_there_is_given_up_quickly(server, downloader):
    server.shutdown()
    server.server_close()
    with pytest.raises(DownloadError, match="cannot be reached, in 2 attempts"):
        downloader.fetch(f"{server.url}/data.csv")
