"""Simulated panels, with the truth behind them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.errors import SpecificationError
from tvhte.keywords import short_signature
from tvhte.model.priors import Prior, make_prior
from tvhte.options import check_choice, check_count, choices_of, fits_type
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
        n_units: The number of units.
        n_periods: The number of periods, which are numbered from 0. It is the paper's T + 1.
        event: One event date, or the dates of cohorts of about equal size. None stands for a
            cohort that is never treated.
        rho_y: The coefficients of the outcome's lags.
        rho_delta: One or two coefficients of the effects' autoregression.
        sigma2_u: The variance of the outcome's innovations.
        sigma2_eps: The variance of the shocks to the effects.
        effect_shocks: "persistent" shocks enter the autoregression, and "transitory" ones last
            one period.
        prior: The shape of the distribution of the unit effect alpha and the first effects.
        correlated: Whether alpha and the first effects depend on the initial outcome.
        independent_alpha: Whether alpha is independent of the effects, given that outcome.
        selection: How strongly a high alpha and first effect lead to an earlier cohort.
        time_effects: The standard deviation of the time effects.
        mean_shifts: Amounts to add to every unit's direct effect, by event time. A negative event
            time gives anticipation.
        dose: Adds a column `dose`, which is uniform on 1, 2 and 3 if "discrete", and from 0.5 to 2
            if "continuous".
        covariates: The coefficients of strictly exogenous columns `x1`, `x2`, ..., which are
            correlated with alpha.
        predetermined: The coefficient of a column `w` that reacts to the previous outcome.
        random_slope: The mean of the units' coefficients of a column `s`. Their standard deviation
            is 0.3.
        ma: The coefficients of the errors' moving average, which began before period 0.
        sd_log_sigma2_u: The standard deviation of the logarithm of the units' error variances.
        missing: The share of outcomes that are missing at random.
        seed: The seed of the random numbers.
        prior_scale: A factor on the variance of alpha and the first effects.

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
    outcome_lags, effect_lags = np.atleast_1d(rho_y), np.atleast_1d(rho_delta)
    dates = np.nan_to_num(np.atleast_1d(np.array(event, dtype=float)), nan=np.inf, posinf=np.inf)
    n_initial = max(len(outcome_lags), 1)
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

    distribution = make_prior(
        prior,
        len(effect_lags),
        correlated=correlated,
        independent_alpha=independent_alpha,
        scale=prior_scale,
    )
    errors, variances = _errors(generator, shape, sigma2_u, sd_log_sigma2_u, ma)
    outcome = np.zeros(shape)
    outcome[:, :n_initial] = normal((n_units, n_initial))
    if len(ma):  # so that the initial outcomes are related to the first errors
        outcome[:, :n_initial] += errors[:, :n_initial]
    coefficients = distribution.draw(outcome[:, 0], generator)
    alpha = coefficients[:, 0]
    onset = dates[
        _cohorts(generator, distribution, alpha + coefficients[:, 1], selection, len(dates))
    ]

    direct = _effects(
        generator, coefficients[:, 1:], effect_lags, sigma2_eps, effect_shocks, n_periods
    )
    relative_time = np.arange(n_periods) - onset[:, None]
    impulse = np.take_along_axis(direct, np.maximum(relative_time, 0).astype(int), axis=1) * (
        relative_time >= 0
    )
    for event_time, shift in (mean_shifts or {}).items():
        impulse += shift * (relative_time == event_time)
    impulse[:, :n_initial] = 0.0

    columns: dict[str, Array] = {}
    units = {"alpha": alpha, **{f"delta{j}": direct[:, j] for j in range(len(effect_lags))}}
    slopes = {f"x{k + 1}": slope for k, slope in enumerate(covariates)}
    right_side = alpha[:, None] + errors + time_effects * normal(n_periods)
    for name, slope in slopes.items():
        columns[name] = 0.5 * alpha[:, None] + normal(shape)
        right_side += slope * columns[name]
    if random_slope is not None:
        columns["s"], units["s"] = normal(shape), random_slope + 0.3 * normal(n_units)
        right_side += units["s"][:, None] * columns["s"]
    if dose is not None:
        sizes = (
            generator.integers(1, 4, n_units)
            if dose == "discrete"
            else generator.uniform(0.5, 2, n_units)
        )
        columns["dose"] = np.broadcast_to((sizes * np.isfinite(onset))[:, None], shape)
    right_side += impulse * columns.get("dose", 1.0)
    if predetermined is not None:
        columns["w"], slopes["w"] = normal(shape), predetermined
    total = impulse.copy()
    for period in range(n_initial, n_periods):
        past = period - 1 - np.arange(len(outcome_lags))
        outcome[:, period] = right_side[:, period] + outcome[:, past] @ outcome_lags
        total[:, period] += total[:, past] @ outcome_lags
        if predetermined is not None:
            columns["w"][:, period] += 0.2 * outcome[:, period - 1]
            outcome[:, period] += predetermined * columns["w"][:, period]
    if missing:
        outcome[generator.random(shape) < missing] = np.nan

    unit, time = np.indices(shape).reshape(2, -1)
    columns = {"unit": unit, "time": time, "outcome": outcome, "event": onset[unit], **columns}
    params = {
        **{
            "rho_y" if k == 0 else f"rho_y{k + 1}": coefficient
            for k, coefficient in enumerate(outcome_lags)
        },
        **{f"rho_delta{k + 1}": coefficient for k, coefficient in enumerate(effect_lags)},
        "sigma2_u": sigma2_u,
        "sigma2_eps": sigma2_eps,
        **slopes,
        **({} if random_slope is None else {"s": random_slope}),
        **{f"ma{k + 1}": coefficient for k, coefficient in enumerate(ma)},
        **({"sd_log_sigma2_u": sd_log_sigma2_u} if sd_log_sigma2_u else {}),
    }
    after = relative_time >= 0
    effects = {"unit": unit[after.ravel()], "event_time": relative_time[after].astype(int)}
    truth = Truth(
        params=pd.Series(params, dtype=float),
        units=pd.DataFrame({**units, "sigma2_u": variances}).rename_axis("unit"),
        effects=pd.DataFrame({**effects, "direct": impulse[after], "total": total[after]}),
        prior=distribution,
    )
    return Simulation(
        pd.DataFrame({name: column.ravel() for name, column in columns.items()}), truth
    )


def _cohorts(
    generator: np.random.Generator, prior: Prior, score: Array, selection: float, count: int
) -> Array:
    """Assign units to `count` cohorts, so that a high `score` tends to get an early one.

    Under selection the cohorts are cut at fixed thresholds, since ranks would make the units
    dependent.
    """
    noise = generator.standard_normal(len(score))
    if not selection:
        return np.argsort(np.argsort(noise)) * count // len(score)
    means = prior.means[:, :2].sum(axis=1)
    centre = prior.weights @ means
    variance = prior.weights @ (
        prior.covariances[:, :2, :2].sum(axis=(1, 2)) + (means - centre) ** 2
    )
    spread = np.sqrt(1 + selection**2 * (variance + prior.slopes[:2].sum() ** 2))
    thresholds = [NormalDist(0, spread).inv_cdf(k / count) for k in range(1, count)]
    return np.digitize(noise - selection * (score - centre), thresholds)


def _check_types(given: dict[str, Any]) -> None:
    for name, value in given.items():
        annotation = simulate.__annotations__[name]
        if not fits_type(value, annotation):
            if choices := choices_of(annotation):
                check_choice(name, value, choices)
            wanted = re.sub(r"<class '(\w+)'>|collections.abc.", r"\1", str(annotation))
            raise SpecificationError(f"{name} must be of the type {wanted}, not {value!r:.60}.")
    for seed in np.atleast_1d(given["seed"]):
        check_count("seed", seed, 0)
    if not np.size(given["event"]):
        raise SpecificationError("event must hold at least one date.")


def _errors(
    generator: np.random.Generator,
    shape: tuple[int, int],
    mean: float,
    dispersion: float,
    ma: Sequence[float],
) -> tuple[Array, Array]:
    """Draw the (N, T) moving-average errors, and each unit's variance of their innovations."""
    variances = mean * generator.lognormal(-(dispersion**2) / 2, abs(dispersion), shape[0])
    shocks = generator.standard_normal((shape[0], shape[1] + len(ma))) * np.sqrt(variances)[:, None]
    errors = shocks[:, len(ma) :].copy()
    for lag, coefficient in enumerate(ma, start=1):
        errors += coefficient * shocks[:, len(ma) - lag : -lag]
    return errors, variances


def _effects(
    generator: np.random.Generator,
    first: Array,
    effect_lags: Array,
    variance: float,
    shock_type: str,
    length: int,
) -> Array:
    """Draw each unit's direct effects from the autoregression that starts with `first`."""
    order = len(effect_lags)
    shocks = np.sqrt(variance) * generator.standard_normal((len(first), length))
    effects = shocks.copy() if shock_type == "persistent" else np.zeros_like(shocks)
    effects[:, :order] = first
    for j in range(order, length):
        effects[:, j] += effects[:, j - order : j] @ effect_lags[::-1]
    if shock_type == "transitory":
        effects[:, 1:] += shocks[:, 1:]
    return effects
