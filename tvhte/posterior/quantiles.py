"""Quantiles of many Gaussian mixtures at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from tvhte.arrays import Array

# A mixture counts as nearly normal if its skewness, its excess kurtosis and the share of its
# variance that lies between components are all below this.
NEARLY_NORMAL = 0.3


@dataclass(frozen=True)
class Cumulants:
    """The first four moments of many normal mixtures, for the Cornish-Fisher expansion."""

    mean: Array
    sd: Array
    skewness: Array
    kurtosis: Array  # in excess of the normal's
    between: Array  # the share of the variance that is between the components

    @classmethod
    def of(cls, shares: Array, means: Array, sds: Array) -> Self:
        """Compute the moments of mixtures whose components are on the first axis."""

        def expected(values: Array) -> Array:
            return np.einsum("m...,m...->...", shares, values)

        mean = expected(means)
        centred, variances = means - mean, sds * sds
        squares = centred * centred
        variance = expected(squares + variances)
        variances *= 3
        third = expected(centred * (squares + variances))
        fourth = expected(squares * (squares + 2 * variances) + variances * variances / 3)
        sd = np.sqrt(variance)
        return cls(
            mean,
            sd,
            third / (variance * sd),
            fourth / variance**2 - 3,
            expected(squares) / variance,
        )

    def quantile(self, probability: float) -> Array:
        """Return Cornish and Fisher's expansion where the mixture is nearly normal, else NaN."""
        z, skewness, kurtosis = ndtri(probability), self.skewness, self.kurtosis
        standard = z + (z**2 - 1) / 6 * skewness + (z**3 - 3 * z) / 24 * kurtosis
        standard -= (2 * z**3 - 5 * z) / 36 * skewness**2
        near = (np.abs(skewness) < NEARLY_NORMAL) & (np.abs(kurtosis) < NEARLY_NORMAL)
        near &= self.between < NEARLY_NORMAL  # several modes could have normal cumulants by chance
        return np.where(near, self.mean + self.sd * standard, np.nan)


def mixture_quantile(shares: Array, means: Array, sds: Array, probability: float) -> Array:
    """Solve for the quantile of each column of these (components, n) arrays.

    Newton's method runs on the probit of the distribution function, which is linear for one
    component and nearly so for several. Bisection takes over when a step leaves the bracket.
    """
    target = ndtri(probability)
    component_quantiles = means + target * sds
    quantiles = (shares * component_quantiles).sum(axis=0)
    if len(shares) == 1:
        return quantiles
    lower = component_quantiles.min(axis=0)
    upper = component_quantiles.max(axis=0)
    point = quantiles.copy()
    active = np.arange(len(quantiles))
    for _ in range(60):
        standard = (point - means) / sds
        probit = ndtri(np.clip((shares * ndtr(standard)).sum(axis=0), 1e-300, 1 - 1e-16))
        slope = (shares / sds * np.exp(0.5 * (probit**2 - standard**2))).sum(axis=0)
        error = probit - target
        lower, upper = np.where(error < 0, point, lower), np.where(error > 0, point, upper)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            step = point - error / slope
        unconverged = np.abs(error) > 1e-3  # after this, one more step leaves about 1e-6
        inside = (step >= lower) & (step <= upper)
        quantiles[active] = np.where(
            inside, step, np.where(unconverged, (lower + upper) / 2, point)
        )
        if not unconverged.any():
            break
        shares, means, sds = (
            values.compress(unconverged, axis=1) for values in (shares, means, sds)
        )
        active, lower, upper = active[unconverged], lower[unconverged], upper[unconverged]
        point = quantiles[active]
    return quantiles
