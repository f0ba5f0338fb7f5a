"""Models and their parameters in a few words."""

import re
from collections.abc import Iterable
from typing import Any

from tvhte.model.specification import PRESETS, Specification
from tvhte.options import Option, Window, options_of

DIRECT_AND_TOTAL = (
    "Direct is the impulse in that period. Total adds what the outcome's lags carry over, and is "
    "what difference-in-differences estimates."
)
FORECAST_ASSUMES = (
    "The estimator assumes that, given their level and their untreated past, the treated "
    "would have moved as the untreated did."
)
NO_AVERAGE = (
    "There is no average effect: with one event date and no untreated units, the time effects "
    "absorb it."
)
_PARAMETERS = {
    r"rho_y": "persistence of the outcome",
    r"rho_y(\d+)": r"persistence of the outcome, lag \1",
    r"rho_delta(\d+)": r"persistence of the effects, lag \1",
    r"sigma2_u": "variance of the outcome's errors",
    r"sigma2_eps": "variance of the effects' shocks",
    r"ma(\d+)": r"moving average of the errors, lag \1",
    r"sd_log_sigma2_u": "how much error variances differ",
    r"lead(\d+)": r"mean effect at event time -\1",
}


def parameter_meanings(names: Iterable[str], spec: Specification) -> dict[str, str]:
    def meaning(name: str) -> str:
        if name in spec.random_slopes:
            return "mean of the units' slopes"
        for pattern, words in () if name in spec.common_slopes else _PARAMETERS.items():
            if match := re.fullmatch(pattern, str(name)):
                return match.expand(words)
        return "against the first category" if "=" in str(name) else "slope on this covariate"

    return {name: meaning(name) for name in names}


def describe(spec: Specification, time_effects: bool) -> str:
    """Name a model in one line, with every option that is not at its default."""
    free = spec.effect_order == "free"
    mean_is_usual = spec.effect_mean == "ar" == PRESETS[spec.preset].effect_mean
    mean = "free mean path" if spec.effect_mean == "free" else "AR mean path"
    settled = {
        "effect_order": "free effect path" if free else f"AR({spec.effect_order}) effects",
        "effect_mean": "" if free or mean_is_usual else mean,
        "time_effects": "time effects" if time_effects else "no time effects",
    }
    if spec.forecasts:
        settled = dict.fromkeys([*settled, "estimator"], "") | {"preset": "forecast estimator"}
        traits = " + ".join(map(str, spec.prior_covariates))
        settled["prior_covariates"] = traits and f"traits: {traits}"
    parts = (
        settled[each.name] if each.name in settled else _phrase(each, getattr(spec, each.name))
        for each in options_of(Specification)
    )
    text = ", ".join(filter(None, parts))
    return text[0].upper() + text[1:]


def _phrase(option: Option, value: Any) -> str:
    if value == option.default:
        return ""
    if Window in option.members:
        ends = zip(("from", "to"), value, strict=True)
        value = " ".join(f"{word} {end}" for word, end in ends if end is not None) or "unlimited"
    elif isinstance(value, tuple):
        value = " + ".join(map(str, value))
    return (option.phrase or f"{option.name.replace('_', ' ')}: {{}}").format(value)
