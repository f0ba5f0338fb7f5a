"""The warnings and notes of a fit of the dynamic model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvhte.display.meanings import RELATIVE
from tvhte.errors import Caution, as_known, listing, with_count
from tvhte.estimators.qmle import diagnostics, explosive
from tvhte.estimators.qmle.averages import effect_outputs, has_effect, mean_values
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.hypotheses import identifies_recursion
from tvhte.estimators.qmle.omitted_lags import refitted_with_lags
from tvhte.inference.pre_trends import may_drift
from tvhte.inference.small_samples import FEW_CLUSTERS, effective_controls
from tvhte.spelling import named, setting

SMALL_COHORT = 5  # A cohort with fewer clusters than this gets a note.
DRIFT_SIZE = 0.01  # the significance level at which a drift before the event gets a warning


def warnings_on(
    effects: QmleEffects, mean_path: MeanPath | None, averages: pd.DataFrame | None
) -> list[str]:
    """Return the reasons to distrust a fit. `averages` are its average effects, if it has any."""
    result = effects.estimate
    warnings = [] if result.optimum.converged else [result.failure]
    warnings += [*result.design.sample.warnings, *_few_clusters(result)]
    if averages is not None:
        warnings += [*_unidentified(result), *_drift(effects), *_omitted_lags(result, averages)]
    if result.optimum.converged:
        warnings += [*_higher_maximum(result), *_misfits(result, mean_path)]
    return warnings


def _few_clusters(result: QmleEstimate) -> Iterator[str]:
    sample = result.design.sample
    noun = "unit" if sample.clusters is None else "cluster"
    sentences = []
    if (treated := sample.n_treated_clusters) < FEW_CLUSTERS:
        verb = "is" if treated == 1 else "are"
        sentences.append(f"Only {with_count(treated, noun)} {verb} treated.")
    controls = effective_controls(result.outcomes)[int(sample.event.min()) :].max()
    if sample.time_effects and 0 < controls < FEW_CLUSTERS:
        sentences.append(
            f"The untreated {noun}s count for only {controls:.3g} equally weighted ones, which is "
            "their effective number."
        )
    if sentences:
        yield Caution.of(
            "few_clusters",
            f"{' '.join(sentences)} The intervals of the average effects allow for that, "
            f"and are missing where they would rest on a single {noun}. Those of the parameters do "
            "not, and the model's tests tend to reject too often.",
        )


def _unidentified(result: QmleEstimate) -> Iterator[str]:
    """Name the cohorts and event times whose effects the data do not identify."""
    if result.flat_mean_directions is None:
        return
    design, sample = result.design, result.design.sample
    treated = np.flatnonzero(sample.treated)
    in_sample = design.reaches(treated, np.arange(design.horizon + 1))
    descriptions = []
    for estimand in ("total", "direct"):
        unit, time = np.nonzero(in_sample & ~has_effect(result, treated, total=estimand == "total"))
        pairs = np.unique(np.column_stack([sample.event[treated[unit]], time]), axis=0)
        names = [
            f"cohort {as_known(sample.cohort_label(date))} at event time {j:.0f}"
            for date, j in pairs
        ]
        descriptions += [f"{estimand} effects of {listing(names)}"] if names else []
    yield (
        f"For lack of outcomes, the data do not identify the {'; nor the '.join(descriptions)}. "
        "The averages and the overall effect leave those out, and the unit-level effects there "
        "are missing."
    )


def _drift(effects: QmleEffects) -> Iterator[str]:
    """Warn if the treated units drifted from the untreated ones before the event.

    Selection on alpha makes outcomes drift too, so a drift in the plain differences does not in
    itself contradict the model. It counts only if `pre_trends` also rejects at 5%, or if the
    untreated outcomes contradict the model's noise.
    """
    result = effects.estimate
    if not (
        result.design.sample.time_effects and may_drift(result.outcomes, result.design.spec.leads)
    ):
        return
    p_value, plain_p_value = effects.pre_trends.p_value, effects.unadjusted_drift
    if p_value < DRIFT_SIZE or (
        plain_p_value < DRIFT_SIZE and (p_value < 0.05 or any(diagnostics.noise_departures(result)))
    ):
        yield Caution.of(
            "drift",
            "The treated units drifted from the untreated before the event. If they were chosen "
            "for treatment because of that trend, or if it would have continued, the average "
            "effects are biased and their intervals are too short. Use "
            f"{setting('estimator', 'forecast')}, which allows for selection on earlier outcomes, "
            "or see honest_did() for intervals that allow the trend to continue.",
        )


def _omitted_lags(result: QmleEstimate, averages: pd.DataFrame) -> Iterator[str]:
    """Warn if adding the covariates' lags moves an average effect by over one standard error."""
    if (refit := refitted_with_lags(result)) is None:
        return
    names, lagged = refit
    outputs, group = effect_outputs(lagged), np.where(result.design.sample.treated, 0, -1)
    with_lags = pd.Series(mean_values(lagged, outputs, group)[0], outputs.event_times)
    with_lags = with_lags.iloc[len(with_lags) // 2 :].reindex(averages.index)
    if ((shift := (with_lags - averages["total"]).abs()) > averages["total_se"]).any():
        time = shift[shift > averages["total_se"]].idxmax()
        yield Caution.of(
            "omitted_lags",
            f"The model lags the outcome but not {listing(map(repr, names))}, so it carries that "
            "covariate's effect on into later periods. With the covariate's lags, the total "
            f"effect at event time {time} is {with_lags[time]:.3g}, not "
            f"{averages['total'][time]:.3g}. Set "
            f"{setting('covariate_lags', result.design.spec.outcome_order)}.",
        )


def _higher_maximum(result: QmleEstimate) -> Iterator[str]:
    """Warn if the estimates are a local maximum that lies far below another."""
    spec = result.design.spec
    if spec.flexible and spec.effect_mean == "free":  # Then rho_delta only weights the data.
        return
    if higher := explosive.higher_point(result.likelihood, result.values):
        where = ", where the effects' autoregression is explosive" if higher.explosive else ""
        yield Caution.of(
            "local_maximum",
            f"The estimates are only a local maximum. The log-likelihood is {higher.gain:,.0f} "
            f"higher at {higher}{where}. So the estimates depend on where the search began. "
            f"{result.without_autoregression}",
        )


def noise_warning(result: QmleEstimate) -> list[str]:
    """Warn if the untreated outcomes contradict the noise that the paper's posteriors assume."""
    if not (departures := list(diagnostics.noise_departures(result))):
        return []
    preset = setting("preset", "flexible")
    remedy = 'posterior("calibrated")' if result.design.spec.flexible else preset
    remedy = f"Use {remedy}, which learns the noise from the untreated units."
    if not result.design.has_controls:
        remedy = "With no untreated units to learn the noise from, no option can correct that."
    return [
        Caution.of(
            "noise",
            "The noise of the untreated outcomes contradicts the model's assumptions: "
            f"{'; '.join(departures)}. So the spread of the units' effects may be noise, and their "
            f"intervals may be too short. {remedy}",
        )
    ]


def _misfits(result: QmleEstimate, mean_path: MeanPath | None) -> list[str]:
    """Return a warning for each restriction of the paper's model that the data contradict."""
    flexible, warnings = result.design.spec.flexible, list[str]()
    # Without untreated units the flexible preset only frees the mean path, so name that option.
    has_controls, preset = result.design.has_controls, setting("preset", "flexible")
    if mean_path is not None and (change := mean_path.largest_change()):
        remedy = f"Use {preset if has_controls else setting('effect_mean', 'free')}."
        if flexible:
            remedy = f"Leave out {named('effect_mean')}."
        warnings.append(
            Caution.of(
                "mean_path",
                "The autoregression bends the average effects, because the data do not follow the "
                "path that it imposes. With a free mean path, the total effect at event time "
                f"{change.event_time} is about {change.free:.3g}, not {change.fitted:.3g}. "
                f"{remedy}",
            )
        )
    if flexible:
        return warnings
    noise, root = noise_warning(result), diagnostics.explosive_root(result)
    # If there are no effects and the noise fits the model, rho_delta is unidentified but harmless.
    if root and (noise or identifies_recursion(result)):
        remedy = f"Use {preset}." if has_controls else f"Try another {named('effect_order')}."
        warnings.append(
            Caution.of(
                "explosive",
                f"The effects' autoregression is explosive: they grow by a factor of {root:.3g} a "
                f"period. That often means that it is fitting noise. {remedy}",
            )
        )
    return warnings + noise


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
            "Under the flexible preset, rho_delta and the variances only determine how the data "
            "are weighted, so do not interpret them. To see how the effects differ between units, "
            "use the posterior and the heterogeneity test."
        )
    if spec.dose:
        notes.append(f"Effects are per unit of {spec.dose}; units with a dose of 0 are untreated.")
        if sample.time_effects and len(design.cohort_dates) == 1:
            notes.append("No unit is untreated, so mean effects rest on extrapolating to dose 0.")
    if not design.features.whole_paths and (spec.covariates or spec.random_slopes):
        notes.append(
            "There are too few treated units for the prior mean to depend on the covariates in "
            "every period, so it depends on each unit's means of them."
        )
    return notes + _design_notes(design) + list(result.notes) + sample.notes


def _design_notes(design: Design) -> list[str]:
    """Return notes on empty periods, late entry and small cohorts."""
    sample, notes = design.sample, []
    if not design.complete and len(empty := sample.periods[~design.observed.any(axis=0)]):
        notes.append(
            f"No unit has an outcome in {len(empty):,} of the {design.n_periods:,} periods "
            f"({listing(empty)}). They are treated as gaps. If the periods that you have follow "
            f"one another directly, set {setting('consecutive', True)}."
        )
    first_entry = np.full(design.n_strata, sample.start.max())
    np.minimum.at(first_entry, design.stratum, sample.start)
    if late := int((sample.start > sample.start.min()).sum()):
        pooled = int((sample.start > first_entry[design.stratum]).sum())
        notes.append(
            f"{with_count(late, 'unit')} {'enters' if late == 1 else 'enter'} the panel late. "
            "Each entry period with enough units has its own prior. The prior of earlier entrants "
            f"is used for {with_count(pooled, 'unit')}."
        )
    small = design.cohort_dates[sample.clusters_within(design.cohort) < SMALL_COHORT]
    if design.features.n_cohorts and len(small):
        noun = "units" if sample.clusters is None else "clusters"
        # The flexible preset does not report this test for cohorts so small.
        test = "" if design.spec.flexible else ", but the test cohort_homogeneity rejects too often"
        notes.append(
            f"Some cohorts ({listing(sample.cohort_label(date) for date in small)}) have fewer "
            f"than {SMALL_COHORT} {noun}, so their own mean effects are imprecise. The intervals "
            f"of the average effects allow for that{test}. Set {setting('cohort_prior', False)} "
            "to pool the cohorts."
        )
    return notes
