"""Check that work will fit in memory, so that it can be refused before it begins."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from tvhte.errors import DataError

UNCHECKED = 2e8  # Requests up to this many bytes are assumed to fit on any machine.
SMALLER = "Use fewer units, periods or covariates, or a machine with more memory."
PROCESS = Path("/proc/self")
# For each version of control groups, these are the files that hold the memory limit and the memory
# in use, and the lines of memory.stat that count cached files. Cached files do not count as used,
# because the system releases them before it refuses memory.
CGROUPS = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def available() -> float:
    """Return the bytes that this process may still allocate, given any limit on it or its job."""
    import psutil

    free = [psutil.virtual_memory().available + psutil.swap_memory().free]
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(cap - taken)
        for version, folder in _control_groups():
            with suppress(OSError, ValueError):  # The group has no limit file, or it reads "max".
                free.append(_free_in_group(folder, *CGROUPS[version], process_bytes=used.rss))
    return float(max(min(free), 0))


def _control_groups() -> Iterator[tuple[str, Path]]:
    """Yield the type and folder of this process's control groups, and of all those above them.

    SLURM puts a process some levels below the group that holds its job's limit.
    """
    try:
        groups, mounts = (
            (PROCESS / name).read_text("utf-8", "replace") for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    paths = {
        "cgroup2": re.search(r"^0::(.*)", groups, re.MULTILINE),
        "cgroup": re.search(r"^\d+:[^:]*\bmemory\b[^:]*:(.*)", groups, re.MULTILINE),
    }
    for *escaped_paths, file_system in re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", mounts, re.M
    ):
        root, mount = (
            re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), escaped_path)
            for escaped_path in escaped_paths
        )
        if path := paths[file_system]:
            # A container is shown only its own part of the tree, from `root` down.
            group = PurePosixPath(path[1])
            relative = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (
                (file_system, Path(mount, level)) for level in (relative, *relative.parents)
            )


def _free_in_group(
    folder: Path, limit: str, usage: str, caches: tuple[str, ...], *, process_bytes: int
) -> int:
    """Return a control group's memory limit, less the memory that its processes use.

    That use is at least this process's `process_bytes`, even if the group's counters are missing.
    """
    cap, used = int((folder / limit).read_text("ascii")), process_bytes
    with suppress(OSError, ValueError):
        lines = (folder / "memory.stat").read_text("ascii").splitlines()
        counts = dict(line.split() for line in lines)
        cached = sum(int(counts.get(counter, 0)) for counter in caches)
        used = max(int((folder / usage).read_text("ascii")) - cached, process_bytes)
    return cap - used


def require(needed: float, what: str, remedy: str = SMALLER) -> None:
    """Raise a DataError if the work described by `what` needs more bytes than are free."""
    if needed > UNCHECKED and needed > (free := available()):
        raise DataError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"are free. {remedy}"
        )


@contextmanager
def infrequent_garbage_collection() -> Iterator[None]:
    """Run the garbage collector less often, as imports and figures make little garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], 100_000))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def guarded(what: str) -> Iterator[None]:
    """Turn a MemoryError into a DataError, in case `require` underestimated the need."""
    try:
        yield
    except MemoryError:
        raise DataError(f"{what} ran out of memory. {SMALLER}") from None
