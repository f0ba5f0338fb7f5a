"""The forecast estimator's warning of a drift before the event."""

from collections.abc import Iterator

from tvhte.adapters.forecast import OFFER
from tvhte.errors import Caution
from tvhte.estimators.forecast.effects import ForecastEffects
from tvhte.inference.pre_trends import may_drift

SIZE = 0.01  # the significance level at which `pre_trends` gives a warning


def drift_warnings(effects: ForecastEffects) -> Iterator[str]:
    # The quick screen knows no strata, whose own time effects could hide a drift from it.
    has_strata = effects.forecasts.sample.strata is not None
    if not (has_strata or may_drift(effects.outcomes, effects.forecasts.leads)):
        return
    if effects.pre_trends.p_value < SIZE:
        yield Caution.of(
            "drift",
            f"The test pre_trends rejects at the {SIZE:.0%} level. {OFFER.pre_trend} If that drift "
            "would have continued, the average effects are biased and their intervals are too "
            "short. See honest_did() for intervals that allow it to continue.",
        )
