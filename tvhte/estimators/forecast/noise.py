"""The noise that the controls show, by which few treated clusters' variance is judged in (12)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvhte.arrays import Array, matrix_power, ratio
from tvhte.estimators.forecast.design import Partition
from tvhte.estimators.forecast.estimation import Forecasts
from tvhte.estimators.forecast.weights import student_variance


@dataclass(frozen=True)
class Noise:
    root: Array  # (T, T) of the covariance of a control cluster's mean innovations
    scale: Array  # (N,) by which the cluster of each treated unit multiplies that root

    @classmethod
    def of(cls, forecasts: Forecasts) -> Self:
        design, fit = forecasts.design, forecasts.fit
        outcomes = design.outcomes
        errors = forecasts.held_out * design.by_unit(np.sqrt(fit.reliability))
        controls = design.by_unit(design.patterns.controls) * 1.0
        clusters = Partition(outcomes.cluster, int(outcomes.cluster.max()) + 1)

        def cluster_means(weights: Array) -> tuple[Array, Array, Array]:
            """Return (T, clusters) those and flags of where they exist, and 1 / clusters' sizes."""
            mass = clusters.totals(controls, weights)
            inverse_size = ratio(clusters.total(weights**2), clusters.total(weights) ** 2)
            return ratio(clusters.totals(errors, weights), mass), mass > 0, inverse_size

        means, seen, inverse_size = cluster_means(outcomes.weights)
        standardised = ratio(means, np.sqrt(seen.sum(axis=1, keepdims=True)))
        covariance = standardised @ standardised.T
        variances = covariance.diagonal()
        # A mean over m units has a variance that is linear in 1 / m, and known at two values of m.
        usual, of_units = inverse_size.mean(), ratio((errors**2).sum(axis=1), controls.sum(axis=1))
        excess = max(float(ratio(of_units.sum(), variances.sum())) - 1, 0.0)
        means, seen, inverse_size = cluster_means(outcomes.weights * outcomes.treated)
        by_size = 1 + excess * ratio(inverse_size - usual, np.array(1 - usual)).clip(0, 1)
        scale = student_variance(
            ratio(1.0, variances) @ means**2, (variances > 0) @ (1.0 * seen), by_size
        )
        return cls(matrix_power(covariance, 0.5), np.sqrt(scale)[outcomes.cluster])
