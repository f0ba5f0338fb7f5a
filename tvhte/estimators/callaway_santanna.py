"""Callaway and Sant'Anna's estimator without covariates, with one base period for each cohort.

    ATT(g, t) = mean of (Y_t - Y_base) in cohort g, minus the same mean in its control group.

The means are over the units that have both outcomes, and the effect at an event time weights each
cohort by its number of such units. The tests compare this with the package diff-diff. Once there
are weights or clusters, that package weights by whole cohorts instead, and so gives a different
estimate on an unbalanced panel. With strata, each treated unit is compared with the mean of the
controls in its own stratum, and is left out where there are none.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import EffectPath, path_of
from tvhte.inference.small_samples import FEW_CLUSTERS
from tvhte.sample.outcomes import Outcomes


@dataclass(frozen=True)
class Contrast:
    """The comparison of one cohort with its controls, from its base period to another."""

    row: int  # the position of its event time among those asked for
    period: int
    base: int
    members: Array  # (N,) flags of the cohort's units whose stratum has controls
    weights: Array  # (N,) positive for treated units and negative for controls, with a sum of zero
    gaps: Array  # (N,) each unit's change, less the mean change of the controls in its stratum


@dataclass(frozen=True)
class CallawaySantAnna:
    """The estimator, with never-treated or not-yet-treated units as the control group."""

    outcomes: Outcomes
    never_treated_only: bool
    few_clusters = FEW_CLUSTERS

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

    def outcome_weights(self, event_times: Array) -> Array:
        """Return the (N, T) weights of the outcomes in the sum of the effects at these times."""
        total = np.zeros(self.outcomes.values.shape, order="F")
        for contrast in self._contrasts(self.outcomes.treated, event_times):
            total[:, contrast.period] += contrast.weights
            total[:, contrast.base] -= contrast.weights
        return total

    def _path(self, units: Array, event_times: Array) -> EffectPath:
        """Return the mean of ATT(g, g + j) over these units' cohorts g, for each event time j."""
        weights = self.outcomes.weights
        influence, counted, members, effects = np.zeros((4, len(event_times), len(weights)))
        for contrast in self._contrasts(units, event_times):
            j, treated = contrast.row, contrast.weights > 0
            effect = np.average(contrast.gaps[treated], weights=weights[treated])
            influence[j] += contrast.weights * (contrast.gaps - effect * treated)
            counted[j, treated] = members[j, contrast.members] = 1.0
            effects[j, contrast.members] = effect
        mass, sizes = counted @ weights, members @ weights
        influence = ratio(influence.T, np.outer(weights, mass))
        # The cohorts' shares are estimated too, which adds a term to the influence.
        influence += ratio((effects.T - ratio(effects @ weights, sizes)) * members.T, sizes)
        means = ratio((effects * counted) @ weights, mass)
        no_gradient = np.zeros((0, len(means)))
        return path_of(self.outcomes, event_times, means, no_gradient, influence, counted.T)

    def _contrasts(self, units: Array, event_times: Array) -> Iterator[Contrast]:
        """Yield the contrast of each cohort at each event time at which it has controls."""
        values, onset, weights = self.outcomes.values, self.outcomes.onset, self.outcomes.weights
        stratum = self.outcomes.stratum

        def in_stratum(terms: Array) -> Array:
            return np.bincount(stratum, terms)[stratum]

        for date in np.unique(onset[units]).astype(int):
            cohort = units & (onset == date)
            base = self.base(cohort)
            for row, period in enumerate(date + event_times):
                if period == base or not 0 <= period < values.shape[1]:
                    continue
                change = values[:, period] - values[:, base]
                observed = ~np.isnan(change)
                later = np.isinf(onset) if self.never_treated_only else onset > max(period, base)
                controls = weights * (later & (onset != date) & observed)
                mass = in_stratum(controls)
                members = cohort & (mass > 0)
                if (treated := weights * (members & observed)).any():
                    change, shares = np.where(observed, change, 0.0), ratio(controls, mass)
                    gaps = change - in_stratum(shares * change)
                    signed = treated - shares * in_stratum(treated)
                    yield Contrast(row, period, base, members, signed, gaps)
