"""What stands in for the calibrated posterior where no unit is untreated."""

import numpy as np

from tvhte.arrays import Array, lag_polynomial
from tvhte.posterior.marginals import Spread
from tvhte.posterior.model_based.outcomes import model_covariance
from tvhte.posterior.model_based.posteriors import ModelPosteriors


class Uncalibrated(ModelPosteriors):
    """The model's posterior, with the bounds on the spread that hold whatever the noise is."""

    def spread(self, probabilities: Array, critical: float, *, total: bool) -> list[Spread]:
        """Bound the spread by zero, and by that of the forecast errors, noise and all."""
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
