"""Timing and peak memory, for the benchmarks."""

import gc
import os
import platform
import statistics
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

Work = Callable[[], object]


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all of them, with one thread per library."""
    # The variables cover libraries that are not loaded yet.
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    os.environ["TVHTE_PROGRESS"] = "0"
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    print(hardware(), end="\n\n")
    named = {part.__name__: part for part in parts}
    for part in [named[name] for name in sys.argv[1:]] or parts:
        part()


def median_seconds(*tasks: Work, rounds: int = 3) -> list[float]:
    """Return each task's median seconds, over rounds that alternate them after one warm-up."""
    seconds: list[list[float]] = [[] for _ in tasks]
    for _ in range(1 + rounds):
        for timings, work in zip(seconds, tasks, strict=True):
            gc.collect()
            start = time.perf_counter()
            work()
            timings.append(time.perf_counter() - start)
    return [statistics.median(timings[1:]) for timings in seconds]


def peak_memory(work: Work) -> float:
    """Return how many MB the resident memory rises while `work` runs.

    The work runs in a forked process, which cannot reuse what earlier work has freed.
    """
    gc.collect()
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.write(writer, str(_watch(work)).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as answer:
        rise = float(answer.read())
    os.waitpid(child, 0)
    return rise


def _watch(work: Work) -> float:
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)
    process, done = psutil.Process(), threading.Event()
    readings = [process.memory_info().rss]

    def sample() -> None:
        while not done.wait(0.001):
            readings.append(process.memory_info().rss)

    watcher = threading.Thread(target=sample)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return (max(readings) - readings[0]) / 1e6


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor())
    return f"{os.cpu_count()} cores, {processor}, Python {platform.python_version()}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print()
