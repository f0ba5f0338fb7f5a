"""Synthetic difference-in-differences (Arkhangelsky and others, 2021), through diff-diff."""

import warnings
from dataclasses import replace

import numpy as np

from tvhte.arrays import Array, any_along
from tvhte.errors import IdentificationError, warn
from tvhte.sample.outcomes import Outcomes

# With fewer treated units than this, the standard error comes from placebo events among the
# controls.
MIN_FOR_JACKKNIFE = 2


class SyntheticDid:
    """The estimator. It needs one event date, and uses only the units that have no gaps."""

    def __init__(self, outcomes: Outcomes) -> None:
        dates = np.unique(outcomes.onset[outcomes.treated])
        if outcomes.spells is not None or len(dates) != 1:
            raise IdentificationError(
                "It takes one event date, and a treatment that stays on once it has begun."
            )
        observed = ~np.isnan(outcomes.values)
        self._periods = any_along(observed[outcomes.treated], 0) & any_along(
            observed[~outcomes.treated], 0
        )
        self._units, self._outcomes = ~any_along(~observed[:, self._periods], 1), outcomes
        self.date, self.n_treated = int(dates[0]), int((self._units & outcomes.treated).sum())
        if not self.n_treated or self._units.sum() < self.n_treated + 2:
            raise IdentificationError("Too few units have an outcome in every period.")
        if not self._units.all():
            warn(
                f"In the comparison, synthetic DiD lacks {np.sum(~self._units):,} units with gaps."
            )
        if outcomes.clusters is not None or outcomes.covariates or np.ptp(outcomes.weights) > 0:
            warn("In the comparison, synthetic DiD takes no weights, clusters or covariates.")

    @property
    def event_times(self) -> Array:
        return np.flatnonzero(self._periods[self.date :])

    def effect(self, event_times: Array) -> tuple[float, float]:
        """Return the mean effect over these event times, and its standard error."""
        from diff_diff import SyntheticDiD  # slow to import

        outcomes, relative_time = self._outcomes, np.arange(len(self._periods)) - self.date
        used = (
            self._units[:, None]
            & self._periods
            & ((relative_time < 0) | np.isin(relative_time, event_times))
        )
        rows = replace(outcomes, values=np.where(used, outcomes.values, np.nan)).long()
        rows["group"] = outcomes.treated[rows["unit"]].astype(int)
        method = "jackknife" if self.n_treated >= MIN_FOR_JACKKNIFE else "placebo"
        after = (self.date + 1 + event_times).tolist()
        try:
            # Its warnings advise on diff-diff's options, which our users cannot set.
            with warnings.catch_warnings(action="ignore"):
                result = SyntheticDiD(variance_method=method, seed=0).fit(
                    rows, "outcome", "group", "unit", "time", after
                )
        except ValueError as error:
            raise IdentificationError(f"diff-diff refuses this panel: {error}") from None
        return result.att, result.se
