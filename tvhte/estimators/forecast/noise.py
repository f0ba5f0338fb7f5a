"""The covariance of the controls' noise, towards which (12) shrinks the treated clusters'."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.estimation import ForecastFit
from tvhte.estimators.forecast.weights import student_variance


@dataclass(frozen=True)
class ControlNoise:
    """The controls' noise, and its scale for each treated cluster."""

    root: Array  # (T, T) square root of the covariance of a control cluster's mean innovations
    scale: Array  # (N,) the factor on that root for each treated unit's cluster

    @classmethod
    def of(cls, forecasts: ForecastFit) -> Self:
        design, fit = forecasts.design, forecasts.fit
        outcomes = design.outcomes
        errors = forecasts.held_out * design.by_unit(np.sqrt(fit.reliability))
        controls = design.by_unit(design.patterns.controls) * 1.0
        clusters = Partition(outcomes.cluster, int(outcomes.cluster.max()) + 1)

        def cluster_means(weights: Array) -> tuple[Array, Array, Array]:
            """Return the (T, clusters) mean errors, flags of where they exist, and 1 / sizes."""
            mass = clusters.totals(controls, weights)
            inverse_size = ratio(clusters.total(weights**2), clusters.total(weights) ** 2)
            return ratio(clusters.totals(errors, weights), mass), mass > 0, inverse_size

        means, observed, inverse_size = cluster_means(outcomes.weights)
        standardised = ratio(means, np.sqrt(observed.sum(axis=1, keepdims=True)))
        covariance = standardised @ standardised.T
        variances = covariance.diagonal()
        # The variance of a mean over m units is linear in 1 / m. We know it for the average cluster
        # and for a single unit, and interpolate between the two.
        average = inverse_size.mean()
        unit_variances = ratio((errors**2).sum(axis=1), controls.sum(axis=1))
        excess = max(float(ratio(unit_variances.sum(), variances.sum())) - 1, 0.0)
        means, observed, inverse_size = cluster_means(outcomes.weights * outcomes.treated)
        by_size = 1 + excess * ratio(inverse_size - average, np.array(1 - average)).clip(0, 1)
        scale = student_variance(
            ratio(1.0, variances) @ means**2, (variances > 0) @ (1.0 * observed), by_size
        )
        return cls(matrix_power(covariance, 0.5), np.sqrt(scale)[outcomes.cluster])
