"""How far to trust the county application: state clusters, and an invented event."""

from dataclasses import replace

import pandas as pd

from tvhte.api.functions import fit_panel
from tvhte.display.tables import TableExhibit
from tvhte.errors import TvhteError
from tvhte.files.table import Table
from tvhte.model.specification import Specification
from tvhte.panel.panel import Panel
from tvhte.report.stored import Roles

STATE_COLUMNS = ["direct", "direct_se", "direct_se_state", "total", "total_se", "total_se_state"]
PLACEBO_COLUMNS = ["average", "average_covers", "units_cover", "spread", "spread_real_event"]


def state_clusters(panel: Panel, roles: Roles, name: str, spec: Specification) -> TableExhibit:
    """Set the averages' standard errors by county beside those by state."""
    frame = pd.DataFrame(columns=STATE_COLUMNS, index=pd.Index([], name="event_time"))
    note = "The stand-in's units have no states."
    if roles.unit == "fips":
        rows = panel.table.frame.assign(state=panel.table.frame["fips"].astype(int) // 1000)
        panel = Panel.of(Table(rows, roles.file), roles.unit, roles.time)
        try:
            by_county, by_state = (
                fit_panel(panel, roles.outcome, roles.event, replace(spec, cluster=each))
                for each in (None, "state")
            )
            frame = by_county.average_effects().join(by_state.average_effects(), rsuffix="_state")
        except TvhteError as error:
            note = str(error)
        else:
            ratios = frame.filter(like="se_state").to_numpy() / frame.filter(regex="se$").to_numpy()
            note = (
                f"Clustered by state ({by_state.n_clusters}), the standard errors are "
                f"{ratios.min():.1f} to {ratios.max():.1f} times those by county. Counties share "
                "their state's shocks, so much of a county's estimate says how its state fared, "
                "and neighbours are not separate evidence."
            )
    frame = frame[STATE_COLUMNS].reset_index()
    title = "Average effects, with errors clustered by state"
    return TableExhibit("state_clusters", title, frame, f"Model {name}. {note}")


def invented_event(panel: Panel, roles: Roles, name: str, spec: Specification) -> TableExhibit:
    """Fit the same model to the years before the event, with the latest date that they allow."""
    fit = fit_panel(panel, roles.outcome, roles.event, spec)
    try:
        frame = fit.placebo(1, progress=False)
    except TvhteError as error:
        frame = pd.DataFrame(columns=PLACEBO_COLUMNS, index=pd.Index([], name="event_time"))
        note = str(error)
    else:
        frame["spread_real_event"] = fit.posterior().spread((), total=True)["sd"]
        shares = frame["spread"] / frame["spread_real_event"]
        note = (
            f"An event is invented in {roles.event - len(frame)}, and the years from "
            f"{roles.event} on are left out, so every true effect is zero. Yet the spread of the "
            f"total effects is {shares.min():.0%} to {shares.max():.0%} of the real event's, and "
            f"{frame['units_cover'].mean():.0%} of the units' 95% intervals cover zero. With "
            "no untreated counties, the model takes whatever moves unemployment for an effect. "
            "So read a county's effect as its departure from its earlier path, whatever the cause."
        )
    frame = frame[PLACEBO_COLUMNS].reset_index()
    shown = frame.drop(columns="average_covers").rename(
        columns={"units_cover": "intervals covering 0", "spread_real_event": "spread, real event"}
    )
    title = "An invented event, where there is no effect"
    return TableExhibit("invented_event", title, frame, f"Model {name}. {note}", shown)
