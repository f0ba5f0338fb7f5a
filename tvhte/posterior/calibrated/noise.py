"""The noise of one series: its filters, each member's surprises, and their predicted scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, ratio, spread_evenly, sum_by_group
from tvhte.posterior.calibrated.filters import Filter
from tvhte.posterior.calibrated.forecasts import PRIOR_COUNT, learn
from tvhte.posterior.calibrated.groups import weighted_counts, weighted_totals
from tvhte.posterior.calibrated.scales import Rows, fit_scales
from tvhte.posterior.calibrated.series import CHUNK, PAST_COUNT, PAST_GUESS, Series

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
    standard: Array  # (2, S) the centre and the scale of these members' past


class Noise:
    """What the untreated members say about the surprises of the treated.

    Attributes:
        usable: (N, T) flags of the surprises that centring has left something of.
        n_controls: (T,) the number of members from which each period's noise is known.
        design_effect: By how much clusters raise the variance of an estimate of the noise.
        offsets: What each cohort adds to the logarithm of its members' scales.
        offset_variance: The sampling variance of their mean.
        leeway: How far their mean may be off for other reasons than chance.
    """

    def __init__(self, series: Series, values: Array, model: Filter) -> None:
        """The (N, T) net outcomes in `values` are overwritten with the surprises."""
        self.series, self._surprises = series, values
        self.filters = learn(series, values, model)
        self.usable = series.observed.copy()
        if not series.pooled:
            self._centre_groups()
        self._noisy = self.usable & series.untreated
        # A first outcome is a level, and no surprise.
        self._noisy[np.arange(len(values)), series.observed.argmax(axis=1)] = False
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
        if series.pooled:
            self._centre_treated()

    @cached_property
    def scale(self) -> Array:
        """(N,) The treated members' predicted variances; one for the others."""
        scale = np.ones(len(self._surprises))
        for each, offset in zip(self.comparisons, self.offsets, strict=True):
            cohort = np.flatnonzero(self.series.event == each.date)
            for part in chunks(len(cohort), CHUNK):
                past = self._past(cohort[part], each.date)
                predictors = self._predictors(past, each.date, each.standard)
                scale[cohort[part]] = np.exp(predictors @ self.scales.slopes + offset)
        return scale

    @cached_property
    def root(self) -> Array:
        """(T, T) Turns a typical member's surprises into outcomes."""
        return self.filters.common.root * self._period_sds

    def surprises(self, members: Array, periods: slice) -> Array:
        """Return these members' surprises, centred in their groups.

        With no effects, a member's have the variance `scale` times one draw from `scales`.
        """
        return self._surprises[members, periods] / self._period_sds[periods]

    def since_event(self, members: Array) -> Array:
        """Return their (n, J) `surprises` in event time, with zeros past the end."""
        period = self.series.event[members] + np.arange(self.series.n_times)[:, None]
        sds = self._period_sds.take(period, mode="clip")
        return self.series.from_event(self._surprises, members) / sds.T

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
        whiteners, dates = self.filters.whiteners(series, members), series.event[members]
        found = np.zeros((len(members), series.n_times, series.n_times))
        for date in np.unique(dates):
            own, window = dates == date, slice(date, date + series.n_times)
            sds = self._period_sds[window, None]
            found[own, : len(sds), : len(sds)] = whiteners[own, window, window] / sds
        return found

    def _centre_groups(self) -> None:
        """Remove each group's mean surprise in each period, and restore the variance.

        The mean is weighted by precision. Otherwise the noisy members' drift would shift the quiet
        members, among whom it would look like a lasting effect.
        """
        series, group, weights = self.series, self.series.group, 1 / self.series.early_noise
        per_weight = ratio(1.0, weighted_counts(group, weights, series.observed))
        means = weighted_totals(group, weights, self._surprises) * per_weight
        for part in chunks(len(group), CHUNK):
            shares = per_weight.take(group[part], axis=0) * weights[part, None]
            self._surprises[part], self.usable[part] = _restored(
                self._surprises[part] - means.take(group[part], axis=0),
                shares * series.observed[part],
            )

    def _centre_treated(self) -> None:
        """Remove the mean path that pooled cohorts share, by generalised least squares."""
        series, size = self.series, self.series.n_times
        information, score = 1e-12 * np.eye(size), np.zeros(size)
        for rows, pattern, like in series.by_pattern(series.treated):
            members = series.treated[rows]
            loadings, dose = self.loadings(like), series.dose[members]
            mass = np.bincount(pattern, dose**2 / self.scale[members])
            information += np.tensordot(mass, loadings.mT @ loadings, 1)
            weighted = self.since_event(members)
            weighted *= (dose / self.scale[members])[:, None]
            score += np.einsum("pjk,pj->k", loadings, sum_by_group(pattern, weighted))
        doubt = np.linalg.inv(information)
        for rows, pattern, like in series.by_pattern(series.treated):
            members = series.treated[rows]
            loadings, dose = self.loadings(like), series.dose[members, None]
            residuals = self.since_event(members)
            residuals -= dose * (loadings @ (doubt @ score))[pattern]
            leverage = (loadings @ doubt * loadings).sum(axis=2)[pattern]
            centred, usable = _restored(residuals, leverage * dose**2 / self.scale[members, None])
            row, time = np.nonzero(leverage)
            cells = members[row], series.event[members[row]] + time
            self._surprises[cells] = centred[row, time] * self._period_sds[cells[1]]
            self.usable[cells] = usable[row, time]

    def _compare(self, date: int) -> Comparison:
        event, most = self.series.event, MAX_COMPARED // len(self._dates)
        sides = np.flatnonzero(event == date), np.flatnonzero(event > date)
        members = np.concatenate([each[spread_evenly(len(each), most)] for each in sides])
        past = self._past(members, date)
        scale = past.std(axis=1)
        standard = np.array([past.mean(axis=1), np.where(scale > 1e-9, scale, np.inf)])
        standard[1, 0] = 1.0
        predictors = self._predictors(past, date, standard)
        return Comparison(date, members, event[members] == date, predictors, standard)

    def _predictors(self, past: Array, date: int, standard: Array) -> Array:
        """Standardise the past. Add the level's square, and the date."""
        past = (past - standard[0, :, None]) / standard[1, :, None]
        past[1:] = past[1:].clip(-3, 3)
        nearest = np.eye(len(self._dates))[np.abs(self._dates - date).argmin(), 1:, None]
        return np.vstack([past, (past[LEVEL] ** 2 - 1) / 2, nearest.repeat(past.shape[1], 1)]).T

    def _past(self, members: Array, date: int) -> Array:
        """Return (S, n) the earlier noise, the last surprise, the last level, and the sizes."""
        series = self.series
        squares, seen = (each[:, :date].T.copy() for each in self._squares(members))
        own = (squares.sum(axis=0) + PAST_COUNT * PAST_GUESS) / (seen.sum(axis=0) + PAST_COUNT)
        last = np.where(seen[-1], squares[-1], own)
        latest = date - 1 - series.observed.take(members, axis=0)[:, date - 1 :: -1].argmax(axis=1)
        level = np.nan_to_num(series.levels(members)[np.arange(len(members)), latest])
        return np.vstack([np.log(own), np.log1p(last / own), level, series.sizes[members].T])

    def _squares(self, members: Array) -> tuple[Array, Array]:
        """Return the (n, T) squares of the surprises that hold noise alone, and flags of those."""
        seen = self._noisy.take(members, axis=0)
        return self._surprises.take(members, axis=0) ** 2 * seen, seen

    def _rows(self, each: Comparison, rows: Array) -> Rows:
        later, members = np.arange(self.series.n_periods) >= each.date, each.members[rows]
        squares, seen = self._squares(members)
        clusters = np.unique(self.series.clusters[members], return_inverse=True)[1]
        return Rows(squares * later, seen & later, each.predictors[rows], clusters)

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
            squares, counts = (x[:, : each.date].sum(axis=1) for x in self._squares(each.members))
            members, treated = each.members[counts > 0], each.treated[counts > 0]
            if treated.all() or not treated.any():
                continue
            own = np.log(squares[counts > 0] / counts[counts > 0] + 0.01)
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


def _restored(residuals: Array, leverage: Array) -> tuple[Array, Array]:
    """Return residuals with their errors' variance, and flags of those that have any left."""
    usable = (leverage > 0) & (leverage < 1 - 1e-6)
    return residuals * usable / np.sqrt(1 - leverage * usable), usable
