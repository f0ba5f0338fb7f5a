"""The outcomes so far, with gaps filled in, while the forecasts are learned period by period."""

import numpy as np

from tvhte.arrays import Array
from tvhte.posterior.calibrated.series import Series


class History:
    """Some members' outcomes, with each missing one replaced by its conditional mean.

    Only the replaced outcomes are in doubt, so a pattern with m gaps has an (m, m) covariance.
    """

    def __init__(self, series: Series, members: Array, values: Array) -> None:
        _, like, self._pattern = np.unique(series.patterns[members], True, True)
        self.values, self._kind = np.nan_to_num(values), series.kind[members[like]]
        self._seen = series.observed[members[like]]
        most = (~self._seen).sum(axis=1).max()
        self._counts = np.zeros(len(like), dtype=np.intp)  # of the gaps so far
        self._gaps = np.zeros((len(like), most), dtype=np.intp)  # their periods
        self._doubt = np.zeros((len(like), most, most))

    def added_variance(self, slopes: Array) -> Array:
        """Return what the replaced outcomes add to the variance of each member's forecast."""
        gaps, doubt = self._so_far()
        return np.einsum("pi,pij,pj->p", slopes[gaps], doubt, slopes[gaps])[self._pattern]

    def advance(self, t: int, intercepts: Array, slopes: Array, variance: float) -> None:
        """Take in period t, as Kalman's filter does. The arguments have a row for each kind."""
        (gaps, doubt), seen, pattern = self._so_far(), self._seen[:, t], self._pattern
        if seen.all() and not gaps.size:
            return
        on_gaps = slopes[self._kind[:, None], gaps]
        cross = np.einsum("pij,pj->pi", doubt, on_gaps)
        total = np.einsum("pi,pi->p", cross, on_gaps) + variance
        members = np.arange(len(pattern))
        forecast = (self.values[:, :t] @ slopes.T + intercepts)[members, self._kind[pattern]]
        gain, error = cross * (seen / total)[:, None], self.values[:, t] - forecast
        for periods, share in zip(gaps.T, gain.T, strict=True):
            self.values[members, periods[pattern]] += share[pattern] * error
        self.values[:, t] = np.where(seen[pattern], self.values[:, t], forecast)
        doubt -= gain[..., None] * cross[:, None]

        lacking, known = np.flatnonzero(~seen), slice(gaps.shape[1])
        new = self._counts[lacking]
        self._doubt[lacking, new, known] = self._doubt[lacking, known, new] = cross[lacking]
        self._doubt[lacking, new, new], self._gaps[lacking, new] = total[lacking], t
        self._counts[lacking] += 1

    def _so_far(self) -> tuple[Array, Array]:
        """Return the gaps' periods and covariances, which are padded with zeros."""
        known = slice(self._counts.max())
        return self._gaps[:, known], self._doubt[:, known, known]
