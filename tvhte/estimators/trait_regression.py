"""A weighted regression of the treated units' noisy effects on their characteristics."""

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError
from tvhte.estimators.effects import Linearised


class TraitRegression:
    """The regression on `traits`, which is (N, K) with a constant first, among the `used` units.

    Attributes:
        loadings: (N, K) The matrix by which the units' effects are multiplied to give the slopes.
    """

    def __init__(self, traits: Array, weights: Array, used: Array) -> None:
        self._traits, self.used = traits, used
        weighted = traits * (weights * used)[:, None]
        gram = weighted.T @ traits
        if np.linalg.matrix_rank(gram, rtol=1e-10) < len(gram) or used.sum() <= len(gram):
            raise IdentificationError(
                "Among the treated units, these characteristics are constant, collinear or too "
                "many. Drop some."
            )
        self._inverse = np.linalg.inv(gram)
        self.loadings = weighted @ self._inverse

    def linearised(
        self,
        effects: Array,
        gradient: Array,
        event_time: int | None,
        extra_influence: Array | float = 0.0,
    ) -> Linearised:
        """Return the slopes and their influence function, with residuals corrected for leverage.

        `gradient` holds the slopes' derivatives in the estimator's parameters. `extra_influence` is
        any (N, K) influence on the slopes other than that of a unit's own residual.
        """
        slopes, leverage = effects @ self.loadings, (self.loadings * self._traits).sum(axis=1)
        residuals = (
            self.used * (effects - self._traits @ slopes) / np.sqrt((1 - leverage).clip(1e-6))
        )
        per_weight = self._traits @ self._inverse
        influence = per_weight * residuals[:, None] + extra_influence
        # For the degrees of freedom, a unit counts by its contribution to each slope's variance.
        counted = self.used[:, None] * per_weight**2
        times = np.full(len(slopes), np.nan if event_time is None else event_time)
        return Linearised(slopes, gradient, influence.__getitem__, counted.__getitem__, times)
