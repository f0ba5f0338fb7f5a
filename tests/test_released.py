"""Programs and files from each released version keep working. They are taken from git."""

import hashlib
import io
import json
import os
import re
import shutil
import subprocess
import tarfile
from functools import cache

import pandas as pd
import pytest
from forked import run_module, run_program
from helpers import ROOT, snakemake

import tvhte
from tvhte.cli import main
from tvhte.model.specification import Specification
from tvhte.report.single_fit import check_folder, outline_of

pytestmark = [pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
RELEASES = {"version 1": "7962a84", "version 2": "08081ba", "version 3": "3fd9ffc"}
NAMES = """
import inspect, json, re, pathlib, tvhte
from tvhte.cli import build_parser

names = []
for name in tvhte.__all__:
    public = getattr(tvhte, name)
    members = [each for each in dir(public) if each[0] != "_"] if inspect.isclass(public) else []
    for label, each in [(name, public), *((f"{name}.{m}", getattr(public, m)) for m in members)]:
        names.append(label)
        arguments = inspect.signature(each).parameters if inspect.isfunction(each) else {}
        for k, own in enumerate(arguments.values()):
            position = "*" if own.kind == own.KEYWORD_ONLY else k
            names.append(f"{label}({position}: {own.name}, required={own.default is own.empty})")
regression = tvhte.twfe(tvhte.simulate(50).data, "unit", "time", "outcome", "event")
names += [f"TwfeFit.{each}" for each in vars(regression) if each[0] != "_"]
for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
    names += [f"{command} {flag}" for flag in parser._option_string_actions]
schema = json.loads(pathlib.Path("workflow/schemas/config.schema.json").read_text())
for each in (schema, *schema["$defs"].values()):
    names += [f"{each['title']}: {key}" for key in each["properties"]]
for path in ("workflow/Snakefile", *pathlib.Path("workflow/rules").iterdir()):
    names += re.findall(r"^rule \\w+", pathlib.Path(path).read_text(), re.M)
print(json.dumps(names))
"""
NUMBERS = """
import json, warnings, tvhte

warnings.simplefilter("ignore")
studies = {
    "one date": ({"event": 5}, {"effect_order": 2}),
    "staggered": ({"selection": 0.5}, {}),
    "gaps": ({"missing": 0.08, "covariates": (1,)}, {"covariates": "x1"}),
    "dose": ({"dose": "discrete"}, {"dose": "dose"}),
    "clusters": ({}, {"weights": "size", "cluster": "state", "effect_mean": "free"}),
}
tables = {}
for name, (world, options) in studies.items():
    data = tvhte.simulate(400, 9, **{"event": (4, 6, None)} | world).data
    data = data.assign(size=1 + data["unit"] % 3, state=data["unit"] % 40)
    fit = tvhte.fit(data, "unit", "time", "outcome", "event", **options)
    calls = ["params", "average_effects()", "average_effects('cohort')", "tests().iloc[:4]"]
    calls += ["posterior('parametric').units", "posterior('kernel').units"]
    if hasattr(fit, "event_study"):
        calls += ["event_study()", "overall_effect().to_frame().T"]
        # The forecast estimator's errors with under 200 clusters in a group were corrected.
        calls += ["compare().drop('forecast', errors='ignore')"]
        calls += ["compare()[['estimate', 'n_units']]"]
        calls += ["posterior('mixture').spread(total=True)", "posterior('parametric').ranks()"]
        calls += ["posterior('parametric').discoveries(3)", "explain('size').iloc[:, :5]"]
    for call in calls:
        tables[f"{name}: {call}"] = eval(f"fit.{call}").select_dtypes("number").to_dict("list")
print(json.dumps(tables))
"""
CALIBRATED = """
import json, tvhte

data = tvhte.simulate(600, 9, (4, 6, None)).data
post = tvhte.fit(data, "unit", "time", "outcome", "event", preset="flexible").posterior()
calls = ["units", "effects", "total_effects", "counterfactual", "probability_positive()"]
calls += ["spread()", "discoveries()", "ranks()", "top(5)"]
print(json.dumps({call: eval(f"post.{call}").to_dict("list") for call in calls}))
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", RELEASES[request.param]]
    archive, folder = subprocess.run(command, capture_output=True), tmp_path_factory.mktemp("old")
    if archive.returncode:
        pytest.skip("this copy lacks the project's git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@cache
def output_of(program, checkout):
    return json.loads(run_program(program, checkout))


def importing(release):
    return os.environ | {"PYTHONPATH": f"{release}{os.pathsep}{os.environ['PYTHONPATH']}"}


def is_listing(release):
    """Whether it lists the files that it writes, as every release after the first does."""
    return (release / "tvhte/report/ownership.py").exists()


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    """The rules as Snakemake lists them, which includes those that a loop declares."""
    listed = snakemake(tmp_path_factory.mktemp("rules"), {}, "--list-rules")
    return {f"rule {name}" for name in re.findall(r"^(\w+) \(", listed, re.M)}


def test_every_name_is_still_there(release, rules):
    old, new = set(output_of(NAMES, release)), set(output_of(NAMES, ROOT)) | rules
    assert {"rule verify", "fit --leads", "Fit.tests", "Model: dose"} <= old
    assert "rule download" in new - old
    # An argument may become optional.
    assert old - new - {each.replace("required=False", "required=True") for each in new} == set()


@pytest.mark.long
def test_a_programs_numbers_are_the_same(release, tmp_path):
    """None of these panels is of a kind whose results were corrected."""
    old, new = (output_of(NUMBERS, each) for each in (release, ROOT))
    assert len(old) >= 30
    for name, columns in old.items():
        assert list(new[name])[: len(columns)] == list(columns), name
        for column, values in columns.items():
            before = pytest.approx(values, rel=1e-5, abs=1e-6, nan_ok=True)
            assert new[name][column][: len(values)] == before, (name, column)


@pytest.mark.long
def test_the_calibrated_posterior_keeps_its_tables_and_stays_near_on_ordinary_effects(release):
    if not (release / "tvhte/posterior/calibrated").exists():
        pytest.skip("this release has no calibrated posterior")
    old, new = (output_of(CALIBRATED, each) for each in (release, ROOT))
    for name, columns in old.items():
        assert list(new[name]) == list(columns), name
    before, after = (pd.DataFrame(tables["total_effects"]) for tables in (old, new))
    assert (after - before).abs().mean().max() < 0.15 * before["estimate"].std()


@pytest.mark.long
def test_a_config_a_cache_and_results_carry_over(release, server, tmp_path):
    data = tvhte.simulate(200, event=(4, 6, None)).data
    server.files["panel.csv"] = content = data.to_csv(index=False).encode()
    entry = {role: role for role in data} | {
        "url": f"{server.url}/panel.csv",
        "sha256": hashlib.sha256(content).hexdigest(),
        "models": {"main": {"effect_order": 2}},
    }
    config, results = {"datasets": {"own": entry}}, tmp_path / "results"
    snakemake(tmp_path, config, root=release, env=importing(release), cwd=release)
    files = set(results.rglob("*"))
    old = {path: pd.read_csv(path) for path in results.rglob("*.csv")}
    written = (results / "own/tables/main_tests.tex").stat().st_mtime_ns

    server.files.clear()
    snakemake(tmp_path, config)
    assert len(server.requests) == 1
    assert files <= set(results.rglob("*"))
    assert (results / "own/tvhte-version.txt").read_text().strip() == tvhte.__version__
    assert (results / "own/tables/main_tests.tex").stat().st_mtime_ns > written
    assert r"\label" in (results / "own/tables/main_tests.tex").read_text()
    # The files that are now made only on request are still known as ours.
    empty = "results/own/figures/main_feedback.png"
    assert "earlier version" not in snakemake(tmp_path, config, empty)
    for path, before in old.items():
        after = pd.read_csv(path).iloc[: len(before), : before.shape[1]]
        assert list(after) == list(before), path
        # Unit intervals were corrected, to allow for the error of the mean effect.
        if path.name in ("effects.csv", "counterfactual.csv") and not is_listing(release):
            before = before.drop(columns=before.filter(regex="lower|upper|probability"))
        if "test" in before:  # this test was corrected, along with the calibrated posterior
            before, after = (x[x["test"] != "heterogeneity"] for x in (before, after))
        if "estimator" in before:  # so were the forecast estimator's errors with few clusters
            ours, errors = before["estimator"] == "forecast", ["std_error", "lower", "upper"]
            change = (after[errors] - before[errors]).div(before["std_error"], axis=0)[ours]
            assert (change.abs() < 0.1).all(axis=None), path
            after.loc[ours, errors] = before.loc[ours, errors]
        pd.testing.assert_frame_equal(after[list(before)], before, rtol=1e-6, obj=path.name)


@pytest.mark.long
@pytest.mark.parametrize("release", ["version 3"], indirect=True)
def test_a_county_folder_carries_on_with_its_downloads_and_its_bytes(
    release, real_data, server, tmp_path
):
    server.serve_folder(real_data / "bls/archive")
    config = {"source": "archive", "archive_location": server.url}
    panel = "results/great_recession/panel.csv"
    environment = importing(release)
    snakemake(tmp_path, config, panel, root=release, env=environment, cwd=release)
    before, n_requests = (tmp_path / panel).read_text(), len(server.requests)
    assert "wrote the panel" in snakemake(tmp_path, config, panel)
    assert len(server.requests) == n_requests
    assert (tmp_path / panel).read_text() == before


@pytest.mark.long
def test_a_report_folder_is_refreshed_unless_it_was_edited(release, tmp_path, capsys):
    tvhte.simulate(100, event=(4, 6, None)).data.to_csv(tmp_path / "data.csv")
    roles = [f"--{role}={role}" for role in ("unit", "time", "outcome", "event")]
    command, folder = ["fit", str(tmp_path / "data.csv"), *roles, "--out"], tmp_path / "report"
    status, output = run_module(["tvhte", *command, folder], cwd=release)
    assert status == 0, output
    old = {x.relative_to(folder): x.read_bytes() for x in folder.rglob("*") if x.is_file()}

    edited = shutil.copytree(folder, tmp_path / "edited")
    table = edited / "tables/main_params.tex"
    table.write_text(table.read_text().replace("Common", "Our"))
    (edited / "figures/cohorts.png").write_text("mine")
    assert main([*command, str(edited)]) == 1
    assert len(refused := re.findall(r"^- .*/(.*?):", capsys.readouterr().err, re.M)) == 2
    assert set(refused) == {"main_params.tex", "cohorts.png"}

    copy = shutil.copytree(folder, tmp_path / "copy", copy_function=shutil.copy)  # with new times
    assert main([*command, str(copy)]) == 0
    assert 'id="findings"' in (copy / "index.html").read_text()
    for name, content in old.items():
        assert (copy / name).is_file()
        assert is_listing(release) or (copy / ".tvhte/earlier" / name).read_bytes() == content
    check_folder(folder, [], outline_of(Specification(), "event"))
