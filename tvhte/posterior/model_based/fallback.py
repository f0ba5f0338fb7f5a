"""The substitute for the calibrated posterior in a sample with no untreated units."""

import numpy as np

from tvhte.arrays import Array, lag_polynomial
from tvhte.posterior.marginals import EffectSpread
from tvhte.posterior.model_based.outcomes import model_covariance
from tvhte.posterior.model_based.posteriors import ModelPosteriors


class Uncalibrated(ModelPosteriors):
    """A model-based posterior, with bounds on the effects' SD that hold for any error variance."""

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[EffectSpread]:
        """Bound the SD below by zero, and above by that of the effects and the errors together."""
        design, estimate = self.design, self.estimate
        date, n_times = int(design.sample.event.min()), design.horizon + 1
        root = np.linalg.cholesky(model_covariance(estimate))[date:, date:][:n_times]
        if not total:
            root = lag_polynomial(np.r_[1, -estimate.values[estimate.layout.rho_y]], n_times) @ root
        noise = (root**2).sum(axis=1) * (design.scale / design.dose_scale) ** 2
        counts = design.reaches(slice(None), np.arange(n_times)).sum(axis=0)
        margins = 1 + critical / np.sqrt(2 * counts)
        rows = zip(
            super().spread(probabilities, critical, total=total), noise, margins, strict=True
        )
        return [
            row._replace(sd_lower=0.0, sd_upper=margin * np.sqrt(row.sd**2 + variance))
            for row, variance, margin in rows
        ]
