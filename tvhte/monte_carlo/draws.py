"""One draw: simulate, run every estimator, and score each against the truth."""

import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from tvhte.errors import TvhteError
from tvhte.files.table import Table
from tvhte.model.simulation import Simulation, simulate
from tvhte.model.specification import Specification
from tvhte.monte_carlo.grid import CASES, Cell, World
from tvhte.monte_carlo.oracle import oracle
from tvhte.panel.panel import Panel
from tvhte.results.fit import FitResults
from tvhte.results.twfe import TwfeFit
from tvhte.sample.problem import Problem
from tvhte.stages.request import Request

METHODS: tuple[Any, ...] = ("parametric", "kernel", "kernel_silverman", "mixture")
TESTS = ("random_coefficients", "independence", "state_dependence")


class Draw:
    """Its random numbers depend on the seed, the design and its number, and on nothing else."""

    def __init__(self, design: str, number: int, world: World, prior_scale: float = 1.0) -> None:
        cell, self.event = Cell.named(design), world.event
        options: dict[str, Any] = asdict(world) | {
            "seed": [world.seed, zlib.crc32(design.encode()), number],
            "rho_delta": CASES[cell.case],
            "prior": cell.shape,
            "prior_scale": prior_scale,
            "correlated": cell.coefficients == "crc",
            "independent_alpha": cell.alpha == "independent",
        }
        self.simulation: Simulation = simulate(**options)
        self.panel = Panel.of(Table(self.simulation.data), "unit", "time")
        self.spec = Specification(effect_order=len(CASES[cell.case]))

    def fit(self, **changes: Any) -> FitResults:
        return FitResults(Problem(self.panel, "outcome", self.event, replace(self.spec, **changes)))

    def regressions(self) -> dict[str, pd.DataFrame]:
        return {
            name: TwfeFit.of(
                Problem(self.panel, "outcome", self.event, Specification(outcome_order=lags))
            ).effects
            for lags, name in enumerate(("twfe", "twfe_ar1"))
        }

    def score(self, posteriors: bool) -> dict[str, Any]:
        fit, truth = self.fit(), self.simulation.truth
        tests = fit.tests()  # raises if the fit did not converge
        row: dict[str, Any] = {f"reject {name}": float(tests["reject"][name]) for name in TESTS}
        for name, value in truth.params.items():
            found = fit.params.loc[name]
            row |= {
                f"error {name}": found["estimate"] - value,
                f"std_error {name}": found["std_error"],
            }
            row[f"covered {name}"] = float(found["lower"] <= value <= found["upper"])
        return row | (self._score_units(fit) if posteriors else {})

    def _score_units(self, fit: FitResults) -> dict[str, float]:
        truth, best = self.simulation.truth, oracle(self.simulation)
        coefficients = truth.units.filter(regex="alpha|delta").to_numpy()
        effects = truth.effects["direct"].to_numpy()
        units, paths, row = {"oracle": best.coefficients}, {"oracle": best.paths.ravel()}, {}
        for method in METHODS:
            post = fit.posterior(method)
            units[method], paths[method] = (
                post.units.to_numpy(),
                post.effects["estimate"].to_numpy(),
            )
            if post.n_components:
                covered = (post.effects["lower"] <= effects) & (effects <= post.effects["upper"])
                row[f"covered {method}"] = covered.mean()
        for name, table in self.regressions().items():
            paths[name] = np.tile(table["estimate"].loc[0:], len(coefficients))
        row |= {
            f"loss {name}": ((each - coefficients) ** 2).sum(axis=1).mean()
            for name, each in units.items()
        }
        return row | {
            f"path_loss {name}": ((each - effects) ** 2).mean() for name, each in paths.items()
        }


class Shard(Request):
    """Write a row for each draw. One that fails keeps its row, with the reason."""

    design: str
    span: str
    world: World
    posteriors: bool

    def run(self) -> str:
        rows = []
        for number in range(*map(int, self.span.split("-"))):
            row: dict[str, Any] = {"design": self.design, "draw": number, "failure": ""}
            try:
                row |= Draw(self.design, number, self.world).score(self.posteriors)
            except (TvhteError, np.linalg.LinAlgError) as error:
                row["failure"] = str(error).partition(". ")[0]
            rows.append(row)
        target = self.folders.work / self.design / f"{self.span}.parquet"
        target.parent.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(rows).to_parquet(target)
        return f"simulated {self.design}, draws {self.span}"
