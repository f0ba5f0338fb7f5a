"""The QMLE's effects, through the interface that all estimators share."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.effects import EffectPath, Linearised
from tvhte.estimators.qmle.averages import GroupMeans, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.pre_event import PreEventEstimates
from tvhte.inference import pre_trends
from tvhte.inference.sandwich import Statistic
from tvhte.sample.outcomes import Outcomes

# Selection of units can plausibly shift a cohort's mean alpha by this many standard deviations.
SELECTION = 2.0


@dataclass(frozen=True)
class QmleEffects:
    """The total effects, pre-event estimates and pre-trend test of the paper's model."""

    estimate: QmleEstimate

    @property
    def outcomes(self) -> Outcomes:
        return self.estimate.outcomes

    @property
    def few_clusters(self) -> int:
        return self.estimate.few_clusters

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        return self.estimate.scores(gradient)

    def totals(self, units: Array, doses: Array | None = None) -> EffectPath:
        """Return the total effects: per unit of dose, or with `doses` for the doses received."""
        estimate = self.estimate
        means = GroupMeans(estimate, effect_outputs(estimate), np.where(units, 0, -1), doses)
        path = EffectPath(means.linearised(estimate), means.counts[0], means.mass[0])
        is_total = np.arange(means.mass.size) >= means.mass.size // 2
        return path.take(is_total & (path.counts > 0))

    def pre_event(self, units: Array) -> EffectPath:
        return PreEventEstimates(self.estimate, units).path()

    @cached_property
    def unadjusted_drift(self) -> float:
        """The p-value of a steady pre-event drift in the outcomes, not adjusted for their lags."""
        unadjusted = PreEventEstimates(self.estimate, self.outcomes.treated, lags=False)
        return pre_trends.steady_drift(self, unadjusted.path())

    @cached_property
    def pre_trends(self) -> Statistic:
        """The test of pre-trends, with one more component for persistent outcomes.

        If the outcome is persistent, the model mistakes a drift for a higher alpha. So a further
        test rejects if the unadjusted outcomes drift apart, and the cohorts' mean alpha also
        differs by more than selection could plausibly explain.
        """
        if (gap := _unexplained_gap(self.estimate)) is None:
            return pre_trends.pre_trends(self)
        both = np.maximum(pre_trends.p_values(self, gap)[0], self.unadjusted_drift)
        return pre_trends.pre_trends(self, [both])


def _unexplained_gap(estimate: QmleEstimate) -> Linearised | None:
    """Return the gap in mean alpha between the last cohort and the others, beyond `SELECTION`.

    The last cohort holds the never-treated units, if there are any.
    """
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    # With an autoregressive mean path, a misfit of the effects would also shift alpha.
    free = design.spec.effect_mean == "free" or not layout.order
    if not (design.features.n_cohorts and design.spec.outcome_order and free):
        return None
    mass = np.bincount(design.cohort, sample.weights)[:-1]
    gradient = np.zeros((layout.size, 1))
    gradient[layout.means[0][0][0, 1 : len(mass) + 2], 0] = np.r_[mass / mass.sum(), -1]
    allowed = SELECTION * np.sqrt(max(estimate.moments[0].prior_covariance[0, 0], 0.0))
    return Linearised(
        (np.abs(estimate.values @ gradient) - allowed).clip(0),
        gradient,
        lambda units: np.zeros((len(units), 1)),
        lambda units: sample.treated[units, None] * 1.0,
        np.array([-1.0]),
    )
