"""Download files into a cache, which never holds an incomplete file."""

import hashlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock

from tvhte.errors import DownloadError
from tvhte.files.paths import checksum
from tvhte.files.text import looks_like_html
from tvhte.files.transfer import (
    FAILURES,
    NotFound,
    Refused,
    Transfer,
    Transient,
    Unavailable,
    invalid_address,
    request,
)

__all__ = ["Downloader", "NotFound", "Refused", "Unavailable", "is_url", "local_file"]
LOG = logging.getLogger("tvhte")
MAX_WAIT = 120.0


@dataclass(frozen=True)
class Downloader:
    """Fetches URLs into a cache. A local path is used where it is, without a copy.

    The user's contact address is sent only with requests that are marked as `identified`.
    """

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
        *,
        identified: bool = False,
    ) -> Path:
        """Return the complete file's path. `check` may reject it before it enters the cache."""
        if not is_url(location):
            return local_file(location, sha256, check)
        target = self.cached(location)
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.parent / ".lock"):
            if target.exists() and (sha256 is None or checksum(target) == sha256):
                return target
            contact = self.contact if identified else None
            transfer = Transfer(location, target, sha256, contact, self.timeout)
            downloaded = self._retry(transfer)
            try:
                _verify(downloaded, location, sha256, check)
                downloaded.replace(target)
            finally:
                transfer.discard()
        return target

    def cached(self, url: str) -> Path:
        """Return the path at which this URL is cached, whether or not it has been downloaded."""
        try:
            path = urlsplit(url).path
        except ValueError as error:
            raise invalid_address(url, error) from None
        name = "".join(c if c.isalnum() or c in "._-" else "_" for c in path.rpartition("/")[2])
        return (
            self.cache
            / hashlib.sha256(url.encode()).hexdigest()[:16]
            / (name.strip(".")[-100:] or "data")
        )

    def is_reachable(self, url: str, *, identified: bool = False) -> bool:
        """Return whether the address seems to hold a data file, without downloading it."""
        contact = self.contact if identified else None
        try:
            with request(url, contact, min(self.timeout, 5.0)) as response:
                return response.ok and not looks_like_html(next(response.iter_content(500), b""))
        except (*FAILURES, DownloadError):
            return False

    def _retry(self, transfer: Transfer) -> Path:
        """Repeat a transfer until it succeeds, with waits that double after each failure.

        An attempt that gets further than all earlier ones does not count as a failure.
        """
        failures, furthest = 0, transfer.resumable_bytes
        while True:
            try:
                return transfer.attempt()
            except Transient as fault:
                received = transfer.resumable_bytes
                failures, furthest = (
                    (0, received) if received > furthest else (failures + 1, furthest)
                )
                if not received:
                    transfer.discard()
                # With no network at all, waiting only delays the next source.
                if failures >= self.attempts or (fault.unreachable and failures > 1):
                    resumption = f", which goes on from byte {received:,}" if received else ""
                    raise Unavailable(
                        f"{transfer.url}: {fault}, in {failures} attempts. Try again "
                        f"later{resumption}, or download the file by hand and give its location "
                        "in the config."
                    ) from None
                wait = min(max(self.backoff * 2 ** max(failures - 1, 0), fault.wait), MAX_WAIT)
                LOG.warning("%s: %s; trying again in %.1f s.", transfer.url, fault, wait)
                time.sleep(wait)


def local_file(
    location: str | Path, sha256: str | None, check: Callable[[Path], object] | None = None
) -> Path:
    """Return the path of a file on this machine, after the checks that a download must pass."""
    path = Path(location).expanduser()
    if not path.is_file():
        raise NotFound(f"There is no file {path}. Check the location.")
    _verify(path, str(location), sha256, check)
    return path


def is_url(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def _verify(
    path: Path, location: str, sha256: str | None, check: Callable[[Path], object] | None
) -> None:
    """Reject an empty file, a web page, a wrong checksum, and whatever `check` rejects."""
    with path.open("rb") as file:
        start = file.read(500)
    if not start or looks_like_html(start):
        description = "an HTML page" if start else "an empty file"
        raise DownloadError(
            f"{location} is {description}, not data. Check the location, and get it again."
        )
    if sha256 is not None and (actual := checksum(path)) != sha256:
        raise DownloadError(
            f"{location} has the SHA-256 checksum {actual}, not {sha256}. It is cut off or has "
            "changed: get it again, or, if the change is meant, update the checksum."
        )
    if check is not None:
        check(path)
