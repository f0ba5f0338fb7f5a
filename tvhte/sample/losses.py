"""Warnings and errors that say what is lost when units are left out, and name the cause."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, IdentificationError, TvhteError, as_known, listing, with_count
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.sample_log import SampleLog
from tvhte.sample.spans import find_spans
from tvhte.spelling import named, setting


@dataclass(frozen=True)
class Cause:
    """One reason for which `count` units are lost, and how the user can keep them."""

    count: int
    text: str
    remedy: str
    column: str | None = None  # the column whose missing values are the cause


@dataclass(frozen=True)
class SampleLosses:
    """Compares the outcomes that were available in the window with those that are still in use."""

    sample_log: SampleLog
    onset: Array
    spec: Specification
    usable: dict[str, Array]  # for each covariate, (N, T) flags of the cells that have it

    def warnings(self, periods: pd.Index, time_effects: bool) -> list[str]:
        """Name every loss that changes the design: controls, cohorts and event times."""
        sample_log, spec = self.sample_log, self.spec
        if np.array_equal(sample_log.available, sample_log.observed):
            return []
        available, times = sample_log.available, np.arange(len(periods))
        # A unit with no outcome before its event is of no use to any estimator.
        eligible = (available & (times < self.onset[:, None])).sum(axis=1) > 0
        last = times[available.any(axis=0)][-1]
        date = np.where(self.onset - spec.leads > last, np.inf, self.onset)
        dropped, untreated = eligible & ~sample_log.kept, np.isinf(date)
        cohort_dropped = dropped & ~np.isin(date, date[sample_log.kept])
        blank = dropped & self._has_blank()

        facts, blamed = [], cohort_dropped.copy()
        if (cohort_dropped & untreated).any():
            facts.append(
                f"All {np.sum(cohort_dropped & untreated):,} untreated units are left out."
            )
        dates = np.unique(date[cohort_dropped & ~untreated]).clip(max=last).astype(int)
        if len(cohorts := periods[dates]):
            subject = "cohort {} is" if len(cohorts) == 1 else "cohorts {} are"
            facts.append(f"The whole {subject.format(listing(cohorts))} left out.")
        for label, units in (
            ("untreated", eligible & untreated),
            ("treated", eligible & ~untreated),
        ):
            if 2 * np.sum(units & blank) > units.sum() and (units & blank & ~cohort_dropped).any():
                facts.append(
                    f"{np.sum(units & dropped):,} of {units.sum():,} {label} units are left out."
                )
                blamed |= units & dropped
        compared = len(np.unique(date[eligible])) > 1 and spec.time_effects is not False
        if compared and len(np.unique(date[sample_log.kept])) == 1:
            facts.append(
                "No unit is left to compare with, so the time effects absorb the average effect."
                if time_effects
                else "No unit is left to compare with, so the model has no time effects, and all "
                "else that changed counts as the effect."
            )
        last_times = self._last_event_times(available & eligible[:, None], compared)
        horizon = self._last_event_times(sample_log.observed, False).max()
        cut = []
        if last_times.max() > horizon:
            blamed |= dropped & (last_times > horizon)
            cut = self._cut_by_covariates()
            span = " to ".join(dict.fromkeys(f"{j:.0f}" for j in (horizon + 1, last_times.max())))
            span = span.replace(" to ", " and ") if last_times.max() == horizon + 2 else span
            facts.append(f"There is no estimate at event time{'s' * (' ' in span)} {span}.")
        causes = [*self._causes(blamed), *cut] if facts else []
        return [" ".join([*facts, _explained(causes)])] if causes else []

    def refusal(self, panel: Panel, needed: tuple[int, int], n_treated: int) -> TvhteError:
        """Return an error that says why too little is left to fit.

        `needed` holds the required numbers of units and of treated units.
        """
        labels = panel.calendar.labels
        error_class = DataError if len(panel.units) < needed[0] else IdentificationError
        return self.cross_sections(panel) or error_class(
            f"{panel.table.name}: too few units or periods. The model needs {needed[0]} units, "
            f"{needed[1]} of them observed before and after their event; there are "
            f"{self.sample_log.kept.sum():,} and {n_treated:,}, in {len(labels)} periods from "
            f"{as_known(labels[0])} to {as_known(labels[-1])}. {self.remedy()}"
            + (
                f" With {setting('estimator', 'forecast')}, one treated unit is enough."
                if 0 < n_treated < self.sample_log.kept.sum()
                else ""
            )
        )

    def blames_a_column(self) -> bool:
        """Tell whether missing values in some column explain any of the loss."""
        causes = [*self._causes(~self.sample_log.kept), *self._cut_by_covariates()]
        return any(cause.column for cause in causes)

    def remedy(self, *, of_time_effects: bool = True) -> str:
        """Return the causes and remedies. Blame the event dates only if no column is at fault."""
        causes = [*self._causes(~self.sample_log.kept), *self._cut_by_covariates()]
        sentences = [_explained(causes)]
        if of_time_effects and "nobody is untreated" in self.sample_log.reasons:
            sentences.append(
                "Periods in which nobody is untreated were trimmed; "
                f"{setting('time_effects', False)} keeps them."
            )
        if not any(cause.column for cause in causes):
            sentences.append("Check the event dates, or widen the window.")
        return " ".join(filter(None, sentences))

    @staticmethod
    def cross_sections(panel: Panel) -> TvhteError | None:
        """Return an error if most units have a single row, as in repeated cross-sections."""
        single = np.bincount(panel.unit_of_row) == 1
        if panel.shape[1] < 2 or single.mean() <= 0.5:
            return None
        return IdentificationError(
            f"{panel.table.name}: {single.sum():,} of the {len(single):,} units in "
            f"{panel.units.name!r} have a single row, as in repeated cross-sections, and the model "
            "needs the same units over time. Check that column, or average the rows within places "
            "or groups, and take those as the units."
        )

    def _last_event_times(self, cells: Array, compared: bool) -> Array:
        """Return each unit's last event time among these cells.

        If units are `compared` with each other, only the periods that have an untreated unit count.
        """
        times = np.arange(cells.shape[1])
        if compared:
            cells = cells & (cells & (times < self.onset[:, None] - self.spec.leads)).any(axis=0)
        last = times[-1] - cells[:, ::-1].argmax(axis=1)
        return np.where(cells.any(axis=1), last - self.onset, -np.inf)

    def _has_blank(self) -> Array:
        """Flag the units that have a blank in some column that the options name."""
        sample_log = self.sample_log
        codes = [sample_log.reasons.index(reason) for reason in sample_log.columns]
        return np.any([np.isin(sample_log.unit_reason, codes), *self._lacking().values()], axis=0)

    def _lacking(self) -> dict[str, Array]:
        """For each covariate, flag the units that lack it in some period with an outcome."""
        return {
            name: (self.sample_log.available & ~x).sum(axis=1) > 0
            for name, x in self.usable.items()
        }

    def _causes(self, units: Array) -> Iterator[Cause]:
        """Group the units that were left out by cause."""
        sample_log, spec, units = self.sample_log, self.spec, units.copy()
        needed = 1 + spec.ma_order
        before = self.onset - spec.leads
        spans = find_spans(sample_log.available, None, before, spec.outcome_order, needed)
        long_enough = spans.pre_event >= needed
        short = [
            k
            for k, reason in enumerate(sample_log.reasons)
            if reason.startswith(("too few", "fewer"))
        ]
        for name, lacking in self._lacking().items():
            if (
                blamed := units & lacking & long_enough & np.isin(sample_log.unit_reason, short)
            ).any():
                text = f"the covariate {name!r} is blank in periods that the model needs"
                yield Cause(blamed.sum(), text, self._fill(name), name)
                units &= ~blamed
        for code, count in zip(
            *np.unique(sample_log.unit_reason[units], return_counts=True), strict=True
        ):
            reason = sample_log.reasons[code]
            if (column := sample_log.columns.get(reason)) is not None:
                text = reason if reason.startswith(f"{column} ") else f"{reason} in {column!r}"
                yield Cause(count, text, f"fill in {column!r}, or fit without it", column)
            else:
                yield Cause(count, reason, self._simpler_options() if code in short else "")

    def _cut_by_covariates(self) -> list[Cause]:
        """Name the covariates whose blanks cost the kept units some of their outcomes."""
        unused = (
            self.sample_log.available & ~self.sample_log.observed & self.sample_log.kept[:, None]
        )
        counts = {name: (unused & ~x).any(axis=1).sum() for name, x in self.usable.items()}
        return [
            Cause(count, f"blanks in the covariate {name!r} cut the series", self._fill(name), name)
            for name, count in counts.items()
            if count
        ]

    def _fill(self, covariate: str) -> str:
        lags = f"lower {named('covariate_lags')}, " if self.spec.covariate_lags else ""
        return f"fill in {covariate!r}, {lags}or fit without it"

    def _simpler_options(self) -> str:
        """Suggest dropping lags, leads or MA terms, which each need one more pre-event period."""
        options = (x for x in ("outcome_order", "leads", "ma_order") if getattr(self.spec, x))
        settings = " or ".join(setting(name, 0) for name in options)
        return f"set {settings}" if settings else ""


def _explained(causes: list[Cause]) -> str:
    """Return the sentences that give these causes and their remedies."""
    if not causes:
        return ""
    why = "; ".join(f"{cause.text} ({with_count(cause.count, 'unit')})" for cause in causes)
    remedies = "; and ".join(dict.fromkeys(cause.remedy for cause in causes if cause.remedy))
    return f"The cause: {why}." + (f" To keep them, {remedies}." if remedies else "")
