"""What it costs a study that units are left out, and the cause to name."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import DataError, IdentificationError, TvhteError, listing
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.sample.ledger import Ledger
from tvhte.sample.spans import find_spans

FEW_TREATED = 'With estimator="forecast", one treated unit is enough.'


@dataclass(frozen=True)
class Cause:
    count: int
    text: str
    remedy: str
    column: str | None = None  # whose blanks it is due to


@dataclass(frozen=True)
class Losses:
    """Compares the outcomes that the window offered with those that are left."""

    ledger: Ledger
    onset: Array
    spec: Specification
    usable: dict[str, Array]  # for each covariate, (N, T) flags of the cells that have it

    def warnings(self, periods: pd.Index, time_effects: bool) -> list[str]:
        """Name every loss that changes the design: controls, cohorts and event times."""
        ledger, spec = self.ledger, self.spec
        if np.array_equal(ledger.offered, ledger.observed):
            return []
        offered, times = ledger.offered, np.arange(len(periods))
        # A unit with no outcome before its event is of no use to any estimator.
        eligible = (offered & (times < self.onset[:, None])).sum(axis=1) > 0
        last = times[offered.any(axis=0)][-1]
        date = np.where(self.onset - spec.leads > last, np.inf, self.onset)
        lost, untreated = eligible & ~ledger.kept, np.isinf(date)
        gone = lost & ~np.isin(date, date[ledger.kept])
        blank = lost & self._has_blank()

        facts, blamed = [], gone.copy()
        if (gone & untreated).any():
            facts.append(f"All {np.sum(gone & untreated):,} untreated units are left out.")
        if len(cohorts := periods[np.unique(date[gone & ~untreated]).clip(max=last).astype(int)]):
            subject = "cohort {} is" if len(cohorts) == 1 else "cohorts {} are"
            facts.append(f"The whole {subject.format(listing(cohorts))} left out.")
        for kind, units in (
            ("untreated", eligible & untreated),
            ("treated", eligible & ~untreated),
        ):
            if 2 * np.sum(units & blank) > units.sum() and (units & blank & ~gone).any():
                facts.append(
                    f"{np.sum(units & lost):,} of {units.sum():,} {kind} units are left out."
                )
                blamed |= units & lost
        compared = len(np.unique(date[eligible])) > 1 and spec.time_effects is not False
        if compared and len(np.unique(date[ledger.kept])) == 1:
            facts.append(
                "No unit is left to compare with, so the time effects absorb the average effect."
                if time_effects
                else "No unit is left to compare with, so the model has no time effects, and all "
                "else that changed counts as the effect."
            )
        reach = self._last_event_times(offered & eligible[:, None], compared)
        horizon = self._last_event_times(ledger.observed, False).max()
        cut = []
        if reach.max() > horizon:
            blamed |= lost & (reach > horizon)
            cut = self._cut_by_covariates()
            span = " to ".join(dict.fromkeys(f"{each:.0f}" for each in (horizon + 1, reach.max())))
            span = span.replace(" to ", " and ") if reach.max() == horizon + 2 else span
            facts.append(f"There is no estimate at event time{'s' * (' ' in span)} {span}.")
        causes = [*self._causes(blamed), *cut] if facts else []
        return [" ".join([*facts, _explained(causes)])] if causes else []

    def refusal(self, panel: Panel, needed: tuple[int, int], n_treated: int) -> TvhteError:
        """Say why too little is left to fit. `needed` counts the units, and the treated ones."""
        labels = panel.calendar.labels
        kind = DataError if len(panel.units) < needed[0] else IdentificationError
        return self.cross_sections(panel) or kind(
            f"{panel.table.name}: too few units or periods. The model needs {needed[0]} units, "
            f"{needed[1]} of them observed before and after their event; there are "
            f"{self.ledger.kept.sum():,} and {n_treated:,}, in {len(labels)} periods from "
            f"{labels[0]} to {labels[-1]}. {self.remedy()}"
            + (f" {FEW_TREATED}" if 0 < n_treated < self.ledger.kept.sum() else "")
        )

    def blames_a_column(self) -> bool:
        causes = [*self._causes(~self.ledger.kept), *self._cut_by_covariates()]
        return any(each.column for each in causes)

    def remedy(self, *, of_time_effects: bool = True) -> str:
        """Blame the event dates only where no column's blanks explain the loss."""
        causes = [*self._causes(~self.ledger.kept), *self._cut_by_covariates()]
        sentences = [_explained(causes)]
        if of_time_effects and "nobody is untreated" in self.ledger.reasons:
            sentences.append(
                "Periods in which nobody is untreated were trimmed; time_effects=False keeps them."
            )
        if not any(each.column for each in causes):
            sentences.append("Check the event dates, or widen the window.")
        return " ".join(filter(None, sentences))

    @staticmethod
    def cross_sections(panel: Panel) -> TvhteError | None:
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
        """Return each unit's last one. If units are `compared`, a period needs an untreated one."""
        times = np.arange(cells.shape[1])
        if compared:
            cells = cells & (cells & (times < self.onset[:, None] - self.spec.leads)).any(axis=0)
        last = times[-1] - cells[:, ::-1].argmax(axis=1)
        return np.where(cells.any(axis=1), last - self.onset, -np.inf)

    def _has_blank(self) -> Array:
        """Flag the units that have a blank in some column that the options name."""
        ledger = self.ledger
        codes = [ledger.reasons.index(reason) for reason in ledger.columns]
        return np.any([np.isin(ledger.unit_reason, codes), *self._lacking().values()], axis=0)

    def _lacking(self) -> dict[str, Array]:
        return {name: (self.ledger.offered & ~x).sum(axis=1) > 0 for name, x in self.usable.items()}

    def _causes(self, units: Array) -> Iterator[Cause]:
        """Group the units that were left out by cause."""
        ledger, spec, units = self.ledger, self.spec, units.copy()
        needed = 1 + spec.ma_order
        before = self.onset - spec.leads
        long = (
            find_spans(ledger.offered, None, before, spec.outcome_order, needed).pre_event >= needed
        )
        short = [
            k for k, reason in enumerate(ledger.reasons) if reason.startswith(("too few", "fewer"))
        ]
        for name, lacking in self._lacking().items():
            if (blamed := units & lacking & long & np.isin(ledger.unit_reason, short)).any():
                text = f"the covariate {name!r} is blank in periods that the model needs"
                yield Cause(blamed.sum(), text, self._fill(name), name)
                units &= ~blamed
        for code, count in zip(
            *np.unique(ledger.unit_reason[units], return_counts=True), strict=True
        ):
            reason = ledger.reasons[code]
            if (column := ledger.columns.get(reason)) is not None:
                text = reason if reason.startswith(f"{column} ") else f"{reason} in {column!r}"
                yield Cause(count, text, f"fill in {column!r}, or fit without it", column)
            else:
                yield Cause(count, reason, self._ask_for_less() if code in short else "")

    def _cut_by_covariates(self) -> list[Cause]:
        """Name the covariates whose blanks cost the kept units some of their outcomes."""
        unused = self.ledger.offered & ~self.ledger.observed & self.ledger.kept[:, None]
        counts = {name: (unused & ~x).any(axis=1).sum() for name, x in self.usable.items()}
        return [
            Cause(count, f"blanks in the covariate {name!r} cut the series", self._fill(name), name)
            for name, count in counts.items()
            if count
        ]

    def _fill(self, covariate: str) -> str:
        lags = "lower covariate_lags, " if self.spec.covariate_lags else ""
        return f"fill in {covariate!r}, {lags}or fit without it"

    def _ask_for_less(self) -> str:
        """Each lag, lead and MA term takes one more period before the event."""
        options = (x for x in ("outcome_order", "leads", "ma_order") if getattr(self.spec, x))
        return f"set {settings}" if (settings := " or ".join(f"{x}=0" for x in options)) else ""


def _explained(causes: list[Cause]) -> str:
    if not causes:
        return ""
    why = "; ".join(f"{each.text} ({each.count:,} units)" for each in causes)
    remedies = "; and ".join(dict.fromkeys(each.remedy for each in causes if each.remedy))
    return f"The cause: {why}." + (f" To keep them, {remedies}." if remedies else "")
