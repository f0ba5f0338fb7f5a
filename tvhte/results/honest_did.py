"""Rambachan and Roth's (2023) intervals, which allow for violations of parallel trends.

Their method needs estimates that are all differences from one base period. Ours are not, since the
model uses every untreated period, so these are Callaway and Sant'Anna's. The equations are in
docs/answers.md, under "Allowing for a trend".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, variances_of
from tvhte.errors import IdentificationError, SpecificationError, listing, warn, with_count
from tvhte.inference.averages import whole_path
from tvhte.inference.errors import errors_of
from tvhte.model.specification import Specification
from tvhte.results.comparison import callaway_santanna, event_times_text, ignored_options, too_short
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
    def of(
        cls, outcomes: Outcomes, spec: Specification, controls: str, span: tuple[float, int]
    ) -> Self:
        outcomes, leads = outcomes.anticipated(spec.leads), spec.leads
        if options := ignored_options(spec, "callaway_santanna"):
            warn(f"HonestDiD uses Callaway and Sant'Anna's estimator, without {options}.")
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
        if (short := too_short(estimator, path)).any():
            warn(
                "With so few treated or untreated clusters at "
                f"{event_times_text(path.event_times[short] - leads)}, HonestDiD's intervals are "
                f"too short. Choose {named('event_times')} without them, if you can."
            )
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
        later = self.event_times > self.base
        wanted = self.event_times >= 0 if event_time is None else self.event_times == event_time
        if not wanted.any():
            raise SpecificationError(f"There is no estimate at event time {event_time}.")
        weights = (self.mass * wanted)[later] / self.mass[wanted].sum()
        bounded = self._smooth if restriction == "smoothness" else self._relative
        table = pd.DataFrame(
            [bounded(weights, size, level) for size in sizes],
            pd.Index(sizes, dtype=float, name="M"),
            ["lower", "upper"],
        )
        table.insert(0, "estimate", weights @ self.estimates[later])
        return table

    def _relative(self, weights: Array, size: float, level: float) -> tuple[float, float]:
        """Return the union of the normal intervals of l'b + M c d_s and l'b - M c d_s, over s.

        Here l'b is the estimate, d_s a change between two periods before the event, and c the bias
        that a trend of one a period would cause.
        """
        identity, n_before = np.eye(len(self.estimates)), len(self.estimates) - len(weights)
        changes = np.diff(identity[:n_before], axis=0, append=0.0)  # The base period's is zero.
        reach = size * weights @ np.arange(1, len(weights) + 1)
        combinations = weights @ identity[n_before:] + reach * np.vstack([changes, -changes])
        centres = combinations @ self.estimates
        errors = np.sqrt(variances_of(combinations, self.covariance).clip(0))
        margins = NormalDist().inv_cdf((1 + level) / 2) * errors
        return (centres - margins).min(), (centres + margins).max()

    def _smooth(self, weights: Array, size: float, level: float) -> tuple[float, float]:
        """Return the optimal interval of fixed length, from diff-diff."""
        import diff_diff  # slow to import

        # Its optimiser's tolerances are absolute, so it works in units of a typical standard error.
        unit = np.sqrt(self.covariance.diagonal().mean()) or 1.0
        study = replace(self, estimates=self.estimates / unit, covariance=self.covariance / unit**2)
        method = diff_diff.HonestDiD("smoothness", alpha=1 - level, l_vec=weights)
        result = method.fit(study._for_diff_diff(), M=size / unit)
        return result.ci_lb * unit, result.ci_ub * unit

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
