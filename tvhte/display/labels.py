"""The words on axes and in tables."""

from dataclasses import dataclass

import pandas as pd

METHOD_NAMES = {
    "oracle": "Oracle",
    "parametric": "Parametric",
    "kernel": "Kernel",
    "kernel_silverman": "Kernel (Silverman)",
    "mixture": "Mixture",
    "calibrated": "Calibrated",
    "tvhte": "tvhte",
    "callaway_santanna": "Callaway-Sant'Anna",
    "imputation": "Imputation",
    "qmle": "QMLE",
    "forecast": "Forecast",
    "synthetic_did": "Synthetic DiD",
    "twfe": "TWFE",
    "twfe_ar1": "TWFE+AR(1)",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def id_texts(ids: pd.Series | pd.Index) -> pd.Series:
    """Write the id 5.0, as Stata and R keep it, as 5."""
    texts = [f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in ids]
    return pd.Series(texts, getattr(ids, "index", None), dtype=str)


@dataclass(frozen=True)
class Labels:
    outcome: str
    measure: str | None = None  # what the outcome's differences are measured in
    period: str = "periods"
    units: str = "units"
    relative: bool = False
    dose: str | None = None
    forecasts: bool = False  # the effects are the forecast estimator's
    scale: str = "level"
    level: float = 0.95  # of the intervals

    @property
    def event_time(self) -> str:
        return f"{self.period[:1].upper()}{self.period[1:]} since the event"

    @property
    def outcome_units(self) -> str:
        return self.measure or f"units of {self.outcome}"

    @property
    def effect_units(self) -> str:
        units = "percent of the counterfactual" if self.scale == "percent" else self.outcome_units
        return f"{units} per unit of {self.dose}" if self.dose else units

    def kind(self, total: bool) -> str:
        return "total" if total or self.forecasts else "direct"

    def effect(self, kind: str = "Effect") -> str:
        relative = ", deviation from the average unit" if self.relative else ""
        return f"{kind}{relative}\n({self.effect_units})"

    def coefficient(self, name: str) -> str:
        if name == "alpha":
            return f"Unit effect \N{GREEK SMALL LETTER ALPHA}\n({self.outcome_units})"
        symbol = name.replace("delta", "δ").translate(_SUBSCRIPTS)
        kind = f"{symbol}, deviation from average" if self.relative else f"Effect {symbol}"
        return f"{kind}\n({self.effect_units})"
