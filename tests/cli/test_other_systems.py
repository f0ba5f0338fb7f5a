"""The command on Windows, and wherever the system's encoding lacks the letters of the data."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import ROOT

import tvhte
from tvhte.cli import main
from tvhte.cli.child import run_to_end

WAGE, ESCAPED = "wynagrodzenie_zł", r"wynagrodzenie_z\u0142"
ROLES = ["--unit", "unit", "--time", "time", "--outcome", WAGE, "--event", "event"]
FIT = ["fit", "płace.csv", *ROLES]


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = tvhte.simulate(60, 7, event=(4, None)).data.rename(columns={"outcome": WAGE})
    frame["unit"] = "Łódź " + frame["unit"].astype(str)
    frame.to_csv("płace.csv", index=False)
    return frame


@pytest.fixture
def in_cp1252(monkeypatch):
    """Calls a function with the redirected streams of Windows, and returns what each received."""

    def call(function, *arguments, status=0, **options):
        streams = {
            name: io.TextIOWrapper(io.BytesIO(), "cp1252", errors, "\r\n", write_through=True)
            for name, errors in (("stdout", "strict"), ("stderr", "backslashreplace"))
        }
        with monkeypatch.context() as patch:
            for name, stream in streams.items():
                patch.setattr(sys, name, stream)
            assert function(*arguments, **options) == status
        return [stream.buffer.getvalue() for stream in streams.values()]

    return call


def test_text_for_a_reader_escapes_only_what_the_encoding_lacks(in_cp1252):
    assert ESCAPED in in_cp1252(main, FIT)[0].decode("cp1252")
    table = in_cp1252(main, [*FIT, "--table", "unit_effects"])[0]
    assert r"\u0141ód\u017a 1" in table.decode("cp1252")
    error = in_cp1252(main, [*FIT, "--cluster", f"{WAGE}y"], status=1)[1]
    assert f"Did you mean '{ESCAPED}'" in error.decode("cp1252")


def test_csv_and_yaml_are_utf_8_whatever_the_encoding(data, in_cp1252):
    printed = in_cp1252(main, [*FIT, "--table", "unit_effects", "--format", "csv"])[0]
    assert set(pd.read_csv(io.BytesIO(printed))["unit"]) == set(data.query("event == 4")["unit"])
    draft = in_cp1252(main, ["init", "płace.csv"])[0]
    (entry,) = yaml.safe_load(draft.decode("utf-8"))["datasets"].values()
    assert (entry["path"], entry["outcome"]) == ("płace.csv", WAGE)
    assert b"\r" not in printed + draft


@pytest.mark.skipif(sys.platform == "win32", reason="Snakemake is not started there")
def test_snakemakes_output_survives_the_encoding(in_cp1252):
    program = "import sys; print('Łódź'); print('Łódź', file=sys.stderr)"
    relayed = in_cp1252(run_to_end, [sys.executable, "-c", program], brief=True)[1]
    assert relayed.decode("cp1252").strip() == r"\u0141ód\u017a"


@pytest.mark.parametrize("estimator", ["qmle", "forecast"])
def test_a_summary_adds_no_character_that_a_code_page_may_lack(estimator):
    """A script that prints a fit writes to the stream as it finds it."""
    data = tvhte.simulate(60, 7, event=(4, None)).data
    fit = tvhte.fit(data, "unit", "time", "outcome", "event", estimator=estimator)
    assert f"{fit}{fit.posterior()}".isascii()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux decodes arguments by the locale")
def test_an_ascii_locale_takes_other_letters_in_arguments():
    bare = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "tvhte", *FIT]
    assert WAGE.encode() in subprocess.check_output(command, env=os.environ | bare)


def test_a_report_is_written_within_the_limits_of_windows(blank_figures):
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    command = [sys.executable, *strict, Path(__file__).with_name("like_windows.py"), *FIT]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "0"}
    run = subprocess.run([*command, "--out", "raport ł"], env=environment, capture_output=True)
    errors = run.stderr.decode("cp1252")
    assert run.returncode == 0, errors
    assert f"{Path(tvhte.__file__).parent}{os.sep}" not in errors  # No warning is about our code.
    assert ESCAPED.encode() in run.stdout
    assert WAGE in Path("raport ł/index.html").read_text("utf-8")


def test_replicate_on_windows_advises_wsl(monkeypatch, capsys):
    monkeypatch.setattr("tvhte.cli.replicate.sys", type("Windows", (), {"platform": "win32"}))
    assert main(["replicate", "--config", "source=standin"]) == 1
    assert "wsl --install" in capsys.readouterr().err
    assert not Path(".snakemake").exists()


def test_a_clone_on_windows_has_the_same_bytes():
    names = [".ci/run", "config/examples/benefits.csv", "docs/images/county.png"]
    git = ["git", "-C", ROOT, "-c", "core.autocrlf=true"]
    for name in names:
        stored, checked_out = (
            subprocess.check_output([*git, "cat-file", form, f"HEAD:{name}"])
            for form in ("blob", "--filters")
        )
        assert checked_out == stored
