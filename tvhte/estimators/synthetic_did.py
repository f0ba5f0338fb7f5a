"""Synthetic difference-in-differences (Arkhangelsky and others, 2021), through diff-diff."""

import warnings
from dataclasses import replace

import numpy as np

from tvhte.arrays import Array, any_along
from tvhte.errors import Caution, IdentificationError, warn
from tvhte.sample.outcomes import Outcomes

# With fewer treated units than this, the jackknife is too noisy to be used alone.
MIN_FOR_JACKKNIFE = 5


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
        self.n_controls = int(self._units.sum()) - self.n_treated
        if not self.n_treated or self.n_controls < 2:
            raise IdentificationError("Too few units have an outcome in every period.")
        if gaps := np.sum(~self._units):
            text = f"In the comparison, synthetic DiD lacks {gaps:,} units with gaps."
            warn(Caution.of("comparison", text))

    @property
    def event_times(self) -> Array:
        return np.flatnonzero(self._periods[self.date :])

    def effect(self, event_times: Array) -> tuple[float, float]:
        """Return the mean effect over these event times, and its standard error.

        With few treated units, that is the larger of the jackknife's and the placebo method's.
        """
        from diff_diff import SyntheticDiD  # slow to import

        outcomes, relative_time = self._outcomes, np.arange(len(self._periods)) - self.date
        used = (
            self._units[:, None]
            & self._periods
            & ((relative_time < 0) | np.isin(relative_time, event_times))
        )
        rows = replace(outcomes, values=np.where(used, outcomes.values, np.nan)).long()
        rows["group"] = outcomes.treated[rows["unit"]].astype(int)
        applies = {
            "jackknife": self.n_treated > 1,
            "placebo": self.n_treated < min(MIN_FOR_JACKKNIFE, self.n_controls),
        }
        after = (self.date + 1 + event_times).tolist()
        try:
            # Its warnings advise on diff-diff's options, which our users cannot set.
            with warnings.catch_warnings(action="ignore"):
                results = [
                    SyntheticDiD(variance_method=method, seed=0).fit(
                        rows, "outcome", "group", "unit", "time", after
                    )
                    for method in filter(applies.get, applies)
                ]
        except ValueError as error:
            raise IdentificationError(f"diff-diff refuses this panel: {error}") from None
        return results[0].att, np.fmax.reduce([result.se for result in results])
