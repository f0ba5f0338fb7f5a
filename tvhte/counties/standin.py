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
from tvhte.counties.extract import Extract, missing_years
from tvhte.counties.selection import SIMULATED_TERRITORY
from tvhte.errors import DataError
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum

SUMMARY = Path(__file__).with_name("standin.json")
N_COMPONENTS = 5
DESCRIPTION = "simulated stand-in for the BLS county data; its units are not real counties"


def manifest(extract: Extract) -> Manifest:
    """Describe the stand-in as a source, or refuse an extract that it cannot stand in for."""
    summary = _summary()
    if others := [measure for measure in extract if measure != "rate"]:
        raise refusal(f"the measure {' or '.join(others)}")
    if shortfall := missing_years(extract, summary["years"][0], summary["years"][-1]):
        raise DataError(
            f"The stand-in {shortfall}. Change the years, or use source bls or archive."
        )
    vintage = f"moments of the archive of {summary['vintage']}"
    return Manifest("standin", {}, checksums(), DESCRIPTION, vintage)


def refusal(wanted: str, skipped: dict[str, str] | None = None) -> DataError:
    """Return the error for what the stand-in lacks. `skipped` says why it is being used."""
    reasons = (f"\n- {source} did not work: {why}" for source, why in (skipped or {}).items())
    return DataError(
        f"The stand-in cannot stand in for {wanted}. It imitates only annual unemployment rates, "
        "with no months, and its units are not real counties in real states. Use source bls or "
        f"archive.{''.join(reasons)}"
    )


def checksums() -> dict[str, str]:
    return {SUMMARY.name: checksum(SUMMARY)}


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


def draw_states(seed: int) -> pd.DataFrame:
    """Draw the states' counties from the mixture, as a tidy table with each year in its January."""
    summary = _summary()
    generator, n_units, years = np.random.default_rng(seed), summary["n_units"], summary["years"]
    weights = np.array(summary["weights"])
    component = generator.choice(len(weights), size=n_units, p=weights / weights.sum())
    roots = np.linalg.cholesky(summary["covariances"])[component]
    noise = np.einsum("nij,nj->ni", roots, generator.standard_normal((n_units, len(years))))
    rates = _with_moments(np.array(summary["means"])[component] + noise, summary)
    ids = [f"simulated-{k + 1:04d}" for k in range(n_units)]
    annual = _as_rows(rates, ids, years)
    months = (annual.pop("year") - 1970).to_numpy().astype("M8[Y]").astype("M8[s]")
    annual.insert(3, "month", months)
    return annual


def draw_puerto_rico(seed: int) -> pd.DataFrame:
    """Draw the municipios from one Gaussian.

    The states and Puerto Rico each have their exact moments, so the combined panel has too.
    """
    summary = _summary()
    moments, generator = summary["puerto_rico"], np.random.default_rng([seed, 1])
    draw = generator.standard_normal((moments["n_units"], len(summary["years"])))
    ids = [f"{SIMULATED_TERRITORY}{k + 1:02d}" for k in range(len(draw))]
    return _as_rows(_with_moments(draw, moments), ids, summary["years"])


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


def _as_rows(rates: Array, ids: list[str], years: list[int]) -> pd.DataFrame:
    traits = {"fips": np.repeat(ids, len(years)), "county": "", "state": ""}
    return pd.DataFrame({**traits, "year": np.tile(years, len(ids)), "rate": rates.ravel()})


def _summary() -> dict[str, Any]:
    return dict(json.loads(SUMMARY.read_text(encoding="utf-8")))
