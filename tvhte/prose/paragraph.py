"""`Fit.methods_paragraph`: a description of a fit, for the methods section of a paper."""

import re
from collections.abc import Iterable

import numpy as np

from tvhte.adapters.estimation import Estimation
from tvhte.display import latex
from tvhte.display.labels import Labels
from tvhte.errors import as_known, with_count
from tvhte.model.specification import MethodName
from tvhte.prose import references
from tvhte.prose.references import Reference, Words
from tvhte.sample.problem import Problem
from tvhte.version import __version__

BLANKS = Labels("\0outcome", period="\0period", units="\0units")  # No column's name has a \0.
PRIORS = {
    "parametric": "a Gaussian prior",
    "mixture": "a prior that is a mixture of Gaussians",
    "kernel": "Tweedie's formula and a kernel density",
    "kernel_silverman": "Tweedie's formula and a kernel density with Silverman's bandwidth",
}


def paragraph(
    problem: Problem,
    estimation: Estimation,
    method: MethodName,
    labels: Labels,
    *,
    as_latex: bool = False,
    n_states: int = 0,
) -> str:
    """Return the paragraph. `method` is the posterior that gave the unit-level effects.

    With `n_states`, the overall effect is also reported with that many states as clusters.
    """
    words = (
        *_sample(problem, estimation, labels),
        *estimation.description(problem),
        *_averages(problem, estimation, labels),
        *_inference(problem, estimation, labels, n_states),
        *_unit_effects(estimation, method),
        f"We use version {__version__} of the Python package of",
        references.SOFTWARE,
        ".",
    )

    def written(part: str | Reference) -> str:
        if isinstance(part, Reference):
            return part.cited(latex=as_latex)
        return latex.escape(part) if as_latex else part

    texts = map(written, words)
    return "".join(text if text[0] in ".," else f" {text}" for text in texts).lstrip()


def with_labels(text: str, labels: Labels) -> str:
    """Fill in a paragraph that was written with `BLANKS` for its labels."""
    return re.sub("\0(outcome|period|units)", lambda blank: str(getattr(labels, blank[1])), text)


def _sample(problem: Problem, estimation: Estimation, labels: Labels) -> Words:
    sample, spec = estimation.sample, problem.spec
    first, last = map(as_known, sample.periods[[0, -1]])
    yield (
        f"We estimate the effect of the event on {labels.outcome} from "
        f"{counted(estimation.n_obs, 'observation')} of {labels.count(len(sample.units))}, over "
        f"the {labels.period} from {first} to {last}."
    )
    n_treated, n_dates = int(sample.treated.sum()), len(np.unique(sample.event[sample.treated]))
    if n_treated == len(sample.units):
        who = f"All {labels.units} are"
    else:
        who = f"Of these {labels.units}, {'one is' if n_treated == 1 else f'{n_treated:,} are'}"
    when = "one date" if n_dates == 1 else f"{n_dates:,} different dates"
    yield f"{who} treated, starting at {when}."
    if len(sample.left_out):
        counts = sample.left_out["reason"].value_counts()
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())
        yield f"We leave out {labels.count(len(sample.left_out), 'further')} ({reasons})."
    if spec.horizon is not None:
        yield f"Treated observations after event time {spec.horizon} are not used."
    if spec.seasons > 1:
        yield (
            f"We remove each unit's own seasonal pattern of {spec.seasons} periods from the "
            f"outcome{' and the covariates' if spec.time_varying else ''}. In each period the "
            "pattern is estimated, together with a linear trend, from the unit's earlier untreated "
            "observations. So a unit's first year serves only to estimate it."
        )


def controls(problem: Problem, covariates: list[str]) -> Words:
    lags = problem.spec.covariate_lags
    if covariates:
        yield f"We control for {'; for '.join(covariates)}."
        if lags:
            yield f"We also include {counted(lags, 'lag')} of each covariate."


def _averages(problem: Problem, estimation: Estimation, labels: Labels) -> Words:
    spec, sample = problem.spec, estimation.sample
    if spec.leads:
        periods = "period" if spec.leads == 1 else f"{spec.leads} periods"
        yield f"We allow for anticipation in the {periods} before the event."
    if spec.dose is not None:
        yield f"Effects are per unit of {spec.dose}{estimation.dose_weighting}."
    if spec.weights is not None:
        yield f"The {labels.units} are weighted by {spec.weights}."
    if sample.relative:
        yield (
            "The period effects absorb the average effect, so we report each unit's deviation "
            "from the average unit."
        )
    else:
        carried = spec.outcome_order and spec.offer.dynamics
        yield (
            "We report the mean effect on the treated at each event time"
            f"{', including what the lagged outcome carries over' if carried else ''}, and its "
            "mean over the treated observations."
        )
    if spec.predetermined:
        yield f"These effects hold {listed(spec.predetermined)} fixed."


def _inference(problem: Problem, estimation: Estimation, labels: Labels, n_states: int) -> Words:
    spec, sample = problem.spec, estimation.sample
    if spec.cluster is not None:
        by = f"{spec.cluster} ({counted(sample.n_clusters, 'cluster')})"
        yield f"Standard errors are clustered by {by}."
    elif n_states:
        yield (
            f"The overall effect's standard error is clustered by state ({n_states} clusters). The "
            f"others treat the {labels.units} as independent."
        )
    else:
        yield "Standard errors are clustered by unit."
    if (averages := estimation.averages) is None:
        return
    if averages["total_se"].isna().all():
        yield "The mean effects have no standard errors, because the clusters are too few."
        return
    yield from estimation.variance_description()
    if np.isfinite(averages["df"]).any():
        yield (
            "Intervals for the mean effects use Student's t distribution, with a small-sample "
            "correction in the manner of"
        )
        yield from (references.BELL_MCCAFFREY, ".")
    yield from ("Simultaneous bands are the sup-t bands of", references.BANDS, ".")


def _unit_effects(estimation: Estimation, method: MethodName) -> Words:
    if method == "calibrated" and estimation.has_untreated_units:
        yield (
            "Unit-level effects are empirical Bayes estimates by the package's own method, which "
            "learns the distribution of the noise from untreated observations."
        )
    else:  # with no untreated units, the calibrated method falls back on the parametric one
        prior = PRIORS.get(method, PRIORS["parametric"])
        yield f"Unit-level effects are empirical Bayes estimates with {prior}."


def counted(number: int, noun: str) -> str:
    return f"one {noun}" if number == 1 else with_count(number, noun)


def listed(names: Iterable[object]) -> str:
    *leading, last = map(str, names)
    return f"{', '.join(leading)} and {last}" if leading else last
