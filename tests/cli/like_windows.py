"""Run the command as `python -m tvhte` does, but fail on what Windows would not allow.

That is a module or a function that only Unix has, a file name with a reserved character, and
replacing or deleting a file that is open. On Windows itself, the command runs unchanged.
"""

import os
import re
import signal
import socket
import sys
from pathlib import Path

import psutil

UNIX_ONLY = {
    os: "fork geteuid getuid getgid chown mkfifo killpg setsid sysconf uname sched_getaffinity",
    signal: "SIGHUP SIGKILL SIGCHLD SIGPIPE SIGALRM alarm",
    socket: "AF_UNIX",
}


def refuse_as_windows(event, arguments):
    if event == "open" and isinstance(arguments[0], str) and arguments[2] & os.O_CREAT:
        assert not re.search(r'[<>:"|?*\\]|[. ]$', Path(arguments[0]).name), arguments[0]
    if event in ("os.remove", "os.rename", "shutil.rmtree"):
        paths = [Path(path).resolve() for path in arguments if isinstance(path, str | Path)]
        for file in psutil.Process().open_files():
            assert not any(map(Path(file.path).is_relative_to, paths)), f"{file.path} is open"


if __name__ == "__main__":
    if sys.platform != "win32":
        # Other packages choose what to use by the platform, so they come before the pretence.
        import filelock  # noqa: F401
        import matplotlib.figure  # noqa: F401
        import pandas  # noqa: F401

        sys.modules |= dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios"])
        for module, names in UNIX_ONLY.items():
            for name in names.split():
                vars(module).pop(name, None)
        sys.addaudithook(refuse_as_windows)

    from tvhte.cli import main

    sys.exit(main())
