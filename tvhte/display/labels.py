"""The words on the axes of figures and in the notes of tables."""

from dataclasses import dataclass, replace

from tvhte.errors import capitalised
from tvhte.model.offer import ESTIMATORS, offer_of
from tvhte.model.specification import Specification

METHOD_NAMES: dict[str, str] = {
    "oracle": "Oracle",
    "parametric": "Parametric",
    "kernel": "Kernel",
    "kernel_silverman": "Kernel (Silverman)",
    "mixture": "Mixture",
    "calibrated": "Calibrated",
    "tvhte": "tvhte",
    "callaway_santanna": "Callaway-Sant'Anna",
    "imputation": "Imputation",
    **{str(name): offer_of(name).label for name in ESTIMATORS},
    "synthetic_did": "Synthetic DiD",
    "twfe": "TWFE",
    "twfe_ar1": "TWFE+AR(1)",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Labels:
    """The names of a fit's outcome, periods and units, and the phrases that are made of them."""

    outcome: str
    measure: str | None = None  # The unit of measurement of effects, such as "log points".
    period: str = "periods"
    units: str = "units"
    relative: bool = False  # Effects are deviations from the average unit.
    dose: str | None = None
    has_direct: bool = True  # The estimator has direct effects, as well as total ones.
    reference_period: bool = True  # Its event study is zero in the period before the event.
    scale: str = "level"
    level: float = 0.95  # The confidence level of the intervals.

    def for_model(self, spec: Specification, relative: bool) -> "Labels":
        return replace(
            self,
            relative=relative,
            dose=spec.dose,
            has_direct=spec.offer.dynamics,
            reference_period=spec.offer.reference_period,
        )

    @property
    def percent(self) -> str:
        """The confidence level, as in "95%"."""
        return f"{100 * self.level:g}%"

    @property
    def event_time(self) -> str:
        return f"{capitalised(self.period)} since the event"

    @property
    def outcome_units(self) -> str:
        return self.measure or f"units of {self.outcome}"

    @property
    def effect_units(self) -> str:
        units = "percent of the counterfactual" if self.scale == "percent" else self.outcome_units
        return f"{units} per unit of {self.dose}" if self.dose else units

    def count(self, number: int, adjective: str = "") -> str:
        """Return words such as "400 treated counties".

        The user names the units only in the plural, so a single one is called a unit.
        """
        noun = "unit" if number == 1 else self.units
        return " ".join(filter(None, [f"{number:,}", adjective, noun]))

    def effect_type(self, total: bool) -> str:
        """Return "total" or "direct"."""
        return "direct" if self.has_direct and not total else "total"

    def effect(self, quantity: str = "Effect") -> str:
        """Return the label of an axis of effects, with the unit of measurement."""
        relative = ", deviation from the average unit" if self.relative else ""
        return f"{quantity}{relative}\n({self.effect_units})"

    def coefficient(self, name: str) -> str:
        """Return the label of an axis that shows a unit coefficient, such as alpha or delta0."""
        if name == "alpha":
            return f"Unit effect \N{GREEK SMALL LETTER ALPHA}\n({self.outcome_units})"
        symbol = name.replace("delta", "δ").translate(_SUBSCRIPTS)
        quantity = f"{symbol}, deviation from average" if self.relative else f"Effect {symbol}"
        return f"{quantity}\n({self.effect_units})"
