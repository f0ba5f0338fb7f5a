"""The noise of each part of a panel, which the posterior and the heterogeneity test share."""

import numpy as np

from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.posterior.calibrated.filters import Filter
from tvhte.posterior.calibrated.heterogeneity import dispersion_p_value
from tvhte.posterior.calibrated.noise import Noise
from tvhte.posterior.calibrated.outcomes import model_covariance
from tvhte.posterior.calibrated.split import split

WITHIN_SHARE = 0.75  # of the test's size, where large cells split the panel


class Calibration:
    """Holds a noise and a p-value for each series; that of any cells comes last."""

    def __init__(self, estimate: QmleEstimate) -> None:
        found, model = split(estimate), Filter.of(model_covariance(estimate))
        self.estimate, self.cell = estimate, found.cell
        self.noises = [Noise(*each, model) for each in zip(found.parts, found.values, strict=True)]
        self.p_values = [
            dispersion_p_value(each, by_cell=each is not self.noises[-1]) for each in self.noises
        ]

    @property
    def p_value(self) -> float:
        """Of the hypothesis that the members of a group have the same effects."""
        shares = [1.0] if self.cell is None else [WITHIN_SHARE, 1 - WITHIN_SHARE]
        return float(np.fmin.reduce(np.divide(self.p_values, shares)))
