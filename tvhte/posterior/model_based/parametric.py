"""The posterior under the Gaussian working prior of the QMLE."""

import numpy as np

from tvhte.arrays import invert
from tvhte.posterior.model_based.statistics import CoefficientLikelihood, CoefficientPosterior


def parametric(signal: CoefficientLikelihood) -> CoefficientPosterior:
    """Return the posterior of coefficients whose prior is standard normal."""
    covariance = invert(np.eye(signal.score.shape[1]) + signal.information)[0]
    mean = signal.apply(covariance, signal.score)
    return CoefficientPosterior(np.ones((len(mean), 1)), mean[:, None], covariance[:, None])
