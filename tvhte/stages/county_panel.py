"""The stage that builds the county panel from the configured source."""

from tvhte.counties import archive, standin
from tvhte.counties.rates import Selection, in_territory, select_counties
from tvhte.counties.sources import NO_TERRITORIES, CountyQuery, obtain
from tvhte.errors import DataError
from tvhte.files.download import Downloader
from tvhte.report.folders import write_json
from tvhte.report.stored_panel import ColumnRoles, Source, save_panel
from tvhte.stages.request import Request


class CountyPanel(Request):
    query: CountyQuery
    event: int
    attempt: int  # This rises when real data become available, which reruns the rule.

    def run_with(self, downloader: Downloader) -> str:
        rates, selection = obtain(self.query, downloader), self.query.selection
        panel, left_out = select_counties(rates.annual, selection)
        years = f"{selection.first_year} to {selection.last_year}"
        if panel.empty:
            raise DataError(
                f"No county has {selection.min_months} months in each year from {years}. "
                "Lower min_months, or leave out a year that is not over."
            )
        notes = [f"A year's rate is the mean of its available months, {years}."]
        if selection.territories and not in_territory(panel["fips"]).any():
            notes.append(NO_TERRITORIES)
        roles = ColumnRoles("the county panel", "fips", "year", "rate", self.event, "county")
        if rates.source == "standin":
            panel, notes = panel[["fips", "year", "rate"]].rename(columns={"fips": "unit"}), []
            roles = ColumnRoles("the stand-in", "unit", "year", "rate", self.event)
        source = Source(
            rates.source, rates.description, rates.vintage, rates.checksums, rates.skipped, notes
        )
        save_panel(self.folders, panel, roles, source, left_out)
        rates.annual.to_parquet(self.folders.annual)
        write_json(self.folders.attempt, self.attempt)
        n_units = panel[roles.unit].nunique()
        return f"kept {n_units:,} units and left out {len(left_out):,}, from {rates.description}"


class StandinSummary(Request):
    """Recompute the summary of the archive from which the stand-in is drawn."""

    location: str | None

    def run_with(self, downloader: Downloader) -> str:
        rates = archive.load(self.location or archive.LOCATION, downloader)
        selection = Selection(min(archive.CHECKSUMS), max(archive.CHECKSUMS))
        states = select_counties(rates.annual, selection)[0]
        municipios = archive.load_puerto_rico(self.location, downloader).annual
        summary = standin.summarise(states, municipios, rates.vintage)
        write_json(self.folders.results / standin.SUMMARY.name, summary)
        return "summarised the archive"
