"""Make one attempt at a download, resuming where the previous attempt broke off."""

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
from tvhte.files.paths import checksum
from tvhte.version import __version__

AGENT = f"tvhte/{__version__}"
# An address or a header that cannot be parsed or encoded gives a plain ValueError.
FAILURES = (requests.RequestException, urllib3.exceptions.HTTPError, ValueError)
CONTENT_RANGE = re.compile(r"bytes[ =]+(?:(\d+)-(\d+)|\*)/(\d+|\*)", re.IGNORECASE)


class NotFound(DownloadError):
    """The location does not have this file."""


class Refused(DownloadError):
    """The server refuses to send this file to a program (status 403)."""

    def __init__(self, url: str, remedy: str = "") -> None:
        remedy = remedy or "Save the file with a browser, and give its path instead."
        super().__init__(f"{url}: the server refused the request (403). {remedy}")


class Unavailable(DownloadError):
    """Every attempt failed for a reason that may pass, such as a timeout or the status 503."""


class Transient(Exception):
    """A failure that may not recur. `wait` is the delay that the server asks for, in seconds."""

    def __init__(self, reason: str, wait: float = 0.0, *, unreachable: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.unreachable = wait, unreachable


class _Session(requests.Session):
    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """Drop the contact address, like a password, when a redirect leads to another host."""
        super().rebuild_auth(prepared_request, response)  # type: ignore[no-untyped-call]
        if self.should_strip_auth(response.request.url, prepared_request.url):  # type: ignore[no-untyped-call]
            prepared_request.headers["User-Agent"] = AGENT


@contextmanager
def request(
    url: str, contact: str | None, timeout: float, extra_headers: dict[str, str] | None = None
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
        session.get(
            url, headers=headers | (extra_headers or {}), stream=True, timeout=timeout
        ) as response,
    ):
        yield response


@dataclass(frozen=True)
class _Version:
    """The headers that show whether two responses are parts of the same version of a file.

    `validator` is the ETag, or the time of the last change if there is no strong ETag.
    """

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

    def is_consistent_with(self, earlier: "_Version") -> bool:
        """Return whether this response is consistent with the version in an earlier one."""
        return (
            self.encoding == earlier.encoding
            and self.validator in (earlier.validator, None)
            and (self.size == earlier.size or None in (self.size, earlier.size))
        )


class Transfer:
    """One download, which can be attempted repeatedly.

    The bytes are stored as they were sent, because HTTP ranges count those bytes. Any gzip encoding
    is undone only at the end.
    """

    def __init__(
        self, url: str, target: Path, sha256: str | None, contact: str | None, timeout: float
    ) -> None:
        self.url, self._sha256, self._contact, self._timeout = url, sha256, contact, timeout
        self._part, self._version_file, self._decoded = (
            target.with_name(f"{target.name}.{ending}") for ending in ("part", "edition", "whole")
        )

    @property
    def resumable_bytes(self) -> int:
        """The number of bytes already received from which it is safe to resume.

        It is 0 without a validator or a checksum, because two versions of the file could then be
        spliced together unnoticed.
        """
        version = self._stored_version()
        safe = version is not None and (version.validator or self._sha256)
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
        for path in (self._part, self._version_file, self._decoded):
            path.unlink(missing_ok=True)

    def _receive(self) -> None:
        received, earlier = self.resumable_bytes, self._stored_version()
        if received and earlier and self._resume(received, earlier):
            return
        with request(self.url, self._contact, self._timeout) as response:
            _check_status(self.url, response)
            version = _Version.of(response)
            if (
                earlier
                and earlier.validator
                and version.validator
                and version.is_consistent_with(earlier)
            ):
                version = replace(version, size=version.size or earlier.size)
            self._store(response, version, 0)

    def _resume(self, received: int, earlier: _Version) -> bool:
        """Request the rest of the file, or return False if all of it must be requested."""
        range_headers = {"Range": f"bytes={received}-"}
        range_headers |= {"If-Range": earlier.validator} if earlier.validator else {}
        with request(self.url, self._contact, self._timeout, range_headers) as response:
            status, version = response.status_code, _Version.of(response)
            # Nothing lies beyond the bytes received. The other headers describe the error page.
            if status == 416:
                stated = replace(version, encoding=earlier.encoding)
                ends_here = "Content-Range" in response.headers and version.size == received
                return ends_here and stated.is_consistent_with(earlier)
            if status != 206:
                _check_status(self.url, response)
            start = _span(response)[0] if _is_partial(response) else None
            if start == received and version.is_consistent_with(earlier):
                self._store(response, replace(earlier, size=earlier.size or version.size), received)
                return True
            # A response that states no range may still hold only the rest of the file. It is the
            # whole file if it has the known length, or if the file has changed.
            changed = version.validator not in (earlier.validator, None)
            if not _is_partial(response) and (changed or version.size == (earlier.size or -1)):
                self._store(response, version, 0)
                return True
            return False

    def _store(self, response: requests.Response, version: _Version, received: int) -> None:
        """Append a response to the bytes received, and raise unless the file is then complete."""
        partial = _is_partial(response)
        start, stop = _span(response) if partial else (0, None)
        if start != received:
            raise Transient("the server sent a part of the file that was not asked for")
        if not received:
            self.discard()
        self._version_file.write_text(json.dumps(asdict(version)), encoding="utf-8")
        bar_options: dict[str, Any] = {"unit": "B", "unit_scale": True, "mininterval": 0.5}
        bar = tqdm(total=version.size, initial=received, desc=self._part.stem, **bar_options)
        with self._part.open("ab") as file, bar:
            # Unlike read, read1 returns the bytes that arrived before the connection broke.
            while block := response.raw.read1(1 << 18, decode_content=False):
                bar.update(file.write(block))
        size = self._part.stat().st_size
        if partial and any(limit is not None and size > limit for limit in (stop, version.size)):
            self.discard()
            raise Transient("the server sent more than the part that it announced")
        # If the file's length is unknown, only the next response can show that this part is the
        # last.
        if size == stop and size != version.size:
            raise Transient("the server sent only a part of the file")
        if size < (stop or version.size or 0):
            raise Transient("the connection broke before the end of the file")

    def _decode(self) -> Path:
        """Undo a gzip encoding, unless the server only means that the file itself is a .gz file."""
        version = self._stored_version()
        if version is None or version.encoding != "gzip":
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
            packed_once = plain.read(2) != b"\x1f\x8b"
        return (
            self._part if packed_once and urlsplit(self.url).path.endswith(".gz") else self._decoded
        )

    def _stored_version(self) -> _Version | None:
        with suppress(OSError, ValueError, TypeError):
            return _Version(**json.loads(self._version_file.read_text(encoding="utf-8")))
        return None


def _is_partial(response: requests.Response) -> bool:
    """Return whether a response holds a range. Some servers send one with the status 200."""
    return response.status_code == 206 or "Content-Range" in response.headers


def _span(response: requests.Response) -> tuple[int | None, int | None]:
    """Return where a partial response starts and stops in the file, or None if that is unclear."""
    span = CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    return (int(span[1]), int(span[2]) + 1) if span and span[1] else (None, None)


def _explained(error: Exception, url: str, timeout: float) -> DownloadError | Transient:
    """Return an error that names the cause of a failed request.

    It is `Transient` if another attempt could succeed.
    """
    exceptions, inner = requests.exceptions, error.args[-1] if error.args else None
    if isinstance(inner, urllib3.exceptions.ProtocolError):
        inner = inner.args[-1]
    if isinstance(error, exceptions.TooManyRedirects):
        return DownloadError(
            f"{url}: the server redirects in a loop, as it may when it wants a login. Check the "
            "address, or save the file with a browser and give its path instead."
        )
    if isinstance(error, exceptions.SSLError):
        return DownloadError(
            f"{url}: the secure connection failed ({error}). Check the address and any proxy."
        )
    if isinstance(error, exceptions.ProxyError | exceptions.InvalidProxyURL):
        reason = "the proxy in HTTP_PROXY or HTTPS_PROXY cannot be reached or refuses the request"
        return Transient(reason, unreachable=True)
    if isinstance(inner, urllib3.exceptions.MaxRetryError):
        return Transient("the host cannot be reached", unreachable=True)
    if isinstance(error, exceptions.Timeout):
        return Transient(f"no answer within {timeout:g} s")
    if isinstance(inner, ConnectionError):
        return Transient("the connection broke before the end of the file")
    if isinstance(error, exceptions.InvalidHeader) or (
        isinstance(error, exceptions.ConnectionError)
        and isinstance(inner, http.client.HTTPException)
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
        error_class = NotFound if status == 404 else DownloadError
        raise error_class(f"{url}: the server answered {status}. Check the address.")


def _retry_after(response: requests.Response) -> float:
    """Return the seconds that the server asks us to wait.

    If it gives a date, the wait is measured by the server's clock where that is known.
    """
    after = response.headers.get("Retry-After", "").strip()
    if after.isdigit():
        return float(after)
    then, now = (parsedate_tz(date) for date in (after, response.headers.get("Date", "")))
    return mktime_tz(then) - (mktime_tz(now) if now else time.time()) if then else 0.0
