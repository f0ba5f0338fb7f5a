"""Refuses what the final sample cannot identify, and fixes redundant nuisance parameters at 0."""

import numpy as np

from tvhte.arrays import Array
from tvhte.errors import IdentificationError, SpecificationError, listing
from tvhte.estimators.qmle.derivatives import covariance_information
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.parameters import Layout


def check_design(design: Design) -> None:
    """Apply the rules that need no arithmetic, and whose remedy is plain."""
    spec, sample = design.spec, design.sample
    if spec.effect_order != "free" and design.horizon < spec.effect_order:
        trimmed = (sample.trimmed["reason"] == "nobody is untreated").any()
        raise IdentificationError(
            f"effect_order={spec.effect_order} is not identified: it needs {spec.effect_order + 1} "
            f"periods from the event on, and there are too few ({design.horizon + 1})"
            f"{' once those with no untreated unit are trimmed' if trimmed else ''}. "
            "Lower effect_order, set it to 'free', or extend the window or horizon."
        )
    if sample.relative and (spec.leads or spec.effect_mean == "free"):
        subject = "Leads are" if spec.leads else "A free mean path is"
        raise IdentificationError(
            f"{subject} not identified: with one event "
            "date and no untreated units, the time effects absorb every mean effect. "
            "Set time_effects=False, or add untreated units."
        )
    if sample.n_clusters < 2:
        raise IdentificationError(
            f"All units are in one cluster of {spec.cluster!r}, so standard errors are not "
            "identified. Cluster at a finer level."
        )


def check_names(layout: Layout) -> None:
    spec = layout.design.spec
    taken = [*layout.names, *layout.latent]
    for name in spec.time_varying:
        if taken.count(name) > 1:
            raise SpecificationError(f"Column {name!r} has a parameter's name. Rename the column.")


def restrict(likelihood: Likelihood, generic: Array) -> list[str]:
    """Settle `layout.free`, from the information at generic values. Return notes for the user."""
    layout = likelihood.layout
    _normalise(layout)
    point = likelihood.at(generic)
    notes = _restrict_means(layout, point.normal_equations()[1])
    information = np.zeros((layout.size, layout.size))
    for model in point.models:
        local = np.concatenate([layout.of_effects[model.batch.stratum], layout.of_errors])
        information[local[:, None], local] += covariance_information(model)
    for later in layout.prior_covariance[1:]:  # late entrants may never reach some effects
        layout.free[later] = information[later, later] > 0
    order = np.concatenate([*layout.prior_covariance, layout.of_errors, layout.sigma2_eps])
    for index, others in redundant_columns(information, order[layout.free[order]]).items():
        rivals = f" apart from {listing(layout.names[each] for each in others)}" if others else ""
        raise IdentificationError(
            f"{layout.names[index]} is not identified: too few periods are observed to tell it"
            f"{rivals or ' from zero'}. Use a longer window, or a lower effect_order or ma_order."
        )
    return notes


def _normalise(layout: Layout) -> None:
    design = layout.design
    for blocks in layout.means:
        for term, block in zip(layout.terms, blocks, strict=True):
            if design.features.n_cohorts and term.n_features > 1:
                layout.free[block[:, 0]] = False  # each cohort has its own intercept instead
    if design.sample.time_effects:
        layout.free[layout.time_effects[0]] = False  # alpha carries the level
    if design.sample.relative:
        layout.free[layout.means[0][0][design.first_effect :, 0]] = False


def _restrict_means(layout: Layout, information: Array) -> list[str]:
    """Drop nuisance columns that earlier ones span; name the user's columns that do."""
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
    order = np.concatenate([order[~np.isin(order, leads)], leads])
    redundant = redundant_columns(information, order[layout.free[order]])

    def label(index: int) -> str:
        row, _, feature = layout.names[index].rpartition(" on ")
        if index in layout.regression or index in common:
            return row if index in common else layout.names[index]
        return f"the mean of {row}" if feature == "constant" else feature

    required = [[index] for index in (*layout.regression, *leads)]
    traits = first[0][0, features.traits]
    for name in spec.prior_covariates:  # some categories may be spanned, but not all
        own = [each for each in traits if f"{label(each)}=".startswith(f"{name}=")]
        required.insert(0, own)
    for index, *others in required:
        if all(each in redundant for each in (index, *others)):
            rivals = listing(dict.fromkeys(label(each) for each in redundant[index]))
            raise IdentificationError(
                f"{label(index)!r} is not identified: it is collinear with "
                f"{rivals or 'the constant'}. Drop it or one of those. A covariate that is fixed "
                "within units belongs in prior_covariates."
            )
    layout.free[list(redundant)] = False
    lost = [index for index in np.concatenate(effect_means) if redundant.get(index)]
    if lost and not features.n_cohorts:
        raise IdentificationError(
            f"{label(lost[0]).capitalize()} is not identified: a period after the event has no "
            "outcomes, or the time effects absorb it. Shorten the horizon, use an AR mean path, "
            "or set time_effects=False."
        )
    names = listing(layout.names[index] for index in lost)
    return [f"For lack of outcomes, these mean shifts are set to zero: {names}."] if lost else []


def redundant_columns(information: Array, order: Array) -> dict[int, list[int]]:
    """Map each parameter that those before it span to the ones that it depends on."""
    diagonal = information[order, order]
    silent = diagonal <= 1e-14 * diagonal.max()
    found: dict[int, list[int]] = {index: [] for index in order[silent]}
    order, scale = order[~silent], np.sqrt(diagonal[~silent])
    matrix = information[order[:, None], order] / scale / scale[:, None]
    try:
        if np.linalg.cholesky(matrix).diagonal().min() ** 2 > 1e-10:
            return found
    except np.linalg.LinAlgError:
        pass
    whitener = np.zeros_like(matrix)  # the inverse Cholesky factor of the columns kept so far
    for k, index in enumerate(order):
        projection = whitener[:k, :k] @ matrix[:k, k]
        coefficients, remainder = projection @ whitener[:k, :k], 1 - projection @ projection
        if remainder > 1e-10:
            whitener[k, : k + 1] = np.append(-coefficients, 1.0) / np.sqrt(remainder)
        else:
            found[index] = list(order[:k][np.abs(coefficients) > 1e-4])
    return found
