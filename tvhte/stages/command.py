"""The program that each rule's shell command runs, by this file's path and under `python -P`.

It hands the job to the fork server if there is one. Every job waits for this program to start, so
it imports as little as it can, and nothing of tvhte's unless it has to do the work itself.
"""

import gc
import json
import os
import signal
import socket
import struct
import sys

VARIABLE = "TVHTE_FORK_SERVER"
SERVE = "--serve"
SNAKEMAKE = "--snakemake"  # With this, the program runs Snakemake on this copy of tvhte.
MAIN = __file__


def main(arguments: list[str]) -> int:
    if arguments[0] == SNAKEMAKE:
        import runpy

        import_own_copy()
        sys.argv[1:] = arguments[1:]
        runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
        return 0
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then ends the job without a traceback.
    if arguments[0] != SERVE and (status := delegate(arguments)) is not None:
        return status
    gc.set_threshold(100_000)  # Imports and figures make many objects, and little garbage.
    import_own_copy()
    from tvhte.stages import fork_server, job

    if arguments[0] == SERVE:
        fork_server.serve(int(arguments[1]), job.main)
        os._exit(0)
    status = job.main(arguments)
    gc.freeze()  # This avoids the garbage collections at exit.
    return status


def import_own_copy() -> None:
    """Import the copy of tvhte that holds this file, whether or not this Python has it installed.

    The folder above it stays off `sys.path`. That may be another environment's site-packages,
    whose libraries would then hide those of a conda environment.
    """
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec
    from pathlib import Path

    spec = PathFinder.find_spec("tvhte", [str(Path(MAIN).parents[2])])
    assert spec is not None
    assert spec.loader is not None
    sys.modules["tvhte"] = package = module_from_spec(spec)
    spec.loader.exec_module(package)


def delegate(arguments: list[str]) -> int | None:
    """Have the server run a job, and return its exit status, or None if no server accepts it."""
    name, *expected = json.loads(os.environ.get(VARIABLE, '[""]'))
    if expected != identity(os.environ.get("OMP_NUM_THREADS")):
        return None
    with socket.socket(socket.AF_UNIX) as server, server.makefile("rb") as replies:
        try:
            server.connect(f"\0{name}")
            if not same_user(server):
                return None
            socket.send_fds(server, [b" "], [0, 1, 2])
            message = [arguments, os.getcwd(), dict(os.environ)]  # noqa: PTH109
            server.sendall(json.dumps(message).encode() + b"\n")
            if not replies.readline():
                return None
        except OSError:
            return None
        if status := replies.readline():
            return int(status)
    print("The job was killed, perhaps because the machine ran out of memory.", file=sys.stderr)
    return 1


def identity(threads: str | None) -> list[str | None]:
    """Return what a job must share with the server for the imports to be the right ones."""
    return [sys.executable, MAIN, threads]


def same_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("iII", credentials)[1] == os.geteuid()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
