"""The options that choose a report's analyses, declared once for Python, flags and the config."""

from dataclasses import dataclass
from math import inf
from typing import Any, Literal

from tvhte.errors import SpecificationError
from tvhte.options import Names, Window, check_level, fits_type, normalise_options, option
from tvhte.spelling import named

DEFAULT_SIZES = (0, 0.5, 1, 1.5, 2)


@dataclass(frozen=True)
class ReportOptions:
    balanced: bool = option(False, "Whether the event study keeps the same units throughout.")
    controls: Literal["not_yet_treated", "never_treated"] = option(
        "not_yet_treated", "The controls of Callaway and Sant'Anna's estimator."
    )
    threshold: float = option(0.0, "What a unit's effect must pass to be discovered.", metavar="X")
    direction: Literal["above", "below"] = option("above", "On which side of the threshold.")
    fdr: float = option(0.05, "The false discovery rate.", metavar="X")
    explain_by: Names = option(
        (), "Unit characteristics to regress the effects on.", holds="traits"
    )
    synthetic_did: bool = option(False, "Whether synthetic DiD joins the estimators compared.")
    honest_did: bool = option(False, "Whether to add intervals that allow for a trend.")
    honest_did_sizes: Names = option(
        (), "Their bounds M, which are by default 0, 0.5, 1, 1.5 and 2.", metavar="M"
    )
    event_times: Window | None = option(None, "The first and last event time that are shown.")
    level: float = option(0.95, "The confidence level of the intervals.", metavar="P")
    digits: int | None = option(None, "The decimals of estimates. By default they suit the errors.")

    def __post_init__(self) -> None:
        normalise_options(self)
        check_level(self.fdr, "fdr")
        check_level(self.level, "level")
        first, last = ends = self.shown_times
        if not all(fits_type(end, int | None) for end in ends) or not (first or 0) <= 0 <= (
            last or 0
        ):
            raise SpecificationError(
                f"{named('event_times', subject=True)} must be two whole numbers, the first at "
                f"most 0 and the last at least 0, not {first} and {last}."
            )
        try:
            is_valid = all(0 <= size < inf for size in self.sizes)
        except ValueError:
            is_valid = False
        if not is_valid:
            raise SpecificationError(
                f"{named('honest_did_sizes', subject=True)} must be numbers of zero or more."
            )

    @property
    def shown_times(self) -> tuple[Any, Any]:
        return self.event_times or (None, None)

    @property
    def sizes(self) -> tuple[float, ...]:
        """The bounds of HonestDiD, or none if it was not asked for."""
        return tuple(map(float, self.honest_did_sizes or DEFAULT_SIZES * self.honest_did))

    @property
    def criterion(self) -> str:
        """The rule that selects units, as words that follow "an effect"."""
        rate = f"a false discovery rate of {100 * self.fdr:g}%"
        return f"{self.direction} {self.threshold:g}, at {rate}"
