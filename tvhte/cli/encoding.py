"""Keep the user's text intact on a system whose own encoding cannot hold it.

Windows writes redirected output in a code page such as cp1252, and Unix's C locale has only ASCII.
"""

import io
import os
import sys


def restart_if_ascii() -> None:
    """Start the command again in UTF-8, if Python could not decode its arguments or name its files.

    The setting passes on to Snakemake and its jobs.
    """
    if sys.getfilesystemencoding() == "ascii":
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})


def escape_unprintable() -> None:
    """Let standard output escape a character that its encoding lacks, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def environment_of_child() -> dict[str, str]:
    """Return an environment in which another Python process writes text as this one does."""
    return os.environ | {"PYTHONIOENCODING": f"{screen_encoding()}:backslashreplace"}


def screen_encoding() -> str:
    return sys.stderr.encoding or "utf-8"


def print_data(text: str) -> None:
    """Write CSV or YAML to standard output, in UTF-8 and with its own line ends, as in a file."""
    sys.stdout.flush()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.buffer.write(text.encode())
    else:  # A notebook's stream takes only text.
        sys.stdout.write(text)
    sys.stdout.flush()
