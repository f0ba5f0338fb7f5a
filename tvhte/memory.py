"""Work that cannot fit in memory is refused before it begins."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tvhte.errors import DataError

UNCHECKED = 2e8  # bytes that any machine has to spare
SMALLER = "Use fewer units, periods or covariates, or a machine with more memory."


def available() -> float:
    """Return the bytes that this process may still take, under any cap on it or its container."""
    import psutil

    free = [psutil.virtual_memory().available + psutil.swap_memory().free]
    with suppress(ImportError):  # Windows has no such limits
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(cap - taken)
        with suppress(OSError, ValueError):
            free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - used.rss)
    return float(min(free))


def require(needed: float, what: str, remedy: str = SMALLER) -> None:
    if needed > UNCHECKED and needed > (free := available()):
        raise DataError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {remedy}"
        )


@contextmanager
def seldom_collected() -> Iterator[None]:
    """Imports and figures make many objects and little garbage, so look for it less often."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], 100_000))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def guarded(what: str) -> Iterator[None]:
    """For what an estimate has missed."""
    try:
        yield
    except MemoryError:
        raise DataError(f"{what} ran out of memory. {SMALLER}") from None
