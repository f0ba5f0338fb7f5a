"""All that the calibrated posterior takes from an estimator."""

from dataclasses import dataclass

from tvhte.arrays import Array
from tvhte.posterior.reach import Reach


@dataclass(frozen=True)
class AverageEffects:
    """The estimator's direct or total effects at the J event times from the first lead on."""

    values: Array  # (J,) NaN where it is not identified
    covariance: Array  # (J, J) NaN where one cluster is all that it rests on
    of_totals: Array  # (J, J) the map from a unit's total effects to these


@dataclass(frozen=True)
class Inputs:
    reach: Reach
    weights: Array  # (N,) the units' weights in the averages
    total: AverageEffects
    direct: AverageEffects  # the forecast estimator has only total effects, which stand here too
    leads_vary: bool  # between units; in the paper's model they do not
    model: Array | None = (
        None  # (T, T) the untreated outcomes' covariance, if the estimator has one
    )
