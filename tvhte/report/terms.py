"""Puts a reader's words in place of the names that messages give to users of Python."""

import re

from tvhte.display.labels import METHOD_NAMES
from tvhte.display.verdicts import TESTS

PHRASES = {
    "honest_did()": "Rambachan and Roth's sensitivity analysis",
    "exit_study()": "the table of effects after a spell",
    "Call compare_overall()": "Add a model with the other estimator",
    'posterior("calibrated")': "the calibrated method",
    "rho_delta": "the effects' autoregression",
    "Sigma_lambda": "the covariance matrix of the unit coefficients",
    "sigma2_eps": "the variance of the effects' shocks",
    "sigma2_u": "the variance of the outcome's errors",
    "sd_log_sigma2_u": "the spread of the units' error variances",
    **{f"test {name}": f"test “{wording.title}”" for name, wording in TESTS.items()},
}
# Some of these names are ordinary words, so they are replaced only in notes on the comparison.
ESTIMATORS = METHOD_NAMES | {
    "forecast": "the forecast estimator",
    "imputation": "the imputation estimator",
    "qmle": "the paper's model",
}
ON_COMPARISON = ("The comparison ", "In the comparison")
USERS_TEXT = r"(?<!\w)'[^'\n]*'|`[^`\n]*`"


def for_readers(message: str) -> str:
    """Reword a warning or a note. What is in quotes is the user's, or to be typed, and stays."""
    if message.startswith(ON_COMPARISON):
        names, stop, reason = message.partition(". ")
        message = _replaced(names, ESTIMATORS) + stop + reason
    return _replaced(message, PHRASES)


def _replaced(text: str, words: dict[str, str]) -> str:
    names = "|".join(map(re.escape, words))
    pattern = rf"{USERS_TEXT}|(?<!\w)({names})(?!\w)"
    return re.sub(pattern, lambda match: words[match[1]] if match[1] else match[0], text)
