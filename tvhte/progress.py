"""Report what tvhte is doing, once a call has taken two seconds.

A terminal or notebook shows one line, which is rewritten in place and erased at the end. Otherwise
a line is written every 15 seconds, to the logger "tvhte" at level INFO or else to a redirected
stderr. Setting the environment variable TVHTE_PROGRESS=0 turns the reports off.
"""

import functools
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, ParamSpec, Self, TextIO, TypeVar

LOG = logging.getLogger("tvhte")
DELAY, REFRESH, LOG_EVERY = 2.0, 0.5, 15.0  # All three are in seconds.

P = ParamSpec("P")
T = TypeVar("T")
_OPEN: ContextVar[list["Task"] | None] = ContextVar("open tasks", default=None)


class Task:
    """A named piece of work, for use as a context manager or a decorator.

    Tasks may be nested, and the outermost one starts the clock. If that one is not `shown`, none of
    the tasks inside it is shown either.
    """

    def __init__(self, what: str, *, shown: bool = True) -> None:
        self.what, self._shown = what, shown
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self._tasks = _OPEN.get() or []
        self._tasks.append(self)
        self._token = _OPEN.set(self._tasks)
        if len(self._tasks) == 1 and self._shown and os.environ.get("TVHTE_PROGRESS") != "0":
            self._done = threading.Event()
            thread = threading.Thread(target=self._tick, name="tvhte progress", daemon=True)
            with suppress(RuntimeError):  # If threads are not allowed, no progress is shown.
                thread.start()
                self._thread = thread
        return self

    def __exit__(self, *_: object) -> None:
        _OPEN.reset(self._token)
        self._tasks.remove(self)
        if self._thread:
            self._done.set()
            self._thread.join()

    def __call__(self, function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def watched(*arguments: P.args, **keywords: P.kwargs) -> T:
            with Task(self.what):
                return function(*arguments, **keywords)

        return watched

    def _tick(self) -> None:
        """Report the open tasks until the outermost one ends. This runs in a background thread."""
        began, logged = time.monotonic(), -LOG_EVERY
        if self._done.wait(DELAY):
            return
        line = _live_line()
        while not self._done.is_set():
            seconds = time.monotonic() - began
            steps = " > ".join(dict.fromkeys(task.what for task in self._tasks.copy() or [self]))
            text = f"{steps} ({seconds:.0f} s)"
            if line is not None:
                line.set_description_str(f"tvhte: {text}")
            if seconds - logged >= LOG_EVERY:
                logged = seconds
                if _log_streams():
                    LOG.info("%s", text)
                elif line is None and sys.stderr:
                    print(f"tvhte: {text}", file=sys.stderr, flush=True)
            self._done.wait(REFRESH)
        if line is not None:
            line.close()


def counted(what: str, items: Collection[T], *, of_all: bool = True) -> Iterator[T]:
    """Yield the items of a loop inside a task, and report which item has been reached."""
    tasks, step = _OPEN.get() or [], Task(what)
    tasks.append(step)
    try:
        for number, item in enumerate(items, start=1):
            step.what = f"{what} {number} of {len(items)}" if of_all else f"{what} {number}"
            yield item
    finally:
        tasks.remove(step)


def _log_streams() -> list[object]:
    """Return the streams that would receive a message at level INFO."""
    handlers = [*LOG.handlers, *(logging.getLogger().handlers if LOG.propagate else [])]
    listening = [
        handler
        for handler in handlers
        if LOG.isEnabledFor(logging.INFO) and handler.level <= logging.INFO
    ]
    return [getattr(handler, "stream", None) for handler in listening]


def _live_line() -> Any:
    """Return a progress bar that shows only text, or None if there should be no such line.

    There is none outside a terminal or notebook, or if the log is written to the same screen.
    """
    screen: TextIO | None = sys.stderr
    if type(sys.stdout).__module__.startswith("ipykernel"):
        screen = sys.stdout  # A notebook would display stderr as an error.
    elif not (screen and screen.isatty()):
        return None
    if any(stream in (sys.stdout, sys.stderr) for stream in _log_streams()):
        return None
    from tqdm import tqdm

    return tqdm(file=screen, bar_format="{desc}", leave=False, dynamic_ncols=True)
