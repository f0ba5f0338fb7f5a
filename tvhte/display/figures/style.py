"""What all figures share: the look, the source line, and saving without time stamps."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from io import BytesIO
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tvhte.arrays import Array
from tvhte.errors import SpecificationError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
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
_GRID = np.pi * 1e-7  # for positions; irrational, so that no round number lies halfway
_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or each drawing measures the ticks, to keep the title clear of them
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
Canvas = Axes | Sequence[Axes] | Array | None  # where the user wants a plot


class _Figure(Figure):
    """Shows itself in a notebook, although pyplot does not know it."""

    note: tuple[str, float] = ("", 0.0)  # the text below the panels, and its height in inches

    def _repr_png_(self) -> bytes:
        return png(self, 110)


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in our look without touching the user's settings."""

    @wraps(draw)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_LOOK):
            return draw(*args, **kwargs)

    return wrapped


def panels(
    rows: int, columns: int, size: tuple[float, float], ax: Canvas = None, **sharing: Any
) -> tuple[Figure, Array]:
    """Return a new grid of Axes, or the user's: as many, or just one."""
    if ax is None:
        figure = _Figure(figsize=size, layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **sharing)
    given = np.array(ax, dtype=object).ravel()
    if len(given) not in (1, rows * columns) or not all(isinstance(x, Axes) for x in given):
        counts = "one" if rows * columns == 1 else f"one or {rows * columns}"
        raise SpecificationError(f"ax must be {counts} Matplotlib Axes, as from pyplot.subplots().")
    shape = (1, 1) if len(given) == 1 else (rows, columns)
    return given[0].get_figure(root=True), given.reshape(shape)


def literal(text: object, width: int = 60, most: int = 4) -> str:
    """Wrap text, and keep Matplotlib from reading it as mathematics."""
    lines = (textwrap.fill(line, width, max_lines=most) for line in str(text).split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def event_axis(axes: Axes) -> None:
    axes.axhline(0, color="0.35", linewidth=0.6, zorder=1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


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
    """The file records its note as text, so that a page can set that in type of its own."""
    output, (note, inches) = BytesIO(), getattr(figure, "note", _Figure.note)
    metadata = {"Software": None, "Description": note, "Note inches": f"{inches:.3f}"}
    quick = {"compress_level": 3}  # within 4% of the default's size
    figure.savefig(output, format="png", dpi=dpi, metadata=metadata, pil_kwargs=quick)
    return output.getvalue()


def finished(figure: Figure) -> Figure:
    """Place everything once. With a layout engine, each saving would draw the figure twice."""
    with mpl.rc_context(_LOOK):
        for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
            if not axis.get_label_text():  # or each drawing measures the ticks, to place nothing
                axis.set_label_coords(0.5, 0.5)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            # The solver's last bits depend on addresses in memory, and can reach a PDF's digits.
            for axes in figure.axes:
                bounds = np.array(axes.get_position(original=True).bounds)
                axes.set_position(tuple(np.round(bounds / _GRID) * _GRID))
        figure.set_layout_engine(None)
    return figure


def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf, the same bytes in every run."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with mpl.rc_context(_LOOK):
        stem.with_suffix(".png").write_bytes(png(finished(figure)))
        metadata = {"CreationDate": None, "Producer": None, "Creator": "tvhte"}
        with _without_layout_tables():
            figure.savefig(stem.with_suffix(".pdf"), dpi=DPI, metadata=metadata)


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF needs neither a font's layout rules nor its glyphs' names, which are slow to cut."""
    from fontTools import subset

    def load_font(*arguments: Any, **options: Any) -> Any:
        font = usual(*arguments, **options)
        if "glyf" in font:
            font.setGlyphOrder([".notdef", *map(str, range(1, font["maxp"].numGlyphs))])
        for table in {"GDEF", "GPOS", "GSUB", "MATH", "kern", "post"} & set(font.keys()):
            del font[table]
        return font

    usual, subset.load_font = subset.load_font, load_font
    try:
        yield
    finally:
        subset.load_font = usual
