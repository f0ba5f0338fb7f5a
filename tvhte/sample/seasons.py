"""Remove each unit's own seasonal pattern, by (1) and (2) of docs/data_checks.md."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte import memory
from tvhte.arrays import Array, any_along, ratio
from tvhte.model.specification import Specification
from tvhte.sample.categories import Covariate
from tvhte.sample.sample_log import SampleLog

# Recursive least squares starts from this variance of the coefficients, which stands for infinity.
DIFFUSE = 1e8


@dataclass(frozen=True)
class SeasonalAdjustment:
    """The outcomes of all of the panel's units, and the cells from which patterns are learned."""

    n_seasons: int
    outcome: Array  # (N, T)
    learning: Array  # (N, T) flags

    @classmethod
    def of(
        cls,
        outcome: Array,
        untreated: Array,
        covariates: list[Covariate],
        spec: Specification,
        sample_log: SampleLog,
    ) -> Self:
        """Choose the cells to learn from, and drop those whose pattern is not yet known."""
        learning = sample_log.observed & untreated
        for covariate in covariates:
            learning &= covariate.usable(spec.covariate_lags, 0)
        known = _is_known(learning, spec.seasons)
        sample_log.drop_units(
            ~any_along(known & learning, 1),
            "learning the seasons needs more than a year of untreated outcomes",
        )
        sample_log.drop_cells(~known, "the seasonal pattern is not yet known")
        return cls(spec.seasons, outcome.copy(), learning)

    def patterns(
        self, covariates: list[Array], kept: Array, weights: Array, strata: Array | None
    ) -> Array:
        """Return the (1 + covariates, N, T) terms that (2) removes, for the outcome first.

        Each of the `strata` has its own time effects. If they are None, the model has none.
        """
        series, learning = np.array([self.outcome, *covariates]), self.learning & kept[:, None]
        (n_series, n_units, n_periods), size = series.shape, self.n_seasons
        # The last coefficient is the slope mu. Units with the same gaps share a covariance matrix.
        coefficients = np.zeros((n_series, n_units, size + 1))
        _, first, group = np.unique(
            np.packbits(learning, axis=1), axis=0, return_index=True, return_inverse=True
        )
        group = group.ravel()
        memory.require(24 * len(first) * (size + 1) ** 2, "The seasonal patterns")
        covariances = np.tile(DIFFUSE * np.eye(size + 1), (len(first), 1, 1))
        stratum = np.zeros(n_units, dtype=np.intp) if strata is None else strata
        gamma = np.zeros((n_series, stratum.max() + 1))
        last, previous = np.full(n_units, -1), np.zeros((n_series, n_units))
        # By (2), a revision of the pattern applies to later changes, and leaves the level alone.
        terms, revisions = np.empty(series.shape), np.zeros((n_series, n_units))
        revises = np.pad(_is_known(learning, size).cumsum(axis=1) > 0, ((0, 0), (1, 0)))
        for t in range(n_periods):
            used = learning[:, t] & (last >= 0)
            regressors = _regressors(t, last[first], size) * used[first, None]
            gains, variances = _update(covariances, regressors, t - last[first])
            changes = series[..., t] - gamma[:, stratum] - previous
            predicted = np.einsum("kns,ns->kn", coefficients, regressors[group])
            errors = np.where(used, changes - predicted, 0.0)
            if strata is not None:
                # A prediction that still rests on the diffuse start says nothing about gamma.
                precisions = ((variances < DIFFUSE**0.5) / variances)[group]
                steps = _means(errors, np.where(used, weights * precisions, 0.0), stratum)
                gamma, errors = gamma + steps, errors - steps[:, stratum]
            coefficients += errors[..., None] * gains[group]
            revisions += errors * gains[group, t % size] * revises[:, t]
            terms[..., t] = coefficients[..., t % size] - revisions
            previous = np.where(learning[:, t], series[..., t] - gamma[:, stratum], previous)
            last[learning[:, t]] = t
        return terms


def _is_known(learning: Array, n_seasons: int) -> Array:
    """Flag the cells by which (1) is identified.

    The unit must have been seen in each season in which it is ever seen, and twice in one of them.
    """
    periods = np.arange(learning.shape[1])
    first_of_season, own_season = np.zeros((2, *learning.shape), dtype=bool)
    for season in range(min(n_seasons, len(periods))):
        cells = learning[:, season::n_seasons]
        first_of_season[:, season::n_seasons] = cells & (cells.cumsum(axis=1) == 1)
        own_season[:, season::n_seasons] = cells.any(axis=1, keepdims=True)
    all_seen = (first_of_season * periods).max(axis=1)
    first_repeat = np.where(learning & ~first_of_season, periods, len(periods)).min(axis=1)
    return own_season & (periods >= np.maximum(all_seen, first_repeat)[:, None])


def _regressors(period: int, earlier: Array, n_seasons: int) -> Array:
    """Return the (n, seasons + 1) regressors of (1), for changes since the `earlier` periods."""
    seasons = np.eye(n_seasons)
    return np.column_stack(
        [seasons[period % n_seasons] - seasons[earlier % n_seasons], period - earlier]
    )


def _update(covariances: Array, regressors: Array, noise: Array) -> tuple[Array, Array]:
    """Add one equation to each regression. Return the gains, and the errors' variances."""
    products = np.einsum("gij,gj->gi", covariances, regressors)
    variances = (products * regressors).sum(axis=1) + noise
    gains = products / variances[:, None]
    covariances -= gains[:, :, None] * products[:, None, :]
    return gains, variances


def _means(errors: Array, weights: Array, stratum: Array) -> Array:
    """Return the (K, strata) weighted means of (K, N) errors, or 0 where there is no weight."""
    totals = np.array([np.bincount(stratum, weights * row) for row in errors])
    return ratio(totals, np.bincount(stratum, weights))
