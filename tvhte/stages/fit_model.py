"""Stage: fit one model, and save everything that follows from it."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.api.functions import fit_panel
from tvhte.arrays import spread_evenly
from tvhte.display.probability import count_by_probability
from tvhte.display.spreadsheet import write_csv
from tvhte.errors import ConvergenceError, IdentificationError, TvhteWarning
from tvhte.model.specification import PRESETS, Specification
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders, read_json
from tvhte.report.stored import Estimates, Roles, load_panel
from tvhte.results.fit import Fit
from tvhte.results.posterior import Posterior
from tvhte.results.remarks import describe
from tvhte.results.twfe import TwfeFit

LOG = logging.getLogger("tvhte")
MAX_LOOK_UP = 5000  # units on the page, and ...
MAX_LOOK_UP_EFFECTS = 50_000
AVERAGE_COLUMNS = ["event_time", "direct", "direct_se", "total", "total_se"]


def run(
    folders: Folders,
    name: str,
    options: dict[str, Any],
    methods: Sequence[Any],
    effects_by: Sequence[str],
    seed: int,
) -> None:
    panel, roles = load_panel(folders)
    spec = Specification(**options)
    fit = fit_panel(panel, roles.outcome, roles.event, spec)
    if not fit.converged:
        raise ConvergenceError(f"Model {name}: {fit.warnings[0]}")
    LOG.info("Model %s: fitted on %d units; estimating their effects.", name, fit.n_units)
    notes = list(fit.notes)
    tables = _fit_tables(fit, spec, effects_by)
    tables["twfe"] = _regressions(panel, roles, spec, notes)
    # The page and the spread need intervals, which the kernels lack.
    preferred = (PRESETS[spec.preset].posterior, "calibrated", "mixture")
    main: Any = next((each for each in preferred if each in methods), "parametric")
    with warnings.catch_warnings(record=True, action="always", category=TvhteWarning) as caught:
        posteriors = {
            each: fit.posterior(each, seed=seed) for each in dict.fromkeys([*methods, main])
        }
    cautions = list(dict.fromkeys([*fit.warnings, *(str(each.message) for each in caught)]))
    notes += [each for post in posteriors.values() for each in post.notes if each not in cautions]
    tables["spread"] = posteriors[main].spread().dropna(axis=1, how="all").reset_index()

    folder = folders.results / name
    for table in ("params", "tests", "average_effects"):
        write_csv(tables[table], folder / f"{table}.csv")
    source = read_json(folders.source)["description"]
    (folder / "summary.txt").write_text(f"{fit.summary()}\n\nSource: {source}.\n", encoding="utf-8")
    empty = pd.DataFrame(columns=["unit", "time", "outcome", "estimate", "lower", "upper"])
    write_csv(
        empty if fit.relative else posteriors[main].counterfactual, folder / "counterfactual.csv"
    )
    look_up = _look_up(posteriors[main], panel, roles)
    weights = pd.Series(
        panel.unit_numbers(spec.weights) if spec.weights else 1.0, index=panel.units
    )
    tables["probability"] = _save_units(folders, name, posteriors, main, weights, fit.relative)
    Estimates(
        description=describe(spec, fit.time_effects),
        n_units=fit.n_units,
        n_clusters=fit.n_clusters,
        loglik=fit.loglik,
        relative=fit.relative,
        dose=spec.dose,
        outcome=roles.outcome,
        main_method=main,
        warnings=cautions,
        notes=list(dict.fromkeys(notes)),
        tables=tables,
        look_up=look_up,
    ).save(folders.estimates(name))


def _fit_tables(
    fit: Fit, spec: Specification, effects_by: Sequence[str]
) -> dict[str, pd.DataFrame]:
    with warnings.catch_warnings(action="ignore", category=TvhteWarning):
        tests = fit.tests()  # the table says why any is withheld
    by_cohort = spec.cohort_prior and len(fit.cohorts.drop("untreated", errors="ignore")) > 1
    groups = [pd.DataFrame(columns=["by", "group", *AVERAGE_COLUMNS])]
    averages = groups[0][AVERAGE_COLUMNS]
    if not fit.relative:
        averages = fit.average_effects().reset_index()
        tables = {
            by: fit.average_effects(by)
            for by in dict.fromkeys(["cohort"] * by_cohort + list(effects_by))
        }
        groups = [
            table.rename_axis(["group", "event_time"])
            .reset_index()
            .astype({"group": str})
            .assign(by=by)[groups[0].columns]
            for by, table in tables.items()
        ] or groups
    orders: list[Any] = list(dict.fromkeys([1, 2, 3, spec.effect_order]))
    if "free" not in orders and fit.horizon < 9:  # its parameters grow with the square of this
        orders.append("free")
    return {
        "params": fit.params.reset_index(),
        "tests": tests.reset_index(),
        "average_effects": averages,
        "group_effects": pd.concat(groups),
        "orders": fit.compare_orders(orders).reset_index().astype({"effect_order": str}),
        "left_out": fit.sample.astype(str),
        "trimmed": fit.trimmed.astype({"period": str}),
    }


def _regressions(panel: Panel, roles: Roles, spec: Specification, notes: list[str]) -> pd.DataFrame:
    """Run both TWFE regressions with the options that carry over to them."""
    shared = ("window", "horizon", "dose", "weights", "cluster", "never_treated")
    plain = Specification(
        covariates=spec.time_varying, **{each: getattr(spec, each) for each in shared}
    )
    frames = []
    for lags, name in enumerate(("twfe", "twfe_ar1")):
        try:
            result = TwfeFit.of(
                panel, roles.outcome, roles.event, replace(plain, outcome_order=lags)
            )
        except IdentificationError as error:
            notes.append(f"A regression for comparison is missing. {error}")
        else:
            frames.append(result.effects.reset_index().assign(estimator=name))
    columns = ["estimator", "event_time", "estimate", "std_error", "lower", "upper"]
    return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)


def _save_units(
    folders: Folders,
    name: str,
    posteriors: dict[str, Posterior],
    main: str,
    weights: pd.Series,
    relative: bool,
) -> pd.DataFrame:
    """Write each method's unit results in turn. Return the counts behind the probability figure."""
    folder, drawn = folders.results / name, []
    with (folder / "effects.csv").open("wb") as effects, (folder / "units.csv").open("wb") as units:
        for k, method in enumerate(list(posteriors)):
            post = posteriors.pop(method)  # so that a million units' tables are freed in turn
            totals = post.total_effects[["estimate", "lower", "upper"]]
            table = post.effects.join(
                totals.set_axis(["total", "total_lower", "total_upper"], axis=1)
            )
            probability = post.probability_positive()
            table["probability_positive"] = probability["probability"]
            write_csv(table.assign(method=method, relative=relative), effects, header=k == 0)
            write_csv(
                post.units.reset_index().assign(method=method, relative=relative),
                units,
                header=k == 0,
            )
            if method == main:
                counts = count_by_probability(probability)

            first = np.flatnonzero(table["event_time"] == 0)
            paths = np.full((len(first), table["event_time"].max() + 1), np.nan, dtype=np.float32)
            row = np.cumsum(table["event_time"] == 0) - 1
            paths[row, table["event_time"]] = table["estimate"]
            ids = pd.Index(table["unit"].iloc[first])
            own = post.units.reindex(ids).filter(["alpha", "delta0", "delta1"])
            own = own.assign(
                method=method,
                weight=weights.reindex(ids),
                mean_total=np.bincount(row, table["total"]) / np.bincount(row),
            )
            drawn.append(own.join(pd.DataFrame(paths, index=ids).add_prefix("path")))
    folders.units(name).parent.mkdir(parents=True, exist_ok=True)
    pd.concat(drawn).reset_index().to_parquet(folders.units(name))
    return counts


def _look_up(post: Posterior, panel: Panel, roles: Roles) -> list[dict[str, Any]]:
    """Return the paths that go on the page, to four digits."""
    effects, ends = post.effects, ["estimate", "lower", "upper"]
    first = np.flatnonzero(effects["event_time"] == 0)
    stop = np.append(first[1:], len(effects))
    chosen = spread_evenly(
        len(first), min(MAX_LOOK_UP, MAX_LOOK_UP_EFFECTS * len(first) // len(effects))
    )
    ids = effects["unit"].iloc[first[chosen]]
    names = pd.Series("", index=panel.units)
    if roles.unit_name:
        codes, values = panel.table.labels(roles.unit_name)
        names.iloc[panel.unit_of_row[codes >= 0]] = values.astype(str)[codes[codes >= 0]]
    columns = [each[end].to_numpy() for each in (effects, post.total_effects) for end in ends]
    return [
        {
            "id": str(unit),
            "name": unit_name,
            "paths": [
                [float(f"{x:.4g}") for x in column[first[k] : stop[k]]] for column in columns
            ],
        }
        for k, unit, unit_name in zip(chosen, ids, names.reindex(ids), strict=True)
    ]
