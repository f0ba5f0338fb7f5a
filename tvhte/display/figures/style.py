"""What all figures share: their style, the note below them, and reproducible files."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvhte.arrays import Array
from tvhte.errors import SpecificationError

# This is Okabe and Ito's palette, whose colours stay distinct under common colour blindness.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
MARKERS = "os^Dv<>P"
DPI = 200
WIDE = 3  # An interval that is this many times as wide as the median one does not set the axis.
CLIPPED, CUT_OFF = "clipped", "A triangle marks an interval that runs beyond the axis."
# Positions are rounded to multiples of this. It is irrational, so that no round number lies halfway
# between two of them.
_GRID = np.pi * 1e-7
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # A fixed position saves measuring the ticks each time a title is drawn.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
P = ParamSpec("P")
Canvas = Axes | Sequence[Axes] | Array | None  # The Axes, if any, on which the user wants a plot.


class _Figure(Figure):
    """A figure that displays itself in a notebook, although pyplot does not manage it."""

    note: tuple[str, float] = ("", 0.0)  # The text below the panels, and its height in inches.

    def _repr_png_(self) -> bytes:
        return png(self, 110)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Make a function draw in our style, without changing the user's Matplotlib settings."""

    @wraps(draw)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return wrapped


def panels(
    rows: int, columns: int, size: tuple[float, float], ax: Canvas = None, **sharing: Any
) -> tuple[Figure, Array]:
    """Return a figure and a grid of Axes, which is new unless the user gave `ax`.

    The user may give as many Axes as the grid has, or just one.
    """
    if ax is None:
        figure = _Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **sharing)
    given = np.array(ax, dtype=object).ravel()
    if len(given) not in (1, rows * columns) or not all(isinstance(axes, Axes) for axes in given):
        counts = "one" if rows * columns == 1 else f"one or {rows * columns}"
        raise SpecificationError(f"ax must be {counts} Matplotlib Axes, as from pyplot.subplots().")
    shape = (1, 1) if len(given) == 1 else (rows, columns)
    return given[0].get_figure(root=True), given.reshape(shape)


def literal(text: object, width: int = 60, max_lines: int = 4) -> str:
    """Wrap text, and keep Matplotlib from reading it as mathematics."""
    lines = (textwrap.fill(line, width, max_lines=max_lines) for line in str(text).split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def event_axis(axes: Axes) -> None:
    axes.axhline(0, color="0.35", linewidth=0.6, zorder=1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def event_line(axes: Axes, position: float = -0.5) -> None:
    """Draw the dotted line between the last period before the event and the first from it on."""
    axes.axvline(position, color="0.6", linewidth=0.6, linestyle=":")


def interval(axes: Axes, times: Any, lower: Any, upper: Any, label: str | None = None) -> None:
    axes.fill_between(times, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=label)


def estimates_at(places: Any, estimates: Any, margins: Any) -> pd.DataFrame:
    """Return what `limit_to_estimates` needs to know of a series with symmetric intervals."""
    columns = {"place": places, "estimate": estimates, "margin": margins}
    return pd.DataFrame(
        {name: np.broadcast_to(np.asarray(x, float), len(places)) for name, x in columns.items()}
    )


def limit_to_estimates(drawn: Mapping[Axes, pd.DataFrame], *, with_zero: bool = True) -> None:
    """Keep a few very wide intervals from flattening the rest, and mark those that are cut off.

    The Axes share their vertical axis. If they hold an earlier series too, the axis shows it all.
    """
    if any(axes.get_gid() == CLIPPED for axes in drawn):
        for axes in drawn:
            for mark in [x for x in (*axes.lines, *axes.texts) if x.get_gid() == CLIPPED]:
                mark.remove()
                axes.autoscale(axis="y")
        return
    for axes in drawn:
        axes.set_gid(CLIPPED)
    rows = pd.concat(drawn.values()).dropna(subset="estimate")
    # Most of an event study may lie long before the event, where it rests on few units.
    margin, later = rows["margin"], rows["margin"][rows["place"] > -0.5]
    if later.isna().all():
        return
    usual = rows[~(margin > WIDE * min(margin.median(), later.median()))].fillna({"margin": 0})
    ends = [usual["estimate"] - usual["margin"], usual["estimate"] + usual["margin"]]
    shown = np.concatenate([*ends, [0.0] * with_zero])
    low, high = shown.min() - 0.15 * np.ptp(shown), shown.max() + 0.15 * np.ptp(shown)
    whole = (rows["estimate"] + margin).max() - (rows["estimate"] - margin).min()
    if not whole > 1.5 * (high - low) > 0:
        return
    for axes, rows in drawn.items():
        axes.set_ylim(low, high)
        lower, upper = rows["estimate"] - rows["margin"], rows["estimate"] + rows["margin"]
        look: dict[str, Any] = {"color": "0.2", "gid": CLIPPED}
        for limit, beyond, marker in ((low, lower < low, "v"), (high, upper > high, "^")):
            places = rows["place"][beyond]
            axes.plot(places, np.full(len(places), limit), marker, clip_on=False, **look)
        if ((lower < low) | (upper > high)).any():
            axes.annotate(
                CUT_OFF, (1, 0.02), xycoords="axes fraction", ha="right", fontsize=7, **look
            )


def legend_above(axes: Axes, *entries: Any, ncols: int = 3, **options: Any) -> None:
    axes.legend(*entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=ncols, **options)


def annotate(figure: Figure, note: str) -> Figure:
    """Add a note below the panels."""
    width, height = figure.get_size_inches()
    text = literal(note, int(width * 17), 12)
    extra = 0.125 * (text.count("\n") + 1) + 0.08
    figure.set_size_inches(width, height + extra)
    figure.set_layout_engine(
        "constrained", rect=(0, extra / (height + extra), 1, height / (height + extra))
    )
    figure.text(0.06 / width, 0.05 / height, text, fontsize=7, color="0.25", va="bottom")
    if isinstance(figure, _Figure):
        figure.note = note, extra
    return figure


def png(figure: Figure, dpi: int = DPI) -> bytes:
    """Return a PNG file. Its metadata hold the note, so that a page can show that as text."""
    output, (note, inches) = BytesIO(), getattr(figure, "note", _Figure.note)
    metadata = {"Software": None, "Description": note, "Note inches": f"{inches:.3f}"}
    compression = {"compress_level": 3}  # This is faster than the default, and at most 4% larger.
    figure.savefig(output, format="png", dpi=dpi, metadata=metadata, pil_kwargs=compression)
    return output.getvalue()


def finished(figure: Figure) -> Figure:
    """Compute the layout once and fix it. Otherwise each save would draw the figure twice."""
    with mpl.rc_context(_SETTINGS):
        for axis in (x_or_y for axes in figure.axes for x_or_y in (axes.xaxis, axes.yaxis)):
            # A fixed position saves measuring the ticks in order to place an empty label.
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            # The last bits of the layout depend on memory addresses, and could change a PDF's
            # digits. Rounding makes the files reproducible.
            for axes in figure.axes:
                bounds = np.array(axes.get_position(original=True).bounds)
                axes.set_position(tuple(np.round(bounds / _GRID) * _GRID))
        figure.set_layout_engine(None)
    return figure


def save(figure: Figure, paths: tuple[Path, Path]) -> None:
    """Write a PNG and a PDF file without time stamps, so that they are reproducible."""
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context(_SETTINGS):
        paths[0].write_bytes(png(finished(figure)))
        metadata = {"CreationDate": None, "Producer": None, "Creator": "tvhte"}
        with _without_layout_tables():
            figure.savefig(paths[1], format="pdf", dpi=DPI, metadata=metadata)


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """Skip the fonts' layout rules and glyph names, which a PDF does not need.

    They are the slow part of embedding a subset of a font.
    """
    from fontTools import subset

    def load_font(*arguments: Any, **options: Any) -> Any:
        font = original(*arguments, **options)
        if "glyf" in font:
            font.setGlyphOrder([".notdef", *map(str, range(1, font["maxp"].numGlyphs))])
        for table in {"GDEF", "GPOS", "GSUB", "MATH", "kern", "post"} & set(font.keys()):
            del font[table]
        return font

    original, subset.load_font = subset.load_font, load_font
    try:
        yield
    finally:
        subset.load_font = original
