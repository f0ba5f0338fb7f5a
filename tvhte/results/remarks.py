"""What a reader of a fit should be told, in words."""

import numpy as np

from tvhte.errors import listing
from tvhte.estimators.qmle import diagnostics
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.effect_mean import MeanPath
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.hypotheses import identifies_recursion
from tvhte.inference.errors import FEW_CLUSTERS

SMALL_COHORT = 5
FLEXIBLE, FREE_MEAN = 'preset="flexible"', 'effect_mean="free"'
RELATIVE = (
    "With one event date and no untreated units, the time effects absorb the mean effect. "
    "Effects are deviations from the average unit, and there is no average effect."
)


def warnings_on(result: QmleEstimate, mean_path: MeanPath | None) -> list[str]:
    """Return what makes the numbers unreliable."""
    sample = result.design.sample
    found = [] if result.optimum.converged else [result.failure]
    found += sample.warnings
    treated = sample.clusters_within(np.where(sample.treated, 0, -1))[0]
    if treated < FEW_CLUSTERS:
        kind = "units" if sample.clusters is None else "clusters"
        found.append(
            f"Only {treated} {kind} are treated. The errors of average effects are widened for "
            "that. Those of the parameters are not, and the model's tests tend to reject too often."
        )
    return found + (_misfits(result, mean_path) if result.optimum.converged else [])


def noise_warning(result: QmleEstimate) -> list[str]:
    """Say so if the posteriors that take the model's noise cannot be trusted."""
    if not (faults := list(diagnostics.noise_faults(result))):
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
    if mean_path is not None and (bend := mean_path.bend()):
        remedy = f"Use {FLEXIBLE if controls else FREE_MEAN}."
        found.append(
            "The autoregression bends the average effects. With a free mean path, the total effect "
            f"at event time {bend.event_time} is about {bend.free:.3g}, not {bend.fitted:.3g}. "
            f"{'Leave out effect_mean.' if flexible else remedy}"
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
