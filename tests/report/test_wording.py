"""A report's sentences are true, and grammatical, in unusual designs too."""

import re

import numpy as np
import pytest
from helpers import forecast, two_way, with_effect, with_spells

from tvhte.report import trust
from tvhte.report.terms import for_readers

ONE_DATE = two_way(90, 10, (4, np.inf))
# Each design lacks something that Callaway and Sant'Anna's estimator needs.
DESIGNS = {
    "all units are treated": (two_way(90, 10, (4, 6, 8)), "There are no never-treated units."),
    "no controls in the base period": (
        ONE_DATE.query("event == 4 or time != 3"),
        "No period has both treated and untreated units.",
    ),
    "spells": (with_spells(ONE_DATE), "needs a treatment that"),
}

pytestmark = pytest.mark.usefixtures("blank_figures")


@pytest.mark.parametrize("design", DESIGNS)
def test_the_comparison_does_not_misstate_why_an_estimator_is_missing(tmp_path, design):
    data, cause = DESIGNS[design]
    page = forecast(data).report(tmp_path, controls="never_treated").read_text(encoding="utf-8")
    table = (tmp_path / "tables/main_estimators.tex").read_text(encoding="utf-8")
    assert "such as never-treated units as controls, or a treatment that never switches" in table
    (reason,) = re.findall(r"<li>The comparison lacks Callaway-Sant&#39;Anna\.(.*?)</li>", page)
    assert cause in reason


def test_one_treated_unit_is_counted_in_the_singular(tmp_path):
    result = forecast(with_effect(two_way(40, 10, (6, *[np.inf] * 39))))
    page = result.report(tmp_path, labels={"units": "stores"}).read_text(encoding="utf-8")
    assert "The sample has 40 stores, of which 1 is treated." in page
    assert "the effects of 1 of 1 treated unit," in page
    assert not re.search(r"\b1 (treated )?(stores|units)", page)


def test_readers_get_their_own_words_and_the_users_names_stay():
    assert for_readers("The comparison runs twfe and forecast without `seasons`. A forecast.") == (
        "The comparison runs TWFE and the forecast estimator without `seasons`. A forecast."
    )
    assert for_readers("The test pre_trends rejects. See honest_did().") == (
        "The test “Trends before the event” rejects. See Rambachan and Roth's sensitivity analysis."
    )
    users = "Effects are per unit of forecast, and 'rho_delta' and my_sigma2_u are missing."
    assert for_readers(users) == users


def test_a_warning_of_no_known_kind_withholds_the_all_clear():
    assert "no reason" in trust.statement([], ["few_clusters"], "", relative=False)
    assert "no reason" not in trust.statement([], ["few_clusters", ""], "", relative=False)
    assert "with caution" in trust.statement([], ["noise"], "", relative=True)
