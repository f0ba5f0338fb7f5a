"""One draw of the study: simulate a panel, run every estimator, and compare with the truth."""

import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.analysis.refits import PAPERS_TESTS
from tvhte.errors import TvhteError
from tvhte.files.table import Table
from tvhte.model.simulation import Simulation, simulate
from tvhte.model.specification import Specification
from tvhte.monte_carlo.grid import CASES, SimulationSettings, StudyDesign
from tvhte.monte_carlo.oracle import oracle
from tvhte.panel.panel import Panel
from tvhte.posterior.model_based.posteriors import METHODS
from tvhte.results.fit import FitResults
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem
from tvhte.stages.step import Step
from tvhte.storage.files import Files


class Draw:
    """One simulated panel. Its random numbers depend only on the seed, design and draw number."""

    def __init__(
        self, design: str, number: int, simulation: SimulationSettings, prior_scale: float = 1.0
    ) -> None:
        choices, self.event = StudyDesign.named(design), simulation.event
        options: dict[str, Any] = asdict(simulation) | {
            "seed": [simulation.seed, zlib.crc32(design.encode()), number],
            "rho_delta": CASES[choices.case],
            "prior": choices.shape,
            "prior_scale": prior_scale,
            "correlated": choices.coefficients == "crc",
            "independent_alpha": choices.alpha == "independent",
        }
        self.simulation: Simulation = simulate(**options)
        self.panel = Panel.of(Table(self.simulation.data), "unit", "time")
        self.spec = Specification(effect_order=len(CASES[choices.case]))

    def fit(self, **changes: Any) -> FitResults:
        return FitResults(Problem(self.panel, "outcome", self.event, replace(self.spec, **changes)))

    def regressions(self) -> dict[str, pd.DataFrame]:
        """Return the two-way fixed effects event studies, without and with a lagged outcome."""
        return {
            name: TwfeFit.of(
                Problem(self.panel, "outcome", self.event, Specification(outcome_order=lags))
            ).effects
            for lags, name in enumerate(("twfe", "twfe_ar1"))
        }

    def score(self, posteriors: bool) -> dict[str, Any]:
        """Return the tests' rejections, the parameters' errors and, if asked, the units' losses."""
        fit, truth = self.fit(), self.simulation.truth
        tests = fit.tests()  # raises if the fit did not converge
        row: dict[str, Any] = {
            f"reject {name}": float(tests["reject"][name]) for name in PAPERS_TESTS
        }
        for name, value in truth.params.items():
            estimated = fit.params.loc[name]
            row |= {
                f"error {name}": estimated["estimate"] - value,
                f"std_error {name}": estimated["std_error"],
            }
            row[f"covered {name}"] = float(estimated["lower"] <= value <= estimated["upper"])
        return row | (self._score_units(fit) if posteriors else {})

    def _score_units(self, fit: FitResults) -> dict[str, float]:
        truth, oracle_estimates = self.simulation.truth, oracle(self.simulation)
        coefficients = truth.units.filter(regex="alpha|delta").to_numpy()
        effects = truth.effects["direct"].to_numpy()
        units = {"oracle": oracle_estimates.coefficients}
        paths = {"oracle": oracle_estimates.paths.ravel()}
        row = {}
        for method in METHODS:
            post = fit.posterior(method)
            units[method] = post.units.to_numpy()
            paths[method] = post.effects["estimate"].to_numpy()
            if post.n_components:
                covered = (post.effects["lower"] <= effects) & (effects <= post.effects["upper"])
                row[f"covered {method}"] = covered.mean()
        for name, table in self.regressions().items():
            paths[name] = np.tile(table["estimate"].loc[0:], len(coefficients))
        row |= {
            f"loss {name}": ((estimates - coefficients) ** 2).sum(axis=1).mean()
            for name, estimates in units.items()
        }
        return row | {
            f"path_loss {name}": ((estimates - effects) ** 2).mean()
            for name, estimates in paths.items()
        }


class Shard(Step):
    """The job that runs a range of one design's draws, and writes a row for each.

    A draw whose fit fails still has a row, which gives the reason.
    """

    design: str
    span: str
    simulation: SimulationSettings
    posteriors: bool

    def run(self, inputs: Files, outputs: Files) -> str:
        rows = []
        for number in range(*map(int, self.span.split("-"))):
            row: dict[str, Any] = {"design": self.design, "draw": number, "failure": ""}
            try:
                row |= Draw(self.design, number, self.simulation).score(self.posteriors)
            except (TvhteError, np.linalg.LinAlgError) as error:
                row["failure"] = str(error).partition(". ")[0]
            rows.append(row)
        pd.DataFrame(rows).to_parquet(outputs["draws"])
        return f"simulated {self.design}, draws {self.span}"
