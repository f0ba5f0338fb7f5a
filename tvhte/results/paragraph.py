"""`Fit.methods_paragraph`: a description of a fit, for the methods section of a paper."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from tvhte.display import latex
from tvhte.display.labels import id_texts
from tvhte.errors import with_count
from tvhte.inference.small_samples import FEW_CLUSTERS
from tvhte.model.specification import MethodName
from tvhte.results import references
from tvhte.results.estimation import Estimation
from tvhte.results.references import Reference
from tvhte.sample.problem import Problem
from tvhte.version import __version__

# A citation stays apart from the text around it, since that text is escaped for LaTeX.
Words = Iterator[str | Reference]
PRIORS = {
    "parametric": "a Gaussian prior",
    "mixture": "a prior that is a mixture of Gaussians",
    "kernel": "Tweedie's formula and a kernel density",
    "kernel_silverman": "Tweedie's formula and a kernel density with Silverman's bandwidth",
}


def paragraph(
    problem: Problem, estimation: Estimation, method: MethodName, *, as_latex: bool = False
) -> str:
    """Return the paragraph. `method` is the posterior that gave the unit-level effects."""
    estimator = _forecasts if problem.spec.forecasts else _dynamic_model
    words = (
        *_sample(problem, estimation),
        *estimator(problem, estimation),
        *_averages(problem, estimation),
        *_inference(problem, estimation),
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


def _sample(problem: Problem, estimation: Estimation) -> Words:
    sample, spec = estimation.sample, problem.spec
    first, last = _period_texts(sample.periods[[0, -1]])
    yield (
        f"We estimate the effect of the event on {problem.outcome} from "
        f"{_count(estimation.n_obs, 'observation')} of {_count(len(sample.units), 'unit')}, over "
        f"the periods from {first} to {last}."
    )
    n_treated, n_dates = int(sample.treated.sum()), len(np.unique(sample.event[sample.treated]))
    if n_treated == len(sample.units):
        who = "All units are"
    else:
        who = "Of these units, one is" if n_treated == 1 else f"Of these units, {n_treated:,} are"
    when = "one date" if n_dates == 1 else f"{n_dates:,} different dates"
    yield f"{who} treated, starting at {when}."
    if len(sample.left_out):
        counts = sample.left_out["reason"].value_counts()
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())
        yield f"We leave out {_count(len(sample.left_out), 'further unit')} ({reasons})."
    if spec.horizon is not None:
        yield f"Treated observations after event time {spec.horizon} are not used."


def _dynamic_model(problem: Problem, estimation: Estimation) -> Words:
    spec, time_effects = problem.spec, estimation.sample.time_effects
    yield "We fit the dynamic panel model of"
    yield references.BOTOSARU_LIU
    terms = [
        *([_count(spec.outcome_order, "lag") + " of itself"] if spec.outcome_order else []),
        "a unit effect",
        *(["period effects"] if time_effects else []),
        "a treatment effect that varies by unit and event time",
    ]
    yield f"by quasi-maximum likelihood. The outcome depends on {_listed(terms)}."
    if estimation.spec.effect_order == "free":
        yield "The path of the treatment effects is unrestricted."
    else:
        follows = (
            f"an autoregression of order {spec.effect_order}, with {spec.effect_shocks} shocks"
        )
        cohort = "cohort and " if spec.cohort_prior else ""  # otherwise all cohorts share one mean
        yield (
            f"We extend their model with an unrestricted mean effect for each {cohort}event time, "
            f"and the deviations from it follow {follows}."
            if estimation.spec.effect_mean == "free"
            else f"The treatment effects follow {follows}."
        )
    roles = {
        "as strictly exogenous": spec.covariates,
        "as predetermined": spec.predetermined,
        "with a coefficient for each unit": spec.random_slopes,
    }
    yield from _controls(problem, [f"{_listed(x)} {role}" for role, x in roles.items() if x])
    if spec.prior_covariates:
        yield f"The unit coefficients' mean depends on {_listed(spec.prior_covariates)}."
    if spec.ma_order:
        yield f"The errors follow a moving average of order {spec.ma_order}."
    if spec.heteroskedastic:
        yield "Each unit has its own error variance."
    if len(estimation.cohorts) > 1:
        yield (
            "The timing of treatment may depend on the unit coefficients, but not on the errors."
            if spec.cohort_prior
            else "The timing of treatment is assumed not to depend on the unit coefficients or "
            "on the errors."
        )
    if not time_effects:
        yield "Without period effects, we assume that no other common shock came with the event."
    if extensions := _extensions(problem, estimation):
        yield f"The handling of {_listed(extensions)} is the package's own."


def _extensions(problem: Problem, estimation: Estimation) -> list[str]:
    """Name the features of this design that the package adds to the paper's baseline model."""
    spec, sample = problem.spec, estimation.sample
    periods = np.arange(len(sample.periods))
    in_span = (periods >= sample.start[:, None]) & (periods <= sample.end[:, None])
    is_used = {
        "staggered dates": len(np.unique(sample.event[sample.treated])) > 1,
        "missing outcomes": (in_span & np.isnan(sample.outcome)).any(),
        "doses": spec.dose is not None,
        "covariates": bool(spec.time_varying or spec.prior_covariates),
    }
    return [feature for feature, used in is_used.items() if used]


def _forecasts(problem: Problem, estimation: Estimation) -> Words:
    spec = problem.spec
    yield (
        "We forecast each treated unit's untreated outcomes from its own earlier outcomes, by "
        "regressions that are fitted to untreated observations, and take the effect to be the "
        "outcome less its forecast. This is a generalised least squares form of the imputation "
        "estimator of"
    )
    yield references.IMPUTATION
    yield (
        ", with shrinkage and a variance estimator that are the package's own. It assumes that, "
        "given their level and their untreated past, the treated units would have moved as the "
        "untreated ones did."
    )
    yield from _controls(problem, [_listed(spec.covariates)] if spec.covariates else [])
    if spec.prior_covariates:
        yield f"Each period's regression also includes {_listed(spec.prior_covariates)}."
    if spec.strata:
        yield f"The period effects differ by {_listed(spec.strata)}."
    if estimation.sample.spells is not None:
        gap = f"after {_count(spec.carryover, 'further period')}" if spec.carryover else "at once"
        yield f"When a spell of treatment ends, the unit counts as untreated again {gap}."


def _controls(problem: Problem, covariates: list[str]) -> Words:
    lags = problem.spec.covariate_lags
    if covariates:
        yield f"We control for {'; for '.join(covariates)}."
        if lags:
            yield f"We also include {_count(lags, 'lag')} of each covariate."


def _averages(problem: Problem, estimation: Estimation) -> Words:
    spec, sample = problem.spec, estimation.sample
    if spec.leads:
        periods = "period" if spec.leads == 1 else f"{spec.leads} periods"
        yield f"We allow for anticipation in the {periods} before the event."
    if spec.dose is not None:
        weighted = ", and their means weight the units by its absolute value"
        yield f"Effects are per unit of {spec.dose}{weighted if spec.forecasts else ''}."
    if spec.weights is not None:
        yield f"Units are weighted by {spec.weights}."
    if sample.relative:
        yield (
            "The period effects absorb the average effect, so we report each unit's deviation "
            "from the average unit."
        )
    else:
        carried = spec.outcome_order and not spec.forecasts
        yield (
            "We report the mean effect on the treated at each event time"
            f"{', including what the lagged outcome carries over' if carried else ''}, and its "
            "mean over the treated observations."
        )
    if spec.predetermined:
        yield f"These effects hold {_listed(spec.predetermined)} fixed."


def _inference(problem: Problem, estimation: Estimation) -> Words:
    spec, sample, by = problem.spec, estimation.sample, "unit"
    if spec.cluster is not None:
        by = f"{spec.cluster} ({_count(sample.n_clusters, 'cluster')})"
    yield f"Standard errors are clustered by {by}."
    if (averages := estimation.averages) is None:
        return
    if averages["total_se"].isna().all():
        yield "The mean effects have no standard errors, because the clusters are too few."
        return
    if spec.forecasts and sample.n_treated_clusters < FEW_CLUSTERS:
        yield (
            "Since the treated group is small, its variance is estimated with the help of the "
            "untreated units' forecast errors."
        )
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


def _count(number: int, noun: str) -> str:
    return f"one {noun}" if number == 1 else with_count(number, noun)


def _period_texts(periods: pd.Index) -> list[str]:
    """Write periods as text. Dates get no time of day, unless one of them has one."""
    if isinstance(periods, pd.DatetimeIndex) and periods.equals(periods.normalize()):
        return list(periods.strftime("%Y-%m-%d"))
    return list(id_texts(periods))


def _listed(names: Iterable[object]) -> str:
    *leading, last = map(str, names)
    return f"{', '.join(leading)} and {last}" if leading else last
