"""What the arguments of did, csdid, fixest, pyfixest and their like are called here."""

from collections.abc import Collection, Iterable
from string import Formatter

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
        if (advice := _advice(name))
    ]


def our_names(name: str) -> list[str]:
    """Return the options to which the advice on another package's argument leads."""
    return [ours for _, ours, _, _ in Formatter().parse(_advice(name)) if ours]


def advice_for_keys(name: str, known: Collection[str]) -> str:
    """Return the advice on a config key, if it leads to one of the `known` keys."""
    return "".join(advice_on([name])) if set(our_names(name)[:1]) & set(known) else ""


def _advice(name: str) -> str:
    return _ADVICE.get(name.lstrip("-").lower().replace("-", "_").replace(".", "_"), "")
