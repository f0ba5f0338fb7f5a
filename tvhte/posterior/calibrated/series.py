"""Outcomes net of what the fit explains, which leaves noise and deviations from the mean effect.

Where clusters are large, their common shocks would drown the differences within them. The panel is
then split in two, each with a noise of its own: the units around their cell's mean path, and the
cells themselves, as if they were units. A cell is a cluster's part of a cohort.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from tvhte.arrays import Array, ratio, sum_by_group
from tvhte.estimation.averages import effect_outputs, mean_values
from tvhte.estimation.qmle import Estimate
from tvhte.posterior.evidence import gather_evidence
from tvhte.posterior.parametric import parametric

MIN_CELL = 5  # the typical treated unit's cell must be this large for a split ...
MIN_CELLS = 3, 5  # ... and there must be this many treated cells, and untreated ones
MIN_COHORT = 10  # smaller cohorts share one mean, and their differences count as the units'
MAX_KINDS, CONTROLS_PER_KIND = 4, 150
PAST_COUNT, PAST_GUESS = 1.0, 0.5  # a prior guess keeps a member's earlier noise off zero


@dataclass(frozen=True)
class Series:
    """A panel of members, which are units or cells, in the fit's standardised units."""

    values: Array  # (N, T), NaN where missing
    levels: Array  # (N, T) the outcomes themselves, which predict a member's noise and effect
    event: Array  # (N,) first treated period; T if untreated
    dose: Array  # (N,)
    weights: Array  # (N,)
    clusters: Array  # (N,) codes from 0
    traits: Array  # (N, F) what else the effects may depend on
    sizes: Array  # (N, S) what else the noise may depend on
    group: Array  # (N,) who shares a mean path; -1 for members that are left uncentred
    pooled: bool  # whether the treated groups mix cohorts
    n_times: int  # J, the number of event times

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def untreated(self) -> Array:
        """(N, T) Outcomes that hold noise alone."""
        return self.observed & (np.arange(self.n_periods) < self.event[:, None])

    @cached_property
    def treated(self) -> Array:
        """Positions of the members with an event."""
        return np.flatnonzero(self.event < self.n_periods)

    @cached_property
    def dates(self) -> Array:
        return np.unique(self.event[self.treated])

    @cached_property
    def early_noise(self) -> Array:
        """(N,) The mean squared change before the first event, relative to the typical one."""
        early, changes = self.values[:, : self.dates[0]], []
        for before, after in pairwise(early.T):
            change = after - before
            if len(known := change[~np.isnan(change)]) and (scale := known.std()) > 0:
                changes.append((change - known.mean()) / scale)
        squares = np.reshape(changes, (-1, len(early))) ** 2
        counts = (~np.isnan(squares)).sum(axis=0)
        return (np.nansum(squares, axis=0) + PAST_COUNT * PAST_GUESS) / (counts + PAST_COUNT)

    @cached_property
    def kind(self) -> Array:
        """(N,) Quiet and noisy members, who get forecasts of their own where there are enough.

        Sampling noise passes and true change lasts, so small places revert more than large ones.
        """
        controls = np.sort(self.early_noise[self.event == self.event.max()])
        count = min(max(len(controls) // CONTROLS_PER_KIND, 1), MAX_KINDS)
        edges = np.unique(controls[np.arange(1, count) * len(controls) // count])
        return np.searchsorted(edges[edges < controls[-1]], self.early_noise)

    @cached_property
    def patterns(self) -> Array:
        """(N,) Codes of the members that share their date, kind and observed periods."""
        codes = pd.factorize(self.event * MAX_KINDS + self.kind, sort=True)[0]
        for byte in () if self.observed.all() else np.packbits(self.observed, axis=1).T:
            codes = pd.factorize(codes * 256 + byte, sort=True)[0]
        return codes

    @property
    def n_periods(self) -> int:
        return self.values.shape[1]

    def from_event(self, values: Array, members: Array) -> Array:
        """Align these members' rows of (n, T) values on event time, with zeros past the end."""
        period = self.event[members, None] + np.arange(self.n_times)
        inside = period < self.n_periods
        return np.take_along_axis(values, period * inside, axis=1) * inside


@dataclass(frozen=True)
class Split:
    """The panel as one series, or as two whose effects add up."""

    between: Series  # the cells; or the units, if there is no split
    within: Series | None
    member: Array  # (N,) each unit's row in `between`

    @property
    def parts(self) -> list[Series]:
        return [self.between] if self.within is None else [self.within, self.between]


def split(estimate: Estimate) -> Split:
    design, sample = estimate.design, estimate.design.sample
    event = np.where(sample.treated, sample.event, design.n_periods).astype(np.intp)
    member = _cells(event, sample.clusters, design.n_periods)
    first = np.arange(len(event)) if member is None else np.unique(member, return_index=True)[1]
    treated = event < design.n_periods
    pooled = not design.spec.cohort_prior or _typical(event[first][treated[first]]) < MIN_COHORT
    group = np.where(treated, 0, -1) if pooled else pd.factorize(event, sort=True)[0]

    traits = design.data[:, design.features.of_effects]
    sizes = np.log(sample.weights)[:, None]
    units = Series(
        values=_net_outcomes(estimate, np.where(treated, group, -1)),
        levels=(sample.outcome - design.origin) / design.scale,
        event=event,
        dose=np.where(treated, design.dose, 0.0),
        weights=sample.weights,
        clusters=np.arange(len(event)) if sample.clusters is None else sample.clusters,
        traits=traits,
        sizes=sizes,
        group=group,
        pooled=pooled,
        n_times=design.horizon + 1,
    )
    if member is None:
        return Split(_centred(units), None, first)

    counts = np.bincount(member)[:, None]
    weights = np.bincount(member, units.weights)
    cells = replace(
        units,
        values=mean_paths(units.values, member),
        levels=mean_paths(units.levels, member),
        event=event[first],
        dose=np.bincount(member, units.dose) / counts[:, 0],
        weights=weights / weights.mean(),
        clusters=units.clusters[first],
        traits=sum_by_group(member, traits) / counts,
        sizes=np.log(np.column_stack([counts, weights])),
        group=group[first],
    )
    return Split(_centred(cells), _centred(replace(units, group=member, pooled=False)), member)


def mean_paths(values: Array, group: Array) -> Array:
    """Return each group's mean path, chained from changes so that a gap does not move it."""
    paths = np.full((group.max() + 1, values.shape[1]), np.nan)
    distance, known = np.zeros(len(values)), np.zeros(len(values), dtype=bool)
    for period, column in enumerate(values.T):
        seen = ~np.isnan(column)
        linked = np.bincount(group, seen & known) > 0
        used = seen & (known | ~linked[group])
        count = np.bincount(group, used)
        total = np.bincount(group, np.where(used, column - distance, 0.0))
        paths[:, period] = np.where(count > 0, ratio(total, count), np.nan)
        distance = np.where(seen, column - paths[group, period], distance)
        known |= seen
    return paths


def model_covariance(estimate: Estimate) -> Array:
    """Return the (T, T) covariance that the fitted model gives an untreated unit's net outcomes."""
    design, moments = estimate.design, estimate.moments[0]
    lags, rho = design.spec.outcome_order, estimate.values[estimate.layout.rho_y]
    features = design.unit_features(np.flatnonzero(design.stratum == 0)[:50_000])
    own = np.r_[0, design.slopes.stop : design.first_effect]  # alpha, and any early errors
    initial = features[:, design.features.initial][:, ::-1]
    inputs = np.atleast_2d(np.cov(np.hstack([initial, features @ moments.mean[own].T]).T))
    inputs[lags:, lags:] += moments.effects[np.ix_(own, own)]

    loadings = np.eye(design.n_periods, len(inputs))
    loadings[lags:, lags] = 1.0
    loadings[lags:, lags + 1 :] = np.eye(design.n_equations, len(own) - 1)
    covariance = loadings @ inputs @ loadings.T + 1e-8 * np.eye(design.n_periods)
    covariance[lags:, lags:] += moments.errors
    recursion = np.eye(design.n_periods)
    for k, coefficient in enumerate(rho, start=1):
        recursion[lags:] -= coefficient * np.eye(design.n_periods, k=-k)[lags:]
    response = np.linalg.inv(recursion)
    return response @ covariance @ response.T


def _cells(event: Array, clusters: Array | None, n_periods: int) -> Array | None:
    if clusters is None:
        return None
    cell = pd.factorize(clusters * (n_periods + 1) + event, sort=True)[0]
    for side, fewest in zip((event < n_periods, event > event.min()), MIN_CELLS, strict=True):
        if len(np.unique(cell[side])) < fewest or _typical(cell[side]) < MIN_CELL:
            return None
    return cell


def _typical(codes: Array) -> float:
    """Return the size of the median member's group."""
    return float(np.median(np.bincount(codes)[codes]))


def _centred(series: Series) -> Series:
    if series.pooled:
        return series
    paths = mean_paths(series.values, series.group)
    return replace(series, values=series.values - paths[series.group])


def _net_outcomes(estimate: Estimate, group: Array) -> Array:
    """Take out time effects, covariates and each group's mean effect, with their echoes."""
    design, layout, sample = estimate.design, estimate.layout, estimate.design.sample
    lags, rho = design.spec.outcome_order, estimate.values[layout.rho_y]
    explained = np.zeros((design.n_units, design.n_periods))
    slopes = [*estimate.values[layout.beta], *_unit_slopes(estimate).T[..., None]]
    for name, slope in zip(design.spec.time_varying, slopes, strict=True):
        explained += slope * design.data[:, design.features.path(name)]
    if lags:  # an initial outcome echoes unseen covariates, for which the first ones stand in
        explained[:, :lags] *= min(1 / max(1 - rho.sum(), 1e-3), design.n_periods)
    if sample.time_effects:
        explained[:, lags:] += estimate.values[layout.time_effects]
    for period in range(lags, design.n_periods):
        explained[:, period] += explained[:, period - lags : period] @ rho[::-1]

    totals = np.split(mean_values(estimate, effect_outputs(estimate), group), 2, axis=1)[1]
    totals = np.nan_to_num(totals) * design.dose_scale / design.scale
    for date in np.unique(sample.event[group >= 0]).astype(int):
        units, first = (
            np.flatnonzero((sample.event == date) & (group >= 0)),
            date - design.spec.leads,
        )
        paths = totals[group[units], : design.n_periods - first]
        explained[units, first : first + paths.shape[1]] += design.dose[units, None] * paths
    return (sample.outcome - design.origin) / design.scale - explained


def _unit_slopes(estimate: Estimate) -> Array:
    if not estimate.design.spec.random_slopes:
        return np.empty((estimate.design.n_units, 0))
    evidence = gather_evidence(estimate, "gls")
    belief = parametric(evidence.whitened).mapped(evidence.signal, evidence.prior_root)
    latent = evidence.base + evidence.signal.apply(evidence.transfer, belief.means[:, 0])
    return latent[:, estimate.design.slopes]
