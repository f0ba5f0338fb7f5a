"""The time and memory that jobs took. Each job ends its log with them."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

LINE = re.compile(r"^The job took ([\d.]+) s and (\d+) MB\.$", re.MULTILINE)


def line(seconds: float) -> str:
    import resource  # Windows lacks this, and runs no jobs.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"The job took {seconds:.1f} s and {megabytes:.0f} MB."


def total(logs: Iterable[Path]) -> tuple[float, int] | None:
    """Return the sum of the jobs' seconds and the most megabytes, or None if a log lacks them."""
    found = [path.is_file() and LINE.search(path.read_text(encoding="utf-8")) for path in logs]
    lines = [match for match in found if match]
    if not lines or len(lines) < len(found):
        return None
    return sum(float(match[1]) for match in lines), max(int(match[2]) for match in lines)
