"""Rambachan and Roth's (2023) intervals, which allow for violations of parallel trends.

Their method needs estimates that are all differences from one base period. Ours are not, since the
model uses every untreated period, so these are Callaway and Sant'Anna's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing, warn, with_count
from tvhte.inference.averages import whole_path
from tvhte.inference.errors import errors_of
from tvhte.inference.small_samples import FEW_CLUSTERS, effective_controls
from tvhte.results.comparison import callaway_santanna
from tvhte.sample.outcomes import Outcomes
from tvhte.spelling import named


@dataclass(frozen=True)
class HonestDidStudy:
    """Callaway and Sant'Anna's event study over consecutive event times, as HonestDiD needs it.

    Every estimate is a difference from the base period, which has no entry.
    """

    event_times: Array
    estimates: Array
    covariance: Array
    mass: Array  # the total weight of the treated units at each event time
    base: int  # the event time of the base period

    @classmethod
    def of(cls, outcomes: Outcomes, leads: int, controls: str, span: tuple[float, int]) -> Self:
        outcomes = outcomes.anticipated(leads)
        estimator, units = callaway_santanna(outcomes, controls), outcomes.treated.copy()
        for date in np.unique(outcomes.onset[units]):
            if estimator.base(cohort := outcomes.onset == date) != date - 1:
                warn(
                    f"HonestDiD leaves out {with_count(cohort.sum(), 'unit')}, whose cohort lacks "
                    "the base period."
                )
                units &= ~cohort
        if not units.any():
            raise IdentificationError("No cohort has outcomes in its last untreated period.")
        path = whole_path(estimator, units)
        path = path.take(
            (path.event_times - leads >= span[0]) & (path.event_times - leads <= span[1])
        )
        # The restrictions are on changes from one period to the next, so stop at a missing one.
        times = path.event_times
        consecutive = times - np.arange(len(times)) - (times >= 0) == -1 - np.sum(times < 0)
        if not ((times[consecutive] < 0).any() and (times[consecutive] >= leads).any()):
            raise IdentificationError(
                "HonestDiD needs estimates in consecutive periods from at least one before the "
                f"base period up to the event. Widen {named('window')} or event_times."
            )
        if not consecutive.all():
            beyond = listing(times[~consecutive] - leads)
            warn(f"A period is missing, so HonestDiD leaves out event times {beyond}.")
        path = path.take(consecutive)
        treated = len(np.unique(outcomes.cluster[units]))
        if min(treated, effective_controls(outcomes)[int(outcomes.onset.min())]) < FEW_CLUSTERS:
            warn("With so few treated or untreated clusters, HonestDiD's intervals are too short.")
        errors = errors_of(estimator, path.statistics, corrected=False)
        return cls(
            path.event_times - leads, path.statistics.values, errors.sandwich, path.mass, -1 - leads
        )

    def inputs(self) -> dict[str, Any]:
        n_before = int(np.sum(self.event_times < self.base))
        return {
            "betahat": self.estimates,
            "sigma": self.covariance,
            "numPrePeriods": n_before,
            "numPostPeriods": len(self.estimates) - n_before,
        }

    def intervals(
        self, sizes: Sequence[float], restriction: str, event_time: int | None, level: float
    ) -> pd.DataFrame:
        import diff_diff  # slow to import

        later = self.event_times > self.base
        wanted = self.event_times >= 0 if event_time is None else self.event_times == event_time
        if not wanted.any():
            raise SpecificationError(f"There is no estimate at event time {event_time}.")
        weights = (self.mass * wanted)[later] / self.mass[wanted].sum()
        method = diff_diff.HonestDiD(restriction, alpha=1 - level, l_vec=weights)
        results = [method.fit(self._for_diff_diff(), M=size) for size in sizes]
        return pd.DataFrame(
            [(result.original_estimate, result.ci_lb, result.ci_ub) for result in results],
            pd.Index(sizes, dtype=float, name="M"),
            ["estimate", "lower", "upper"],
        )

    def _for_diff_diff(self) -> Any:
        """Convert to diff-diff's class, which needs a row for the base period at event time -1."""
        import diff_diff

        times, position = (
            self.event_times - self.base - 1,
            int(np.sum(self.event_times < self.base)),
        )
        with_base, blank = np.insert(times, position, -1), np.full(len(times) + 1, np.nan)
        return diff_diff.EventStudyResults(
            event_time=with_base,
            att=np.insert(self.estimates, position, 0.0),
            se=np.insert(np.sqrt(self.covariance.diagonal()), position, np.nan),
            **dict.fromkeys(("t_stat", "p_value", "conf_int_lower", "conf_int_upper", "n"), blank),
            is_reference=with_base == -1,
            reference_period=-1,
            reference_event_times=(-1,),
            vcov=self.covariance,
            vcov_index=times,
            source="CallawaySantAnnaResults",
            base_period="universal",
            anticipation=0,
        )
