"""A test of the autoregressive mean path of the effects against a free one.

In the paper's model, one coefficient governs both the mean effect and the units' deviations from
it. In real data the deviations determine that coefficient, which distorts the mean path. The
alternative here shifts the mean at each later event time. The shifts are the same in all cohorts,
so that a few dozen clusters are enough to test them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.averages import GroupMeans, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.parameters import Layout
from tvhte.inference.sandwich import Statistic, outer_products, quadratic_form

MAX_RESTRICTIONS = 4  # The last restriction covers all remaining event times.
CLUSTERS_PER_RESTRICTION = 5
WARNING_SIZE = 0.01


@dataclass(frozen=True)
class MeanPathChange:
    """The average total effect that changes most with a free mean path, in the user's units."""

    event_time: int
    fitted: float
    free: float


def restricts_mean(estimate: QmleEstimate) -> bool:
    """Tell whether the model has average effects that must follow the autoregression."""
    design = estimate.design
    autoregressive = estimate.layout.order > 0 and design.spec.effect_mean == "ar"
    return autoregressive and not design.sample.relative


class MeanPath:
    """The fit, written as the unrestricted model with all shifts of the mean at zero."""

    def __init__(self, estimate: QmleEstimate) -> None:
        self.estimate, restricted = estimate, estimate.layout
        self.unrestricted = unrestricted = Layout(estimate.design, mean_shifts=True)
        self.shifts = unrestricted.means[0][1].ravel()
        self.shared = np.setdiff1d(np.arange(unrestricted.size), self.shifts)
        self.values = np.zeros(unrestricted.size)
        self.values[self.shared], unrestricted.free[self.shared] = estimate.values, restricted.free
        self.likelihood = Likelihood(unrestricted, estimate.likelihood.batches)

    @cached_property
    def statistic(self) -> Statistic:
        """A robust score test of the shifts, which needs no second fit."""
        sample = self.estimate.design.sample
        clusters = sample.n_treated_clusters
        df = min(len(self.shifts), MAX_RESTRICTIONS, max(clusters // CLUSTERS_PER_RESTRICTION, 1))
        efficient = np.zeros((self.unrestricted.size, df))
        efficient[self.shifts, np.minimum(np.arange(len(self.shifts)), df - 1)] = 1.0
        gradient, hessian = self.likelihood.at(self.values).derivatives()
        efficient[self.shared] = self.estimate.bread @ hessian[self.shared] @ efficient
        rows = self.likelihood.unit_scores(self.values, efficient)
        covariance = outer_products(rows, sample.weights, sample.clusters)
        return quadratic_form(gradient @ efficient, covariance, sample.n_clusters)

    def largest_change(self) -> MeanPathChange | None:
        """Return the largest change in an average effect with a free mean path, if it matters.

        It matters if some average changes by more than its standard error and the score test
        rejects. The cheap conditions come first, so that a well-specified fit costs no further pass
        over the units.
        """
        from scipy.special import chdtri

        estimate, count = self.estimate, len(self.shifts)
        before = self.likelihood.at(self.values)
        after = before.concentrated(self.likelihood.linear)
        if 2 * (after.loglik - before.loglik) < chdtri(count, 0.05):
            return None
        free = QmleEstimate(self.likelihood, replace(estimate.optimum, values=after.values), ())
        group = np.where(estimate.design.sample.treated, 0, -1)
        means = GroupMeans(estimate, effect_outputs(estimate), group)
        totals = slice(-estimate.design.horizon - 1, None)
        fitted: Array = means.values(estimate)[0, totals]
        freed: Array = means.of(effect_outputs(free)).values(free)[0, totals]
        gradient = means.gradient(estimate)[:, totals]
        variances = np.abs(((estimate.bread @ gradient) * gradient).sum(axis=0))
        if ((freed - fitted) ** 2 <= variances).all():
            return None
        if not self.statistic.p_value < WARNING_SIZE:
            return None
        worst = int(np.abs(freed - fitted).argmax())
        return MeanPathChange(worst, float(fitted[worst]), float(freed[worst]))
