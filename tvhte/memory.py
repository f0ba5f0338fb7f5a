"""Work that cannot fit in memory is refused before it begins."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from tvhte.errors import DataError

UNCHECKED = 2e8  # bytes that any machine has to spare
SMALLER = "Use fewer units, periods or covariates, or a machine with more memory."
PROCESS = Path("/proc/self")
# By the type of a control group's file system: its files for the limit and the use, and the lines
# of memory.stat that count cached files, which the system gives up before it refuses memory.
CGROUPS = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def available() -> float:
    """Return the bytes that this process may still take, under any cap on it or its job."""
    import psutil

    free = [psutil.virtual_memory().available + psutil.swap_memory().free]
    with suppress(ImportError):  # Windows has no such limits
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(cap - taken)
        for version, folder in _control_groups():
            with suppress(OSError, ValueError):  # there is no limit, or it reads "max"
                free.append(_left_in(folder, *CGROUPS[version], own=used.rss))
    return float(max(min(free), 0))


def _control_groups() -> Iterator[tuple[str, Path]]:
    """Yield the type and folder of this process's control groups, and of all those above them.

    SLURM puts a process some levels below the group that holds its job's limit.
    """
    try:
        groups, mounts = (
            (PROCESS / name).read_text(errors="replace") for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    paths = {
        "cgroup2": re.search(r"^0::(.*)", groups, re.MULTILINE),
        "cgroup": re.search(r"^\d+:[^:]*\bmemory\b[^:]*:(.*)", groups, re.MULTILINE),
    }
    for *places, kind in re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", mounts, re.M):
        root, mount = (re.sub(r"\\([0-7]{3})", lambda x: chr(int(x[1], 8)), y) for y in places)
        if path := paths[kind]:
            # A container is shown only its own part of the tree, from `root` down.
            group = PurePosixPath(path[1])
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from ((kind, Path(mount, each)) for each in (below, *below.parents))


def _left_in(folder: Path, limit: str, usage: str, caches: tuple[str, ...], *, own: int) -> int:
    """Return a group's limit less what its processes hold, which is at least our `own` bytes."""
    cap, held = int((folder / limit).read_text()), own
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(counts.get(each, 0)) for each in caches)
        held = max(int((folder / usage).read_text()) - cached, own)
    return cap - held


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
