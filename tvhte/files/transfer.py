"""One attempt at a download, which takes up where the last one broke off."""

import gzip
import json
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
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
BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError)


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
        stated = headers.get("Content-Range", headers.get("Content-Length", "")).rpartition("/")[2]
        return cls(
            headers.get("Last-Modified") if tag.startswith("W/") else tag,
            headers.get("Content-Encoding", "").lower().removeprefix("x-"),
            int(stated) if stated.isdigit() else None,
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
        except requests.exceptions.SSLError as error:
            raise DownloadError(
                f"{self.url}: the secure connection failed ({error}). Check the address and any "
                "proxy."
            ) from None
        except requests.ConnectTimeout:
            raise Transient("the host cannot be reached", unreachable=True) from None
        except requests.Timeout:
            raise Transient(f"no answer within {self._timeout:g} s") from None
        except BROKEN as error:
            if error.args and isinstance(error.args[0], urllib3.exceptions.MaxRetryError):
                raise Transient("the host cannot be reached", unreachable=True) from None
            raise Transient("the connection broke or stalled before the end of the file") from None
        return self._decode()

    def discard(self) -> None:
        for each in (self._part, self._note, self._decoded):
            each.unlink(missing_ok=True)

    def _receive(self) -> None:
        held, before, asked = self.resumable_bytes, self._edition(), {}
        if held and before:
            asked = {"Range": f"bytes={held}-"}
            asked |= {"If-Range": before.validator} if before.validator else {}
        with request(self.url, self._contact, self._timeout, asked) as response:
            edition = _Edition.of(response)
            if held and response.status_code in (206, 416):
                start = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
                if not (start and int(start[1]) == held and _continues(before, edition)):
                    self.discard()
                    raise Transient("the server could not go on where the download broke off")
            else:
                _check_status(self.url, response)
                held = 0
                self.discard()
                self._note.write_text(json.dumps(asdict(edition)), encoding="utf-8")
            look: dict[str, Any] = {"unit": "B", "unit_scale": True, "mininterval": 0.5}
            bar = tqdm(total=edition.size, initial=held, desc=self._part.stem, **look)
            with self._part.open("ab") as file, bar:
                # Unlike read, read1 hands over what came before a break.
                while block := response.raw.read1(1 << 18, decode_content=False):
                    bar.update(file.write(block))
        if edition.size is not None and self._part.stat().st_size < edition.size:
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
            raise Transient("the compressed transfer was cut off") from None
        if self._sha256:
            return self._part if checksum(self._part) == self._sha256 else self._decoded
        with self._decoded.open("rb") as plain:
            once = plain.read(2) != b"\x1f\x8b"
        return self._part if once and urlsplit(self.url).path.endswith(".gz") else self._decoded

    def _edition(self) -> _Edition | None:
        with suppress(OSError, ValueError, TypeError):
            return _Edition(**json.loads(self._note.read_text(encoding="utf-8")))
        return None


def _continues(before: _Edition | None, now: _Edition) -> bool:
    return (
        before is not None
        and now.encoding == before.encoding
        and now.validator in (before.validator, None)
        and before.size in (now.size, None)
    )


def _check_status(url: str, response: requests.Response) -> None:
    status = response.status_code
    if status in (408, 429) or status >= 500:
        raise Transient(f"the server answered {status}", _retry_after(response))
    if status == 403:
        raise Refused(url)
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
