"""The register of estimators, and the declaration of what each one offers.

Samples, results and exhibits ask for one of these capabilities, and never for an estimator's name.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Literal, get_args

# Each name is that of a folder in tvhte/adapters. The first is the default.
EstimatorName = Literal["qmle", "forecast"]
ESTIMATORS: tuple[EstimatorName, ...] = get_args(EstimatorName)


@dataclass(frozen=True, kw_only=True)
class Offer:
    options: tuple[str, ...]  # The options of a fit that not every estimator takes, but it does.
    compared_with: EstimatorName  # Comparisons include this one, and a summary checks against it.

    # It fits a dynamic model by its likelihood, and so has direct effects, presets, common
    # parameters, the paper's tests and posteriors, and a choice of whether to have time effects.
    dynamics: bool = False
    # It forecasts each untreated outcome, before the event from one period ahead. So a report
    # shows those forecasts, other scales and a placebo.
    counterfactuals: bool = False
    spells: bool = False  # It accepts a treatment that switches off.
    reference_period: bool = False  # Its event study is zero in the period before the event.

    # The rest are words, for messages and exhibits.
    noun: str  # This stands in a sentence, as in "the forecast estimator".
    title: str  # This ends a summary's title, after "by".
    label: str  # This names a row or a series among other estimators.
    attribution: str  # This follows one of its estimates, as in "2.1 by the forecast estimator".
    assumption: str  # This sentence says what identifies the effects, given untreated units.
    contrast: str  # This sentence says the same where two estimators disagree.
    pre_event: str  # This sentence says what the pre-event estimates are.
    pre_trend: str  # This sentence says what it means if they are not zero.
    credit: str = ""  # This sentence is in the page's footer, if the method is not the paper's.


def offer_of(estimator: str) -> Offer:
    offer: Offer = import_module(f"tvhte.adapters.{estimator}").OFFER
    return offer
