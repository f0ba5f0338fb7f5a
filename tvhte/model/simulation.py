"""Simulated panels, with the truth behind them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from tvhte.annotations import choices_of, fits_type
from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.keywords import short_signature
from tvhte.model.priors import Prior, make_prior
from tvhte.options import check_choice, check_count
from tvhte.progress import Task


@dataclass(frozen=True)
class Truth:
    """What a simulated panel was drawn from.

    Attributes:
        params: The common parameters, named as in `Fit.params`.
        units: Each unit's `alpha`, first effects and `sigma2_u`, and any random slope.
        effects: Columns `unit`, `event_time`, `direct` and `total`, per unit of dose.
        prior: The distribution of alpha and the first effects, given the initial outcome.

    Examples:
        >>> import tvhte
        >>> print(tvhte.simulate(300, rho_y=0.6).truth.params["rho_y"])
        0.6
    """

    params: pd.Series
    units: pd.DataFrame
    effects: pd.DataFrame
    prior: Prior


class Simulation(NamedTuple):
    """A simulated panel, as `simulate` returns it.

    Attributes:
        data: A long frame with the columns `unit`, `time`, `outcome` and `event`.
        truth: The parameters and effects that it was drawn from.

    Examples:
        >>> import tvhte
        >>> tvhte.simulate(300).data.shape
        (3300, 4)
    """

    data: pd.DataFrame
    truth: Truth


@short_signature
@Task("simulating")
def simulate(
    n_units: int = 1000,
    n_periods: int = 11,
    event: float | Sequence[float | None] = 5,
    *,
    rho_y: float | Sequence[float] = 0.8,
    rho_delta: float | Sequence[float] = (0.5, 0.2),
    sigma2_u: float = 0.1,
    sigma2_eps: float = 0.1,
    effect_shocks: Literal["persistent", "transitory"] = "persistent",
    prior: Literal["normal", "bimodal", "heavy_tailed"] = "normal",
    correlated: bool = True,
    independent_alpha: bool = False,
    selection: float = 0.0,
    time_effects: float = 0.0,
    mean_shifts: dict[int, float] | None = None,
    dose: Literal["discrete", "continuous"] | None = None,
    covariates: Sequence[float] = (),
    predetermined: float | None = None,
    random_slope: float | None = None,
    ma: Sequence[float] = (),
    sd_log_sigma2_u: float = 0.0,
    missing: float = 0.0,
    seed: int | Sequence[int] = 0,
    prior_scale: float = 1.0,
) -> Simulation:
    """Draw a panel from the model. The defaults are the paper's Monte Carlo case 3.

    Args:
        n_units: Number of units.
        n_periods: Number of periods, counted from 0; the paper's T + 1.
        event: One date, or those of cohorts of about equal size; None means never treated.
        rho_y: Coefficients on the outcome's lags.
        rho_delta: One or two AR coefficients of the effects.
        sigma2_u: Variance of the outcome's innovations.
        sigma2_eps: Variance of the effects' shocks.
        effect_shocks: Whether those shocks enter the AR recursion.
        prior: Shape of the distribution of alpha and the first effects.
        correlated: Whether they depend on the initial outcome.
        independent_alpha: Whether alpha is independent of the effects, given that outcome.
        selection: How strongly a high alpha and first effect lead to an earlier cohort.
        time_effects: Standard deviation of the time effects.
        mean_shifts: Added to every effect at these event times; negative ones are anticipation.
        dose: Adds a column `dose`, uniform on 1, 2, 3 or from 0.5 to 2.
        covariates: Coefficients of strictly exogenous columns `x1`, `x2`, ..., related to alpha.
        predetermined: Coefficient of a column `w` that reacts to the last outcome.
        random_slope: Mean coefficient of a column `s`; its standard deviation is 0.3.
        ma: MA coefficients of the errors, which began before period 0.
        sd_log_sigma2_u: Standard deviation of the logarithm of units' error variances.
        missing: Share of outcomes that are missing at random.
        seed: Seed of the random numbers.
        prior_scale: Multiplies the prior's variance.

    Returns:
        A pair of the long frame `data` and the `truth` behind it.

    References:
        Botosaru and Liu (2025), arXiv:2509.13698, for the model and the default parameters.

    Examples:
        >>> import tvhte
        >>> data, truth = tvhte.simulate(300, event=(4, 6, None), seed=1)
        >>> list(data.columns), len(data)
        (['unit', 'time', 'outcome', 'event'], 3300)
    """
    _check_types(dict(locals()))
    lags, persistence = np.atleast_1d(rho_y), np.atleast_1d(rho_delta)
    dates = np.nan_to_num(np.atleast_1d(np.array(event, dtype=float)), nan=np.inf, posinf=np.inf)
    n_initial = max(len(lags), 1)
    if n_units < 1 or not n_initial <= dates.min() < n_periods or (dates != dates.round()).any():
        raise SpecificationError(
            f"simulate needs units, and whole event dates from {n_initial} on, the first below "
            f"n_periods={n_periods}; it got n_units={n_units} and event={event}."
        )
    if min(sigma2_u, sigma2_eps, time_effects) < 0 or not 0 <= missing < 1:
        raise SpecificationError("Variances cannot be negative, and missing must lie in [0, 1).")
    if prior_scale <= 0:
        raise SpecificationError(f"prior_scale must be positive, not {prior_scale}.")
    generator = np.random.default_rng(np.asarray(seed).tolist())
    normal, shape = generator.standard_normal, (n_units, n_periods)

    law = make_prior(
        prior,
        len(persistence),
        correlated=correlated,
        independent_alpha=independent_alpha,
        scale=prior_scale,
    )
    errors, variances = _errors(generator, shape, sigma2_u, sd_log_sigma2_u, ma)
    outcome = np.zeros(shape)
    outcome[:, :n_initial] = normal((n_units, n_initial))
    if len(ma):  # so that the initial outcomes are related to the first errors
        outcome[:, :n_initial] += errors[:, :n_initial]
    coefficients = law.draw(outcome[:, 0], generator)
    alpha = coefficients[:, 0]
    onset = dates[_cohorts(generator, law, alpha + coefficients[:, 1], selection, len(dates))]

    direct = _effects(
        generator, coefficients[:, 1:], persistence, sigma2_eps, effect_shocks, n_periods
    )
    relative_time = np.arange(n_periods) - onset[:, None]
    impulse = np.take_along_axis(direct, np.maximum(relative_time, 0).astype(int), axis=1) * (
        relative_time >= 0
    )
    for event_time, shift in (mean_shifts or {}).items():
        impulse += shift * (relative_time == event_time)
    impulse[:, :n_initial] = 0.0

    columns: dict[str, Array] = {}
    units = {"alpha": alpha, **{f"delta{j}": direct[:, j] for j in range(len(persistence))}}
    slopes = {f"x{k + 1}": slope for k, slope in enumerate(covariates)}
    drive = alpha[:, None] + errors + time_effects * normal(n_periods)
    for name, slope in slopes.items():
        columns[name] = 0.5 * alpha[:, None] + normal(shape)
        drive += slope * columns[name]
    if random_slope is not None:
        columns["s"], units["s"] = normal(shape), random_slope + 0.3 * normal(n_units)
        drive += units["s"][:, None] * columns["s"]
    if dose is not None:
        sizes = (
            generator.integers(1, 4, n_units)
            if dose == "discrete"
            else generator.uniform(0.5, 2, n_units)
        )
        columns["dose"] = np.broadcast_to((sizes * np.isfinite(onset))[:, None], shape)
    drive += impulse * columns.get("dose", 1.0)
    if predetermined is not None:
        columns["w"], slopes["w"] = normal(shape), predetermined
    total = impulse.copy()
    for period in range(n_initial, n_periods):
        past = period - 1 - np.arange(len(lags))
        outcome[:, period] = drive[:, period] + outcome[:, past] @ lags
        total[:, period] += total[:, past] @ lags
        if predetermined is not None:
            columns["w"][:, period] += 0.2 * outcome[:, period - 1]
            outcome[:, period] += predetermined * columns["w"][:, period]
    if missing:
        outcome[generator.random(shape) < missing] = np.nan

    unit, time = np.indices(shape).reshape(2, -1)
    columns = {"unit": unit, "time": time, "outcome": outcome, "event": onset[unit], **columns}
    params = {
        **{"rho_y" if k == 0 else f"rho_y{k + 1}": each for k, each in enumerate(lags)},
        **{f"rho_delta{k + 1}": each for k, each in enumerate(persistence)},
        "sigma2_u": sigma2_u,
        "sigma2_eps": sigma2_eps,
        **slopes,
        **({} if random_slope is None else {"s": random_slope}),
        **{f"ma{k + 1}": each for k, each in enumerate(ma)},
        **({"sd_log_sigma2_u": sd_log_sigma2_u} if sd_log_sigma2_u else {}),
    }
    after = relative_time >= 0
    effects = {"unit": unit[after.ravel()], "event_time": relative_time[after].astype(int)}
    truth = Truth(
        params=pd.Series(params, dtype=float),
        units=pd.DataFrame({**units, "sigma2_u": variances}).rename_axis("unit"),
        effects=pd.DataFrame({**effects, "direct": impulse[after], "total": total[after]}),
        prior=law,
    )
    return Simulation(pd.DataFrame({name: each.ravel() for name, each in columns.items()}), truth)


def _cohorts(
    generator: np.random.Generator, law: Prior, gain: Array, selection: float, count: int
) -> Array:
    """Give a high `gain` an early cohort. Thresholds, unlike ranks, keep units independent."""
    noise = generator.standard_normal(len(gain))
    if not selection:
        return np.argsort(np.argsort(noise)) * count // len(gain)
    means = law.means[:, :2].sum(axis=1)
    centre = law.weights @ means
    variance = law.weights @ (law.covariances[:, :2, :2].sum(axis=(1, 2)) + (means - centre) ** 2)
    spread = np.sqrt(1 + selection**2 * (variance + law.slopes[:2].sum() ** 2))
    thresholds = [NormalDist(0, spread).inv_cdf(k / count) for k in range(1, count)]
    return np.digitize(noise - selection * (gain - centre), thresholds)


def _check_types(given: dict[str, Any]) -> None:
    for name, value in given.items():
        kind = simulate.__annotations__[name]
        if not fits_type(value, kind):
            if choices := choices_of(kind):
                check_choice(name, value, choices)
            wanted = re.sub(r"<class '(\w+)'>|collections.abc.", r"\1", str(kind))
            raise SpecificationError(f"{name} must be of the type {wanted}, not {value!r:.60}.")
    for each in np.atleast_1d(given["seed"]):
        check_count("seed", each, 0)
    if not np.size(given["event"]):
        raise SpecificationError("event must hold at least one date.")


def _errors(
    generator: np.random.Generator,
    shape: tuple[int, int],
    mean: float,
    dispersion: float,
    ma: Sequence[float],
) -> tuple[Array, Array]:
    variances = mean * generator.lognormal(-(dispersion**2) / 2, abs(dispersion), shape[0])
    shocks = generator.standard_normal((shape[0], shape[1] + len(ma))) * np.sqrt(variances)[:, None]
    errors = shocks[:, len(ma) :].copy()
    for lag, coefficient in enumerate(ma, start=1):
        errors += coefficient * shocks[:, len(ma) - lag : -lag]
    return errors, variances


def _effects(
    generator: np.random.Generator,
    first: Array,
    persistence: Array,
    variance: float,
    kind: str,
    length: int,
) -> Array:
    order = len(persistence)
    shocks = np.sqrt(variance) * generator.standard_normal((len(first), length))
    effects = shocks.copy() if kind == "persistent" else np.zeros_like(shocks)
    effects[:, :order] = first
    for j in range(order, length):
        effects[:, j] += effects[:, j - order : j] @ persistence[::-1]
    if kind == "transitory":
        effects[:, 1:] += shocks[:, 1:]
    return effects
