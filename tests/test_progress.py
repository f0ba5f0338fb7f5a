"""Long work says what it is doing, in the form that suits where it runs."""

import io
import logging
import threading

import pytest

import tvhte
from tvhte import progress
from tvhte.estimators.qmle.optimiser import Newton

STEP = "fitting > start 1 of 4 > step 1 ("


class Screen(io.StringIO):
    """Lets the work wait until its progress has been written."""

    def __init__(self, terminal=False):
        super().__init__()
        self.terminal, self.written = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        count = super().write(text)
        if STEP in self.getvalue():
            self.written.set()
        return count


@pytest.fixture
def slow_fit(monkeypatch, caplog):
    caplog.set_level(logging.WARNING, "tvhte")
    monkeypatch.delenv("TVHTE_PROGRESS")
    for name in ("DELAY", "REFRESH", "LOG_EVERY"):
        monkeypatch.setattr(progress, name, 0.01)
    data, step = tvhte.simulate(100).data, Newton._scoring_step

    def run(screen, patience=30):
        def waiting(*arguments):
            screen.written.wait(patience)
            screen.written.set()  # wait only once
            return step(*arguments)

        monkeypatch.setattr(Newton, "_scoring_step", waiting)
        tvhte.fit(data, "unit", "time", "outcome", "event", effect_mean="free")
        assert "tvhte progress" not in [thread.name for thread in threading.enumerate()]
        return screen.getvalue()

    return run


def test_a_terminal_gets_one_line_that_is_wiped(slow_fit, monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Screen(terminal=True))
    shown = slow_fit(screen)
    assert f"\rtvhte: {STEP}" in shown
    assert "\n" not in shown
    assert shown.endswith(" \r")


def test_a_notebook_gets_it_as_ordinary_output(slow_fit, monkeypatch):
    screen = type("OutStream", (Screen,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr("sys.stdout", screen)
    monkeypatch.setattr("sys.stderr", errors := Screen())
    assert f"\rtvhte: {STEP}" in slow_fit(screen)
    assert "fitting" not in errors.getvalue()


def test_a_redirected_stream_gets_whole_lines(slow_fit, monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Screen())
    shown = slow_fit(screen)
    assert f"tvhte: {STEP}" in shown
    assert "\r" not in shown
    assert shown.endswith(" s)\n")


def test_a_logger_gets_the_lines_in_its_place(slow_fit, monkeypatch, caplog):
    monkeypatch.setattr("sys.stderr", errors := Screen())
    monkeypatch.setattr(progress.LOG, "handlers", [logging.StreamHandler(log := Screen())])
    caplog.set_level(logging.INFO, "tvhte")
    assert STEP in slow_fit(log)
    assert "fitting" not in errors.getvalue()


@pytest.mark.parametrize("quick", [True, False], ids=["quick work", "turned off"])
def test_silence(slow_fit, monkeypatch, quick):
    if quick:
        monkeypatch.setattr(progress, "DELAY", 1000)
    else:
        monkeypatch.setenv("TVHTE_PROGRESS", "0")
    monkeypatch.setattr("sys.stderr", screen := Screen(terminal=True))
    assert slow_fit(screen, patience=0.02) == ""


def test_a_warning_points_at_the_users_line():
    data = tvhte.simulate(12).data
    with pytest.warns(tvhte.TvhteWarning, match="Only 12 units") as caught:
        tvhte.fit(data, "unit", "time", "outcome", "event")
    assert caught[0].filename == __file__
