"""A map of US counties."""

from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from tvhte.arrays import Array
from tvhte.counties.shapes import Shapes
from tvhte.display.figures import style


@style.styled
def draw(
    values: pd.Series, untreated: pd.Series, dotted: pd.Index, shapes: Shapes, label: str
) -> Figure:
    """Colour counties by `values`, indexed by code. The untreated are grey, the rest hatched."""
    low, high = values.quantile([0.02, 0.98])
    limit = max(abs(low), abs(high))
    colours, norm = (
        ("RdBu_r", Normalize(-limit, limit))
        if low < 0 < high
        else ("viridis", Normalize(low, high))
    )
    figure, ((axes,),) = style.panels(1, 1, (8.4, 4.6))
    counties = PolyCollection(
        shapes.outlines, cmap=colours, norm=norm, linewidths=0.1, edgecolors="0.6"
    )
    counties.set_cmap(counties.cmap.with_extremes(bad="0.82"))
    counties.set_array(np.ma.masked_invalid(values.reindex(shapes.codes).to_numpy()))
    axes.add_collection(counties)
    unknown = compress(shapes.outlines, ~shapes.codes.isin([*values.index, *untreated]))
    area = Path.make_compound_path(*map(Path, unknown))  # as one path, since hatching is slow
    axes.add_artist(
        PathPatch(area, facecolor="white", edgecolor="0.6", linewidth=0.1, hatch="/" * 8)
    )
    rings = pd.Series(shapes.outlines)
    largest = rings.map(lambda ring: np.ptp(ring, axis=0).prod()).groupby(shapes.codes).idxmax()
    centres = np.reshape(
        [(x.min(axis=0) + x.max(axis=0)) / 2 for x in rings[largest[dotted]]], (-1, 2)
    )
    axes.scatter(*centres.T, s=7, color="black", edgecolors="white", linewidths=0.4, zorder=3)
    axes.set(aspect="equal", xlim=(-0.42, 0.38), ylim=(-0.25, 0.24))
    axes.set_axis_off()
    figure.colorbar(counties, shrink=0.7, extend="both", label=style.literal(label, 45))
    return figure


def corners(figure: Figure) -> Array:
    """Return the lower left and upper right of a drawn figure, in the map's coordinates."""
    return figure.axes[0].transData.inverted().transform(figure.bbox.get_points())
