"""Says what tvhte is doing, once a call has taken two seconds.

A terminal or notebook gets one line that rewrites itself and then goes. A log gets a line now and
then: the logger "tvhte" at level INFO, or else a redirected stderr. TVHTE_PROGRESS=0 turns it off.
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
DELAY, REFRESH, LOG_EVERY = 2.0, 0.5, 15.0  # seconds

P = ParamSpec("P")
T = TypeVar("T")
_OPEN: ContextVar[list["Task"] | None] = ContextVar("open tasks", default=None)


class Task:
    """A piece of work, as a context or a decorator. The outermost one starts the clock.

    If that one is not `shown`, nothing inside it is.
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
            with suppress(RuntimeError):  # where threads are not allowed, the work goes on unseen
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
        began, logged = time.monotonic(), -LOG_EVERY
        if self._done.wait(DELAY):
            return
        line = _live_line()
        while not self._done.is_set():
            seconds = time.monotonic() - began
            steps = " > ".join(dict.fromkeys(each.what for each in self._tasks.copy() or [self]))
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
    """Count the items off, for a loop inside a task."""
    tasks, step = _OPEN.get() or [], Task(what)
    tasks.append(step)
    try:
        for number, item in enumerate(items, start=1):
            step.what = f"{what} {number} of {len(items)}" if of_all else f"{what} {number}"
            yield item
    finally:
        tasks.remove(step)


def _log_streams() -> list[object]:
    """Return where the logger's lines go."""
    handlers = [*LOG.handlers, *(logging.getLogger().handlers if LOG.propagate else [])]
    listening = [x for x in handlers if LOG.isEnabledFor(logging.INFO) and x.level <= logging.INFO]
    return [getattr(each, "stream", None) for each in listening]


def _live_line() -> Any:
    """Return a bar with only its text, unless nobody watches or the log shares the screen."""
    screen: TextIO | None = sys.stderr
    if type(sys.stdout).__module__.startswith("ipykernel"):
        screen = sys.stdout  # a notebook paints stderr as an error
    elif not (screen and screen.isatty()):
        return None
    if any(each in (sys.stdout, sys.stderr) for each in _log_streams()):
        return None
    from tqdm import tqdm

    return tqdm(file=screen, bar_format="{desc}", leave=False, dynamic_ncols=True)
