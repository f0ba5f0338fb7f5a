"""Leaving units out never changes the design in silence, and a refusal names the real cause."""

import numpy as np
import pytest
from helpers import COLUMNS, flexible, two_way, with_effect
from real_panels import study

import tvhte

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
DATA = with_effect(two_way(300)).assign(
    district=lambda x: 1.0 + x["unit"] % 47, grant=np.random.default_rng(0).random(3000)
)
NAMING = [
    {"cluster": "district"},
    {"weights": "district"},
    {"prior_covariates": "district"},
    {"covariates": "grant"},
    {"covariates": "grant", "outcome_order": 0},
]


def blanked(rows, where):
    return rows.assign(district=rows["district"].mask(where), grant=rows["grant"].mask(where))


@pytest.mark.parametrize("options", NAMING)
@pytest.mark.parametrize(
    ("cohorts", "lost", "facts"),
    [
        ("event != 6", "event > 9", ["All 100 untreated units", "no time effects"]),
        ("event > 0", "event > 9", ["All 100 untreated units", "event times 2 to 5"]),
        ("event > 0", "event == 4", ["whole cohort 4", "event times 4 and 5"]),
        ("event > 0", "event > 9 and unit > 30", ["90 of 100 untreated units"]),
    ],
)
def test_a_column_whose_blanks_change_the_design_is_named(options, cohorts, lost, facts):
    rows = DATA.query(cohorts)
    text = " ".join(flexible(blanked(rows, rows.eval(lost)), **options).warnings)
    assert all(phrase in text for phrase in (*facts, f"fill in {next(iter(options.values()))!r}"))


def test_twfe_says_so_too():
    rows = blanked(DATA, DATA["event"] > 4)
    (warning,) = tvhte.twfe(rows, **COLUMNS, cluster="district").warnings
    assert "no time effects" in warning
    assert "'district'" in warning


def test_a_covariate_that_ends_early_for_the_controls_is_named():
    rows = blanked(DATA, DATA.eval("event > 9 and time > 7"))
    assert (
        "4 and 5. The cause: blanks in the covariate 'grant'"
        in flexible(rows, covariates="grant").warnings[0]
    )


def test_a_few_blanks_change_no_design():
    assert flexible(blanked(DATA, DATA["unit"] < 20), cluster="district").warnings == []


def test_the_minimum_wage_panel_says_how_to_keep_its_first_cohort(real_data):
    data = study("minimum_wage").data
    warning = flexible(data).warnings[0]
    assert all(x in warning for x in ("cohort 2004", "event times 2 and 3", "outcome_order=0"))
    assert flexible(data, outcome_order=0).horizon == 3


@pytest.mark.parametrize("function", [tvhte.fit, tvhte.twfe])
@pytest.mark.parametrize(
    ("rows", "covariates", "cause"),
    [
        (blanked(DATA, DATA["since"] < 0), "grant", "'grant'"),
        (blanked(DATA, DATA["since"] >= 0), "grant", "'grant'"),
        (DATA.assign(unit=np.arange(3000)), None, "repeated cross-sections"),
        (DATA, "district", "'district' is not identified: it does not vary within any unit"),
    ],
)
def test_a_refusal_blames_the_real_cause(function, rows, covariates, cause):
    with pytest.raises(tvhte.IdentificationError, match=cause) as caught:
        function(rows, **COLUMNS, covariates=covariates)
    assert "event dates" not in str(caught.value)
