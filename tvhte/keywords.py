"""Explain unknown keywords, flags and keys, and shorten the signatures that `help` prints.

Many are the arguments of did, csdid, fixest, pyfixest and their like, and get our name for them.
"""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from string import Formatter
from typing import Any, ParamSpec, TypeVar

from tvhte.errors import SpecificationError, suggest
from tvhte.spelling import named

# Each key is a piece of advice, and its value lists the other packages' names that get it. Our
# options are in braces.
_NAMES = {
    "use {unit}": "idname ivar id id_col unit_col unit_name entity",
    "use {time}": "tname tvar time_col time_name period year",
    "use {outcome}": "yname y depvar outcome_col outcome_name",
    "use {event}, the column of first treated periods": (
        "gname gvar first_treat first_treated cohort cohort_col"
    ),
    "use {treatment}, a column that is 1 while a unit is treated": "d dname treat treated",
    "use {covariates}, with the names of the columns": "xformla xfml xvar x exog",
    "use {weights}": "weightsname weight wname iweight aweight pweight",
    "use {cluster}; without it, standard errors are clustered by unit": (
        "vcov vce clustervars clustervar cluster_var cluster_vars clusters cov_type robust"
    ),
    "use {leads}": "anticipation",
    "use {horizon}": "max_e horizons",
    "use {estimator}": "est_method method",
    "name the columns in {unit}, {time}, {outcome} and {event} instead": "fml formula",
    "use {controls}, which sets the control group of Callaway and Sant'Anna's estimator in the "
    "comparison; our own estimators use all units that are not yet treated": (
        "control_group notyet never"
    ),
    "drop it, since standard errors are analytic, and the event study has simultaneous bands": (
        "bstrap boot biters wboot reps n_bootstrap cband"
    ),
    "drop it, since unbalanced panels need no option": "allow_unbalanced_panel",
    "drop it, since the reference period is the last one before the event and its {leads}": (
        "base_period ref long2"
    ),
    "give the confidence level as {level}, such as 0.95": "alpha alp conf_level ci_level",
    "give the first and last event time as {event_times} to event_study()": "min_e",
}
_ADVICE = {name: advice for advice, names in _NAMES.items() for name in names.split()}


def advice_on(names: Iterable[str]) -> list[str]:
    """Return a sentence for each of these arguments or flags that another package has."""
    return [
        f"For {name!r}, {advice.format_map({ours: named(ours) for ours in our_names(name)})}."
        for name in names
        if (advice := _template(name))
    ]


def our_names(name: str) -> list[str]:
    """Return the options to which the advice on another package's argument leads."""
    return [ours for _, ours, _, _ in Formatter().parse(_template(name)) if ours]


def advice_for_keys(name: str, known: Collection[str]) -> str:
    """Return the advice on a config key, if it leads to one of the `known` keys."""
    return "".join(advice_on([name])) if set(our_names(name)[:1]) & set(known) else ""


def _template(name: str) -> str:
    return _ADVICE.get(name.lstrip("-").lower().replace("-", "_").replace(".", "_"), "")


P = ParamSpec("P")
T = TypeVar("T")
LEVEL = "Give `level` to the result's methods, as in confint(level=0.9)."
# The arguments that advice may name, but that belong to a result's methods.
OF_METHODS = {"level": LEVEL, "controls": "Give `controls` to the fit's method compare()."}


class UnknownKeywordError(SpecificationError, TypeError):
    """A function got a keyword that it does not take.

    It is also a TypeError, which Python itself would raise, and which programs may catch.
    """


def checked_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse unknown keywords in one line, which names ours if they are another package's."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        if "data" in known and _is_formula_call(arguments, keywords):
            advice = advice_on(["formula"])
        elif known[:1] == ["fits"] and len(arguments) > 1:
            advice = [f"Give the fits as one list or dict, as in {function.__name__}([a, b])."]
        else:
            advice = [_advice(name, known) for name in keywords if name not in known]
        if advice:
            raise UnknownKeywordError(f"In {function.__name__}(): {' '.join(advice)}")
        return function(*arguments, **keywords)

    return checked


def _is_formula_call(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
    """Tell whether a formula comes before the data, as in pyfixest. A path may hold a tilde too."""
    if not (arguments and isinstance(arguments[0], str) and "~" in arguments[0]):
        return False
    return "data" in keywords or (len(arguments) > 1 and hasattr(arguments[1], "columns"))


def _advice(name: str, known: list[str]) -> str:
    """Say what to use in place of the keyword `name`, in a function that takes those in `known`."""
    takes_data = "data" in known  # as `fit` and `twfe` do, unlike the methods of their results
    for advice in advice_on([name]):
        argument = next(iter(our_names(name)), None)
        if argument is None or argument in known:
            return advice
        if f"{argument}s" in known:  # compare() takes `estimators`
            return advice.replace(f"`{argument}`", f"`{argument}s`")
        if argument not in OF_METHODS:
            return f"{advice} {'Only fit() takes that.' if takes_data else 'Give that to fit().'}"
        if takes_data:
            return f"{advice} {OF_METHODS[argument]}"
    if takes_data and name in OF_METHODS:
        return OF_METHODS[name]
    return f"There is no argument {name!r}. {suggest(name, known) if known else ''}".strip()


class _ShortSignature(inspect.Signature):
    """Prints without types and keyword-only options. Its `parameters` still holds them all."""

    def __str__(self) -> str:
        shown = [
            str(parameter.replace(annotation=parameter.empty))
            for parameter in self.parameters.values()
            if parameter.kind != parameter.KEYWORD_ONLY
        ]
        return f"({', '.join([*shown, '**options'])})"

    def format(self, **_: Any) -> str:  # which help() calls from Python 3.13 on
        return str(self)


def short_signature(function: Callable[P, T]) -> Callable[P, T]:
    """Let `help` open with one line, for a function whose docstring lists its many options."""
    whole = inspect.signature(function)
    short = _ShortSignature(
        list(whole.parameters.values()), return_annotation=whole.return_annotation
    )
    function.__signature__ = short  # type: ignore[attr-defined]
    return function
