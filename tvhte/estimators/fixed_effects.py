"""Least squares on unit effects, and on a set of period effects for each stratum."""

import numpy as np

from tvhte.arrays import Array, any_along, ratio, sum_by_group

NEGLIGIBLE = 1e-11  # A regressor with less than this share of its variation left is collinear.


class FixedEffects:
    """The regression on both kinds of effects, in the flagged (N, T) `cells`.

    Subtracting each unit's mean removes the unit effects. What remains is a system of T equations
    for each of the S strata, so the cost grows only in proportion to their number.

    Attributes:
        inverse: (S, T, T) A generalised inverse of each stratum's cross-product matrix.
        identified: (N, T) Flags of the cells, in use or not, whose fitted value is identified.
    """

    def __init__(self, cells: Array, weights: Array, stratum: Array) -> None:
        self._stratum, self._weighted = stratum, weights[:, None] * cells
        self._share = ratio(cells, cells.sum(axis=1, keepdims=True))
        mass = sum_by_group(stratum, self._weighted)
        members = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        gram = [
            np.diag(total) - self._weighted[units].T @ self._share[units]
            for total, units in zip(mass, members, strict=True)
        ]
        self.inverse, flat = generalised_inverse(np.array(gram), mass)
        self.identified = (np.abs(self.within(flat[stratum])) < 1e-6) & any_along(cells, 1)[:, None]

    def within(self, values: Array) -> Array:
        """Subtract from (N, T) values each unit's mean over its cells in use."""
        return values - (values * self._share).sum(axis=1, keepdims=True)

    def residuals(self, values: Array) -> Array:
        """Return (N, T) values less their fitted values, also in the cells that are not in use."""
        within = self.within(values)
        return within - self._period_effects(self._weighted * within)

    def fitted_weights(self, coefficients: Array) -> Array:
        """Return each outcome's weight in the sum of the fitted values times these coefficients."""
        of_means = coefficients.sum(axis=1, keepdims=True) * self._share
        return of_means + self._weighted * self._period_effects(coefficients - of_means)

    def _period_effects(self, moments: Array) -> Array:
        """Solve each stratum's equations, whose right side is the sum of its units' `moments`."""
        effects = self.inverse @ sum_by_group(self._stratum, moments)[..., None]
        return self.within(effects[self._stratum, :, 0])


def generalised_inverse(gram: Array, variation: Array) -> tuple[Array, Array]:
    """Invert (..., k, k) cross products, and return a random direction in their null space too.

    `variation` (..., k) holds the regressors' sums of squares before anything was partialled out. A
    fitted value is identified if it does not change along the direction.
    """
    scale = np.where(variation > 0, variation, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(gram * scale[..., None] * scale[..., None, :])
    vectors, kept = vectors * scale[..., None], values[..., None, :] > NEGLIGIBLE
    mixture = np.random.default_rng(0).uniform(1, 2, gram.shape[-1])
    return ratio(vectors, kept * values[..., None, :]) @ vectors.mT, (vectors * ~kept) @ mixture
