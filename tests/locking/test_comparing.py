"""The lock's file, its tolerances and its checksums, without a run of the workflow."""

import copy
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from tvhte.errors import VerificationError
from tvhte.locking import application
from tvhte.locking.changes import Changes
from tvhte.locking.lock_file import lock_text, read_lock
from tvhte.locking.moves import moves_between
from tvhte.locking.record import panel_checksum

EXPECTED = read_lock(ROOT / "workflow/expected.yaml")["great_recession"]
FEW = {name: row for name, row in EXPECTED.numbers.items() if name.startswith("ar2/o")}
SMALL = lock_text({"laws": replace(EXPECTED, numbers=FEW, settings={"models": {}})})


def moved(old, new):
    return [move.name for move in moves_between(old, new)]


def with_number(name, value, **parts):
    numbers, (row, _, field) = copy.deepcopy(EXPECTED.numbers), name.rpartition("/")
    numbers[row][field] = value
    return replace(EXPECTED, numbers=numbers, **parts)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_tolerance_is_a_share_of_a_standard_error_on_any_scale(scale):
    def rows(estimate):
        return {"m/overall": {"estimate": estimate * scale, "std_error": 0.5 * scale}}

    assert moved(rows(3.0), rows(3.002)) == []
    (move,) = moves_between(rows(3.0), rows(2.997))
    assert (move.name, move.size) == ("m/overall/estimate", pytest.approx(-0.006))


@pytest.mark.parametrize(
    ("old", "new"), [(1.0, None), (None, 1.0), (inf, 9.0), (9.0, inf), (10**7, 10**7 + 1)]
)
def test_a_number_that_comes_goes_or_is_a_count_must_be_the_same(old, new):
    assert moved({"m/x": {"df": old}}, {"m/x": {"df": new}}) == ["m/x/df"]
    assert moved({"m/x": {"df": old}}, {"m/x": {"df": old}, "m/later": {"df": 1}}) == []


def test_a_permutation_test_may_move_by_its_simulation_error():
    def rows(p_value):
        return {f"m/tests/{name}": {"p_value": p_value} for name in ("heterogeneity", "pre_trends")}

    assert moved(rows(0.5), rows(0.54)) == ["m/tests/pre_trends/p_value"]
    assert len(moved(rows(0.01), rows(0.05))) == 2


def test_an_exact_zero_is_no_count():
    old, new = ({"m/x": {"estimate": value, "std_error": 1.0}} for value in (0.0, 1e-16))
    assert moved(old, new) == []


def test_no_locked_number_can_change_unnoticed():
    for name, row in EXPECTED.numbers.items():
        if name.startswith(("ar2/", "ar2_time/")):
            related = {x: EXPECTED.numbers[x] for x in (name, f"{name.split('/')[0]}/unit_effects")}
            for field, value in row.items():
                known = value not in (None, inf)
                other = value + 0.02 * (row.get("treated", 1) + abs(value)) if known else 1.0
                assert moved(related, related | {name: row | {field: other}}) == [f"{name}/{field}"]


@settings(max_examples=60)
@given(st.integers(0, len(SMALL) - 3), st.sampled_from(["cut", "drop", "double", "x", "7"]))
def test_a_damaged_lock_is_refused_or_says_the_same(tmp_path_factory, place, damage):
    lines, number = SMALL.splitlines(keepends=True), SMALL.count("\n", 0, place)
    text = {
        "cut": SMALL[:place],
        "drop": "".join(lines[:number] + lines[number + 1 :]),
        "double": "".join(lines[: number + 1] + lines[number:]),
    }.get(damage, SMALL[:place] + damage + SMALL[place + 1 :])
    (path := tmp_path_factory.getbasetemp() / "damaged.yaml").write_text(text)
    try:
        records, message = read_lock(path), ""
    except VerificationError as error:
        records, message = None, str(error)
    assert "damaged" in message or "later version" in message or lock_text(records) == SMALL


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"[]",
        b"\xff\xfe",
        b"a: &a [1]\nb: *a",
        b"<<<<<<< HEAD\n" + SMALL.encode(),
        b"format: 1",
    ],
)
def test_a_file_that_is_no_lock_is_refused(tmp_path, content):
    (tmp_path / "lock").write_bytes(content)
    with pytest.raises(VerificationError, match="Restore it"):
        read_lock(tmp_path / "lock")


def test_a_panels_checksum_ignores_rounding_and_nothing_larger():
    values = np.random.default_rng(0).integers(1, 200, (5000, 12)) / 10
    frame = pd.DataFrame({"unit": np.arange(5000).astype(str), "y": values.mean(axis=1)})
    other_order = frame.assign(y=values[:, ::-1].cumsum(axis=1)[:, -1] / 12)
    assert not frame.equals(other_order)
    assert panel_checksum(frame) == panel_checksum(other_order)
    last = frame.index == 4999
    changed = [frame["y"] + 1e-5 * last, frame["y"] * 2, frame["y"].mask(last), frame["y"] * ~last]
    assert len({panel_checksum(frame.assign(y=y)) for y in (frame["y"], *changed)}) == 5


def test_what_moves_no_estimate_still_fails_if_it_is_an_outcome_or_a_model():
    files = {"a.csv": {"sha256": "0"}}
    periods = EXPECTED.data["outcomes_by_period"] | {"2009": "0"}
    data = EXPECTED.data | {"files": files, "outcomes_by_period": periods}
    changes = Changes("x", EXPECTED, replace(EXPECTED, data=data))
    assert not changes.passes
    assert "The outcomes differ in 2009." in changes.describe()[1]
    models = EXPECTED.settings["models"] | {"more": {"horizon": 2}}
    more = replace(EXPECTED, settings=EXPECTED.settings | {"models": models})
    assert not Changes("x", EXPECTED, more).passes


def test_other_software_and_a_later_releases_option_pass_with_the_same_numbers():
    software, options = EXPECTED.software | {"numpy": "9"}, EXPECTED.settings | {"later": None}
    changes = Changes("x", EXPECTED, replace(EXPECTED, software=software, settings=options))
    assert changes.passes
    assert changes.describe()[1:] == [
        f"- Software: numpy was {EXPECTED.software['numpy']} and is 9."
    ]


def test_the_application_is_held_to_its_numbers_unless_bls_revised_them(caplog):
    def faults(name, change, **data):
        row, _, field = name.rpartition("/")
        record = with_number(name, EXPECTED.numbers[row][field] + change, data=EXPECTED.data | data)
        return "\n".join(application.faults_of(record, ROOT / "workflow"))

    rho, error = "ar2/params/rho_y/estimate", "ar1/params/rho_y/std_error"
    closest = "paper/closest/params/rho_delta2/estimate"
    for name in (rho, error, closest):
        assert name in faults(name, 0.0001)
    assert rho in faults(rho, 0.0001, source="standin")
    assert faults(error, 0.0001, source="standin") == ""
    assert rho in faults(rho, 0.0001, source="bls")

    periods = EXPECTED.data["outcomes_by_period"] | {"2009": "0", "2012": "0"}
    assert faults(rho, 0.0145, source="bls", outcomes_by_period=periods) == ""
    assert "BLS has revised its data. The rates of 2009, 2012 differ" in caplog.text
    assert "+2.004 standard errors" in caplog.text
    assert rho in faults(rho, 0.2, source="bls", outcomes_by_period=periods)
