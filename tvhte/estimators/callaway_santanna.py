"""Callaway and Sant'Anna's estimator without covariates, with one base period for each cohort.

    ATT(g, t) = mean of Y_t - Y_base in cohort g, less that of its controls,

over the units that have both outcomes. An event time's effect weights the cohorts by those units.
The tests compare it with the package diff-diff, which weights them by whole cohorts instead once
there are weights or clusters, and so gives another estimate on an unbalanced panel.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.inference.small_samples import FEW_CLUSTERS
from tvhte.sample.outcomes import Outcomes


@dataclass(frozen=True)
class CallawaySantAnna:
    """A cohort's base is the last period before its event in which it has outcomes."""

    outcomes: Outcomes
    never_treated_only: bool
    few_treated: int = FEW_CLUSTERS

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """It has no parameters."""
        n_units = len(self.outcomes.onset)
        yield np.arange(n_units), np.zeros((n_units, gradient.shape[1]))

    def totals(self, units: Array) -> EffectPath:
        n_periods = self.outcomes.values.shape[1]
        return self._path(units, np.arange(n_periods - int(self.outcomes.onset.min())))

    def placebos(self, units: Array) -> EffectPath:
        return self._path(units, np.arange(-int(self.outcomes.onset[units].max()), -1))

    def base(self, cohort: Array) -> int:
        return int(np.flatnonzero(self.outcomes.untreated[cohort].any(axis=0))[-1])

    def _path(self, units: Array, event_times: Array) -> EffectPath:
        values, onset, weights = self.outcomes.values, self.outcomes.onset, self.outcomes.weights
        dates = np.unique(onset[units]).astype(int)
        effects, mass, sizes = np.zeros((3, len(dates), len(event_times)))
        influence, counted = np.zeros((2, len(event_times), len(onset)))
        for g, date in enumerate(dates):
            cohort = units & (onset == date)
            base = self.base(cohort)
            for j, period in enumerate(date + event_times):
                if period == base or not 0 <= period < values.shape[1]:
                    continue
                change = values[:, period] - values[:, base]
                controls = np.isinf(onset) if self.never_treated_only else onset > max(period, base)
                treated, controls = (
                    np.flatnonzero(each & ~np.isnan(change))
                    for each in (cohort, controls & (onset != date))
                )
                if len(treated) and len(controls):
                    mass[g, j], sizes[g, j] = weights[treated].sum(), weights[cohort].sum()
                    counted[j, treated] = 1.0
                    for sign, side in ((1, treated), (-1, controls)):
                        mean = np.average(change[side], weights=weights[side])
                        effects[g, j] += sign * mean
                        share = mass[g, j] / weights[side].sum()
                        influence[j, side] += sign * share * (change[side] - mean)
        influence = ratio(influence.T, mass.sum(axis=0))
        # The cohorts' sizes are drawn too.
        shares = ratio(sizes, sizes.sum(axis=0))
        apart = ratio((effects - (shares * effects).sum(axis=0)) * (sizes > 0), sizes.sum(axis=0))
        influence[units] += apart[np.searchsorted(dates, onset[units])]
        means = ratio((mass * effects).sum(axis=0), mass.sum(axis=0))
        no_gradient = np.zeros((0, len(means)))
        return path_of(self.outcomes, event_times, means, no_gradient, influence, counted.T)
