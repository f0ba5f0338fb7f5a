"""Our GitHub workflows, and how their script tells one outcome from another.

Its whole run from the archive is the fixture of tests/stages/test_workflow.py.
"""

import copy
import re
import runpy
import subprocess
import time
from dataclasses import replace

import pytest
from helpers import ROOT

from tvhte.counties.bls import COUNTY_FILE
from tvhte.locking import application
from tvhte.locking.lock_file import read_lock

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


@pytest.mark.parametrize(
    ("revised", "change", "repeats", "outcome", "detail"),
    [
        (False, 0, True, (0, "notice", "The replication is verified"), "expected numbers"),
        (True, 0.01, True, (0, "warning", "BLS has revised its data"), "rates of 2009 differ"),
        (True, 0.5, True, (1, "error", "BLS has revised its data"), "too far"),
        (False, 0.01, True, (1, "error", "Fault in tvhte"), "rho_y"),
        (True, 0.01, False, (1, "error", "Fault in tvhte"), "verification failed"),
    ],
)
def test_a_revision_is_told_from_a_fault_of_ours(
    small_bls, report, tmp_path, monkeypatch, caplog, revised, change, repeats, outcome, detail
):
    """Only the comparison of `verify` runs, on the expected record with one change."""
    record = copy.deepcopy(read_lock(ROOT / "workflow/expected.yaml")["great_recession"])
    record.numbers["ar2/params/rho_y"]["estimate"] += change
    record.data["outcomes_by_period"] |= {"2009": "0"} if revised else {}

    def workflow(command, **_):
        from_bls = replace(record, data=record.data | {"source": "bls"})
        faults = application.faults_of(from_bls, ROOT / "workflow")
        (tmp_path / "logs").mkdir()
        (tmp_path / "logs/verify.log").write_text("\n".join([*caplog.messages, *faults]))
        return subprocess.CompletedProcess(command, int(bool(faults) or not repeats))

    monkeypatch.setattr(subprocess, "run", workflow)
    status, level, title, text = report()
    assert (status, level, title) == outcome
    assert detail in text
