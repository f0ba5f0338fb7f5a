"""Checks that the final sample identifies the model.

A model that is not identified is refused. Redundant nuisance parameters are fixed at zero.
"""

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing
from tvhte.estimators.collinearity import redundant_columns
from tvhte.estimators.qmle.derivatives import covariance_information
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.likelihood import Likelihood, solve_information
from tvhte.estimators.qmle.parameters import Layout
from tvhte.spelling import named, setting


def check_design(design: Design) -> None:
    """Refuse the unidentified designs that can be recognised by counting, and give the remedy."""
    spec, sample = design.spec, design.sample
    if spec.effect_order != "free" and design.horizon < spec.effect_order:
        trimmed = (sample.trimmed["reason"] == "nobody is untreated").any()
        after_trimming = " once those with no untreated unit are trimmed" if trimmed else ""
        raise IdentificationError(
            f"{setting('effect_order', spec.effect_order)} is not identified: it needs "
            f"{spec.effect_order + 1} periods from the event on, and there are too few "
            f"({design.horizon + 1}){after_trimming}. "
            f"Lower {named('effect_order')}, set it to 'free', or extend the window or horizon."
        )
    if sample.relative and (spec.leads or spec.effect_mean == "free"):
        subject = "Leads are" if spec.leads else "A free mean path is"
        raise IdentificationError(
            f"{subject} not identified: with one event "
            "date and no untreated units, the time effects absorb every mean effect. "
            f"Set {setting('time_effects', False)}, or add untreated units."
        )
    if sample.n_clusters < 2:
        raise IdentificationError(
            f"All units are in one cluster of {spec.cluster!r}, so standard errors are not "
            "identified. Cluster at a finer level."
        )


def check_names(layout: Layout) -> None:
    """Refuse a covariate that has the name of a parameter."""
    spec = layout.design.spec
    taken = [*layout.names, *layout.latent]
    for name in spec.time_varying:
        if taken.count(name) > 1:
            raise SpecificationError(f"Column {name!r} has a parameter's name. Rename the column.")


def restrict(likelihood: Likelihood, generic: Array) -> Array:
    """Set `layout.free`, from the information matrix at generic values of the parameters.

    Return the mean parameters that are held at zero because they are collinear with others.
    """
    layout = likelihood.layout
    _normalise(layout)
    point = likelihood.at(generic)
    held = _restrict_means(layout, point.normal_equations()[1])
    information = np.zeros((layout.size, layout.size))
    for model in point.models:
        local = np.concatenate([layout.of_effects[model.batch.stratum], layout.of_errors])
        information[local[:, None], local] += covariance_information(model)
    for later in layout.prior_covariance[1:]:  # Late entrants may never reach some effects.
        layout.free[later] = information[later, later] > 0
    order = np.concatenate([*layout.prior_covariance, layout.of_errors, layout.sigma2_eps])
    for index, collinear in redundant_columns(information, order[layout.free[order]]).items():
        names = listing(layout.names[k] for k in collinear)
        apart = f" apart from {names}" if collinear else ""
        raise IdentificationError(
            f"{layout.names[index]} is not identified: too few periods are observed to tell "
            f"it{apart or ' from zero'}. Use a longer window, or a lower {named('effect_order')} "
            f"or {named('ma_order')}; or fill in any period that the treated units all lack."
        )
    return held


def _normalise(layout: Layout) -> None:
    """Fix at zero the parameters that are redundant in any sample."""
    design = layout.design
    for blocks in layout.means:
        for term, block in zip(layout.terms, blocks, strict=True):
            if design.features.n_cohorts and term.n_features > 1:
                layout.free[block[:, 0]] = False  # Each cohort has its own intercept instead.
    if design.sample.time_effects:
        layout.free[layout.time_effects[0]] = False  # The mean of alpha absorbs the level.
    if design.sample.relative:
        layout.free[layout.means[0][0][design.first_effect :, 0]] = False


def _restrict_means(layout: Layout, information: Array) -> Array:
    """Fix the nuisance parameters that are collinear with earlier ones, and return them.

    If one of the user's columns is collinear, raise an error that names it.
    """
    design, spec = layout.design, layout.design.spec
    features, first = design.features, layout.means[0]
    intercepts = 1 + features.n_cohorts
    leads, time_effects = layout.leads, layout.time_effects
    common = np.concatenate([leads, time_effects])
    effect_means = [first[0][design.first_effect :, :intercepts].ravel()]
    if layout.order and spec.effect_mean == "free":
        effect_means.append(first[1].ravel())
    order = np.concatenate(
        [first[0][0, :intercepts], time_effects, *effect_means, *layout.of_mean, layout.regression]
    )
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    # If a period has no outcomes, fix that period's parameter at zero, and not a later period's.
    last = np.concatenate([_of_empty_cells(layout), leads])
    order = np.concatenate([order[~np.isin(order, last)], last])
    redundant = redundant_columns(information, order[layout.free[order]])

    def label(index: int) -> str:
        row, _, feature = layout.names[index].rpartition(" on ")
        if index in layout.regression or index in common:
            return row if index in common else layout.names[index]
        return f"the mean of {row}" if feature == "constant" else feature

    required = [[index] for index in (*layout.regression, *leads)]
    traits = first[0][0, features.traits]
    # Some of a column's categories may be collinear, but not all of them.
    for name in spec.prior_covariates:
        positions = [k for k in traits if f"{label(k)}=".startswith(f"{name}=")]
        required.insert(0, positions)
    for index, *other_categories in required:
        if all(k in redundant for k in (index, *other_categories)):
            names = listing(dict.fromkeys(label(k) for k in redundant[index]))
            raise IdentificationError(
                f"{label(index)!r} is not identified: it is collinear with "
                f"{names or 'the constant'}. Drop it or one of those. A covariate that is fixed "
                f"within units belongs in {named('prior_covariates')}."
            )
    layout.free[list(redundant)] = False
    return np.array(list(redundant), dtype=np.intp)


def _of_empty_cells(layout: Layout) -> Array:
    """Return the time effects, and the cohorts' mean effects, of periods that lack outcomes."""
    design, sample, blocks = layout.design, layout.design.sample, layout.means[0]
    if design.complete:
        return np.arange(0)
    paths = blocks[0][design.first_effect :, : 1 + design.features.n_cohorts]
    if layout.order and design.spec.effect_mean == "free":
        paths = np.concatenate([paths, blocks[1]])
    observed = np.zeros((design.horizon + 1, paths.shape[1]), dtype=bool)
    for cohort, date in enumerate(design.cohort_dates[design.cohort_dates < design.n_periods]):
        later = (
            design.observed[design.cohort == cohort, int(date) :].sum(axis=0)[: len(observed)] > 0
        )
        observed[: len(later), 1 + cohort if design.features.n_cohorts else 0] |= later
    periods = design.observed.sum(axis=0)[design.spec.outcome_order :] > 0
    empty = layout.time_effects[~periods] if sample.time_effects else np.arange(0)
    return np.concatenate([empty, paths[~observed[: len(paths)]]])


def flat_directions(likelihood: Likelihood, values: Array, held: Array) -> Array:
    """Return two directions, as (2, parameters), along which the likelihood does not change.

    Each changes all the `held` parameters by random amounts, and changes the free ones so as to
    offset that. A function of the means is identified if it is constant along these directions.
    """
    layout, information = likelihood.layout, likelihood.at(values).normal_equations()[1]
    free = np.unique(np.concatenate(layout.of_mean))
    free = free[layout.free[free]]
    directions = np.zeros((layout.size, 2))
    directions[held] = np.random.default_rng(0).uniform(1, 2, (len(held), 2))
    offset = information[np.ix_(free, held)] @ directions[held]
    directions[free] = -solve_information(information[np.ix_(free, free)], offset)
    return directions.T
