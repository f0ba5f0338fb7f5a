"""Read R data files. Only the chosen data frame is converted, each column by its class."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rdata import conversion
from rdata.parser import RObject, RObjectType, parse_data

from tvhte.arrays import Array
from tvhte.errors import DataError, listing
from tvhte.files.date_formats import stata_format
from tvhte.files.stata import is_coded
from tvhte.files.table import Table, numbered
from tvhte.spelling import named

# Under these classes, the stored values can be used without conversion.
PLAIN = {"AsIs", "labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "pseries", "ts"}
PLAIN |= {"double", "numeric", "integer", "character", "logical", "matrix", "array", "glue"}
PLAIN |= {"difftime", "units", "yearmon", "yearqtr"}
DATES = ("yearmonth", "yearquarter", "yearweek", "Date")
VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


class Unusable(Exception):
    """A column cannot be read. This becomes an error only if the column is used."""


def read_r(content: bytes, name: str, frame_name: str | None) -> Table:
    with warnings.catch_warnings(action="ignore"):
        try:
            parsed = parse_data(content, extension=".rda" if content[:1] == b"R" else ".rds")
        except (NotImplementedError, KeyError) as error:
            raise DataError(
                f"{name} holds a kind of R object that cannot be read ({error}). Save just the "
                "data frame, with saveRDS(), and without columns of raw bytes."
            ) from None
        reader = _Reader(parsed.extra.encoding)
        frames = dict(reader.frames(parsed.object))
        if frame_name not in frames and (frame_name is not None or len(frames) != 1):
            available = listing(map(repr, frames)) or "none"
            raise DataError(
                f"{name}: set {named('sheet')} to the name of one of its data frames ({available})."
            )
        return reader.table(frames[frame_name or next(iter(frames))], name)


class _Reader:
    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding

    def frames(self, top: RObject) -> Iterator[tuple[str, RObject]]:
        """Yield the file's one data frame, or those of a workspace or a list."""
        objects = self._pairs(top) if top.info.type == RObjectType.LIST else {"": top}
        if top.info.type == RObjectType.VEC and "data.frame" not in self._classes(top):
            objects = dict(zip(self._attribute(top, "names"), top.value, strict=False))
        yield from (
            (key, value) for key, value in objects.items() if "data.frame" in self._classes(value)
        )

    def table(self, frame: RObject, name: str) -> Table:
        names, columns, forms, unusable, coded = self._attribute(frame, "names"), {}, {}, {}, []
        for k, (header, column) in enumerate(zip(names, frame.value, strict=True)):
            try:
                columns[k], form = self._column(column)
            except Unusable as reason:
                unusable[header] = str(reason)
                continue
            if form:
                forms[header] = form
            if is_coded(columns[k], self._attribute(column, "labels")):
                coded.append(header)
        data = pd.DataFrame(columns).reindex(columns=range(len(names))).set_axis(names, axis=1)
        return Table(numbered(data), name, forms=forms, unusable=unusable, coded=tuple(coded))

    def _column(self, column: RObject) -> tuple[pd.Series, str | None]:
        """Return the column's values, and its date format if the values are counts of days."""
        classes = self._classes(column)
        if column.info.type not in VECTORS or np.prod(self._attribute(column, "dim")[1:]) > 1:
            description = f"of class {classes[0]}" if classes else "a list or a matrix"
            raise Unusable(f"in R it is {description}. Make it a plain vector there")
        stored = self._values(column)
        if "integer64" in classes:
            integers = np.ma.getdata(stored).view("int64")
            return pd.Series(
                pd.arrays.IntegerArray(integers, integers == np.iinfo("int64").min)
            ), None
        values = _series(stored)
        if "factor" in classes:
            levels = pd.Series(
                self._attribute(column, "levels"),
                range(1, 1 + len(self._attribute(column, "levels"))),
            )
            return values.map(levels).astype(pd.CategoricalDtype(levels.dropna().unique())), None
        if "POSIXct" in classes:
            return _clock_times(
                values.to_numpy(float, na_value=np.nan), self._attribute(column, "tzone")
            ), None
        if form := next((r_class for r_class in DATES if r_class in classes), None):
            return values.astype(float), form
        if unknown := [r_class for r_class in classes if r_class not in PLAIN]:
            raise Unusable(
                f"its R class {unknown[0]} is unknown. Make it a number, text or Date in R"
            )
        values = values.mask(values.isin(self._attribute(column, "na_values")))
        if bounds := self._attribute(column, "na_range"):
            values = values.mask(values.between(*bounds).fillna(False))
        return values, next(map(stata_format, self._attribute(column, "format.stata")), None)

    def _values(self, vector: RObject) -> Array:
        without_attributes = replace(
            vector, attributes=None, info=replace(vector.info, object=False)
        )
        return conversion.convert(without_attributes, default_encoding=self._encoding)

    def _classes(self, value: RObject) -> list[str]:
        return self._attribute(value, "class")

    def _attribute(self, value: RObject, name: str) -> list[Any]:
        attribute = self._pairs(value.attributes).get(name)
        return (
            self._values(attribute).tolist() if attribute and attribute.info.type in VECTORS else []
        )

    def _pairs(self, node: RObject | None) -> dict[str, RObject]:
        """Return the named entries of an R pairlist."""
        pairs = {}
        while node is not None and node.info.type == RObjectType.LIST:
            if node.tag is not None:
                key = conversion.convert(node.tag, default_encoding=self._encoding)
                pairs[str(key)] = node.value[0]
            node = node.value[1]
        return pairs


def _series(values: Array) -> pd.Series:
    if not np.ma.is_masked(values):
        return pd.Series(np.asarray(values))
    nullable = (
        pd.array(np.ma.getdata(values)) if values.dtype.kind in "ib" else np.ma.getdata(values)
    )
    return pd.Series(nullable).mask(np.ma.getmaskarray(values))


def _clock_times(seconds: Array, zones: list[str]) -> pd.Series:
    """Convert POSIXct seconds to local clock times.

    Infinite values become the latest and the earliest possible date.
    """
    finite = np.isfinite(seconds)
    stamps = pd.Series(np.where(finite, seconds, 0).astype("int64").astype("M8[s]")).where(finite)
    stamps = _in_zone(stamps, zones[0] if zones else "")
    for sign, end in ((1, "9999-12-31"), (-1, "0001-01-01")):
        stamps = stamps.mask(seconds == sign * np.inf, np.datetime64(end, "s"))
    return stamps


def _in_zone(stamps: pd.Series, zone: str) -> pd.Series:
    """Convert UTC times to the stated time zone.

    If no valid zone is stated, the file's author saw local times. Local midnights then all fall
    within about an hour of one UTC time of day, and are restored to their dates.
    """
    if zone:
        with suppress(KeyError, ValueError):
            return stamps.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    distinct = pd.DatetimeIndex(stamps.dropna().unique())
    for zone_guess in ("12h", "14h"):  # The second shift is for New Zealand and zones east of it.
        days = (distinct + pd.Timedelta(zone_guess)).normalize()
        offsets = (distinct - days).total_seconds()
        if len(days) and days.is_unique and np.ptp(offsets) <= 3600 and not (offsets % 900).any():
            later = (distinct + pd.Timedelta("14h")).normalize()
            shift = "14h" if (later.day == 1).all() else zone_guess
            return (stamps + pd.Timedelta(shift)).dt.normalize()
    return stamps
