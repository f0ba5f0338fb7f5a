"""Our GitHub workflows, and how their script tells one outcome from another.

Its whole run from the archive is the fixture of tests/stages/test_workflow.py.
"""

import re
import runpy
import time

import pytest
from helpers import ROOT

from tvhte.counties.bls import COUNTY_FILE

MAIN = runpy.run_path(str(ROOT / ".ci/replicate.py"))["main"]
CONTACT = "me@example.org"


@pytest.fixture
def report(server, tmp_path, monkeypatch, capsys):
    """Runs the script against the loopback server. Returns its status and its annotation."""
    monkeypatch.setenv("BLS_CONTACT", CONTACT)
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(tmp_path / "summary.md"))
    monkeypatch.setattr(time, "sleep", lambda seconds: None)

    def run(source="bls"):
        status = MAIN([source, "--location", server.url, "--out", str(tmp_path)])
        printed = capsys.readouterr().out
        ((level, title, text),) = re.findall(r"^::(\w+) title=(.*?)::(.*)", printed, re.M)
        summary = (tmp_path / "summary.md").read_text()
        assert summary.startswith(f"## {title}\n")
        assert CONTACT not in printed + summary
        return status, level, title, text

    return run


def test_the_workflows_are_valid(actionlint):
    actionlint(*ROOT.glob(".github/workflows/*.yml"))


@pytest.mark.parametrize(
    ("source", "answer", "title", "detail"),
    [
        ("bls", (503,), "Outage at BLS", "503"),
        ("bls", (200, b"half", {"Content-Length": 8}), "Outage at BLS", "broke"),
        ("bls", (403, b"<html>Access denied</html>"), "Refusal by BLS", "403"),
        ("bls", (404,), "Changed files at BLS", "404"),
        ("bls", (200, b"<html>Back soon</html>"), "Unexpected answer from BLS", "HTML page"),
        ("archive", (503,), "Outage at the archive", "503"),
        ("archive", (200, b"other,bytes"), "Unexpected answer from the archive", "checksum"),
    ],
)
def test_a_hosts_failure_is_named(server, report, source, answer, title, detail):
    server.faults = [lambda handler: handler.answer(*answer)] * 20
    *outcome, text = report(source)
    assert outcome == [1, "error", title]
    assert detail in text


def test_another_layout_is_no_outage(small_bls, report):
    small_bls.files[COUNTY_FILE] = small_bls.files[COUNTY_FILE].replace(b"period", b"month")
    assert report()[:3] == (1, "error", "Changed files at BLS")
    assert all(CONTACT in agent for _, agent in small_bls.requests)


@pytest.mark.parametrize("contact", ["", "nobody"])
def test_without_an_address_bls_is_not_asked(server, report, monkeypatch, contact):
    monkeypatch.setenv("BLS_CONTACT", contact)
    assert report()[:3] == (1, "error", "No contact address")
    assert server.requests == []
