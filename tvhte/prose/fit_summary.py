"""The summary that printing a fit shows."""

import numpy as np
import pandas as pd

from tvhte.adapters import tables
from tvhte.adapters.estimation import Estimation
from tvhte.adapters.event_study import overall_on_scale
from tvhte.display.labels import Labels
from tvhte.display.meanings import DIRECT_AND_TOTAL, RELATIVE, describe, parameter_meanings
from tvhte.errors import as_known, listing, with_count
from tvhte.inference.averages import one_row
from tvhte.prose.summary import Facts, Numbers, Part, Remarks, Summary, count_by_reason
from tvhte.sample.problem import Problem

MAX_PRINTED = 15  # the most event times that a summary lists


def summary_of(
    problem: Problem, estimation: Estimation, labels: Labels, warnings: list[str], notes: list[str]
) -> Summary:
    title, params = (
        f"Event study of {problem.outcome}, by {problem.spec.offer.title}",
        estimation.params,
    )
    meanings = parameter_meanings(params.index, estimation.spec)
    params = params[["estimate", "std_error", "p_value"]].assign(meaning=meanings.values())
    return Summary.of(
        title if estimation.converged else f"NOT CONVERGED: {title}",
        _averages(estimation, labels),
        Remarks(warnings, "Warning: "),
        Numbers(params, "Common parameters") if len(params) else Remarks([]),
        _facts(problem, estimation),
        Remarks([note for note in notes if note != RELATIVE]),
    )


def _facts(problem: Problem, estimation: Estimation) -> Facts:
    sample, cluster = estimation.sample, problem.spec.cluster
    trimmed = [
        f"{with_count(rows['count'].sum(), 'outcome')} in {listing(rows['period'], 4)} ({reason})"
        for reason, rows in sample.trimmed.groupby("reason", sort=False)
    ]
    cohorts = (
        f"{as_known(label)} ({count:,})" for label, count in estimation.cohorts["units"].items()
    )
    facts = {
        "Model": describe(problem.spec, sample.time_effects),
        "Periods": f"{as_known(sample.periods[0])} to {as_known(sample.periods[-1])}",
        "Units": f"{len(sample.units):,}",
        "Cohorts": listing(cohorts, 12),
        "Clusters": f"{sample.n_clusters:,} ({cluster})" if cluster else "",
        "Left out": count_by_reason(sample.left_out),
        "Trimmed": "; ".join(trimmed),
        "Log-likelihood": f"{estimation.loglik:.3f}" if problem.spec.offer.dynamics else "",
    }
    return Facts(facts)


def _averages(estimation: Estimation, labels: Labels) -> Part:
    """Return the table of average effects, or a remark on why there are none."""
    if (means := estimation.averages) is None:
        return Remarks([RELATIVE] if estimation.sample.relative else [], "")
    names = {"total_se": "std_error", "total_lower": "lower", "total_upper": "upper"}
    table: pd.DataFrame = tables.with_intervals(means)[["total", *names]].rename(columns=names)
    further = ["direct", "direct_se"] if labels.has_direct else []
    table = table.join(means[["p_value", "df", *further]])
    note = DIRECT_AND_TOTAL if labels.has_direct else estimation.spec.offer.assumption
    if np.isfinite(table["df"]).any():
        note += " Intervals and p-values use Student's t, with df degrees of freedom."
        table["df"] = [f"{df:.3g}" if df < 1000 else f"{df:.0f}" for df in table["df"]]
    else:
        del table["df"]
    if len(table) > MAX_PRINTED:
        note += f" average_effects() has all {len(table)} event times."
    overall = one_row(estimation.effects, overall_on_scale(estimation, "level"))
    if np.isfinite(overall["std_error"]):
        size = "{estimate:.4g} (95% interval {lower:.4g} to {upper:.4g})".format(**overall)
        note = f"Overall: {size}. {note}"
    heading = f"Average effect on the treated by event time, in {labels.effect_units}"
    return Numbers(table.head(MAX_PRINTED).rename_axis("event_time"), heading, note)
