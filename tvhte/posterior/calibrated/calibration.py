"""The forecast errors and p-values that the posterior and the heterogeneity test share."""

from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.effects import Effects
from tvhte.posterior.calibrated import constants
from tvhte.posterior.calibrated.errors import ForecastErrors
from tvhte.posterior.calibrated.heterogeneity import (
    cohorts_p_value,
    permutes_clusters,
    within_p_value,
)
from tvhte.posterior.calibrated.inputs import Inputs
from tvhte.posterior.calibrated.levels import levels_of


class Calibration:
    """The forecast errors and the test at each level: first the units, then any cells.

    Attributes:
        errors: Each level's forecast errors.
        rows: The treated units' positions among each level's treated rows.
        p_values: The p-value of each level's test.
    """

    def __init__(self, inputs: Inputs, net_outcome: Array, effects: Effects) -> None:
        self.inputs, self._effects, effect_index = inputs, effects, inputs.effect_index
        self.errors, self.rows = list[ForecastErrors](), list[Array]()
        self.p_values = np.zeros(0)
        for level in levels_of(inputs, net_outcome):
            errors = ForecastErrors.of(level, np.bincount(level.row, inputs.weights))
            self.errors.append(errors)
            self.p_values = np.append(self.p_values, within_p_value(level, errors))
            self.rows.append(np.searchsorted(errors.treated.rows, level.row[effect_index.treated]))

    @cached_property
    def p_value(self) -> float:
        """The p-value (17) of equal effects in all units; NaN if that cannot be tested."""
        if np.isnan(self._levels_p_value):
            return np.nan
        cohorts_term = cohorts_p_value(self._effects) / constants.BETWEEN_TEST_SHARE
        return float(np.fmin.reduce([self._levels_p_value, cohorts_term, 1.0]))

    @property
    def ignores_clusters(self) -> bool:
        """Whether the test permutes units because the sample's clusters are too few."""
        clustered = self.inputs.effect_index.sample.clusters is not None
        return clustered and not permutes_clusters(self.errors[0])

    @property
    def differ(self) -> bool:
        """Whether the test rejects. The cohorts' test is slower, so it is run only if needed."""
        return self._levels_p_value < constants.TEST_SIZE or self.p_value < constants.TEST_SIZE

    @cached_property
    def _levels_p_value(self) -> float:
        """The minimum in (17) over the units and the cells, without the cohorts' term."""
        shares = np.array([1.0, constants.BETWEEN_TEST_SHARE])[: len(self.errors)]
        has_cohorts = self.errors[0].cohort.max() > 0
        shares[0] -= shares[1:].sum() + constants.BETWEEN_TEST_SHARE * has_cohorts
        return float(np.fmin.reduce(self.p_values / shares))
