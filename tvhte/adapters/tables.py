"""Estimates as labelled tables, in the units of the user's data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import IdentificationError
from tvhte.estimators.qmle.averages import Averages, Outputs, average, effect_outputs, slope_outputs
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.estimation import QmleEstimate, estimate
from tvhte.estimators.qmle.parameters import Layout
from tvhte.inference.sandwich import Z_95, critical_value
from tvhte.progress import counted
from tvhte.sample.selection import Sample

AVERAGE_COLUMNS = ["direct", "direct_se", "total", "total_se"]
DF_COLUMNS = ["df", "direct_df"]  # Those of the total effect, and of the direct one.


def inference(names: list[Any], values: Array, errors: Array) -> pd.DataFrame:
    """Return a table of estimates, with normal 95% intervals and two-sided p-values."""
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * ndtr(-np.abs(values / errors))
    columns = {"estimate": values, "std_error": errors}
    columns |= {"lower": values - Z_95 * errors, "upper": values + Z_95 * errors}
    return pd.DataFrame({**columns, "p_value": p_value}, index=pd.Index(names, name="parameter"))


def parameters_and_averages(
    result: QmleEstimate,
) -> tuple[pd.DataFrame, pd.DataFrame | None, Averages | None]:
    """Return the table of parameters, and the average effects as a table and as arrays.

    One pass over the units gives the standard errors of both. The averages are None if the fit has
    none.
    """
    sample = result.design.sample
    if sample.relative or not result.optimum.converged:
        return parameter_table(result), None, None
    outputs, group = effect_outputs(result), np.where(sample.treated, 0, -1)
    means = average(result, outputs, group, corrected=True, parameters=_reported(result.layout))
    parameters = parameter_table(result, means.errors.of_parameters)
    return parameters, _average_frame(means, outputs, None), means


def _reported(layout: Layout) -> Array:
    """Return the positions of the parameters that `Fit.params` shows, in its order."""
    first = np.arange(len(layout.regression) + layout.order + 1 + len(layout.sigma2_eps))
    return np.concatenate([first, layout.ma, layout.dispersion, layout.leads[::-1]])


def parameter_table(result: QmleEstimate, variances: Array | None = None) -> pd.DataFrame:
    """Return `Fit.params`, undoing the scaling of the outcome, the dose and the covariates."""
    layout, design, spec = result.layout, result.design, result.design.spec
    scale = np.ones(layout.size)
    scale[layout.sigma2_u] = design.scale**2
    scale[layout.sigma2_eps] = (design.scale / design.dose_scale) ** 2
    scale[layout.leads] = design.scale / design.dose_scale
    scale[layout.beta] = [
        design.scale / design.features.origin_and_scale[x][1] for x in spec.common_slopes
    ]
    index = _reported(layout)
    n_before_slopes = len(index) - len(layout.ma) - len(layout.dispersion) - spec.leads
    names = [layout.names[position].removesuffix(" on constant") for position in index]
    values, errors = (result.values * scale)[index], np.full(len(index), np.nan)
    if result.optimum.converged:
        variances = result.covariance(index).diagonal() if variances is None else variances
        errors = np.sqrt(variances) * scale[index]
        errors[errors == 0] = np.nan  # the parameter is fixed, not estimated
    if result.unit_variances is not None:
        error = result.unit_variances.std_error(result.likelihood, result.bread)
        errors[np.isin(index, layout.dispersion)] = error
    if spec.random_slopes and result.optimum.converged:
        means = average(result, slope_outputs(result), np.zeros(design.n_units, dtype=np.intp))
        names[n_before_slopes:n_before_slopes] = spec.random_slopes
        values = np.insert(values, n_before_slopes, means.values[0])
        errors = np.insert(errors, n_before_slopes, means.std_errors[0])
    return inference(names, values, errors)


def average_table(
    result: QmleEstimate, per_dose: bool, *, by_cohort: bool = False, units: Array | None = None
) -> pd.DataFrame:
    """Return the averages, with the total effects' `p_value` and `df` after the public columns."""
    design, sample = result.design, result.design.sample
    group = design.cohort if by_cohort else np.zeros(design.n_units, dtype=np.intp)
    outputs, multiplier = effect_outputs(result), None if per_dose else sample.dose
    group = np.where(sample.treated if units is None else units, group, -1)
    means = average(result, outputs, group, multiplier, corrected=True)
    labels = [sample.cohort_label(date) for date in design.cohort_dates] if by_cohort else None
    return _average_frame(means, outputs, labels)


def _average_frame(means: Averages, outputs: Outputs, cohorts: list[Any] | None) -> pd.DataFrame:
    n_groups, n_times = len(means.values), len(outputs.matrix) // 2
    p_values = np.where(
        means.estimable.ravel(), means.errors.p_values(means.values.ravel()), np.nan
    )
    values, errors, p_values, df = (
        array.reshape(n_groups, 2, n_times)
        for array in (means.values, means.std_errors, p_values, means.errors.df)
    )
    columns = {"direct": values[:, 0], "direct_se": errors[:, 0]}
    columns |= {"total": values[:, 1], "total_se": errors[:, 1]}
    columns |= {"p_value": p_values[:, 1], "df": df[:, 1], "direct_df": df[:, 0]}
    index = pd.Index(outputs.event_times[:n_times], name="event_time")
    if cohorts is not None:
        index = pd.MultiIndex.from_product(
            [cohorts[:n_groups], index], names=["cohort", index.name]
        )
    table = pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index=index)
    return table.dropna(subset=["direct", "total"], how="all")


def order_table(result: QmleEstimate, orders: tuple[Any, ...]) -> pd.DataFrame:
    """Return the table of `Fit.compare_orders`, by refitting the sample with each order."""
    rows, design = [], result.design
    for order in counted("order", orders):
        shocks = "persistent" if order == "free" else design.spec.effect_shocks
        spec = replace(design.spec, effect_order=order, effect_shocks=shocks)
        try:
            refit = result if spec == design.spec else estimate(Design(design.sample, spec))
        except IdentificationError as error:
            rows.append((np.nan, pd.NA, str(error).partition(". ")[0]))
            continue
        failure = refit.optimum.failure
        note = f"did not converge: {failure}" if failure else ""
        rows.append((np.nan if failure else refit.loglik, refit.layout.free.sum(), note))
    index = pd.Index(orders, name="effect_order", dtype=object)
    table = pd.DataFrame(rows, columns=["loglik", "n_parameters", "note"], index=index)
    table["n_parameters"] = count = table["n_parameters"].astype("Int64")
    table.insert(2, "aic", 2 * count.astype(float) - 2 * table["loglik"])
    table.insert(3, "bic", np.log(design.n_units) * count.astype(float) - 2 * table["loglik"])
    return table


def with_intervals(averages: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Return the public columns of an `average_table`, with the total effect's interval."""
    columns = {name: averages[name].to_numpy() for name in AVERAGE_COLUMNS}
    total, margin = columns["total"], _margin(columns["total_se"], averages, level)
    columns |= {"total_lower": total - margin, "total_upper": total + margin}
    columns |= {name: averages[name].to_numpy() for name in DF_COLUMNS}
    return pd.DataFrame(columns, averages.index.copy())


def at_level(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Replace the 95% intervals `lower` and `upper` of a table with those of another level."""
    margin = _margin(table["std_error"].to_numpy(float), table, level)
    return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)


def _margin(std_errors: Array, table: pd.DataFrame, level: float) -> Array:
    """Return half of each interval's width, from Student's t if the table has a column `df`."""
    return critical_value(table.get("df", np.inf), 1 - level) * std_errors


def cohort_table(sample: Sample, cohort: Array, dates: Array) -> pd.DataFrame:
    """Return the numbers of units and clusters in each cohort."""
    labels = [sample.cohort_label(date) for date in dates]
    columns = {"units": np.bincount(cohort), "clusters": sample.clusters_within(cohort)}
    cohorts = pd.DataFrame(columns, index=pd.Index(labels, name="cohort"))
    return cohorts.groupby(level=0, sort=False).sum()
