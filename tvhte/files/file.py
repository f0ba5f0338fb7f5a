"""The options for reading a file and for spacing its periods, each declared once."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tvhte.errors import DataError, SpecificationError
from tvhte.options import Names, document, normalise_options, option
from tvhte.spelling import named


@dataclass(frozen=True)
class File:
    """A path with options for reading it, for what tvhte cannot detect from the file itself.

    Args:
        path: A CSV or TSV (compressed or not), Excel, Stata, SAS, SPSS, Parquet, Feather or R data
            file; or several, as a list or a pattern such as "rates_*.csv".
        {options}

    Examples:
        >>> import tvhte
        >>> data = tvhte.simulate(300, event=(4, 6, None)).data
        >>> data.to_csv("panel.csv", sep=";", decimal=",", na_rep="n/d", index=False)
        >>> file = tvhte.File("panel.csv", decimal=",", missing="n/d")
        >>> tvhte.fit(file, "unit", "time", "outcome", "event", preset="flexible").n_units
        300
    """

    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
    sheet: str | None = option(
        None,
        "The name of the Excel worksheet, or of the object in an R file, to read.",
        metavar="NAME",
    )
    header_row: int | None = option(
        None, "The number of the line or row that holds the column names, counted from 1.", least=1
    )
    encoding: str | None = option(
        None, "The encoding of a text file, such as cp1250.", metavar="NAME"
    )
    delimiter: str | None = option(
        None, "The character between the fields of a text file, or 'tab'.", metavar="CHAR"
    )
    decimal: Literal[".", ","] | None = option(
        None, "The decimal mark of the numbers, '.' or ','.", metavar="MARK"
    )
    missing: Names = option(
        (),
        "Further texts or numbers that mean a missing value, such as Suppressed or -99.",
        metavar="MARK",
    )
    day_first: bool | None = option(
        None,
        "Whether dates put the day before the month, so that 01/02/2008 is the first of February.",
    )
    categories: Names = option(
        (), "Columns whose numbers are codes of categories, and not quantities.", metavar="COLUMN"
    )

    flags: Names = option(
        (),
        "Footnote marks that may follow a number and are ignored, such as Eurostat's e and p.",
        metavar="MARK",
    )
    drop_duplicates: bool = option(
        False, "Whether to keep only one of several rows that are the same in every column."
    )

    def __post_init__(self) -> None:
        try:
            normalise_options(self)
            for name in ("encoding", "delimiter"):
                if not isinstance(value := getattr(self, name), str | None):
                    raise SpecificationError(
                        f"{named(name, subject=True)} must be text, not {value!r}."
                    )
        except SpecificationError as error:
            raise DataError(str(error)) from None


document(File, File)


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
