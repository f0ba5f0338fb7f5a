"""The steps that turn the monthly table into a dataset's periods, and those into its panel."""

import logging
from dataclasses import replace

import pandas as pd

from tvhte.config.datasets import Aggregation, Condition, EventFile
from tvhte.counties import archive, breaks, monthly, standin
from tvhte.counties.extract import spanning
from tvhte.counties.puerto_rico import PuertoRico
from tvhte.counties.selection import Selection, in_territory, select_counties
from tvhte.errors import DataError, listing
from tvhte.files.file import PeriodOptions
from tvhte.files.manifest import Manifest
from tvhte.files.table import Table
from tvhte.stages.preparing import PanelStep, among, completed, filtered
from tvhte.stages.step import Step
from tvhte.storage.files import Files, read_json, write_json
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source

LOG = logging.getLogger("tvhte")
NO_TERRITORIES = "Territories were asked for, but this copy of BLS's county file holds none."


class AggregateMonths(Step):
    first_year: int
    last_year: int
    territories: bool
    measures: list[str]
    outcome: list[str]  # The measures that make the outcome. The others are always averaged.
    filter: list[Condition]
    aggregate: Aggregation

    def run(self, inputs: Files, outputs: Files) -> str:
        manifest, to = Manifest.load(inputs["manifest"]), self.aggregate.to
        annual_means = self.aggregate == Aggregation(to="year")
        if manifest.source == "standin" and (self.filter or not annual_means):
            wanted = "a `filter`" if self.filter else "the months that `aggregate` needs"
            raise standin.refusal(wanted, manifest.skipped)
        rows, years = pd.read_parquet(inputs["monthly"]), (self.first_year, self.last_year)
        months = filtered(monthly.of_years(rows, self.measures, *years), self.filter)
        how = dict.fromkeys(self.measures, "mean") | dict.fromkeys(self.outcome, self.aggregate.how)
        table = monthly.aggregate(months, to, how, self.outcome, self.aggregate.min_periods)
        source = self._source(manifest, months, table)
        periods = table.frame
        if self.territories:
            periods, source = self._with_puerto_rico(periods, source, inputs, annual_means)
        periods.to_parquet(outputs["periods"])
        source.save(outputs["source"])
        return f"combined {len(months.frame):,} rows into {len(periods):,}, by {to}"

    def _source(self, manifest: Manifest, months: Table, periods: Table) -> Source:
        """Describe the data of this dataset alone, although others may share the download."""
        checksums = manifest.checksums
        if manifest.source == "archive":
            names = archive.file_names(spanning(self.measures, self.first_year, self.last_year))
            checksums = {name: checksums[name] for name in names if name in checksums}
        to, how, notes = self.aggregate.to, self.aggregate.how, list(periods.notes)
        if manifest.source == "standin" or to == "month":
            notes.pop()
        elif how == "mean" and not self.aggregate.min_periods:
            means = "is the mean" if len(self.outcome) == 1 else "are the means"
            notes[-1] = (
                f"A {to}'s {' and '.join(self.outcome)} {means} of its available months, "
                f"{self.first_year} to {self.last_year}."
            )
        if manifest.source != "standin":
            notes += breaks.notes(self.first_year, self.last_year)
        warnings = list(periods.warnings)
        used = {f"{month:%Y-%m}" for month in months.frame["month"].unique()}
        if preliminary := sorted(used.intersection(manifest.preliminary)):
            warnings.append(
                f"BLS marks its figures for {listing(preliminary)} as preliminary, and will revise "
                "them. To leave them out, end the panel earlier."
            )
        described = manifest.source, manifest.description, manifest.vintage
        return Source(*described, checksums, manifest.skipped, notes, warnings)

    def _with_puerto_rico(
        self, periods: pd.DataFrame, source: Source, inputs: Files, annual_means: bool
    ) -> tuple[pd.DataFrame, Source]:
        """Add the municipios' annual averages, if the monthly table lacks them."""
        added = PuertoRico(**read_json(inputs["puerto_rico"]))
        if added.missing and source.source == "bls":
            LOG.warning("%s", NO_TERRITORIES)
            return periods, replace(source, notes=[*source.notes, NO_TERRITORIES])
        if added.missing:
            raise DataError(added.missing)
        if added.columns and (self.filter or not annual_means):
            raise DataError(
                "The archive has only annual averages for Puerto Rico, so its months cannot be "
                "filtered or combined in another way. Use source bls, or `territories: false`."
            )
        description = "; ".join(filter(None, [source.description, added.description]))
        checksums = source.checksums | added.checksums
        return added.added_to(periods), replace(
            source, description=description, checksums=checksums
        )


class CountyPanel(PanelStep):
    min_months: int
    territories: bool

    def run(self, inputs: Files, outputs: Files) -> str:
        assert self.aggregate is not None
        source, time = Source.load(inputs["source"]), self.aggregate.to
        if source.simulated:
            self._refuse_what_the_standin_lacks(source)
        periods = pd.read_parquet(inputs["periods"])
        first, last = periods["year"].min(), periods["year"].max()
        rows, left_out = select_counties(periods, self.min_months, self.territories)
        if rows.empty:
            raise DataError(
                f"No county has {self.min_months} months in each year from {first} to {last}. "
                "Lower min_months, or leave out a year that is not over."
            )
        table = Table(rows, monthly.NAME, periods=PeriodOptions(**self.values_for(PeriodOptions)))
        if source.simulated:
            rows = rows[["fips", "year", "rate"]].rename(columns={"fips": "unit"})
            table = replace(table, frame=rows, name="the stand-in")
        unit, entry = table.frame.columns[0], self._for_periods(time, source)
        data = entry.checked(
            *completed(table, unit, time, self.timing, entry, among(inputs, self.not_inputs))
        )
        if not source.simulated:
            data = _with_names_and_months(data, rows)
        joined = data.source  # This describes the user's own files, if the dataset names any.
        if joined.checksums:
            source = replace(source, description=f"{source.description}; {joined.description}")
        notes, checksums = source.notes + joined.notes, source.checksums | joined.checksums
        source = replace(source, notes=notes, checksums=checksums)
        replace(data, source=source, left_out=left_out).save(outputs)
        return (
            f"kept {data.frame[unit].nunique():,} units and left out {len(left_out):,}, from "
            f"{source.description}"
        )

    def _refuse_what_the_standin_lacks(self, source: Source) -> None:
        columns = [name for name in self.columns.names if name not in (*self.baseline, "year")]
        lacking = {
            "`min_months`": self.min_months != 1,
            "event dates by state or county": isinstance(self.event, EventFile),
            "a `join`": self.join,
            f"the column {listing(columns)}": columns,
        }
        if any(lacking.values()):
            wanted = " or ".join(what for what, used in lacking.items() if used)
            raise standin.refusal(wanted, source.skipped)

    def _for_periods(self, time: str, source: Source) -> "CountyPanel":
        """Return these settings with the key `month` of a join taken as the panel's periods."""
        joins = [
            join.model_copy(
                update={
                    "key": [time if key.lower() == "month" else key for key in join.key],
                    "file_key": join.file_key or join.key,
                }
            )
            for join in self.join
        ]
        name = None if source.simulated else self.unit_name
        return self.model_copy(update={"join": joins, "unit_name": name})


def _with_names_and_months(data: StoredPanel, rows: pd.DataFrame) -> StoredPanel:
    """Begin the panel with the county's code and name, the period, the outcome and its months."""
    time, frame = data.roles.time, data.frame
    described = rows.set_index(["fips", time]).reindex(
        pd.MultiIndex.from_frame(frame[["fips", time]])
    )
    frame = frame.assign(**{name: described[name].to_numpy() for name in ("county", "months")})
    order = dict.fromkeys(["fips", "county", time, data.roles.outcome, "months", *frame.columns])
    return replace(data, frame=frame[list(order)].reset_index(drop=True))


def annual_rates(inputs: Files) -> tuple[pd.DataFrame, PuertoRico]:
    """Return the annual rates of the paper's years, with Puerto Rico's if they are available."""
    years = Selection().first_year, Selection().last_year
    months = monthly.of_years(pd.read_parquet(inputs["monthly"]), ["rate"], *years)
    annual = monthly.aggregate(months, "year", {"rate": "mean"}, ["rate"], None).frame
    puerto_rico = PuertoRico(**read_json(inputs["puerto_rico"]))
    return puerto_rico.added_to(annual), puerto_rico


class StandinSummary(Step):
    """Recompute the summary of the archive from which the stand-in is drawn."""

    def run(self, inputs: Files, outputs: Files) -> str:
        annual, puerto_rico = annual_rates(inputs)
        if puerto_rico.missing:
            raise DataError(puerto_rico.missing)
        states, municipios = select_counties(annual)[0], annual[in_territory(annual["fips"])]
        write_json(outputs["summary"], standin.summarise(states, municipios, archive.VINTAGE))
        return "summarised the archive"
