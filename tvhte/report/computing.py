"""The step that computes a model's results from its fit.

It saves them, so that the exhibits can be redrawn without fitting the model again.
"""

import warnings

import pandas as pd

from tvhte.display.labels import id_texts
from tvhte.display.spreadsheet import write_csv
from tvhte.errors import TvhteWarning, listing
from tvhte.progress import counted
from tvhte.report import unit_files
from tvhte.report.choices import Analysis, ruled_out_by_estimator
from tvhte.report.exhibits import OF_MODELS
from tvhte.report.folders import Folders
from tvhte.report.look_up import LookUp
from tvhte.report.states import by_state
from tvhte.report.stored_model import StoredModel
from tvhte.report.stored_panel import Source
from tvhte.report.subjects import Fitted
from tvhte.results.fit import FitResults
from tvhte.results.paragraph import paragraph
from tvhte.sample.problem import Problem
from tvhte.spelling import spelled


def save_results(
    folders: Folders,
    name: str,
    fit: FitResults,
    problem: Problem,
    analysis: Analysis,
    unit_name: str | None,
) -> None:
    source = Source.load(folders)
    main, methods = analysis.main, dict.fromkeys([*analysis.methods, analysis.main])
    with warnings.catch_warnings(record=True, action="always", category=TvhteWarning) as caught:
        posteriors = {method: fit.posterior(method, seed=analysis.seed) for method in methods}
        notes = [*fit.notes, *fit._cross_check.notes]
        if analysis.omitted:
            notes.append(
                "The forecast estimator has only the calibrated method for unit-level effects, "
                f"so it does not show {listing(analysis.omitted)}."
            )
        counties = source.source in ("bls", "archive")
        fitted = Fitted(fit, problem, analysis, posteriors, notes, counties)
        tables = _compute(fitted)
    raised = [
        spelled(warning.message) for warning in caught if issubclass(warning.category, TvhteWarning)
    ]
    all_warnings = list(dict.fromkeys([*fit.warnings, *fit._cross_check.warnings, *raised]))
    notes += [
        note
        for post in posteriors.values()
        for note in map(spelled, post.notes)
        if note not in all_warnings
    ]

    folder, panel = folders.results / name, problem.panel
    for exhibit in OF_MODELS:
        if exhibit.saves_csv:
            write_csv(tables[exhibit.name], folder / f"{exhibit.name}.csv")
    summary = f"{fit.summary()}\n\nSource: {source.description}.\n"
    (folder / "summary.txt").write_text(summary, encoding="utf-8")
    methods_text = paragraph(problem, fit._estimation, main)
    if source.simulated:
        methods_text = f"The data are simulated. {methods_text}"
    (folder / "methods.txt").write_text(f"{methods_text}\n", encoding="utf-8")
    StoredModel(
        paragraph=methods_text,
        spec=problem.spec,
        questions=analysis.questions,
        outcome=str(problem.outcome),
        n_units=fit.n_units,
        n_treated=int(fit._estimation.sample.treated.sum()),
        n_clusters=fit.n_clusters,
        loglik=fit.loglik,
        time_effects=fit.time_effects,
        relative=fit.relative,
        methods=list(analysis.methods),
        main_method=main,
        warnings=all_warnings,
        notes=[note for note in dict.fromkeys(notes) if note not in source.notes],
        tables=tables,
        look_up=LookUp.of(posteriors[main], panel, unit_name, _left_out(folders, fit)),
    ).save(folders.estimates(name))

    unit_files.save_ranks_and_feedback(folder, fitted)
    selected = fitted.selection["selected"]
    del fitted  # This lets each posterior be freed as soon as it is written.
    unit_files.save_counterfactual(folder, posteriors[main], fit.relative)
    column = problem.spec.weights
    weights = pd.Series(panel.unit_numbers(column) if column else 1.0, index=panel.units)
    drawn = unit_files.save_effects(folder, posteriors, weights, fit.relative)
    drawn.assign(selected=drawn["unit"].map(selected)).to_parquet(folders.units(name))


def _compute(fitted: Fitted) -> dict[str, pd.DataFrame]:
    """Return the tables that the model's exhibits need, by name."""
    ruled_out = ruled_out_by_estimator(fitted.problem.spec, "treatment")
    exhibits = [exhibit for exhibit in OF_MODELS if exhibit.requires not in ruled_out]
    tables = {exhibit.name: exhibit.compute(fitted) for exhibit in counted("result", exhibits)}
    return {name: frame for name, frame in tables.items() if frame is not None} | {
        "left_out": fitted.fit.sample.assign(unit=id_texts(fitted.fit.sample["unit"])),
        "by_state": by_state(fitted),
        "trimmed": fitted.fit.trimmed.astype({"period": str}),
    }


def _left_out(folders: Folders, fit: FitResults) -> pd.DataFrame:
    """Return the units that the panel or the model leaves out."""
    frames = [frame for frame in (pd.read_parquet(folders.left_out), fit.sample) if len(frame)]
    return pd.concat(frames or [fit.sample]).reindex(columns=["unit", "name", "reason"])
