"""One attempt at a download, which takes up where the last one broke off."""

import gzip
import http.client
import json
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import requests
import urllib3
from tqdm import tqdm

from tvhte.errors import DownloadError
from tvhte.files.checksum import checksum
from tvhte.version import __version__

AGENT = f"tvhte/{__version__}"
# An address or a header that cannot be parsed or encoded gives a plain ValueError.
FAILURES = (requests.RequestException, urllib3.exceptions.HTTPError, ValueError)
CONTENT_RANGE = re.compile(r"bytes[ =]+(?:(\d+)-(\d+)|\*)/(\d+|\*)", re.IGNORECASE)


class NotFound(DownloadError):
    """The location does not have this file."""


class Refused(DownloadError):
    """The server will not hand this file to a program."""

    def __init__(self, url: str) -> None:
        self.fact = f"{url}: the server refused the request (403)."
        super().__init__(f"{self.fact} Save the file with a browser, and give its path instead.")


class Transient(Exception):
    """A fault that may pass."""

    def __init__(self, reason: str, wait: float = 0.0, *, unreachable: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.unreachable = wait, unreachable


class _Session(requests.Session):
    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """Like a password, the contact address does not follow a redirect to another host."""
        super().rebuild_auth(prepared_request, response)  # type: ignore[no-untyped-call]
        if self.should_strip_auth(response.request.url, prepared_request.url):  # type: ignore[no-untyped-call]
            prepared_request.headers["User-Agent"] = AGENT


@contextmanager
def request(
    url: str, contact: str | None, timeout: float, more: dict[str, str] | None = None
) -> Iterator[requests.Response]:
    if contact and not re.fullmatch(r"[ -~\xa0-\xff]+", contact):
        raise DownloadError(
            f"The contact address {contact!r} has characters that a request cannot carry. Give "
            "`contact` a plain e-mail address."
        )
    headers = {
        "User-Agent": f"{AGENT} ({contact})" if contact else AGENT,
        "Accept-Encoding": "gzip",
    }
    with (
        _Session() as session,
        session.get(url, headers=headers | (more or {}), stream=True, timeout=timeout) as response,
    ):
        yield response


@dataclass(frozen=True)
class _Edition:
    """What tells whether two answers are parts of the same bytes."""

    validator: str | None
    encoding: str
    size: int | None

    @classmethod
    def of(cls, response: requests.Response) -> Self:
        headers, tag = response.headers, response.headers.get("ETag", "W/")
        stated = headers.get("Content-Range", headers.get("Content-Length", ""))
        stated = stated.rpartition("/")[2].strip()
        return cls(
            headers.get("Last-Modified") if tag.startswith("W/") else tag,
            headers.get("Content-Encoding", "").lower().removeprefix("x-"),
            int(stated) if stated.isdecimal() else None,
        )

    def may_be(self, earlier: "_Edition") -> bool:
        """Tell whether nothing that this answer states sets it apart from an earlier one."""
        return (
            self.encoding == earlier.encoding
            and self.validator in (earlier.validator, None)
            and (self.size == earlier.size or None in (self.size, earlier.size))
        )


class Transfer:
    """Keeps the bytes as they were sent, since a range counts those, and decodes them last."""

    def __init__(
        self, url: str, target: Path, sha256: str | None, contact: str | None, timeout: float
    ) -> None:
        self.url, self._sha256, self._contact, self._timeout = url, sha256, contact, timeout
        self._part, self._note, self._decoded = (
            target.with_name(f"{target.name}.{ending}") for ending in ("part", "edition", "whole")
        )

    @property
    def resumable_bytes(self) -> int:
        """Without a validator or a checksum, two versions of a file could be spliced unseen."""
        edition = self._edition()
        safe = edition is not None and (edition.validator or self._sha256)
        return self._part.stat().st_size if safe and self._part.exists() else 0

    def attempt(self) -> Path:
        try:
            self._receive()
        except DownloadError:
            raise
        except FAILURES as error:
            raise _explained(error, self.url, self._timeout) from None
        return self._decode()

    def discard(self) -> None:
        for each in (self._part, self._note, self._decoded):
            each.unlink(missing_ok=True)

    def _receive(self) -> None:
        held, before = self.resumable_bytes, self._edition()
        if held and before and self._resume(held, before):
            return
        with request(self.url, self._contact, self._timeout) as response:
            _check_status(self.url, response)
            edition = _Edition.of(response)
            if before and before.validator and edition.validator and edition.may_be(before):
                edition = replace(edition, size=edition.size or before.size)
            self._store(response, edition, 0)

    def _resume(self, held: int, before: _Edition) -> bool:
        """Ask for the rest. Return False if the whole file must be asked for instead."""
        asked = {"Range": f"bytes={held}-"}
        asked |= {"If-Range": before.validator} if before.validator else {}
        with request(self.url, self._contact, self._timeout, asked) as response:
            status, edition = response.status_code, _Edition.of(response)
            if status == 416:  # nothing lies beyond what we hold; the other headers are the error's
                stated = replace(edition, encoding=before.encoding)
                ends_here = "Content-Range" in response.headers and edition.size == held
                return ends_here and stated.may_be(before)
            if status != 206:
                _check_status(self.url, response)
            start = _span(response)[0] if _is_partial(response) else None
            if start == held and edition.may_be(before):
                self._store(response, replace(before, size=before.size or edition.size), held)
                return True
            # An answer with no range may still be just the rest. It is whole if it has the length
            # that we know, or if the file has changed.
            changed = edition.validator not in (before.validator, None)
            if not _is_partial(response) and (changed or edition.size == (before.size or -1)):
                self._store(response, edition, 0)
                return True
            return False

    def _store(self, response: requests.Response, edition: _Edition, held: int) -> None:
        """Append an answer to the `held` bytes, and return only if the file is then whole."""
        partial = _is_partial(response)
        start, stop = _span(response) if partial else (0, None)
        if start != held:
            raise Transient("the server sent a part of the file that was not asked for")
        if not held:
            self.discard()
        self._note.write_text(json.dumps(asdict(edition)), encoding="utf-8")
        look: dict[str, Any] = {"unit": "B", "unit_scale": True, "mininterval": 0.5}
        bar = tqdm(total=edition.size, initial=held, desc=self._part.stem, **look)
        with self._part.open("ab") as file, bar:
            # Unlike read, read1 hands over what came before a break.
            while block := response.raw.read1(1 << 18, decode_content=False):
                bar.update(file.write(block))
        size = self._part.stat().st_size
        if partial and any(limit is not None and size > limit for limit in (stop, edition.size)):
            self.discard()
            raise Transient("the server sent more than the part that it announced")
        # A part of a file of unknown length may be the last one, but only the next answer tells.
        if size == stop and size != edition.size:
            raise Transient("the server sent only a part of the file")
        if size < (stop or edition.size or 0):
            raise Transient("the connection broke before the end of the file")

    def _decode(self) -> Path:
        """Undo a gzip encoding, unless the server means by it that the file itself is a .gz."""
        edition = self._edition()
        if edition is None or edition.encoding != "gzip":
            return self._part
        try:
            with gzip.open(self._part) as packed, self._decoded.open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            self.discard()
            raise Transient("the compressed transfer was cut off or damaged") from None
        if self._sha256:
            return self._part if checksum(self._part) == self._sha256 else self._decoded
        with self._decoded.open("rb") as plain:
            once = plain.read(2) != b"\x1f\x8b"
        return self._part if once and urlsplit(self.url).path.endswith(".gz") else self._decoded

    def _edition(self) -> _Edition | None:
        with suppress(OSError, ValueError, TypeError):
            return _Edition(**json.loads(self._note.read_text(encoding="utf-8")))
        return None


def _is_partial(response: requests.Response) -> bool:
    """Some servers send a range under the status 200."""
    return response.status_code == 206 or "Content-Range" in response.headers


def _span(response: requests.Response) -> tuple[int | None, int | None]:
    """Return where a partial answer starts and stops in the file, if it says so intelligibly."""
    span = CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    return (int(span[1]), int(span[2]) + 1) if span and span[1] else (None, None)


def _explained(error: Exception, url: str, timeout: float) -> DownloadError | Transient:
    """Name the cause of a failed request, and say whether another attempt could help."""
    kinds, inner = requests.exceptions, error.args[-1] if error.args else None
    if isinstance(inner, urllib3.exceptions.ProtocolError):
        inner = inner.args[-1]
    if isinstance(error, kinds.TooManyRedirects):
        return DownloadError(
            f"{url}: the server redirects in a loop, as it may when it wants a login. Check the "
            "address, or save the file with a browser and give its path instead."
        )
    if isinstance(error, kinds.SSLError):
        return DownloadError(
            f"{url}: the secure connection failed ({error}). Check the address and any proxy."
        )
    if isinstance(error, kinds.ProxyError | kinds.InvalidProxyURL):
        reason = "the proxy in HTTP_PROXY or HTTPS_PROXY cannot be reached or refuses the request"
        return Transient(reason, unreachable=True)
    if isinstance(inner, urllib3.exceptions.MaxRetryError):
        return Transient("the host cannot be reached", unreachable=True)
    if isinstance(error, kinds.Timeout):
        return Transient(f"no answer within {timeout:g} s")
    if isinstance(inner, ConnectionError):
        return Transient("the connection broke before the end of the file")
    if isinstance(error, kinds.InvalidHeader) or (
        isinstance(error, kinds.ConnectionError) and isinstance(inner, http.client.HTTPException)
    ):
        return Transient("the server's answer is not valid HTTP")
    if isinstance(error, ValueError):
        return invalid_address(url, error)
    return Transient("the connection broke or stalled before the end of the file")


def invalid_address(url: str, error: Exception) -> DownloadError:
    return DownloadError(
        f"{url}: this address, one that it redirects to, or a proxy's, is not a valid web address "
        f"({error}). Correct it, or save the file with a browser and give its path instead."
    )


def _check_status(url: str, response: requests.Response) -> None:
    status = response.status_code
    if status in (408, 429) or status >= 500:
        raise Transient(f"the server answered {status}", _retry_after(response))
    if status == 403:
        raise Refused(url)
    if status == 401:
        raise DownloadError(
            f"{url}: the server wants a login (401). Save the file with a browser, and give its "
            "path instead."
        )
    if status == 407:
        raise DownloadError(
            f"{url}: the proxy wants a login (407). Give one in HTTP_PROXY or HTTPS_PROXY."
        )
    if status != 200:
        kind = NotFound if status == 404 else DownloadError
        raise kind(f"{url}: the server answered {status}. Check the address.")


def _retry_after(response: requests.Response) -> float:
    """Return the seconds to wait. A date counts from the server's own clock, if it gives that."""
    after = response.headers.get("Retry-After", "").strip()
    if after.isdigit():
        return float(after)
    then, now = (parsedate_tz(each) for each in (after, response.headers.get("Date", "")))
    return mktime_tz(then) - (mktime_tz(now) if now else time.time()) if then else 0.0
