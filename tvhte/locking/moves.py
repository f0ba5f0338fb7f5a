"""Find the numbers that have moved since they were locked. docs/reproducing.md has the rules."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, isfinite, sqrt

from tvhte.analysis.numbers import PERMUTATION_TEST, UNIT_EFFECTS, Row, Rows

# A number may move by this share of its standard error. Rounding changes where the forecast
# estimator's optimiser stops, and has moved its estimates by up to an eighth of this.
TOLERANCE = 0.005
# Where the prior's likelihood is flat, machines that round differently give other unit effects.
UNIT_TOLERANCE = 0.01
SIMULATION_ERRORS = 6  # Rounding can change which permutations a test draws.
NEGLIGIBLE = 1e-6  # A standard error below this share of the estimates is only rounding error.
HEADLINES = ("sample", "overall", "params")
N_SHOWN = 12


@dataclass(frozen=True)
class Move:
    name: str
    old: float | None
    new: float | None
    std_error: float | None  # It is None for a count, a p-value and the like.

    @property
    def size(self) -> float:
        """The move in standard errors, or infinity if it cannot be measured so."""
        if self.old is None or self.new is None or not self.std_error:
            return inf
        return (self.new - self.old) / self.std_error

    @property
    def is_headline(self) -> bool:
        return part_of(self.name) in HEADLINES and self.name.endswith(("/estimate", "/units"))


def part_of(name: str) -> str:
    """Return what follows the model in a number's name, such as params or overall."""
    return name.split("/")[2 if name.startswith(("paper/as_described/", "paper/closest/")) else 1]


def moves_between(old: Rows, new: Rows) -> Iterator[Move]:
    """Yield each of the `old` numbers that is now absent, or further away than its tolerance."""
    largest: dict[str, float] = defaultdict(float)
    for name, row in old.items():
        table = name.rpartition("/")[0]
        largest[table] = max(largest[table], abs(row.get("estimate") or row.get("mean") or 0))
    for name, row in old.items():
        model, part, *_ = name.split("/")
        of_units, size = part == UNIT_EFFECTS, largest[name.rpartition("/")[0]]
        error = old[f"{model}/{part}"]["median_std_error"] if of_units else row.get("std_error")
        for field, value in row.items():
            now = new.get(name, {}).get(field)
            if value == now:
                continue
            std_error, scale = _scale(field, row, error, size)
            allowed = (UNIT_TOLERANCE if of_units else TOLERANCE) * scale
            if name.endswith(f"/{PERMUTATION_TEST}") and value is not None:
                allowed += SIMULATION_ERRORS * _simulation_error(value)
            if (
                value is None
                or now is None
                or not abs(now - value) <= allowed + 1e-9 * abs(now) < inf
            ):
                yield Move(f"{name}/{field}", value, now, std_error)


def _simulation_error(p_value: float) -> float:
    from tvhte.posterior.calibrated.heterogeneity import N_PERMUTATIONS  # slow to import

    return sqrt(p_value * (1 - p_value) / N_PERMUTATIONS)


def _scale(field: str, row: Row, error: float | None, size: float) -> tuple[float | None, float]:
    """Return a number's standard error, if it has one, and the scale of its tolerance."""
    value = abs(row[field] or 0)
    if field == "discoveries":
        return None, row["treated"] or 0
    if isinstance(row[field], int):
        return None, 0
    if field in ("p_value", "share_affected", "loglik"):
        return None, 1
    if field == "df":
        return None, value
    if field == "statistic":  # This is the standard deviation of a noncentral chi-squared.
        error = sqrt(2 * (row.get("df") or 1) + 4 * value)
    if error and isfinite(error):
        if field in ("lower", "upper"):  # With few degrees of freedom, the ends move much more.
            return error, max(abs((row["upper"] or 0) - (row["lower"] or 0)) / 4, NEGLIGIBLE * size)
        return error, max(error, NEGLIGIBLE * size)
    return None, size


def shown(moves: Sequence[Move]) -> list[Move]:
    """Return the moves for the screen: those of the headline numbers, and then the largest."""
    others = [move for move in moves if not move.is_headline]
    others.sort(key=lambda move: (not move.name.endswith("estimate"), -abs(move.size)))
    headlines = [move for move in moves if move.is_headline]
    return [*headlines, *others[: max(N_SHOWN - len(headlines), 3)]]


def side_by_side(moves: Sequence[Move]) -> list[str]:
    """Return the lines of a table of the locked values beside the new ones."""
    rows = [("number", "locked", "now", "moved by")]
    for move in moves:
        size = f"{move.size:+.3f} standard errors" if isfinite(move.size) else ""
        rows.append((move.name, _text(move.old), _text(move.new), size))
    widths = [max(len(row[k]) for row in rows) for k in range(3)]
    return [
        f"  {name:<{widths[0]}}  {old:>{widths[1]}}  {new:>{widths[2]}}  {size}".rstrip()
        for name, old, new, size in rows
    ]


def _text(value: float | None) -> str:
    return "none" if value is None else str(value) if isinstance(value, int) else f"{value:.7g}"
