"""The options that say how a panel's periods are spaced."""

from dataclasses import dataclass
from typing import Literal

from tvhte.options import normalise_options, option

Frequency = Literal["year", "half", "quarter", "month", "week", "weekday", "day"]


@dataclass(frozen=True)
class PeriodOptions:
    frequency: Frequency | int | None = option(
        None,
        "How long a period is: year, half, quarter, month, week, weekday or day; or the step of "
        "numbered periods. By default it is inferred from the data.",
        metavar="NAME",
        least=1,
    )
    consecutive: bool = option(
        False, "Whether to take the observed periods as one step apart, whatever lies between them."
    )

    def __post_init__(self) -> None:
        normalise_options(self)
