"""The inputs that the calibrated posterior takes from an estimator."""

from dataclasses import dataclass

from tvhte.arrays import Array
from tvhte.posterior.effect_index import EffectIndex


@dataclass(frozen=True)
class AveragePath:
    """The estimator's average direct or total effects at J event times, from the first lead on."""

    values: Array  # (J,) NaN where it is not identified
    covariance: Array  # (J, J) NaN where the average rests on a single cluster
    of_totals: Array  # (J, J) the matrix that maps a unit's total effects to effects of this type


@dataclass(frozen=True)
class Inputs:
    effect_index: EffectIndex
    weights: Array  # (N,) the units' weights in the averages
    total: AveragePath
    direct: AveragePath  # equal to `total` under the forecast estimator, which has no others
    leads_vary: bool  # whether the leads differ between units; in the paper's model they do not
    model: Array | None = None  # (T, T) the untreated outcomes' covariance, if a model gives one
