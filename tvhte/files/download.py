"""Downloads that are whole or absent."""

import hashlib
import logging
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import requests
import urllib3
from filelock import FileLock
from tqdm import tqdm

from tvhte.errors import DownloadError
from tvhte.files.text import looks_like_html
from tvhte.version import __version__

LOG = logging.getLogger("tvhte")
MAX_WAIT = 120.0
_BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError, zlib.error)


class NotFound(DownloadError):
    """The location does not have this file."""


class _Transient(Exception):
    """A fault that may pass."""

    def __init__(self, reason: str, wait: float = 0.0, *, unreachable: bool = False) -> None:
        super().__init__(reason)
        self.wait, self.unreachable = wait, unreachable


@dataclass(frozen=True)
class Downloader:
    """Fetches URLs into a cache; local paths are used where they are."""

    cache: Path
    contact: str | None = None
    timeout: float = 30.0
    attempts: int = 5
    backoff: float = 1.0

    def fetch(
        self,
        location: str,
        sha256: str | None = None,
        check: Callable[[Path], object] | None = None,
    ) -> Path:
        """Return the whole file. `check` may refuse it, before it enters the cache."""
        if not is_url(location):
            path = Path(location).expanduser()
            if not path.is_file():
                raise NotFound(f"There is no file {path}. Check the location.")
            _verify(path, location, sha256, check)
            return path
        target = self.cached(location)
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.parent / ".lock"):
            if target.exists() and (sha256 is None or checksum(target) == sha256):
                return target
            partial = target.with_name(f"{target.name}.part")
            try:
                self._retry(location, partial)
                _verify(partial, location, sha256, check)
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)
        return target

    def cached(self, url: str) -> Path:
        name = "".join(
            c if c.isalnum() or c in "._-" else "_" for c in urlsplit(url).path.rpartition("/")[2]
        )
        return (
            self.cache
            / hashlib.sha256(url.encode()).hexdigest()[:16]
            / (name.strip(".")[-100:] or "data")
        )

    def answers(self, location: str) -> bool:
        """Tell quickly whether a fetch is worth trying."""
        if not is_url(location):
            return Path(location).expanduser().is_file()
        try:
            with self._get(location, min(self.timeout, 5.0)) as response:
                return response.ok and not looks_like_html(next(response.iter_content(500), b""))
        except _BROKEN:
            return False

    def _get(self, url: str, timeout: float) -> requests.Response:
        agent = f"tvhte/{__version__}" + (f" ({self.contact})" if self.contact else "")
        headers = {"User-Agent": agent, "Accept-Encoding": "gzip"}
        return requests.get(url, headers=headers, stream=True, timeout=timeout)

    def _retry(self, url: str, partial: Path) -> None:
        for attempt in range(1, self.attempts + 1):
            try:
                return self._stream(url, partial)
            except _Transient as fault:
                # With no network at all, waiting only delays the next source.
                if attempt == self.attempts or (fault.unreachable and attempt > 1):
                    raise DownloadError(
                        f"{url}: {fault}, in {attempt} attempts. Try again later, or download "
                        "the file by hand and give its location in the config."
                    ) from None
                wait = min(max(self.backoff * 2 ** (attempt - 1), fault.wait), MAX_WAIT)
                LOG.warning("%s: %s; trying again in %.1f s.", url, fault, wait)
                time.sleep(wait)
        return None

    def _stream(self, url: str, partial: Path) -> None:
        try:
            with self._get(url, self.timeout) as response:
                self._check_status(url, response)
                stated = response.headers.get("Content-Length", "")
                total = int(stated) if stated.isdigit() else None
                bar = tqdm(
                    total=total, unit="B", unit_scale=True, desc=partial.stem, mininterval=0.5
                )
                # urllib3 checks the length, but would not notice a gzip stream that ends early.
                packed = response.headers.get("Content-Encoding") == "gzip"
                unpacker = zlib.decompressobj(wbits=31)
                with partial.open("wb") as file, bar:
                    for block in response.raw.stream(1 << 18, decode_content=not packed):
                        file.write(unpacker.decompress(block) if packed else block)
                        bar.update(len(block))
                if packed and (not unpacker.eof or unpacker.unused_data):
                    raise _Transient("the compressed transfer was cut off")
        except requests.exceptions.SSLError as error:
            raise DownloadError(
                f"{url}: the secure connection failed ({error}). Check the address and any proxy."
            ) from None
        except requests.ConnectTimeout:
            raise _Transient("the host cannot be reached", unreachable=True) from None
        except requests.Timeout:
            raise _Transient(f"no answer within {self.timeout:g} s") from None
        except _BROKEN as error:
            if error.args and isinstance(error.args[0], urllib3.exceptions.MaxRetryError):
                raise _Transient("the host cannot be reached", unreachable=True) from None
            raise _Transient("the connection broke or stalled before the end of the file") from None

    def _check_status(self, url: str, response: requests.Response) -> None:
        status = response.status_code
        if status in (408, 429) or status >= 500:
            after = response.headers.get("Retry-After", "")
            raise _Transient(
                f"the server answered {status}", float(after) if after.isdigit() else 0.0
            )
        if status == 403:
            sent = f"We sent {self.contact!r}" if self.contact else "None is configured"
            raise DownloadError(
                f"{url}: the server refused the request (403). BLS does so unless the User-Agent "
                f"holds a contact e-mail address. {sent}; set yours with "
                "`--config contact=you@example.org`, or download the file in a browser and give "
                "its location in the config."
            )
        if status != 200:
            kind = NotFound if status == 404 else DownloadError
            raise kind(f"{url}: the server answered {status}. Check the address.")


def is_url(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _verify(
    path: Path, location: str, sha256: str | None, check: Callable[[Path], object] | None
) -> None:
    with path.open("rb") as file:
        start = file.read(500)
    if not start or looks_like_html(start):
        found = "an HTML page" if start else "an empty file"
        raise DownloadError(
            f"{location} is {found}, not data. Check the location, and get it again."
        )
    if sha256 is not None and (actual := checksum(path)) != sha256:
        raise DownloadError(
            f"{location} has the SHA-256 checksum {actual}, not {sha256}. It is cut off or has "
            "changed: get it again, or, if the change is meant, update the checksum."
        )
    if check is not None:
        check(path)
