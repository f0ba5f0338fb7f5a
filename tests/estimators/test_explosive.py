"""Explosive autoregressions of the effects: failures to converge, and maxima that are missed."""

import re

import numpy as np
import pandas as pd
import plain
import pytest
from global_search import Profile
from helpers import STAGGERED, design_of

import tvhte
from tvhte.errors import kind_of
from tvhte.estimators.qmle import estimation, explosive
from tvhte.estimators.qmle.compression import compress
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.parameters import Layout

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
EVENT = 5


def outcomes(*paths, seed=0):
    """Return 500 units' outcomes, whose effects are random multiples of these paths."""
    generator = np.random.default_rng(seed)
    impulses = generator.normal(size=(500, 11)) + generator.normal(size=(500, 1))
    impulses[:, EVENT:] += generator.normal(1, 1, (500, len(paths))) @ np.array(paths)
    for period in range(1, 11):
        impulses[:, period] += 0.5 * impulses[:, period - 1]
    return impulses


def fit(values, **options):
    data = pd.DataFrame(values).stack().rename_axis(["unit", "time"]).reset_index(name="y")
    return tvhte.fit(data, "unit", "time", "y", EVENT, time_effects=False, **options)


@pytest.mark.parametrize("lag", [1, 2])
def test_the_other_coordinates_give_the_plain_likelihood(lag):
    data = tvhte.simulate(40, event=STAGGERED, missing=0.1).data
    layout = Layout(design_of(data, effect_order=2, time_effects=False, cohort_prior=False))
    batches, solved = compress(layout.design), explosive._solved_for(layout, lag)
    values = estimation.starting_values(layout, 0.6, 0.3, 1.2)
    values[layout.rho_delta[1]], values[layout.sigma2_eps] = -0.8, 0.0
    moved, recursion = explosive._carried_over(layout, values, solved), np.array([1, -1.2, 0.8])
    moved[solved.rho_delta] = -np.delete(recursion, lag) / recursion[lag]
    means = np.concatenate(layout.of_mean)
    ordinary = Likelihood(layout, batches).at(values).concentrated(means)
    other = Likelihood(solved, batches).at(moved).concentrated(means)
    assert other.loglik == pytest.approx(plain.loglik(layout, ordinary.values), abs=1e-6)


def test_a_missed_maximum_is_that_of_a_global_search():
    values = outcomes([2, 1, 0.5, 0.2, 0.1, 0], [0, 0, 0, 0, -1, 3])
    result, best = fit(values), Profile(values, EVENT, 1, False, False).maximum()
    (warning,) = (x for x in result.warnings if kind_of(x) == "local_maximum")
    gain, rho = re.search(r"is ([\d,]+) higher at rho_delta = \((.*?)\)", warning).groups()
    assert float(gain.replace(",", "")) == pytest.approx(best.loglik - result.loglik, abs=1)
    assert float(rho) == pytest.approx(best.rho_delta[0], rel=0.02)
    assert "explosive" in warning
    assert result.converged
    assert abs(result.params["estimate"]["rho_delta1"]) < abs(best.rho_delta[0]) / 2
    assert fit(values, effect_order="free").loglik > best.loglik


def test_a_search_without_bound_is_named_and_its_remedy_works(monkeypatch):
    """The effect changes sign, so from a positive start no rho_delta is large enough."""
    monkeypatch.setattr(estimation, "STARTS", ((0.5, 1.0, 10.0),))
    values = outcomes([0, 0, 0, 0, -0.5, 6])
    result = fit(values)
    assert Profile(values, EVENT, 1, False, False).maximum().rho_delta < 0
    assert kind_of(result.warnings[0]) == "unbounded"
    with pytest.raises(tvhte.ConvergenceError, match="no finite maximum") as caught:
        result.average_effects()
    assert 'effect_order="free"' in str(caught.value)
    assert "max_iterations" not in str(caught.value)
    effects = fit(values, effect_order="free").average_effects()
    assert effects["direct"][5] == pytest.approx(6, abs=1)


def test_a_slow_search_towards_a_finite_maximum_is_not_called_unbounded():
    result = fit(outcomes([0, 0, 0.2, 1, 3, 2], [0, 0, 0, 0, -0.3, 3]), effect_order=2)
    assert kind_of(result.warnings[0]) == "explosive"
    assert 'effect_order="free"' in result.warnings[0]


def test_a_search_that_was_cut_short_is_told_to_go_on():
    values = outcomes(1.5 ** np.arange(6))
    assert "max_iterations" in fit(values, max_iterations=2).warnings[0]
    assert fit(values).params["estimate"]["rho_delta1"] == pytest.approx(1.5, abs=0.05)


def test_a_model_that_fits_costs_no_further_search(monkeypatch):
    monkeypatch.setattr(explosive, "Newton", None)
    result = fit(outcomes(2 * 0.6 ** np.arange(6)))
    assert "local_maximum" not in map(kind_of, result.warnings)
