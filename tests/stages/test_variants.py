"""The key `robustness`: its variants, their jobs, and their table."""

import json
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import COLUMNS, fit, pending, snakemake, two_way, unpacked, with_effect

from tvhte.analysis.variants import with_earlier_event
from tvhte.config.variants import variants_of
from tvhte.config.workflow import load_config
from tvhte.display.figures import variants as figures
from tvhte.errors import ConfigError
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.onsets import Event
from tvhte.panel.panel import Panel
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem
from tvhte.stages.plan import Plan
from tvhte.stages.sharing import Downloads

pytestmark = [pytest.mark.early, pytest.mark.usefixtures("one_fork_server")]
NUMBERS = ["estimate", "std_error", "lower", "upper"]
DATA = with_effect(two_way(150, 10, (5, 7, np.inf))).drop(columns="since")
DATA = DATA.assign(outcome=DATA["outcome"] + 20, size=1 + DATA["unit"] % 4)
DATA["region"] = np.take(["north", "south", "<b>east_%"], DATA["unit"] // 3 % 3)
VARY = {
    "estimator": ["forecast", "qmle"],
    "weights": [None, "size", "absent"],
    "filter": {"all": [], "south": [{"column": "region", "equals": "south"}]},
    "outcome.log": [True],
    "path": ["panel.csv", "other/second.csv", "missing.csv"],
    "effect_order": [2],
    "model": {"stopped": {"max_iterations": 1}},
}


def config(**robustness):
    settings = {"vary": VARY, "leave_out": "region", "placebo_shifts": [-2, -9]} | robustness
    entry = COLUMNS | {"path": "panel.csv", "models": {"main": {"estimator": "forecast"}}}
    return {"datasets": {"laws": entry | {"robustness": settings, "provenance": {"share": True}}}}


def entry_of(**robustness):
    return load_config(config(**{"leave_out": [], "placebo_shifts": []} | robustness)).datasets[
        "laws"
    ]


def table_of(folder, dataset="laws"):
    return pd.read_csv(folder / f"results/{dataset}/tables/robustness.csv", index_col="variant")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("variants")
    DATA.to_csv(folder / "panel.csv", index=False)
    (folder / "other").mkdir()
    DATA.query("unit >= 30").to_csv(folder / "other/second.csv", index=False)
    assert "5 variants of laws could not be fitted" in snakemake(folder, config(), "robustness")
    return folder


def test_each_variant_is_the_same_model_run_by_itself(study):
    placebo = DATA.query("time < event and time < 7").eval("event = event - 2")
    by_itself = {
        "baseline": (DATA, {}),
        "estimator=qmle": (DATA, {"estimator": "qmle"}),
        "weights=size": (DATA, {"weights": "size"}),
        "filter=south": (DATA.query("region == 'south'"), {}),
        "outcome.log=true": (DATA.assign(outcome=np.log(DATA["outcome"])), {}),
        "path=second.csv": (DATA.query("unit >= 30"), {}),
        **{f"without region={x}": (DATA[DATA["region"] != x], {}) for x in set(DATA["region"])},
        "placebo -2": (placebo, {}),
    }
    table = table_of(study)
    assert set(table.dropna(subset="estimate").index) == set(by_itself)
    for name, (rows, options) in by_itself.items():
        alone = fit(rows, **{"estimator": "forecast"} | options)
        expected = alone.overall_effect()[NUMBERS].tolist()
        assert table.loc[name, NUMBERS].tolist() == pytest.approx(expected, abs=1e-5), name
        assert table["n_units"][name] == alone.n_units
        assert pd.isna(table["problem"][name]) == (alone.warnings == [])
    assert list(table)[: len(VARY) + 6] == [*VARY, *NUMBERS, "n_units", "problem"]
    assert table.loc["weights=size", ["estimator", "filter"]].tolist() == ["forecast", "all"]
    assert not (study / "results/laws/main").exists()


def test_a_variant_that_fails_is_a_row_with_its_reason(study):
    problems = table_of(study).query("estimate.isna()")["problem"]
    assert len(problems) == 5
    assert "panel.csv: there is no column 'absent'" in problems["weights=absent"]
    assert "no file missing.csv" in problems["path=missing.csv"]
    assert "the forecast estimator has no use for it" in problems["effect_order=2"]
    assert "converge" in problems["model=stopped"]
    assert not problems.str.contains(study.name).any()


def test_scales_and_placebos_stand_apart(study, pdflatex):
    pieces = json.loads((study / "resources/stages/laws/pieces_robustness.json").read_text())
    (sentences,), table = pieces["pieces"][0]["findings"], table_of(study)
    levels = table.query("kind in ('baseline', 'variant') and scale == 'outcome'")["estimate"]
    median = re.search(
        r"Over 5 specifications.*? units of outcome, with a median of ([\d.]+);", sentences
    )
    assert float(median[1]) == pytest.approx(levels.median(), abs=0.006)
    assert re.search(r"outcome.log=true, .* is 0\.\d+ units of log outcome\.", sentences)
    assert "5 of the 5 intervals exclude zero" in sentences
    assert re.search(r"placebo effect is \S+ at .2; the one interval includes zero", sentences)
    assert "Overfull" not in pdflatex([study / "results/laws/tables/robustness.tex"])

    rows = table.reset_index().dropna(subset="estimate").assign(label="x")
    scales = dict(list(rows.query("kind in ('baseline', 'variant')").groupby("scale", sort=False)))
    axes = figures.curve(scales, ["estimator"], {"Placebos": rows.query("kind == 'placebo'")}).axes
    drawn = [len(each.collections[1].get_offsets()) for each in axes[::2]]
    assert drawn == [5, 1, 1]
    assert axes[2].get_ylim()[1] < 0.5 < axes[0].get_ylim()[1]


def test_a_new_value_or_a_lost_batch_reruns_no_other_variant(study, tmp_path):
    folder = shutil.copytree(study, tmp_path / "copy")
    more = config(vary={"horizon": [1]} | VARY)
    assert pending(folder, more, "robustness") == {
        "variant": 1,
        "robustness_laws": 1,
        "robustness": 1,
    }
    next(folder.glob("resources/stages/laws/variants.d/batch.*.keys")).with_suffix(".json").unlink()
    assert pending(folder, more, "robustness")["variant"] == 2


@pytest.mark.long
def test_the_page_the_lock_and_the_package_cover_the_variants(study, tmp_path, browser):
    folder = shutil.copytree(study, tmp_path / "copy")
    snakemake(folder, config(), "lock", "package")
    page = browser(folder / "results/laws/index.html")
    assert "Over 5 specifications" in page.inner_text("#findings")
    assert "without region=<b>east_%" in page.inner_text("body")
    lock = (folder / "tvhte.lock.yaml").read_text()
    assert "robustness/weights=size: {estimate" in lock
    assert "second.csv: {sha256" in lock
    assert not re.search("north|other/", lock)

    with zipfile.ZipFile(package := folder / "results/replication_package.zip") as archive:
        packed = yaml.safe_load(archive.read("config.yaml"))["datasets"]["laws"]["robustness"]
    assert packed["vary"]["path"] == ["data/panel.csv", "data/second.csv", "data/missing.csv"]
    shutil.rmtree((elsewhere := unpacked(package, tmp_path / "elsewhere")) / "results")
    snakemake(elsewhere, yaml.safe_load((elsewhere / "config.yaml").read_text()), "robustness")
    pd.testing.assert_frame_equal(table_of(elsewhere), table_of(folder))

    DATA.query("unit >= 33").to_csv(folder / "other/second.csv", index=False)
    output = snakemake(folder, config(), "verify", succeed=False)
    assert "What changed: the data.\n- Data: second.csv is a changed file." in output
    assert "robustness/path=second.csv/estimate" in output


@pytest.mark.long
def test_counties_vary_in_their_years_and_measures_and_one_date_shows_the_spread(
    small_bls, tmp_path
):
    vary = {"bls.first_year": [2004, 1980], "outcome": ["employed"], "bls.territories": [True]}
    entry = {"bls": {}, "event": 2009, "methods": ["parametric"], "provenance": {"share": True}}
    entry["robustness"] = {"vary": vary, "leave_out": "state", "placebo_shifts": [-3]}
    settings = {"source": "bls", "bls_location": small_bls.url, "datasets": {"own": entry}}
    snakemake(tmp_path, settings, "robustness", "results/own/panel.csv")
    table, panel = table_of(tmp_path, "own"), pd.read_csv(tmp_path / "results/own/panel.csv")
    assert "1980" in table["problem"]["bls.first_year=1980"]
    assert table["n_units"][["baseline", "bls.territories=true", "without state=AK"]].tolist() == [
        60,
        70,
        40,
    ]
    assert table["scale"]["outcome=employed"] == "employed"
    assert table["estimate"]["outcome=employed"] == pytest.approx(
        100 * table["estimate"]["baseline"], rel=0.02
    )

    spread = pd.read_csv(tmp_path / "results/own/tables/robustness_spread.csv", index_col="variant")
    columns = {"unit": "fips", "time": "year", "outcome": "rate"}
    for name, rows, event in (
        ("true date", panel, 2009),
        ("placebo -3", panel.query("year < 2009"), 2006),
    ):
        expected = (
            fit(rows, **columns, event=event).posterior("parametric").spread(total=True)["sd"]
        )
        np.testing.assert_allclose(spread["spread"][name], expected, rtol=1e-6)
    later = fit(panel.query("year >= 2004"), **columns, event=2009).overall_effect()
    assert table["estimate"]["bls.first_year=2004"] == pytest.approx(later["estimate"])

    # The package holds the further measure too, and so needs no server.
    snakemake(tmp_path, settings, "lock", "package")
    small_bls.files.clear()
    elsewhere = unpacked(tmp_path / "results/replication_package.zip", tmp_path / "elsewhere")
    shutil.rmtree(elsewhere / "results")
    snakemake(elsewhere, yaml.safe_load((elsewhere / "config.yaml").read_text()), "robustness")
    pd.testing.assert_frame_equal(table_of(elsewhere, "own")[NUMBERS], table[NUMBERS])


@pytest.mark.parametrize("timing", ["event", "treatment"])
def test_a_placebo_uses_no_treated_outcome_nor_one_of_the_leads(timing):
    rows = DATA.assign(on=DATA["time"] >= DATA["event"])
    rows["outcome"] += 100 * (rows["time"] >= rows["event"] - 1)
    event = {"event": "event", "treatment": Event("on", "treatment")}
    spec = Specification(estimator="forecast", leads=1)
    problem = Problem(Panel.of(Table(rows), "unit", "time"), "outcome", event[timing], spec)
    placebo = FitResults(with_earlier_event(problem, -2))
    assert placebo.cohorts.index.tolist() == [3, 5, "untreated"]
    assert abs(placebo.overall_effect()["estimate"]) < 1


def test_values_are_combined_one_at_a_time_or_all_with_all():
    vary = {"weights": [None, "size"], "horizon": [1, 2, 3]}
    assert [x.name for x in variants_of(entry_of(vary=vary))] == [
        *("baseline", "weights=size", "horizon=1", "horizon=2", "horizon=3")
    ]
    grid = variants_of(entry_of(vary=vary, combine="all"))
    assert grid[0].choices == {"weights": "null", "horizon": "null"}
    pairs = [(x.model.weights, x.model.horizon) for x in grid[1:]]
    assert pairs == [(weights, horizon) for weights in vary["weights"] for horizon in (1, 2, 3)]


def test_values_mean_what_was_typed(tmp_path):
    text = """
    datasets:
      laws:
        {path: a.csv, unit: u, time: t, outcome: y, event: e, robustness: {vary: {
          weights: [null, NO], window: [[null, 2010]], filter: [{column: c, equals: [02, null]}]}}}
    """
    (path := tmp_path / "study.yaml").write_text(text)
    entry = load_config(yaml.safe_load(text), files=[path]).datasets["laws"]
    _, weighted, window, filtered = variants_of(entry)
    assert weighted.model.weights == "NO"
    assert window.model.specification.window == (None, 2010)
    assert filtered.entry.filter[0].equals == ["02", "null"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"vary": {"horizon": [*range(50)], "leads": [*range(50)]}, "combine": "all"},
            "2,500 variants",
        ),
        ({"vary": {"weigths": ["size"]}}, "Did you mean 'weights'"),
        ({"vary": {"outcome.lag": [1]}}, "Did you mean 'log'"),
        ({"vary": {"fdr": [0.1]}}, "fdr cannot be varied"),
        ({"vary": {"horizon": []}}, "has no value"),
        ({"vary": {"path": ["a/x.csv", "b/x.csv"]}}, "Give each a name"),
        ({"model": "mian"}, "Did you mean 'main'"),
        ({"placebo_shifts": [2]}, "must be negative"),
        ({"vary": {}}, "give `vary`"),
    ],
)
def test_a_mistake_in_the_keys_is_refused_at_once(settings, message):
    with pytest.raises(ConfigError, match=message):
        entry_of(**settings)


def test_a_job_on_a_cluster_finds_the_batches_that_the_first_plan_made(tmp_path):
    """It plans again, after any of the other batches have started."""
    settings = load_config(
        config(vary={"horizon": [*range(1, 12)], "leads": [0, 1, 2]}, combine="all")
    )

    def batches():
        return Plan("laws", Downloads(settings, tmp_path)).variants.batches

    first = batches()
    (folder := tmp_path / "resources/stages/laws/variants.d").mkdir(parents=True)
    started = [name for name, batch in first.items() if not batch.variants[0].leave_out]
    assert len(started) == 8
    for name in np.random.default_rng(0).permutation(started):
        (folder / f"batch.{name}.keys").write_text(
            json.dumps([x.key for x in first[name].variants])
        )
        assert batches().keys() == first.keys()
