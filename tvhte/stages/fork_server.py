"""A server process that imports the libraries once, and forks a copy of itself for each local job.

Most jobs would otherwise spend longer on imports than on their work. A job's command passes its
arguments, working folder, environment and standard streams to the server, and waits. There is no
server on a cluster, in a conda environment or outside Linux, and the command then does the work
itself.
"""

import atexit
import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib import import_module

from tvhte.stages.command import MAIN, SERVE, VARIABLE, identity, same_user

# Snakemake sets these to a job's threads, and the libraries read them when they are imported.
THREADS = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "GOTO", "MKL", "NUMEXPR")]
# Without these, glibc returns each figure's buffers to the system and has to allocate them again.
REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 25), "MALLOC_TRIM_THRESHOLD_": str(1 << 27)}
# These are in the order in which a run's jobs first need them.
PRELOADED = (
    *("pydantic.dataclasses", "pyarrow.dataset", "pyarrow.parquet"),
    *(f"tvhte.stages.{name}" for name in ("download", "counties", "file_panel")),
    *("tvhte.stages.fit", "tvhte.adapters.qmle.estimation", "tvhte.posterior.model_based.mixture"),
    *("tvhte.adapters.forecast.estimation", "tvhte.stages.variants"),
    *(
        "tvhte.stages.exhibits",
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
    ),
    *(
        f"tvhte.display.figures.{module}"
        for module in ("answers", "effects", "event_studies", "heatmaps", "paths")
    ),
)
Job = Callable[[list[str]], int]


class Server:
    """A handle on the server process.

    If the process that started the server is killed, the server's input closes and it ends too.
    """

    def __init__(self) -> None:
        with socket.socket(socket.AF_UNIX) as listener:
            # This gives a unique name outside the file system, so no file is left behind.
            listener.bind("")
            listener.listen(1024)
            self._name = listener.getsockname()[1:].decode()
            self._process = subprocess.Popen(
                [sys.executable, "-P", MAIN, SERVE, str(listener.fileno())],
                env=os.environ | dict.fromkeys(THREADS, "1") | REUSE_MEMORY,
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        atexit.register(self.stop)

    def offer(self) -> None:
        """Let the jobs that this process starts from now on find the server."""
        os.environ[VARIABLE] = json.dumps([self._name, *identity("1")])

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()


def start() -> Server | None:
    return Server() if sys.platform == "linux" else None


def serve(descriptor: int, job: Job) -> None:
    """Fork a process for each job until standard input closes.

    The libraries are imported while no job is waiting, so the first jobs do not wait for all.
    """
    listener, remaining = socket.socket(fileno=descriptor), list(PRELOADED)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system then reaps finished jobs.
    while True:
        gc.freeze()  # Garbage collection in the forks then leaves the shared memory alone.
        ready = select.select([descriptor, 0], [], [], 0 if remaining else None)[0]
        if 0 in ready:
            return
        if not ready:
            import_module(remaining.pop(0))
            continue
        with listener.accept()[0] as client:
            if same_user(client) and os.fork() == 0:
                try:
                    listener.close()
                    _run_for(client, job)
                finally:
                    os._exit(0)


def _run_for(client: socket.socket, job: Job) -> None:
    """Run a client's job in this fork, with the client's streams, folder and environment."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    run = os.dup(0)  # This pipe closes when Snakemake ends.
    for number, stream in enumerate(socket.recv_fds(client, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    arguments, folder, environment = json.loads(client.makefile("rb").readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    client.sendall(b"started\n")
    threading.Thread(target=_end_with, args=[client, run], daemon=True).start()
    status = job(arguments)
    sys.stdout.flush()
    sys.stderr.flush()
    client.sendall(b"%d\n" % status)


def _end_with(client: socket.socket, run: int) -> None:
    """Exit when the job's command does, which is how Snakemake cancels a job, or the run does."""
    try:
        select.select([client.fileno(), run], [], [])
    finally:
        os._exit(1)
