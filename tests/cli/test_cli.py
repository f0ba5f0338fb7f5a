"""The command, and a report in which every label is awkward."""

import io
import subprocess
import sys
from unittest.mock import MagicMock

import pandas as pd
import pytest
import yaml
from helpers import COLUMNS, NOWHERE, fit

import tvhte
from tvhte.cli import main, replicate

ROLES = ["--unit", "unit", "--time", "time", "--outcome", "outcome", "--event", "event"]
AWKWARD = r"=1+1 $\frac{ 50% & #_^~ </script><img src=x onerror=alert(1)> $(touch made) Ñ 東"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = tvhte.simulate(150, event=(4, 6, None), covariates=(1,)).data
    frame.to_csv("panel.csv", index=False)
    return frame


def test_csv_is_the_parameters_alone(data, capsys):
    flags = ["--effect-order", "2", "--covariates", "x1", "--no-time-effects", "--window", "1", "9"]
    assert main(["fit", "panel.csv", *ROLES, *flags, "--format", "csv"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    expected = fit(data, effect_order=2, covariates="x1", time_effects=False, window=(1, 9)).params
    pd.testing.assert_frame_equal(printed, expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cluster", "x11"], "Did you mean 'x1'"),
        (["--effect-order", "two"], "--effect-order"),
        (["--max-iterations", "1"], "did not converge"),
        (["--where", "unit=3"], "too few units"),
    ],
)
def test_an_error_is_short_and_leaves_nothing(data, capsys, tmp_path, flags, message):
    assert main(["fit", "panel.csv", *ROLES, *flags, "--out", "report"]) == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
    assert not (tmp_path / "report").exists()


def test_init_finds_the_roles_and_overwrites_nothing(data, tmp_path):
    data.set_axis(["firm", "quarter", "sales", "merged", "price"], axis=1).to_csv(
        "panel.csv", index=False
    )
    assert main(["init", "panel.csv", "--out", "study.yaml"]) == 0
    entry = yaml.safe_load((tmp_path / "study.yaml").read_text())["datasets"]["panel"]
    assert [entry[role] for role in ("unit", "time", "outcome", "event")] == [
        "firm",
        "quarter",
        "sales",
        "merged",
    ]
    assert main(["init", "panel.csv", "--out", "study.yaml"]) == 1


@pytest.mark.parametrize(
    ("change", "estimators"),
    [
        (lambda x: x, ["forecast", "qmle"]),
        (lambda x: x.query("event == 4"), ["qmle"]),
        (
            lambda x: x[(x["unit"] == x["unit"][x["event"].idxmin()]) | (x["event"] > 9)],
            ["forecast"],
        ),
        (lambda x: x.assign(event=1 * (x["time"] - x["event"]).isin([0, 1, 4])), ["forecast"]),
    ],
    ids=["untreated units", "none untreated", "one treated", "spells"],
)
def test_init_drafts_the_estimators_that_apply(data, capsys, change, estimators):
    change(data).to_csv("panel.csv", index=False)
    assert main(["init", "panel.csv"]) == 0
    entry = yaml.safe_load(capsys.readouterr().out)["datasets"]["panel"]
    path, models = entry.pop("path"), entry.pop("models").values()
    assert [model.get("estimator", "qmle") for model in models] == estimators
    for model in models:
        assert tvhte.fit(path, **entry, **model).overall_effect()["std_error"] > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1".encode("utf-16"), "Save it as UTF-8"),
        (b"datasets:\n\town: 1", "line 2"),
        (b"__use_yte__: true\nseed: ?1 + 1", "evaluate it as code"),
    ],
)
def test_a_broken_config_file_is_explained(tmp_path, capsys, content, message):
    (tmp_path / "study.yaml").write_bytes(content)
    assert main(["replicate", "--dry-run", "--configfile", str(tmp_path / "study.yaml")]) == 1
    assert message in capsys.readouterr().err


def test_replicate_can_force_a_rule(data, tmp_path, capfd):
    config = NOWHERE | {"datasets": {"own": COLUMNS | {"path": "panel.csv"}}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    command = ["replicate", "results/own/source.json", "--configfile", "study.yaml"]
    assert main(command) == 0
    capfd.readouterr()
    assert main([*command, "--forcerun", "file_panel", "-np"]) == 0
    assert "stages/command.py" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("words", "start", "end"),
    [
        (
            "--config seed=1 verify",
            "verify",
            "--cores all --quiet rules progress host --config seed=1",
        ),
        ("-R fit page --cores 2 verify", "verify", "2 --quiet rules progress host -R fit page"),
        ("-C seed=1 -k --config run=d -- paper", "paper", "host --config seed=1 run=d -k"),
        ("-n --set-threads=fit=2", "", "--cores all -n --set-threads=fit=2"),
        ("-d work -j3 --executor slurm", "", "--directory work -j3 --executor slurm"),
    ],
)
def test_snakemakes_flags_keep_their_values(monkeypatch, words, start, end):
    monkeypatch.setattr(replicate, "_check_spelling", lambda flags: None)
    monkeypatch.setattr(subprocess, "Popen", started := MagicMock())
    main(["replicate", *words.split()])
    command = " ".join(map(str, started.call_args.args[0][len(replicate.SNAKEMAKE) :]))
    assert command.startswith(f"{start} --snakefile".strip())
    assert command.endswith(end)


def test_a_mistyped_flag_gets_one_line(data, tmp_path, capfd):
    assert main(["replicate", "--config", "source=standin", "--forcerunn", "fit"]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert line.endswith("the flag --forcerunn. Did you mean --forcerun?")
    assert not (tmp_path / ".snakemake").exists()


def test_importing_and_help_load_nothing_heavy():
    program = "import sys, tvhte.cli; tvhte.cli.build_parser();"
    program += "print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
    assert all(getattr(tvhte, name) for name in tvhte.__all__)


@pytest.mark.long
def test_users_text_stays_text(data, tmp_path, browser, pdflatex):
    name = f"{AWKWARD.replace('/', '')} {{x}}.csv"
    data["unit"] = data["unit"].map(f"{AWKWARD} {{}}".replace("{ ", "{{ ").format)
    data["kind"] = data["unit"].str[-1].map(lambda digit: f"[{AWKWARD}" if digit < "5" else "_b")
    data.loc[:10, "outcome"] = None
    data.rename(columns={"outcome": f"y {AWKWARD}", "x1": AWKWARD}).to_csv(name, index=False)
    entry = {
        "path": name,
        "unit": "unit",
        "time": "time",
        "outcome": f"y {AWKWARD}",
        "event": "event",
    }
    entry |= {"effects_by": "kind", "models": {"main": {"covariates": AWKWARD}}}
    entry |= {"labels": dict.fromkeys(["title", "measure", "period", "units"], AWKWARD)}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"datasets": {"own": entry}}))
    assert (
        main(["replicate", "--out", "a folder", "--configfile", "study.yaml", "--cores", "2"]) == 0
    )

    results = tmp_path / "a folder/results/own"
    assert not list(tmp_path.rglob("made"))
    for path in results.rglob("*.csv"):
        assert (
            not pd.read_csv(path, header=None, dtype=str).stack().dropna().str.match("[=@]").any()
        )
    pdflatex(results.glob("tables/*.tex"))

    page = browser(results / "index.html")
    assert page.inner_text("h1") == AWKWARD
    effects = pd.read_csv(results / "main/effects.csv").query("method == 'mixture'")
    unit_rows = effects[effects["unit"] == effects["unit"].iloc[-1]]
    page.fill("#unit", unit_rows["unit"].iloc[0].removeprefix("'"))
    shown = list(map(float, page.locator("#path tbody td:not(:nth-child(2))").all_inner_texts()))
    columns = ["event_time", "estimate", "lower", "upper", "total", "total_lower", "total_upper"]
    assert shown == pytest.approx(unit_rows[columns].to_numpy().ravel(), abs=0.06)
    assert page.locator("#charts polygon").count() == 2
    page.fill("#unit", "nobody")
    assert "No unit matches" in page.inner_text("#found")
