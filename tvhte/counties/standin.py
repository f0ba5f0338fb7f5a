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

from tvhte.arrays import Array, matrix_power
from tvhte.counties.rates import SIMULATED_TERRITORY, Rates
from tvhte.files.checksum import checksum

SUMMARY = Path(__file__).with_name("standin.json")
N_COMPONENTS = 5


def summarise(states: pd.DataFrame, puerto_rico: pd.DataFrame, vintage: str) -> dict[str, Any]:
    """Return the moments and the mixture from which the stand-in is drawn.

    The summary holds no data on any individual county.
    """
    from sklearn.mixture import GaussianMixture  # This is slow to import.

    wide, municipios = (
        annual.pivot(index="fips", columns="year", values="rate")
        for annual in (states, puerto_rico)
    )
    mixture = GaussianMixture(N_COMPONENTS, n_init=3, random_state=0).fit(wide.to_numpy())
    return {
        "vintage": vintage,
        "years": wide.columns.tolist(),
        **_moments(wide.to_numpy()),
        "weights": mixture.weights_.round(4).tolist(),
        "means": mixture.means_.round(3).tolist(),
        "covariances": mixture.covariances_.round(4).tolist(),
        "puerto_rico": _moments(municipios.to_numpy()),
    }


def load(seed: int) -> Rates:
    """Draw the states' counties from the mixture."""
    summary = json.loads(SUMMARY.read_text(encoding="utf-8"))
    generator, n_units, years = np.random.default_rng(seed), summary["n_units"], summary["years"]
    weights = np.array(summary["weights"])
    component = generator.choice(len(weights), size=n_units, p=weights / weights.sum())
    roots = np.linalg.cholesky(summary["covariances"])[component]
    noise = np.einsum("nij,nj->ni", roots, generator.standard_normal((n_units, len(years))))
    rates = _with_moments(np.array(summary["means"])[component] + noise, summary)
    ids = [f"simulated-{k + 1:04d}" for k in range(n_units)]
    description = "simulated stand-in for the BLS county data; its units are not real counties"
    return _as_rates(rates, ids, summary, description)


def load_puerto_rico(seed: int) -> Rates:
    """Draw the municipios from one Gaussian.

    The states and Puerto Rico each have their exact moments, so the combined panel has too.
    """
    summary = json.loads(SUMMARY.read_text(encoding="utf-8"))
    moments, generator = summary["puerto_rico"], np.random.default_rng([seed, 1])
    draw = generator.standard_normal((moments["n_units"], len(summary["years"])))
    ids = [f"{SIMULATED_TERRITORY}{k + 1:02d}" for k in range(len(draw))]
    return _as_rates(_with_moments(draw, moments), ids, summary, "Puerto Rico is simulated too")


def _moments(rates: Array) -> dict[str, Any]:
    return {
        "n_units": len(rates),
        "mean": rates.mean(axis=0).round(12).tolist(),
        "covariance": np.cov(rates.T, bias=True).round(12).tolist(),
    }


def _with_moments(draw: Array, moments: dict[str, Any]) -> Array:
    """Transform a draw linearly, so that it has exactly this sample mean and covariance."""
    whitened = (draw - draw.mean(axis=0)) @ matrix_power(np.cov(draw.T, bias=True), -0.5)
    return moments["mean"] + whitened @ matrix_power(np.array(moments["covariance"]), 0.5)


def _as_rates(rates: Array, ids: list[str], summary: dict[str, Any], description: str) -> Rates:
    years = summary["years"]
    keys = {"fips": np.repeat(ids, len(years)), "county": "", "year": np.tile(years, len(ids))}
    annual = pd.DataFrame({**keys, "rate": rates.ravel(), "months": 12})
    vintage = f"moments of the archive of {summary['vintage']}"
    return Rates(annual, "standin", description, vintage, {SUMMARY.name: checksum(SUMMARY)})
