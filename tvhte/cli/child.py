"""Run Snakemake as a child process that cannot outlive the command which started it."""

import ctypes
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tvhte.cli.encoding import environment_of_child, screen_encoding

# These lines say nothing to someone who sees each job's own message. Snakemake's log has them all.
ROUTINE = re.compile(
    rb"Select jobs to execute|Execute \d+ jobs|Using shell|Conda environments: ignored"
    rb"|Touching output file|Command '.*stages/command\.py"
)
PR_SET_PDEATHSIG = 1  # With this, Linux sends a signal to a process whose parent has died.


def run_to_end(command: Sequence[str | Path], *, brief: bool) -> int:
    """Return the command's exit status. With `brief`, its routine lines are not shown."""
    ending = [signal.SIGTERM, *([signal.SIGHUP] if hasattr(signal, "SIGHUP") else [])]
    ending = [number for number in ending if signal.getsignal(number) == signal.SIG_DFL]
    received = []
    errors = subprocess.PIPE if brief else None
    setup = _die_with_parent if sys.platform == "linux" else None
    environment = environment_of_child()
    with subprocess.Popen(command, stderr=errors, env=environment, preexec_fn=setup) as child:

        def end(number: int, _: object) -> None:
            received.append(number)
            _stop(child.pid)

        try:
            for number in ending:
                with suppress(ValueError):  # Only the main thread may handle signals.
                    signal.signal(number, end)
            status = _relay(child)
        except KeyboardInterrupt:  # Snakemake got the signal too, and needs time to clean up.
            _relay(child)
            raise
        finally:
            for number in ending:
                with suppress(ValueError):
                    signal.signal(number, signal.SIG_DFL)
    return 128 + received[0] if received else status


def _relay(child: "subprocess.Popen[bytes]") -> int:
    for line in child.stderr or ():
        if not ROUTINE.match(line):
            with suppress(OSError):  # The terminal is gone, but the child must still be waited for.
                text = line.decode(screen_encoding(), errors="replace")
                print(text, end="", file=sys.stderr, flush=True)
    return child.wait()


def _stop(pid: int) -> None:
    """End Snakemake and its jobs, as Ctrl-C in a terminal would.

    On SIGTERM alone Snakemake waits for its running jobs, and leaves a cluster's jobs running.
    """
    import psutil

    interruptible = signal.getsignal(signal.SIGINT) != signal.SIG_IGN
    with suppress(psutil.Error):
        jobs = (snakemake := psutil.Process(pid)).children(recursive=True)
        snakemake.send_signal(signal.SIGINT if interruptible else signal.SIGTERM)
        for job in jobs:
            with suppress(psutil.Error):
                job.terminate()


def _die_with_parent() -> None:
    """Cover the one signal that cannot be handled, SIGKILL."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
