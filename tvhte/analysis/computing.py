"""Computes a model's results from its fit, and saves them."""

import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from tvhte.analysis import averages, checks, forecasts, headline, unit_files, units
from tvhte.analysis.fitted import Analysis, Fitted
from tvhte.display.spreadsheet import write_csv
from tvhte.errors import TvhteWarning, capitalised, kind_of, listing
from tvhte.progress import counted
from tvhte.prose.paragraph import BLANKS, paragraph
from tvhte.results.fit import FitResults, basis_of
from tvhte.sample.problem import Problem
from tvhte.storage.files import Files, named
from tvhte.storage.folders import Folders
from tvhte.storage.look_up import LookUp
from tvhte.storage.model import StoredModel
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source

# Each function's result is stored under the function's name, as `model.tables[name]`. A table may
# need a capability of the estimator's. The order is that of the notes which the functions add.
TABLES: dict[Callable[[Fitted], pd.DataFrame], str | None] = {
    averages.total_effects: None,
    averages.overall: None,
    averages.covariance: None,
    averages.estimators: None,
    forecasts.outcomes: "counterfactuals",
    averages.overall_estimators: None,
    forecasts.scales: "counterfactuals",
    forecasts.exit_study: "spells",
    forecasts.invented_events: "counterfactuals",
    forecasts.treatment: "counterfactuals",
    averages.average_effects: None,
    averages.group_effects: None,
    averages.twfe: "dynamics",
    units.spread: None,
    units.probability: None,
    units.ranks: None,
    units.explanation: None,
    averages.feedback: "dynamics",
    checks.tests: None,
    checks.params: None,
    checks.orders: "dynamics",
    checks.left_out: None,
    headline.by_state: None,
    headline.headline: None,
    headline.honest_did: None,
    checks.trimmed: None,
}
AS_CSV = ("average_effects", "tests", "params")  # These are also saved in the model's folder.


def result_files(folders: Folders, model: str) -> dict[str, Path]:
    """Return the files in a model's folder."""
    names = (*(f"{name}.csv" for name in AS_CSV), *unit_files.NAMES, "summary.txt")
    return named(folders.results / model / name for name in names)


def save_results(
    fit: FitResults,
    problem: Problem,
    analysis: Analysis,
    data: StoredPanel,
    source: Source,
    output: Files,
) -> None:
    """Write the result files, and the files `estimates` and `units`, which the exhibits read."""
    (estimation, check), offer = basis_of(fit), problem.spec.offer
    main, methods = analysis.main, dict.fromkeys([*analysis.methods, analysis.main])
    level = analysis.questions.level
    with warnings.catch_warnings(record=True, action="always", category=TvhteWarning) as caught:
        posteriors = {x: fit.posterior(x, seed=analysis.seed, level=level) for x in methods}
        if "calibrated" in posteriors and not estimation.has_untreated_units:
            # That method has then fallen back on the parametric one, as the files must say.
            posteriors["parametric"] = posteriors.pop("calibrated")
            analysis = analysis.without_calibration()
            main = analysis.main
        notes = [*fit.notes, *check.notes]
        if analysis.omitted:
            notes.append(
                f"{capitalised(offer.noun)} has only the calibrated method for unit-level "
                f"effects, so it does not show {listing(analysis.omitted)}."
            )
        counties = source.source in ("bls", "archive")
        fitted = Fitted(fit, problem, estimation, analysis, posteriors, notes, counties)
        wanted = [table for table, needs in TABLES.items() if not needs or getattr(offer, needs)]
        tables = {table.__name__: table(fitted) for table in counted("result", wanted)}
    raised = [each.message.args[0] for each in caught if isinstance(each.message, TvhteWarning)]
    all_warnings = list(dict.fromkeys([*fit.warnings, *check.warnings, *raised]))
    notes += [
        note for post in posteriors.values() for note in post.notes if note not in all_warnings
    ]

    panel = problem.panel
    for name in AS_CSV:
        write_csv(tables[name], output[f"{name}_csv"])
    cautions = "".join(f"Warning: {warning}\n\n" for warning in source.warnings)
    summary = f"{fit.summary()}\n\n{cautions}Source: {source.description}.\n"
    output["summary_txt"].write_text(summary, encoding="utf-8")
    n_states = by_state.n_clusters if (by_state := fitted.clustered_by_state) else 0
    methods_text = paragraph(problem, estimation, main, BLANKS, n_states=n_states)
    if source.simulated:
        methods_text = f"The data are simulated. {methods_text}"
    StoredModel(
        paragraph=methods_text,
        spec=problem.spec,
        questions=analysis.questions,
        outcome=str(problem.outcome),
        n_units=fit.n_units,
        n_treated=int(estimation.sample.treated.sum()),
        n_clusters=fit.n_clusters,
        loglik=fit.loglik,
        time_effects=fit.time_effects,
        relative=fit.relative,
        methods=list(analysis.methods),
        main_method=main,
        warnings=all_warnings,
        warning_kinds=list(map(kind_of, all_warnings)),
        notes=[note for note in dict.fromkeys(notes) if note not in source.notes],
        tables=tables,
        look_up=LookUp.of(
            posteriors[main], estimation.sample, panel, data.roles.unit_name, _left_out(data, fit)
        ),
    ).save(output["estimates"])

    unit_files.save_ranks_and_feedback(output, fitted)
    selected = fitted.selection["selected"]
    del fitted  # This lets each posterior be freed as soon as it is written.
    unit_files.save_counterfactual(output, posteriors[main], fit.relative)
    column = problem.spec.weights
    weights = pd.Series(panel.unit_numbers(column) if column else 1.0, index=panel.units)
    drawn = unit_files.save_effects(output, posteriors, weights, fit.relative)
    drawn.assign(selected=drawn["unit"].map(selected)).to_parquet(output["units"])


def _left_out(data: StoredPanel, fit: FitResults) -> pd.DataFrame:
    """Return the units that the panel or the model leaves out."""
    frames = [frame for frame in (data.left_out, fit.sample) if len(frame)]
    return pd.concat(frames or [fit.sample]).reindex(columns=["unit", "name", "reason"])
