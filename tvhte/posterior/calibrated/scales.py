"""How large a member's surprises will be from some date on, as its past predicts.

    surprise_it = Gaussian with variance exp(periods_t + x_i' slopes) * SCALES[m],

where x_i is known before the date and m is drawn once for the member, with free probabilities. It
is fitted to the untreated members, as if each had had an event at the cohorts' dates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from tvhte.arrays import Array, sum_by_group

SCALES = 2.5 ** np.arange(-3.0, 7.0)
# Weak priors, which matter only with few controls.
USUAL_SHARES = softmax(-0.5 * (np.log(SCALES) / 0.7) ** 2) + 1e-3
SHARES_COUNT = 5.0
PERIOD_SD, SLOPE_SD = 0.7, 0.3


@dataclass(frozen=True)
class Rows:
    """The controls of one date."""

    squares: Array  # (n, T) their squared surprises from that date on
    seen: Array  # (n, T) flags
    predictors: Array  # (n, S)
    clusters: Array  # (n,) codes from 0


@dataclass(frozen=True)
class Scales:
    periods: Array  # (T,)
    slopes: Array  # (S,) the first is on the member's own earlier noise
    shares: Array  # (M,)

    @property
    def mean(self) -> float:
        return float(self.shares @ SCALES)

    @property
    def typical(self) -> float:
        return float(np.exp(self.shares @ np.log(SCALES)))

    def scores(self, rows: Rows) -> Array:
        """Return (n, T) twice the scores for the periods' log variances."""
        squares = rows.squares * np.exp(-self.periods - (rows.predictors @ self.slopes)[:, None])
        beliefs = posterior_shares(self.shares, squares.sum(axis=1), rows.seen.sum(axis=1))[0]
        return squares * (SCALES**-1 @ beliefs)[:, None] - rows.seen

    def held_out(self, rows: Rows, by_scale: Array) -> Array:
        """Return the predicted log scales, each after a Newton step that takes its cluster out."""
        scores = by_scale[:, None] * rows.predictors
        information = scores.T @ scores + np.eye(len(self.slopes)) / SLOPE_SD**2
        pull = np.linalg.solve(information, sum_by_group(rows.clusters, scores).T).T[rows.clusters]
        return (rows.predictors * (self.slopes - pull)).sum(axis=1)


def posterior_shares(shares: Array, squares: Array, counts: Array) -> tuple[Array, Array]:
    """Return (M, n) probabilities of the scales given sums of squares, and the log-likelihoods."""
    joint = np.log(shares)[:, None] - 0.5 * (
        np.log(SCALES)[:, None] * counts + squares / SCALES[:, None]
    )
    return normalise(joint)


def normalise(joint: Array) -> tuple[Array, Array]:
    """Turn log weights along the first axis into probabilities; return the log of their sum too."""
    top = joint.max(axis=0)
    weights = joint - top
    np.exp(np.maximum(weights, -60, out=weights), out=weights)
    total = weights.sum(axis=0)
    weights /= total
    return weights, top + np.log(total)


def fit_scales(dates: list[Rows], persistence: float) -> Scales:
    """Maximise the penalised likelihood. The dates share their surprises, so they are averaged.

    `persistence` is the prior mean of the slope on a member's own earlier noise.
    """
    squares = np.concatenate([each.squares for each in dates])
    seen = np.concatenate([each.seen for each in dates])
    predictors, weight = np.concatenate([each.predictors for each in dates]), 1 / len(dates)
    n_periods, n_slopes = squares.shape[1], predictors.shape[1]
    counts, per_period = seen.sum(axis=1), seen.sum(axis=0)
    usual = np.eye(1, n_slopes)[0] * persistence
    curvature = [
        weight * (per_period / 3 + PERIOD_SD**-2),
        weight * (predictors**2).sum(axis=0) + SLOPE_SD**-2,
        np.full(len(SCALES), weight * len(squares) / 40 + 1),
    ]
    step, ends = np.concatenate(curvature) ** -0.5, [n_periods, n_periods + n_slopes]

    def loss(vector: Array) -> tuple[float, Array]:
        periods, slopes, logits = np.split(vector * step, ends)
        shares, predicted = softmax(logits), predictors @ slopes
        precision = np.exp(-np.clip(predicted, -30, 30))
        by_period = np.exp(-np.clip(periods, -30, 30))
        sums = squares @ by_period * precision
        beliefs, loglik = posterior_shares(shares + 1e-300, sums, counts)
        inverse = (1 / SCALES) @ beliefs
        value = weight * (loglik.sum() - 0.5 * (per_period @ periods + counts @ predicted))
        value += SHARES_COUNT * USUAL_SHARES @ np.log(shares + 1e-300)
        value -= 0.5 * weight * ((periods / PERIOD_SD) ** 2).sum()
        value -= 0.5 * (((slopes - usual) / SLOPE_SD) ** 2).sum()
        totals = weight * beliefs.sum(axis=1) + SHARES_COUNT * USUAL_SHARES
        gradient = [
            0.5 * weight * ((inverse * precision) @ squares * by_period - per_period)
            - weight * periods / PERIOD_SD**2,
            0.5 * weight * (inverse * sums - counts) @ predictors - (slopes - usual) / SLOPE_SD**2,
            totals - totals.sum() * shares,
        ]
        return -float(value), -np.concatenate(gradient) * step

    start = np.concatenate([np.zeros(n_periods), usual, np.log(USUAL_SHARES)])
    options = {"ftol": 0.0, "gtol": 0.03, "maxiter": 100}
    found = minimize(loss, start / step, jac=True, method="L-BFGS-B", options=options)
    periods, slopes, logits = np.split(found.x * step, ends)
    return Scales(periods, slopes, softmax(logits) + 1e-12)
