"""A simulated panel with the archive's mean and covariance, for a machine with no network.

The likelihood of a balanced panel depends on the data through those moments alone, so the stand-in
gives the archive's point estimates. Standard errors and unit results also depend on higher moments,
which a small Gaussian mixture only approximates.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvhte.arrays import matrix_power
from tvhte.counties.rates import Rates
from tvhte.files.checksum import checksum

SUMMARY = Path(__file__).with_name("standin.json")
N_COMPONENTS = 5


def summarise(panel: pd.DataFrame, vintage: str) -> dict[str, Any]:
    """Return what the stand-in is drawn from. It holds no county's data."""
    from sklearn.mixture import GaussianMixture  # slow to import, and needed only here

    wide = panel.pivot(index="fips", columns="year", values="rate")
    rates = wide.to_numpy()
    mixture = GaussianMixture(N_COMPONENTS, n_init=3, random_state=0).fit(rates)
    return {
        "vintage": vintage,
        "n_units": len(wide),
        "years": wide.columns.tolist(),
        "mean": rates.mean(axis=0).round(12).tolist(),
        "covariance": np.cov(rates.T, bias=True).round(12).tolist(),
        "weights": mixture.weights_.round(4).tolist(),
        "means": mixture.means_.round(3).tolist(),
        "covariances": mixture.covariances_.round(4).tolist(),
    }


def load(seed: int) -> Rates:
    """Draw from the mixture, and map the draw linearly onto the exact mean and covariance."""
    summary = json.loads(SUMMARY.read_text(encoding="utf-8"))
    generator, n_units, years = np.random.default_rng(seed), summary["n_units"], summary["years"]
    weights = np.array(summary["weights"])
    component = generator.choice(len(weights), size=n_units, p=weights / weights.sum())
    roots = np.linalg.cholesky(summary["covariances"])[component]
    noise = np.einsum("nij,nj->ni", roots, generator.standard_normal((n_units, len(years))))
    draw = np.array(summary["means"])[component] + noise
    whitened = (draw - draw.mean(axis=0)) @ matrix_power(np.cov(draw.T, bias=True), -0.5)
    rates = summary["mean"] + whitened @ matrix_power(np.array(summary["covariance"]), 0.5)

    ids = np.repeat([f"simulated-{k + 1:04d}" for k in range(n_units)], len(years))
    columns = {"fips": ids, "county": "", "year": np.tile(years, n_units), "rate": rates.ravel()}
    description = "simulated stand-in for the BLS county data; its units are not real counties"
    vintage = f"moments of the archive of {summary['vintage']}"
    annual = pd.DataFrame({**columns, "months": 12})
    return Rates(annual, "standin", description, vintage, {SUMMARY.name: checksum(SUMMARY)})
