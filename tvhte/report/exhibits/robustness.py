"""Robustness checks of the county application: clustering by state, and a placebo event."""

import pandas as pd

from tvhte.display.tables import Sheet
from tvhte.report.choices import ReportOutline
from tvhte.report.exhibit import DatasetExhibit, Section
from tvhte.report.subjects import Dataset
from tvhte.storage.files import frame_from_json, read_json

STATE_COLUMNS = ["direct", "direct_se", "direct_se_state", "total", "total_se", "total_se_state"]
PLACEBO_COLUMNS = ["average", "average_covers", "units_cover", "spread", "spread_real_event"]


class StateClusters(DatasetExhibit):
    name, section, folded = "state_clusters", Section.effects, True
    requires = "compared"
    title = "Average effects, with standard errors clustered by state"

    def model_of(self, dataset: Dataset) -> str:
        return dataset.main.name

    def is_ruled_out(self, outline: ReportOutline) -> bool:
        return outline.simulated

    def has_content(self, dataset: Dataset) -> bool:
        return not dataset.source.simulated

    def table(self, dataset: Dataset) -> Sheet:
        if dataset.source.simulated:
            return _empty(dataset, STATE_COLUMNS, "The stand-in's units have no states.")
        computed = read_json(dataset.files["checks"])["state_clusters"]
        if "failure" in computed:
            return _empty(dataset, STATE_COLUMNS, computed["failure"])
        frame = frame_from_json(computed["table"]).set_index("event_time")
        ratios = frame.filter(like="se_state").to_numpy() / frame.filter(regex="se$").to_numpy()
        finding = (
            f"With {computed['n_states']} states as clusters, the standard errors are "
            f"{ratios.min():.1f} to {ratios.max():.1f} times those clustered by county."
        )
        note = (
            f"Model {dataset.main.name}. {finding} Counties share their state's shocks, so much "
            "of a county's estimate reflects how its state fared, and neighbouring counties are "
            "not independent evidence."
        )
        frame = frame[STATE_COLUMNS].reset_index()
        return Sheet(frame, note, finding=finding)


class CountyPlacebo(DatasetExhibit):
    name, section = "invented_event", Section.checks
    requires = "compared"
    title = "Placebo test: an invented event with no effect"

    def model_of(self, dataset: Dataset) -> str:
        return dataset.main.name

    def table(self, dataset: Dataset) -> Sheet:
        computed, event = read_json(dataset.files["checks"])["placebo"], dataset.data.roles.event
        if "failure" in computed:
            return _empty(dataset, PLACEBO_COLUMNS, computed["failure"])
        frame = frame_from_json(computed["table"]).set_index("event_time")
        shares = frame["spread"] / frame["spread_real_event"]
        date, size = event - len(frame), f"{shares.min():.0%} to {shares.max():.0%}"
        advice = (
            "A county's effect should therefore be read as its departure from its earlier path, "
            "whatever the cause."
        )
        note = (
            f"Model {dataset.main.name}. A placebo event is invented in {date}, and the years "
            f"from {event} on are left out, so every true effect is zero. Yet the estimated "
            f"standard deviation (SD) of the total effects is {size} of that for the real event, "
            f"and {frame['units_cover'].mean():.0%} of the units' 95% intervals cover zero. With "
            "no untreated counties, the model counts whatever moves unemployment as an effect. "
            f"{advice}"
        )
        finding = (
            f"For a placebo event in {date}, the estimated standard deviation of the effects is "
            f"{size} of that for the real event. {advice}"
        )
        frame = frame[PLACEBO_COLUMNS].reset_index()
        names = {
            "units_cover": "intervals covering 0",
            "spread": "SD, placebo",
            "spread_real_event": "SD, real event",
        }
        shown = frame.drop(columns="average_covers").rename(columns=names)
        return Sheet(frame, note, shown, dict.fromkeys(shown.columns[1:], 2), finding=finding)

    def caveat(self, dataset: Dataset) -> str:
        if (covering := self.table(dataset).frame["units_cover"]).empty:
            return ""
        return (
            f"For a placebo event, {covering.mean():.0%} of them covered the true effect of zero."
        )


def _empty(dataset: Dataset, columns: list[str], reason: str) -> Sheet:
    frame = pd.DataFrame(columns=["event_time", *columns])
    return Sheet(frame, f"Model {dataset.main.name}. {reason}")
