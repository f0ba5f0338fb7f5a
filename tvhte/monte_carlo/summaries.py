"""The job that summarises the draws in tables, with Monte Carlo standard errors."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from tvhte.display.labels import METHOD_NAMES
from tvhte.display.rounding import with_error
from tvhte.display.tables import Sheet
from tvhte.monte_carlo import toy
from tvhte.monte_carlo.grid import MAIN_FAMILY, SOURCE, TOY, StudyDesign
from tvhte.report import published
from tvhte.stages.step import Step
from tvhte.storage.files import Files, write_json

Rows = Iterator[dict[str, Any]]
Titled = tuple[str, str, Sheet]  # the files' name, the title and the table
PUBLISHED_HEADINGS = {
    "published_bias": "paper: bias",
    "published_sd": "paper: SD",
    "published_rmse": "paper: RMSE",
}


class StudyTables(Step):
    families: list[str]
    seed: int

    def run(self, inputs: Files, outputs: Files) -> str:
        shards = map(pd.read_parquet, inputs.several("draws"))
        draws = pd.concat(shards).sort_values(["design", "draw"])
        converged = draws[draws["failure"] == ""]
        errors, rates = errors_and_rates(draws)
        example = toy.omitted_variable(self.seed)
        tables = [
            _fits(draws),
            _parameters("parameters", errors, MAIN_FAMILY),
            *(_parameters(f"{family}_parameters", errors, family) for family in self.families),
            _tests(
                "tests", "Rejection rates", rates.dropna(subset=list(rates.filter(["published"])))
            ),
            _tests(
                "all_tests",
                "Rejection rates in every design",
                rates.drop(columns="published", errors="ignore"),
            ),
            _by_estimator(
                "risk",
                "Risk of the coefficients, as a ratio to the oracle's",
                _by_design(converged, _ratio_rows("loss")),
            ),
            _by_estimator(
                "path_risk",
                "Risk of the whole paths, as a ratio to the oracle's",
                _by_design(converged, _ratio_rows("path_loss")),
            ),
            _by_estimator(
                "coverage",
                "Coverage of the 95% intervals of unit effects",
                _by_design(converged, _coverage_rows),
            ),
            (TOY, "Bias from omitting the lagged outcome", _example_sheet(example)),
        ]
        content = {
            name: asdict(sheet.save(outputs.table(name), title, SOURCE))
            for name, title, sheet in tables
        }
        counts = {"draws": len(draws), "failed": len(draws) - len(converged)}
        write_json(outputs["pieces"], {"tables": content, **counts})
        toy.save_figure(example, outputs.figure(TOY))
        return "made the tables"


def errors_and_rates(draws: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the parameters' errors and the tests' rejection rates, over the converged fits."""
    converged = draws[draws["failure"] == ""]
    return _by_design(converged, _parameter_rows), _by_design(converged, _test_rows)


def _by_design(
    draws: pd.DataFrame, rows: Callable[[StudyDesign, pd.DataFrame], Rows]
) -> pd.DataFrame:
    """Apply `rows` to each design's draws, and stack the results."""
    records = []
    for name, design_draws in draws.groupby("design"):
        design = StudyDesign.named(name)
        keys = {"family": design.family, "case": design.case}
        records += [keys | row for row in rows(design, design_draws.dropna(axis=1, how="all"))]
    return pd.DataFrame(records) if records else pd.DataFrame(columns=["family", "case"])


def _columns(draws: pd.DataFrame, kind: str) -> dict[str, pd.Series]:
    return {name.partition(" ")[2]: draws[name] for name in draws if name.startswith(f"{kind} ")}


def _parameter_rows(design: StudyDesign, draws: pd.DataFrame) -> Rows:
    published_values = (
        published.MONTE_CARLO.get(design.case, []) if design.family == MAIN_FAMILY else []
    )
    by_name = dict(zip(published.ESTIMATES, published_values, strict=False))
    errors = _columns(draws, "error")
    for name in (name for name in published.ESTIMATES if name in errors):
        error, covered = errors[name], draws[f"covered {name}"]
        rmse = np.sqrt((error**2).mean())
        yield {
            "parameter": name,
            "bias": error.mean(),
            "bias_se": error.sem(),
            "sd": error.std(),
            "sd_se": ((error - error.mean()) ** 2).sem() / (2 * error.std()),
            "rmse": rmse,
            "rmse_se": (error**2).sem() / (2 * rmse),
            "mean_std_error": draws[f"std_error {name}"].mean(),
            "coverage": covered.mean(),
            "coverage_se": covered.sem(),
            **dict(zip(PUBLISHED_HEADINGS, by_name.get(name, ()), strict=False)),
        }


def _test_rows(design: StudyDesign, draws: pd.DataFrame) -> Rows:
    random = design.coefficients == "rc"
    nulls = random, random and design.alpha == "independent", design.case == "case1"
    published_rates = None
    if design.prior == "non_normal" and design.case != "ar1":
        published_rates = published.REJECTION.get((design.coefficients, design.alpha))
    for k, name in enumerate(published.WALD):
        rejected = draws[f"reject {name}"]
        yield {
            "test": name,
            "null_holds": nulls[k],
            "rate": rejected.mean(),
            "rate_se": rejected.sem(),
            "published": published_rates[k][int(design.case[-1]) - 1]
            if published_rates
            else np.nan,
        }


def _ratio_rows(kind: str) -> Callable[[StudyDesign, pd.DataFrame], Rows]:
    """Return a function that gives each loss relative to the oracle's, with its standard error."""

    def rows(_: StudyDesign, draws: pd.DataFrame) -> Rows:
        losses = _columns(draws, kind)
        for name, loss in losses.items():
            if name != "oracle":
                ratio = loss.mean() / losses["oracle"].mean()
                error = (loss - ratio * losses["oracle"]).sem() / losses["oracle"].mean()
                yield {"estimator": name, "ratio": ratio, "ratio_se": error}

    return rows


def _coverage_rows(_: StudyDesign, draws: pd.DataFrame) -> Rows:
    for name, covered in _columns(draws, "covered").items():
        if name in METHOD_NAMES:
            yield {"estimator": name, "coverage": covered.mean(), "coverage_se": covered.sem()}


def _with_error(frame: pd.DataFrame, column: str, decimals: int) -> list[str]:
    pairs = zip(frame[column], frame[f"{column}_se"], strict=True)
    return [with_error(value, error, decimals) for value, error in pairs]


def _pivot(frame: pd.DataFrame, column: str, cells: list[str]) -> pd.DataFrame:
    """Give each design a row, and each value of `column` a column."""
    table = frame.assign(cell=cells).pivot(index=["family", "case"], columns=column, values="cell")
    return table[frame[column].unique()].reset_index()


def _example_sheet(example: pd.DataFrame) -> Sheet:
    note = f"{toy.NOTE} The estimate is from one sample; the bias is over {toy.N_SAMPLES:,}."
    return Sheet(example, note, None, dict.fromkeys(example.columns, 3))


def _fits(draws: pd.DataFrame) -> Titled:
    outcome = draws["failure"].replace("", "Converged").rename("outcome")
    frame = draws.groupby(["design", outcome]).size().rename("fits").reset_index()
    failed = frame["outcome"] != "Converged"
    total = pd.DataFrame(
        {"design": ["all"], "outcome": ["Converged"], "fits": [frame["fits"][~failed].sum()]}
    )
    note = f"{frame['fits'][failed].sum():,} of {len(draws):,} fits failed. Tables use the rest."
    return "fits", "Fits", Sheet(frame, note, pd.concat([total, frame[failed]]))


def _parameters(name: str, errors: pd.DataFrame, family: str) -> Titled:
    frame = errors[errors["family"] == family].dropna(axis=1, how="all")
    title = "Common parameters by QMLE"
    if frame.empty:
        return name, title, Sheet(errors.head(0), f"The study has no fits of {family}.")
    shown = frame[["case", "parameter"]].assign(bias=_with_error(frame, "bias", 4))
    shown = shown.join(frame.filter(["sd", "rmse", "coverage"]))
    shown = shown.join(frame.filter(list(PUBLISHED_HEADINGS)).rename(columns=PUBLISHED_HEADINGS))
    note = (
        f"{StudyDesign.named(f'{family}-ar1').description}. Monte Carlo standard errors are in "
        "parentheses, and all are in the CSV file. Coverage is that of 95% intervals."
    )
    places = {"sd": 4, "rmse": 4, "coverage": 2} | dict.fromkeys(PUBLISHED_HEADINGS.values(), 3)
    return name, title, Sheet(frame, note, shown, places)


def _tests(name: str, title: str, frame: pd.DataFrame) -> Titled:
    if frame.empty:
        return name, title, Sheet(frame, "The study has no fits of these designs.")
    cells = _with_error(frame, "rate", 3)
    note = "At the 5% level, with Monte Carlo standard errors. A star marks a true null."
    if "published" in frame:
        cells = [
            f"{text} [{published_rate:.2f}]"
            for text, published_rate in zip(cells, frame["published"], strict=True)
        ]
        note += " The paper's rates are in brackets."
    cells = [cell + " *" * null for cell, null in zip(cells, frame["null_holds"], strict=True)]
    return name, title, Sheet(frame, note, _pivot(frame, "test", cells))


def _by_estimator(name: str, title: str, frame: pd.DataFrame) -> Titled:
    if frame.empty:
        return name, title, Sheet(frame, "No posteriors were computed.")
    shown = _pivot(frame, "estimator", _with_error(frame, frame.columns[-2], 3))
    note = "Monte Carlo standard errors are in parentheses."
    return name, title, Sheet(frame, note, shown.rename(columns=METHOD_NAMES))
