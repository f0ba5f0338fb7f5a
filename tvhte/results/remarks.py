"""What a reader of a fit should be told, in words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvhte.errors import listing
from tvhte.estimators.qmle import diagnostics
from tvhte.estimators.qmle.averages import effect_outputs, has_effect, mean_values
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.hypotheses import identifies_recursion
from tvhte.estimators.qmle.omitted_lags import refitted_with_lags
from tvhte.inference.pre_trends import may_drift
from tvhte.inference.small_samples import FEW_CLUSTERS, effective_controls

SMALL_COHORT = 5
DRIFT_SIZE = 0.01
FLEXIBLE, FREE_MEAN = 'preset="flexible"', 'effect_mean="free"'
RELATIVE = (
    "With one event date and no untreated units, the time effects absorb the mean effect. "
    "Effects are deviations from the average unit, and there is no average effect."
)


def warnings_on(
    effects: QmleEffects, mean_path: MeanPath | None, averages: pd.DataFrame | None
) -> list[str]:
    """Return what makes the numbers unreliable. `averages` are the fit's, if it has any."""
    result = effects.estimate
    found = [] if result.optimum.converged else [result.failure]
    found += [*result.design.sample.warnings, *_few_clusters(result)]
    if averages is not None:
        found += [*_unidentified(result), *_drift(effects), *_omitted_lags(result, averages)]
    return found + (_misfits(result, mean_path) if result.optimum.converged else [])


def _few_clusters(result: QmleEstimate) -> Iterator[str]:
    sample = result.design.sample
    kind = "units" if sample.clusters is None else "clusters"
    few = []
    if (treated := sample.clusters_within(np.where(sample.treated, 0, -1))[0]) < FEW_CLUSTERS:
        few.append(f"Only {treated} {kind} are treated.")
    controls = effective_controls(result.outcomes)[int(sample.event.min()) :].max()
    if sample.time_effects and 0 < controls < FEW_CLUSTERS:
        few.append(f"The untreated {kind} count for only {controls:.3g} of equal weight.")
    if few:
        yield (
            f"{' '.join(few)} The errors of average effects are widened for that, and are blank "
            "where they would rest on one alone. The parameters' errors are not widened, and the "
            "model's tests tend to reject too often."
        )


def _unidentified(result: QmleEstimate) -> Iterator[str]:
    if result.flat_mean_directions is None:
        return
    design, sample = result.design, result.design.sample
    treated = np.flatnonzero(sample.treated)
    reached = design.reaches(treated, np.arange(design.horizon + 1))
    cells = []
    for kind in ("total", "direct"):
        unit, time = np.nonzero(reached & ~has_effect(result, treated, total=kind == "total"))
        pairs = np.unique(np.column_stack([sample.event[treated[unit]], time]), axis=0)
        names = [f"cohort {sample.cohort_label(date)} at event time {j:.0f}" for date, j in pairs]
        cells += [f"{kind} effects of {listing(names)}"] if names else []
    yield (
        f"For lack of outcomes, the data do not identify the {'; nor the '.join(cells)}. The "
        "averages and the overall effect leave those out, and the units' effects there are blank."
    )


def _drift(effects: QmleEffects) -> Iterator[str]:
    """Selection on alpha makes outcomes drift too, so a drift alone does not contradict the model.

    But that explanation needs the model of the untreated outcomes to hold.
    """
    result = effects.estimate
    if not (
        result.design.sample.time_effects and may_drift(result.outcomes, result.design.spec.leads)
    ):
        return
    p_value, plain = effects.pre_trends.p_value, effects.unadjusted_drift
    if p_value < DRIFT_SIZE or (
        plain < DRIFT_SIZE and (p_value < 0.05 or any(diagnostics.noise_departures(result)))
    ):
        yield (
            "The treated units drifted from the untreated before the event. If they were picked "
            "for that trend, or would have kept it, the average effects are biased and their "
            'intervals too short. Use estimator="forecast", which allows for a choice by earlier '
            "outcomes, or see honest_did() for intervals that allow for a lasting trend."
        )


def _omitted_lags(result: QmleEstimate, averages: pd.DataFrame) -> Iterator[str]:
    """Lags matter if they move an average by more than its standard error."""
    if (refit := refitted_with_lags(result)) is None:
        return
    names, other = refit
    outputs, group = effect_outputs(other), np.where(result.design.sample.treated, 0, -1)
    moved = pd.Series(mean_values(other, outputs, group)[0], outputs.event_times)
    moved = moved.iloc[len(moved) // 2 :].reindex(averages.index)
    if ((shift := (moved - averages["total"]).abs()) > averages["total_se"]).any():
        time = shift[shift > averages["total_se"]].idxmax()
        yield (
            f"The model lags the outcome but not {listing(map(repr, names))}, so it carries that "
            f"covariate's effect on into later periods. With its lags, the total effect at event "
            f"time {time} is {moved[time]:.3g}, not {averages['total'][time]:.3g}. Set "
            f"covariate_lags={result.design.spec.outcome_order}."
        )


def noise_warning(result: QmleEstimate) -> list[str]:
    """Say so if the posteriors that take the model's noise cannot be trusted."""
    if not (faults := list(diagnostics.noise_departures(result))):
        return []
    remedy = 'posterior("calibrated")' if result.design.spec.flexible else FLEXIBLE
    remedy = f"Use {remedy}, which learns the noise from the untreated units."
    if not result.design.has_controls:
        remedy = "With no untreated units to learn the noise from, no option mends that."
    return [
        f"The noise of the untreated outcomes contradicts the model's: {'; '.join(faults)}. So the "
        f"spread of the units' effects may be noise, and their intervals too short. {remedy}"
    ]


def _misfits(result: QmleEstimate, mean_path: MeanPath | None) -> list[str]:
    """Return where the data contradict what the paper's model imposes."""
    flexible, found = result.design.spec.flexible, []
    # Without untreated units the flexible preset only frees the mean path, so name that option.
    controls = result.design.has_controls
    if mean_path is not None and (change := mean_path.largest_change()):
        remedy = f"Use {FLEXIBLE if controls else FREE_MEAN}."
        found.append(
            "The autoregression bends the average effects. With a free mean path, the total effect "
            f"at event time {change.event_time} is about {change.free:.3g}, "
            f"not {change.fitted:.3g}. {'Leave out effect_mean.' if flexible else remedy}"
        )
    if flexible:
        return found
    noise, root = noise_warning(result), diagnostics.explosive_root(result)
    # With no effects and the model's own noise, rho_delta is arbitrary and does no harm.
    if root and (noise or identifies_recursion(result)):
        remedy = f"Use {FLEXIBLE}." if controls else "Try another effect_order."
        found.append(
            f"The effects' recursion is explosive: it grows by a factor of {root:.3g} a period. "
            f"Often that means that it is fitting noise. {remedy}"
        )
    return found + noise


def notes_on(result: QmleEstimate) -> list[str]:
    """Return what a reader needs to interpret the numbers."""
    design, spec, sample = result.design, result.design.spec, result.design.sample
    notes = [RELATIVE] if sample.relative else []
    if result.optimum.converged and not spec.flexible and (boundary := result.boundary):
        notes.append(
            f"The optimum is on the boundary: {'; '.join(boundary)}. Normal intervals and tests "
            "that involve these variances are approximate."
        )
    if spec.flexible and result.layout.order:
        notes.append(
            "rho_delta and the variances are a working model, which only weights the data. The "
            "posterior and the heterogeneity test say how the effects differ."
        )
    if spec.dose:
        notes.append(f"Effects are per unit of {spec.dose}; units with a dose of 0 are untreated.")
        if sample.time_effects and len(design.cohort_dates) == 1:
            notes.append("No unit is untreated, so mean effects rest on extrapolating to dose 0.")
    if not design.features.whole_paths and (spec.covariates or spec.random_slopes):
        notes.append(
            "There are too few treated units for the prior to use the covariates' whole paths, "
            "so it uses each unit's means."
        )
    return notes + _design_notes(design) + list(result.notes) + sample.notes


def _design_notes(design: Design) -> list[str]:
    sample, notes = design.sample, []
    if not design.complete and len(empty := sample.periods[~design.observed.any(axis=0)]):
        notes.append(
            f"No unit has an outcome in {len(empty):,} of the {design.n_periods:,} periods "
            f"({listing(empty)}). They are gaps; if they are none, set consecutive=True."
        )
    first_entry = np.full(design.n_strata, sample.start.max())
    np.minimum.at(first_entry, design.stratum, sample.start)
    if late := int((sample.start > sample.start.min()).sum()):
        pooled = int((sample.start > first_entry[design.stratum]).sum())
        notes.append(
            f"{late:,} units enter late. Entry periods have their own prior where they have "
            f"enough units; {pooled:,} units share that of earlier entrants."
        )
    small = design.cohort_dates[sample.clusters_within(design.cohort) < SMALL_COHORT]
    if design.features.n_cohorts and len(small):
        kind = "units" if sample.clusters is None else "clusters"
        notes.append(
            f"Some cohorts ({listing(sample.cohort_label(date) for date in small)}) have fewer "
            f"than {SMALL_COHORT} {kind}. Their own means fit them closely, which understates "
            "standard errors of averages and overstates cohort_homogeneity; cohort_prior=False "
            "pools the cohorts."
        )
    return notes
