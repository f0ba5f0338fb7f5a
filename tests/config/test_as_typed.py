"""A config means what its user typed, whatever YAML would make of it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from forked import run_module
from helpers import ROOT, two_way
from hypothesis import given, settings
from hypothesis import strategies as st

import tvhte
from tvhte.config.as_typed import nested_setting
from tvhte.config.workflow import load_config
from tvhte.files.table import Table
from tvhte.panel.filters import keep_rows
from tvhte.stages.preparing import filtered

START = "datasets:\n  d:\n    path: p.csv\n    unit: fips\n    time: time\n    outcome: outcome\n"
STATES = ["01", "02", "06", "10", "15", "20", "21", "72"]
FIPS = [f"{state}{county:03d}" for state in STATES for county in (0, *range(1, 20, 2), 10, 20)]
WORDS = ["NO", "SE", "on", "Off", "Yes", "y", "NULL", "true", "NA", "1e5", "1_000", "12:30", "~"]
WORDS += ["2008-03-01", "1.10", "1.1", "+1.5", "São Paulo", "007", "7", "0o17"]


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    """Return a function that loads the dataset with these further lines, as the workflow does."""
    path = tmp_path_factory.mktemp("config") / "c.yaml"

    def load(*lines, start=START + "    event: 4\n"):
        path.write_text(start + "".join(f"    {line}\n" for line in lines), "utf-8")
        return load_config(yaml.safe_load(path.read_text("utf-8")), files=[path]).datasets["d"]

    return load


def as_read(**columns):
    return Table(pd.DataFrame(columns), delimiter=",")


@st.composite
def filters_and_samples(draw):
    """Return a column of texts, a test with its values, and the rows that pandas keeps."""
    digits = st.text("0123456789", min_size=1, max_size=5)
    codes = st.sampled_from(FIPS) if draw(st.booleans()) else digits | st.sampled_from(WORDS)
    column = pd.Series([*draw(st.lists(codes, min_size=2, max_size=15)), "02999", "zz"])
    test = draw(st.sampled_from(["equals", "starts_with", "ends_with"]))
    values = draw(st.lists(st.sampled_from(list(column[:-1])), min_size=1, max_size=3))
    if test == "equals":
        passes = column.isin(values)
    else:
        size = draw(st.integers(1, 3))
        parts = [x[:size] if test == "starts_with" else x[-size:] for x in values]
        values = [part for part in parts if part.isalnum()] or ["02"]
        method = column.str.startswith if test == "starts_with" else column.str.endswith
        passes = method(tuple(values))
    negated = draw(st.booleans()) or not passes.any()
    return column, "not_" * negated + test, values, column[passes != negated]


@settings(max_examples=150)
@given(filters_and_samples())
def test_unquoted_codes_and_labels_select_the_sample_that_pandas_does(typed, case):
    column, test, values, expected = case
    entry = typed(f"filter: {{column: code, {test}: [{', '.join(values)}]}}")
    kept = filtered(as_read(code=column), entry.filter).frame["code"]
    assert kept.to_dict() == expected.to_dict()


@settings(max_examples=40)
@given(st.sampled_from(FIPS[1:]), st.sampled_from(["min", "max"]))
def test_an_unquoted_code_is_a_bound_as_it_is_for_pandas(typed, bound, test):
    entry, column = typed(f"filter: {{column: code, {test}: {bound}}}"), pd.Series(FIPS)
    expected = column[column >= bound if test == "min" else column <= bound]
    assert list(filtered(as_read(code=column), entry.filter).frame["code"]) == list(expected)


@pytest.mark.parametrize("bound", ["1e5", "1E+5", "1.0e+5", "100_000", "100000.0", "'100,000'"])
def test_a_bound_may_be_written_in_any_usual_way(typed, bound):
    entry = typed(f"filter: {{column: size, min: {bound}}}")
    assert len(filtered(as_read(size=[2e4, 99_999, 1e5, 2e5]), entry.filter).frame) == 2


def test_a_bound_that_is_no_number_is_not_blamed_on_periods():
    with pytest.raises(tvhte.DataError, match="holds numbers, and the filter's min '10k' is not"):
        keep_rows(as_read(size=[2e4, 99_999, 1e5]), "size", "min", "10k")


def test_names_dates_and_codes_keep_their_text_and_numbers_stay_numbers(typed):
    entry = typed(
        "treatment: on",
        "unit_name: NO",
        "sheet: 2010.10",
        "missing: [007, -99, NULL, no, 1e5]",
        "day_first: yes",
        "fdr: 1e-1",
        "baseline: {010: {column: off, period: 2010.10}}",
        "labels: {title: 1.10}",
        "models:",
        "  on: {horizon: 010, window: [null, 2010.10], never_treated: 000, cluster: 01}",
        "  02: {never_treated: .inf, time_effects: off, horizon: ~, window: [2008-03-01, 2010]}",
        start=START,
    )
    assert (entry.treatment, entry.unit_name, entry.sheet) == ("on", "NO", "2010.10")
    assert entry.missing == ["007", "-99", "NULL", "no", "1e5"]
    assert (entry.day_first, entry.fdr, entry.labels.title) == (True, 0.1, "1.10")
    assert entry.baseline["010"].model_dump() == {"column": "off", "period": "2010.10"}
    first, second = (entry.models[name].specification for name in ("on", "02"))
    assert (first.horizon, first.window) == (10, (None, "2010.10"))
    assert (first.never_treated, first.cluster) == ("000", "01")
    assert (second.never_treated, second.time_effects, second.horizon) == (np.inf, False, None)
    assert second.window == ("2008-03-01", 2010)


def test_yamls_anchors_and_merges_are_followed(typed):
    models = ["models:", "  a: &a {cluster: 010, leads: 1}", "  b: {<<: *a, leads: 2}"]
    assert typed(*models).models["b"].model_dump(exclude_unset=True) == {
        "cluster": "010",
        "leads": 2,
    }


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["event: 5"], "lines 7 and 8: the key 'event' is given twice"),
        (["filter: {column: a, min: 1, min: 2}"], "the key 'min' is given twice"),
        (["models: {01: {}, 1: {}}"], "reads 01 and 1 as the same key. Put them in quotes"),
    ],
)
def test_a_key_that_is_given_twice_is_refused(typed, lines, message):
    with pytest.raises(tvhte.ConfigError, match=message):
        typed(*lines)


def test_a_later_file_or_setting_overrides_what_an_earlier_file_typed(tmp_path):
    files = [tmp_path / "first.yaml", tmp_path / "second.json"]
    files[0].write_text(START + "    event: 010\n    unit_name: 010\n    sheet: 010\n")
    files[1].write_text(json.dumps({"datasets": {"d": {"event": 8}}}, indent="\t"))
    raw = yaml.safe_load(files[0].read_text())
    raw["datasets"]["d"]["sheet"] = 9
    entry = load_config(raw, files=files).datasets["d"]
    assert (entry.event, entry.unit_name, entry.sheet) == (8, "010", "9")


@pytest.mark.parametrize(
    "condition",
    ["not_starts_with: [02, 15]", "not_ends_with: 000", "max: 06020", "not_equals: 02010"],
)
def test_codes_whose_text_is_lost_are_refused(condition):
    text = f"{START}    event: 4\n    filter: {{column: code, {condition}}}"
    entry = load_config(yaml.safe_load(text)).datasets["d"]
    with pytest.raises(tvhte.DataError, match="in quotes"):
        filtered(as_read(code=FIPS), entry.filter)


def test_words_whose_text_is_lost_are_refused():
    with pytest.raises(tvhte.DataError, match=r"such as 'NO'.*in quotes"):
        keep_rows(as_read(country=["NO", "SE"]), "country", "not_equals", [False])
    for line in ("treatment: on", "event: NO"):
        with pytest.raises(tvhte.ConfigError, match="add quotes"):
            load_config(yaml.safe_load(f"{START}    {line}"))


@pytest.mark.parametrize("column", [[0, 1, 1], ["0", "1", "1"], [False, True, True]])
@pytest.mark.parametrize("value", [True, "true", "yes", 1, "1"])
def test_true_stands_for_the_one_of_an_indicator(column, value):
    assert list(keep_rows(as_read(on=column), "on", "equals", [value]).frame.index) == [1, 2]


def test_a_number_that_yaml_cannot_have_changed_needs_no_quotes():
    table = as_read(code=FIPS, year=2000 + np.arange(len(FIPS)))
    assert len(keep_rows(table, "year", "max", 2009).frame) == 10
    assert len(keep_rows(table, "code", "starts_with", [15]).frame) == 13


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("state", ["01", "10"])
def test_county_codes_that_have_lost_their_zero_start_with_their_state(kind, state):
    codes = [code for code in FIPS if int(code) % 2]
    kept = keep_rows(as_read(code=map(kind, codes)), "code", "starts_with", [state])
    assert list(kept.frame["code"]) == [int(code) for code in codes if code[:2] == state]
    assert "leading zeros" in kept.notes[-1]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("datasets.d.event=010", {"d": {"event": "010"}}),
        ("datasets.d.labels.title=Jobs, and: pay", {"d": {"labels": {"title": "Jobs, and: pay"}}}),
        ("datasets.d.missing=[007, NO]", {"d": {"missing": ["007", "NO"]}}),
    ],
)
def test_a_dotted_setting_is_nested(setting, expected):
    name, _, text = nested_setting(setting).partition("=")
    assert (name, yaml.load(text, yaml.BaseLoader)) == ("datasets", expected)


@pytest.mark.parametrize("setting", ["1x=2", "datasets..d=1", "datasets={a: 1, a: 2}", "run=[a"])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(tvhte.ConfigError, match="--config"):
        nested_setting(setting)


MODULE = f"""
configfile: "nested.yaml"

module study:
    snakefile: "{ROOT}/workflow/Snakefile"
    config: config["ours"]

use rule * from study
"""
WAYS = {
    "snakemake": ["snakemake", "-s", ROOT / "Snakefile", "--configfile", "c.yaml"],
    "replicate": ["tvhte", "replicate", "--configfile", "c.yaml", "--config", "datasets.d.event=5"],
    "module": ["snakemake"],
}


@pytest.mark.parametrize("way", WAYS)
def test_the_workflow_filters_as_typed(way, tmp_path):
    data = two_way(len(FIPS), 7)
    data.assign(fips=np.take(FIPS, data["unit"])).to_csv(tmp_path / "p.csv", index=False)
    text = f"{START}    event: 4\n    filter: {{column: fips, not_starts_with: [02, 15, 72], "
    text += "not_ends_with: 000, min: 01010}\n"
    (tmp_path / "c.yaml").write_text(text)
    (tmp_path / "nested.yaml").write_text("ours:\n  " + text.replace("\n", "\n  "))
    (tmp_path / "Snakefile").write_text(MODULE)
    program, *words = WAYS[way]
    first, panel = words[: way == "replicate"], Path("results/d/panel.csv")
    command = [program, *first, panel, *words[len(first) :], "--cores", "1"]
    status, output = run_module(command, cwd=tmp_path)
    assert status == 0, output
    expected = {x for x in FIPS if x[:2] not in ("02", "15", "72") and x[2:] != "000"}
    kept = pd.read_csv(tmp_path / panel, dtype=str)["fips"]
    assert set(kept) == {code for code in expected if code >= "01010"}
