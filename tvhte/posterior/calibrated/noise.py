"""The noise of one series: its filters, each member's surprises, and their predicted scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, ratio, spread_evenly, sum_by_group
from tvhte.posterior.calibrated.forecasts import PRIOR_COUNT, Filter, by_pattern, learn
from tvhte.posterior.calibrated.scales import Rows, fit_scales
from tvhte.posterior.calibrated.series import PAST_COUNT, PAST_GUESS, Series

MAX_DATES = 6  # at which the scales are fitted
MAX_ROWS = 12_000
MAX_COMPARED = 20_000
LEEWAY = 0.25  # the share of a gap in earlier noise by which its carrying over may err
LEVEL = 2  # its column among the predictors


@dataclass(frozen=True)
class Comparison:
    """A cohort, and the members that are still untreated at its date."""

    date: int
    members: Array
    treated: Array  # flags
    predictors: Array  # (n, S) of the scale


class Noise:
    """What the untreated members say about the surprises of the treated.

    Attributes:
        surprises: (N, T), centred in their groups. With no effects, a member's have the variance
            `scale` times one draw from the mixture in `scales`.
        usable: (N, T) flags of the surprises that centring has left something of.
        n_controls: (T,) the number of members from which each period's noise is known.
        design_effect: By how much clusters raise the variance of an estimate of the noise.
        offsets: What each cohort adds to the logarithm of its members' scales.
        offset_variance: The sampling variance of their mean.
        leeway: How far their mean may be off for other reasons than chance.
    """

    def __init__(self, series: Series, model: Filter) -> None:
        self.series = series
        self.filters, surprises = learn(series, model)
        self.usable = series.observed.copy()
        if not series.pooled:
            surprises, self.usable = _within_groups(series, surprises)
        # A first outcome is a level, and no surprise.
        self._noisy = self.usable & series.untreated & (series.observed.cumsum(axis=1) > 1)
        self._squares = surprises**2 * self._noisy
        self.n_controls = self._noisy.sum(axis=0)

        first, later = series.dates[:1], series.dates[1:]
        largest = np.argsort(-np.bincount(series.event)[later], kind="stable")
        self._dates = np.append(first, later[largest[: MAX_DATES - 1]])
        self.comparisons = [self._compare(date) for date in series.dates]
        rows = [self._control_rows(each) for each in self.comparisons if each.date in self._dates]
        history = self._dates.mean() - 1
        self.scales = fit_scales(rows, history / (history + PRIOR_COUNT))
        self.design_effect = self._design_effect(rows)
        self.offsets, self.offset_variance, self.leeway = self._offsets()

        # A period in which few controls happen to be quiet gets too much weight; this undoes it.
        caution = 1 + 4 / np.maximum(self.n_controls, PRIOR_COUNT) * (self.n_controls > 0)
        self._period_sds = np.sqrt(np.exp(self.scales.periods) * caution)
        self.surprises = surprises / self._period_sds
        if series.pooled:
            self._centre_treated()

    @cached_property
    def scale(self) -> Array:
        """(N,) The treated members' predicted variances; one for the others."""
        scale = np.ones(len(self.surprises))
        for each, offset in zip(self.comparisons, self.offsets, strict=True):
            cohort = np.flatnonzero(self.series.event == each.date)
            predictors = self._predictors(cohort, each.date, each.members)
            scale[cohort] = np.exp(predictors @ self.scales.slopes + offset)
        return scale

    @cached_property
    def root(self) -> Array:
        """(T, T) Turns a typical member's surprises into outcomes."""
        return self.filters.common.root * self._period_sds

    def held_out(self, each: Comparison) -> tuple[Array, Array]:
        """Return the log scales, and (n, T) factors on the periods' variances, out of sample.

        A control looks more typical than it is, since both were fitted to it. A treated member
        does not, and with few controls the difference would pass for effects.
        """
        rows = self._rows(each, np.arange(len(each.members)))
        scores = self.scales.scores(rows)
        variances = np.exp(-scores / (self.n_controls + PRIOR_COUNT))
        return self.scales.held_out(rows, scores.sum(axis=1) / 2), variances

    def root_from(self, date: int) -> Array:
        """Return the (J, J) part of `root` for the event times of this date, zero past the end."""
        block = self.root[date:, date:][: self.series.n_times, : self.series.n_times]
        return np.pad(block, (0, self.series.n_times - len(block)))

    def loadings(self, members: Array) -> Array:
        """Return (n, J, J) maps from these members' total effects to their surprises."""
        series = self.series
        whiteners = self.filters.whiteners(series, members) / self._period_sds[:, None]
        period = series.event[members, None] + np.arange(series.n_times)
        inside = period < series.n_periods
        period = period * inside
        own = np.arange(len(members))[:, None, None]
        return (
            whiteners[own, period[..., None], period[:, None]] * inside[..., None] * inside[:, None]
        )

    def _centre_treated(self) -> None:
        """Remove the mean path that pooled cohorts share, by generalised least squares."""
        series, size = self.series, self.series.n_times
        information, score = 1e-12 * np.eye(size), np.zeros(size)
        for members, pattern, like in by_pattern(series, series.treated):
            loadings, dose = self.loadings(like), series.dose[members]
            mass = np.bincount(pattern, dose**2 / self.scale[members])
            information += np.tensordot(mass, loadings.mT @ loadings, 1)
            weighted = series.from_event(self.surprises[members], members)
            weighted *= (dose / self.scale[members])[:, None]
            score += np.einsum("pjk,pj->k", loadings, sum_by_group(pattern, weighted))
        doubt = np.linalg.inv(information)
        for members, pattern, like in by_pattern(series, series.treated):
            loadings, dose = self.loadings(like), series.dose[members, None]
            residuals = series.from_event(self.surprises[members], members)
            residuals -= dose * (loadings @ (doubt @ score))[pattern]
            leverage = (loadings @ doubt * loadings).sum(axis=2)[pattern]
            centred, usable = _restored(residuals, leverage * dose**2 / self.scale[members, None])
            row, time = np.nonzero(leverage)
            cells = members[row], series.event[members[row]] + time
            self.surprises[cells], self.usable[cells] = centred[row, time], usable[row, time]

    def _compare(self, date: int) -> Comparison:
        event, most = self.series.event, MAX_COMPARED // len(self._dates)
        sides = np.flatnonzero(event == date), np.flatnonzero(event > date)
        members = np.concatenate([each[spread_evenly(len(each), most)] for each in sides])
        predictors = self._predictors(members, date, members)
        return Comparison(date, members, event[members] == date, predictors)

    def _predictors(self, members: Array, date: int, reference: Array) -> Array:
        """Standardise the past as among `reference`. Add the level's square, and the date."""
        past = self._past(reference, date)
        centre, scale = past.mean(axis=0), past.std(axis=0)
        scale = np.where(scale > 1e-9, scale, np.inf)
        scale[0] = 1.0
        past = ((past if members is reference else self._past(members, date)) - centre) / scale
        past[:, 1:] = past[:, 1:].clip(-3, 3)
        nearest = np.eye(len(self._dates))[np.abs(self._dates - date).argmin(), 1:]
        return np.column_stack(
            [past, (past[:, LEVEL] ** 2 - 1) / 2, np.tile(nearest, (len(past), 1))]
        )

    def _past(self, members: Array, date: int) -> Array:
        """Return the earlier noise, the last surprise, the last level, and the sizes."""
        series, seen, squares = (
            self.series,
            self._noisy[members, :date],
            self._squares[members, :date],
        )
        own = (squares.sum(axis=1) + PAST_COUNT * PAST_GUESS) / (seen.sum(axis=1) + PAST_COUNT)
        last = np.where(seen[:, -1], squares[:, -1], own)
        latest = date - 1 - series.observed[members, date - 1 :: -1].argmax(axis=1)
        level = np.nan_to_num(series.levels[members, latest])
        return np.column_stack([np.log(own), np.log1p(last / own), level, series.sizes[members]])

    def _rows(self, each: Comparison, rows: Array) -> Rows:
        later, members = np.arange(self.series.n_periods) >= each.date, each.members[rows]
        squares, seen = self._squares[members] * later, self._noisy[members] & later
        return Rows(squares, seen, each.predictors[rows], self.series.clusters[members])

    def _control_rows(self, each: Comparison) -> Rows:
        rows = np.flatnonzero(self._noisy[each.members, each.date :].any(axis=1))
        return self._rows(each, rows[spread_evenly(len(rows), MAX_ROWS // len(self._dates))])

    def _design_effect(self, rows: list[Rows]) -> float:
        clustered = alone = 0.0
        for each in rows:
            scores = self.scales.scores(each)
            clustered += (sum_by_group(each.clusters, scores) ** 2).sum()
            alone += (scores**2).sum()
        return max(clustered / alone, 1.0) if alone else 1.0

    def _offsets(self) -> tuple[Array, float, float]:
        """Carry over a gap in earlier noise between a cohort and its controls, if it is no chance.

        A member's own earlier noise is partly luck, so its slope is below one. A whole cohort's is
        not: small places are noisier throughout, and are often the treated ones.
        """
        clusters, found = self.series.clusters, np.zeros((len(self.comparisons), 4))
        influence = np.zeros(clusters.max() + 1)
        for k, each in enumerate(self.comparisons):
            counts = self._noisy[each.members, : each.date].sum(axis=1)
            members, treated = each.members[counts > 0], each.treated[counts > 0]
            if treated.all() or not treated.any():
                continue
            own = np.log(
                self._squares[members, : each.date].sum(axis=1) / counts[counts > 0] + 0.01
            )
            predicted = each.predictors[counts > 0] @ self.scales.slopes
            contrast = np.where(treated, 1 / treated.sum(), -1 / (~treated).sum())
            parts = np.bincount(clusters[members], contrast * (own - own.mean()), len(influence))
            influence += treated.sum() * parts
            variance = max(parts @ parts, own.var() * (contrast @ contrast))
            found[k] = contrast @ own, contrast @ (own - predicted), variance, treated.sum()
        gap, unexplained, variance, count = found.T
        share = ratio(count, count.sum())
        common_variance = float(ratio(influence @ influence, count.sum() ** 2))
        common = _credence(share @ gap, common_variance)
        offsets = common * (share @ unexplained)
        offsets += _credence(gap - share @ gap, variance) * (unexplained - share @ unexplained)
        luck = 1 - min(self.scales.slopes[0], 1.0)
        leeway = float(LEEWAY * common * abs(share @ gap))
        return offsets * (count > 0), float((common * luck) ** 2 * common_variance), leeway


def _credence(gap: Array, variance: Array | float) -> Array:
    """Return the share of a gap that is taken as real: none within two standard errors."""
    return np.sqrt(ratio(np.maximum(gap**2 - 4 * variance, 0.0), gap**2))


def _within_groups(series: Series, surprises: Array) -> tuple[Array, Array]:
    """Remove each group's mean surprise in each period, and restore the variance.

    The mean is weighted by precision. Otherwise the noisy members' drift would shift the quiet
    members, among whom it would look like a lasting effect.
    """
    weights, group = series.observed / series.early_noise[:, None], series.group
    shares = ratio(weights, sum_by_group(group, weights)[group])
    return _restored(surprises - sum_by_group(group, surprises * shares)[group], shares)


def _restored(residuals: Array, leverage: Array) -> tuple[Array, Array]:
    """Return residuals with their errors' variance, and flags of those that have any left."""
    usable = (leverage > 0) & (leverage < 1 - 1e-6)
    return residuals * usable / np.sqrt(1 - leverage * usable), usable
