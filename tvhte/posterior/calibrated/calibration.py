"""What the posterior and the heterogeneity test share: the errors at each level, and p-values."""

from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.effects import Effects
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.cohorts import cohorts_p_value
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.heterogeneity import permutes_clusters, within_p_value
from tvhte.posterior.calibrated.inputs import Inputs
from tvhte.posterior.calibrated.levels import levels_of


class Calibration:
    """Its lists have the level of the units, and then any level of the cells.

    Attributes:
        errors: Each level's forecast errors.
        rows: The treated units' positions among each level's treated rows.
        p_values: Those of each level's test.
    """

    def __init__(self, inputs: Inputs, net_outcome: Array, effects: Effects) -> None:
        self.inputs, self._effects, reach = inputs, effects, inputs.reach
        self.errors, self.rows = list[ForecastErrors](), list[Array]()
        self.p_values = np.zeros(0)
        for level in levels_of(inputs, net_outcome):
            errors = ForecastErrors.of(level, np.bincount(level.row, inputs.weights))
            self.errors.append(errors)
            self.p_values = np.append(self.p_values, within_p_value(level, errors))
            self.rows.append(np.searchsorted(errors.treated.rows, level.row[reach.treated]))

    @cached_property
    def p_value(self) -> float:
        """Of the hypothesis that all units have the same effects; NaN if it cannot be tested."""
        if np.isnan(self._within):
            return np.nan
        of_cohorts = cohorts_p_value(self._effects) / constants.UPPER_SHARE
        return float(np.fmin.reduce([self._within, of_cohorts, 1.0]))

    @property
    def ignores_clusters(self) -> bool:
        clustered = self.inputs.reach.sample.clusters is not None
        return clustered and not permutes_clusters(self.errors[0])

    @property
    def differ(self) -> bool:
        """Whether the test rejects. The cohorts take a pass over the units, so they come last."""
        return self._within < constants.TEST_SIZE or self.p_value < constants.TEST_SIZE

    @cached_property
    def _within(self) -> float:
        """The levels' part of Bonferroni's rule (17). The units get what the others leave."""
        shares = np.array([1.0, constants.UPPER_SHARE])[: len(self.errors)]
        shares[0] -= shares[1:].sum() + constants.UPPER_SHARE * (self.errors[0].cohort.max() > 0)
        return float(np.fmin.reduce(self.p_values / shares))
