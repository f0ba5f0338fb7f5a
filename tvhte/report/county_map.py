"""The page's maps of US counties: which models have one, and what each shows.

The browser colours the counties, from the values that are computed here.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from tvhte.display.rounding import decimals_for, number_text
from tvhte.errors import ConfigError, listing
from tvhte.panel.ids import id_texts
from tvhte.report import county_shapes as shapes
from tvhte.report.subjects import Dataset, Model
from tvhte.storage.look_up import UNTREATED

MAX_COUNTIES = 4000
MIN_MATCHED = 0.9
N_COLOURS = 64
NO_SHAPES = "A map of US counties needs the extra `maps`: `pip install basemap-data pyshp`."


@dataclass(frozen=True)
class Maps:
    by_model: dict[str, dict[str, Any]]
    # SVG paths, by unit id, or by FIPS code for a county that is not in the data.
    outlines: dict[str, str]
    centres: dict[str, tuple[int, int]]  # The centres of the counties that a map marks with a dot.
    view_box: str = shapes.VIEW_BOX
    note: str = ""  # Why there is no map, although the units are counties.


def maps_of(dataset: Dataset, wanted: bool | Literal["auto"]) -> Maps:
    """Give a model a map if 90% of its unit ids are county FIPS codes, or if the config asks."""
    required = wanted is True
    # With equal effects, a map would only show for how many event times each unit is observed.
    differing = (model for model in dataset.models.values() if model.units_differ)
    models = [model for model in differing if required or _may_be_counties(model)]
    if dataset.source.simulated or not wanted or not models:
        return Maps({}, {}, {})
    if (path := shapes.shapes_file()) is None:
        if required:
            raise ConfigError(f"{NO_SHAPES} Or set `map: false`.")
        return Maps({}, {}, {}, note=NO_SHAPES)
    counties, maps, ids = shapes.read_shapes(path), {}, dict[str, str]()
    for model in models:
        units = model.units[model.stored.main_method].dropna(subset="mean_total")
        fips = shapes.as_fips(units["unit"])
        drawn = fips.isin(counties.codes) & ~fips.duplicated()
        if required and not drawn.any():
            raise ConfigError(
                "`map: true`, but no unit id is a county's FIPS code. Set `map: false`."
            )
        if required or drawn.mean() >= MIN_MATCHED:
            known = _known_units(model)
            maps[model.name] = _map(model, units[drawn], known, counties.codes)
            ids = known.dropna().drop_duplicates("fips").set_index("fips")["id"].to_dict() | ids
    if not maps:
        return Maps({}, {}, {})
    dotted = {unit for county_map in maps.values() for unit in county_map["dotted"]}
    return Maps(
        maps,
        {ids.get(code, code): outline for code, outline in counties.svg_paths().items()},
        {
            ids[code]: centre
            for code, centre in counties.centres().items()
            if ids.get(code) in dotted
        },
    )


def _may_be_counties(model: Model) -> bool:
    ids = model.units[model.stored.main_method]["unit"]
    return bool(len(ids) <= MAX_COUNTIES and shapes.as_fips(ids).notna().mean() >= MIN_MATCHED)


def _known_units(model: Model) -> pd.DataFrame:
    """Return the id, name, status and FIPS code of each unit that the look-up lists."""
    look_up = model.stored.look_up
    rows = [(unit, name, "") for unit, name, _ in look_up.treated]
    rows += [
        (*id_and_name, status) for status, units in look_up.others.items() for id_and_name in units
    ]
    known = pd.DataFrame(rows, columns=["id", "name", "status"])
    return known.assign(fips=shapes.as_fips(known["id"]))


def _map(
    model: Model, units: pd.DataFrame, known: pd.DataFrame, codes: pd.Series
) -> dict[str, Any]:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    ids, values = id_texts(units["unit"], pd.Index(known["id"])), units["mean_total"]
    low, high = values.quantile([0.02, 0.98])
    limit = max(abs(low), abs(high))
    scale, low, high = ("RdBu_r", -limit, limit) if low < 0 < high else ("viridis", low, high)
    shades = np.rint(np.interp(values, [low, high], [0, N_COLOURS - 1])).astype(int)
    steps = np.linspace(low, high, 5)
    places = max(decimals_for(steps) - 1, 0)
    ticks = [number_text(step, places) for step in steps]
    ticks[0] = "≤ " * bool(values.min() < low) + ticks[0]
    ticks[-1] = "≥ " * bool(values.max() > high) + ticks[-1]
    untreated = known["id"][known["status"] == UNTREATED]

    # Dots mark the smaller group: the selected counties, or those that are not selected.
    selected = units["selected"].astype(bool)
    dots_mark_selected = selected.mean() <= 0.5
    note = (
        "The scale is capped, so that a few extreme counties do not set it: those beyond an end "
        f"have that end's colour. The estimates on the map run from "
        f"{number_text(values.min(), places)} to {number_text(values.max(), places)}. "
    )
    note += "Counties with a dot" if dots_mark_selected else "Treated counties without a dot"
    note += f" are selected as having an effect {model.stored.questions.criterion}. "
    note += "Grey counties are untreated. " if len(untreated) else ""
    note += "Hatched counties are left out of the sample, or are not in the data."
    shapeless = known[~known["fips"].isin(codes) & known["status"].isin(["", UNTREATED])]
    if len(shapeless):
        names = listing(shapeless["name"].where(shapeless["name"] != "", shapeless["id"]), 20)
        note += (
            f" The map has no outline for {model.labels.count(len(shapeless))} of the sample, "
            f"which you can look up by name: {names}."
        )
    return {
        "colours": [to_hex(colour) for colour in colormaps[scale](np.linspace(0, 1, N_COLOURS))],
        "ticks": ticks,
        "label": model.labels.effect("Total effect, mean over event times"),
        "shades": dict(zip(ids, shades.tolist(), strict=True)),
        "untreated": untreated.tolist(),
        "dotted": ids[selected == dots_mark_selected].tolist(),
        "note": f"{note} The outlines are from the US Census Bureau, through basemap-data.",
    }
