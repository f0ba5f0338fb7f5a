"""Callaway and Sant'Anna's estimator without covariates, with one base period for each cohort.

    ATT(g, t) = mean of (Y_t - Y_base) in cohort g, minus the same mean in its control group.

The means are over the units that have both outcomes, and the effect at an event time weights each
cohort by its number of such units. The tests compare this with the package diff-diff. Once there
are weights or clusters, that package weights by whole cohorts instead, and so gives a different
estimate on an unbalanced panel.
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
    """The estimator, with never-treated or not-yet-treated units as the control group."""

    outcomes: Outcomes
    never_treated_only: bool
    few_treated = FEW_CLUSTERS

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield scores of zero, because this estimator has no estimated parameters."""
        n_units = len(self.outcomes.onset)
        yield np.arange(n_units), np.zeros((n_units, gradient.shape[1]))

    def totals(self, units: Array) -> EffectPath:
        n_periods = self.outcomes.values.shape[1]
        return self._path(units, np.arange(n_periods - int(self.outcomes.onset.min())))

    def pre_event(self, units: Array) -> EffectPath:
        return self._path(units, np.arange(-int(self.outcomes.onset[units].max()), -1))

    def base(self, cohort: Array) -> int:
        """Return the last period before the cohort's event in which it has outcomes."""
        return int(np.flatnonzero(self.outcomes.untreated[cohort].any(axis=0))[-1])

    def _path(self, units: Array, event_times: Array) -> EffectPath:
        """Return the mean of ATT(g, g + j) over these units' cohorts g, for each event time j."""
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
                    np.flatnonzero(flags & ~np.isnan(change))
                    for flags in (cohort, controls & (onset != date))
                )
                if len(treated) and len(controls):
                    mass[g, j], sizes[g, j] = weights[treated].sum(), weights[cohort].sum()
                    counted[j, treated] = 1.0
                    for sign, group in ((1, treated), (-1, controls)):
                        mean = np.average(change[group], weights=weights[group])
                        effects[g, j] += sign * mean
                        share = mass[g, j] / weights[group].sum()
                        influence[j, group] += sign * share * (change[group] - mean)
        influence = ratio(influence.T, mass.sum(axis=0))
        # The cohorts' shares are estimated too, which adds a term to the influence.
        shares = ratio(sizes, sizes.sum(axis=0))
        deviations = ratio(
            (effects - (shares * effects).sum(axis=0)) * (sizes > 0), sizes.sum(axis=0)
        )
        influence[units] += deviations[np.searchsorted(dates, onset[units])]
        means = ratio((mass * effects).sum(axis=0), mass.sum(axis=0))
        no_gradient = np.zeros((0, len(means)))
        return path_of(self.outcomes, event_times, means, no_gradient, influence, counted.T)
