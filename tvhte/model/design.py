"""The sample as a linear mixed model with a fixed design.

With lags and covariates moved to the left, unit i's equations are

    z_i = Z_i xi_i + U_i,    xi_i = (alpha, slopes, early errors, delta_0..J, leads, gamma)

Z_i holds data only: ones, covariates, and the dose in the period of each event time. The paper's
W_i and E_i are columns of Z_i F, where F runs the AR recursion (see `parameters`).

Everything here is standardised, and each unit's equations are numbered from its own first one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tvhte.arrays import Array, chunks
from tvhte.errors import DataError
from tvhte.model.features import Features, entry_strata
from tvhte.model.sample import Sample
from tvhte.model.specification import Specification

BATCH_ROWS = 4096
MIN_CONTROLS = 2


@dataclass(frozen=True)
class Batch:
    """G groups of R rows over T equations. The rows of a group share Z and the missing pattern.

    A row is a unit, zero padding, or a linear combination of units (see `compression`).
    """

    stratum: int
    design: Array  # (G, T, K) Z
    active: Array  # (G, T) equations up to the last outcome
    gaps: Array | None  # (G, T) active equations whose outcome is missing
    outcome: Array  # (G, R, T), zero in gaps
    regressors: Array  # (lags + covariates, G, R, T)
    features: Array  # (G, R, C) c_i; the first is the constant
    weight: Array  # (G, R)
    units: Array | None = None  # (G, R) positions in the sample, -1 for padding

    @cached_property
    def mass(self) -> Array:
        """(G, R) How many units a row stands for."""
        return self.features[..., 0] ** 2

    @cached_property
    def gap_selector(self) -> Array:
        """(G, T, most gaps) Column k marks a group's k-th gap, if it has one."""
        assert self.gaps is not None
        number = self.gaps.cumsum(axis=1) * self.gaps
        return (number[..., None] == 1 + np.arange(number.max())).astype(float)

    @cached_property
    def n_observed(self) -> Array:
        return (self.active if self.gaps is None else self.active & ~self.gaps).sum(axis=1)


class Design:
    """One row of data for each unit, and the groups of units that share a covariance."""

    def __init__(self, sample: Sample, spec: Specification) -> None:
        self.horizon = int(np.max(sample.end - sample.event))
        spec = spec.restated(self.horizon, sample.relative)
        self.sample, self.spec = sample, spec
        self.n_units, self.n_periods = sample.outcome.shape
        self.n_equations = self.n_periods - spec.outcome_order
        self.cohort, self.cohort_dates = pd.factorize(sample.event, sort=True)

        # Positions in xi.
        self.slopes = slice(1, 1 + len(spec.random_slopes))
        self.first_effect = self.slopes.stop + spec.ma_order
        self.effects = slice(self.first_effect, self.first_effect + self.horizon + 1)
        self.n_random = self.effects.stop
        self.leads = slice(self.n_random, self.n_random + spec.leads)
        self.n_latent = self.leads.stop + self.n_equations * sample.time_effects

        self.observed = ~np.isnan(sample.outcome)
        self.complete = bool(self.observed.all())
        self.origin, self.scale = _outcome_units(sample.outcome)
        self.dose_scale = 1.0
        if sample.dose is not None:
            self.dose_scale = float(np.sqrt(np.mean(sample.dose[sample.treated] ** 2)))
        self.features = Features(sample, spec, self.cohort_dates)
        self.data = np.empty((self.n_units, self.features.width))
        self.data[:, 0] = 1.0
        outcome = self.data[:, 1 : 1 + self.n_periods]
        np.subtract(sample.outcome, self.origin, out=outcome)
        outcome /= self.scale
        if not self.complete:
            outcome[~self.observed] = 0.0
        self.features.fill(self.data)
        self.stratum = entry_strata(sample, len(self.features.names), self.n_free_effects)
        self.n_strata = int(self.stratum.max()) + 1

    @property
    def n_free_effects(self) -> int:
        order = self.spec.effect_order
        return self.horizon + 1 if order == "free" else order

    @cached_property
    def dose(self) -> Array:
        if self.sample.dose is None:
            return np.broadcast_to(1.0, self.n_units)
        return self.sample.dose / self.dose_scale

    @cached_property
    def patterns(self) -> Array:
        """(N,) Codes of the units that share cohort and observed periods."""
        codes = self.cohort
        if not self.complete:
            for byte in np.packbits(self.observed, axis=1).T:
                codes = pd.factorize(codes * 256 + byte, sort=True)[0]
        return codes

    @cached_property
    def groups(self) -> Array:
        """(N,) Codes of the units that share Z too."""
        if self.spec.random_slopes:
            return np.arange(self.n_units)
        if self.spec.dose is None:
            return self.patterns
        doses = pd.factorize(self.dose)[0]
        return pd.factorize(self.patterns * self.n_units + doses)[0]

    @cached_property
    def has_gaps(self) -> bool:
        """Tell whether some missing outcome is the lag of a later one."""
        if self.complete or not self.spec.outcome_order:
            return False
        length = self.sample.end - self.sample.start + 1 + self.spec.outcome_order
        return bool((self.observed.sum(axis=1) < length).any())

    @cached_property
    def n_controls(self) -> Array:
        """(T,) The number of untreated outcomes in each period."""
        return (self.observed & (np.arange(self.n_periods) < self.sample.event[:, None])).sum(
            axis=0
        )

    @property
    def has_controls(self) -> bool:
        """Tell whether some period has treated units, and enough untreated ones for a variance."""
        return bool(self.n_controls[int(self.sample.event.min()) :].max() >= MIN_CONTROLS)

    def unit_features(self, units: Array) -> Array:
        """Return c_i for these units."""
        return self.features.of(self.data[units, None], self.cohort[units])[:, 0]

    def reaches(self, units: Array | slice, event_times: Array) -> Array:
        """Tell, for each unit and event time, whether the unit's equations cover it."""
        return self.sample.event[units, None] + event_times <= self.sample.end[units, None]

    def unit_batches(self, groups: Array | None = None) -> Iterator[Batch]:
        """Yield batches of the units themselves. A unit in group -1 is skipped."""
        for units in self.arrange(self.groups if groups is None else groups):
            real = units >= 0
            rows = self.data[units]
            if not real.all():
                rows[~real] = 0.0
            yield self.batch(units[:, 0], rows, self.sample.weights[units] * real, units=units)

    def arrange(self, groups: Array) -> Iterator[Array]:
        """Lay units out as (G, R) arrays, padded with -1, with one group in each line."""
        for stratum in range(self.n_strata):
            units = np.flatnonzero((self.stratum == stratum) & (groups >= 0))
            units, first, size = sort_into_groups(units, groups[units])
            pieces = -(-size // BATCH_ROWS)  # long groups are cut, to stay in the cache
            within = BATCH_ROWS * (
                np.arange(pieces.sum()) - np.repeat(pieces.cumsum() - pieces, pieces)
            )
            first = np.repeat(first, pieces) + within
            size = np.minimum(np.repeat(size, pieces) - within, BATCH_ROWS)
            for lines in self.pack(size):
                slots = np.arange(size[lines[0]])
                positions = np.minimum(first[lines, None] + slots, len(units) - 1)
                yield np.where(slots < size[lines, None], units[positions], -1)

    def pack(self, sizes: Array) -> Iterator[Array]:
        """Collect groups of like size, longest first, so that little padding is needed."""
        order = np.argsort(-sizes, kind="stable")
        descending = -sizes[order]
        done = 0
        while done < len(order):
            rows = -descending[done]
            alike = np.searchsorted(descending, -rows / 2, side="left")
            stop = min(max(alike, done + 256 // rows), len(order))
            most = min(BATCH_ROWS // rows, 100_000 // self.n_equations**2)
            yield from (order[done:stop][part] for part in chunks(stop - done, most))
            done = stop

    def batch(
        self,
        like: Array,
        rows: Array,
        weight: Array,
        *,
        dose: Array | None = None,
        units: Array | None = None,
    ) -> Batch:
        """Build a batch from (G, R, D) rows of data; group g has the pattern of unit `like[g]`."""
        sample, lags = self.sample, self.spec.outcome_order
        start, equation = sample.start[like], np.arange(self.n_equations)
        period = start[:, None] + equation
        active = period <= sample.end[like, None]
        inside = np.minimum(period, self.n_periods - 1)
        gaps = active & ~self.observed[like[:, None], inside]
        aligned = bool((start == lags).all())

        def series(number: int, lag: int = 0) -> Array:
            first = 1 + number * self.n_periods - lag
            if aligned:
                return rows[..., first + lags : first + self.n_periods]
            return np.take_along_axis(rows, first + inside[:, None], axis=2)

        n_common = len(self.spec.common_slopes)
        regressors = [series(0, 1 + k) for k in range(lags)] + [
            series(1 + k) for k in range(n_common)
        ]
        design = np.zeros((len(like), self.n_equations, self.n_latent))
        design[..., 0] = 1.0
        for k in range(len(self.spec.random_slopes)):
            design[..., 1 + k] = series(1 + n_common + k)[:, 0]
        design[..., self.slopes.stop : self.first_effect] = np.eye(
            len(equation), self.spec.ma_order
        )
        event_times = np.r_[: self.horizon + 1, -self.spec.leads : 0]
        dummies = (period - sample.event[like, None])[..., None] == event_times
        dose = self.dose[like] if dose is None else dose
        design[..., self.first_effect : self.leads.stop] = dummies * dose[:, None, None]
        if sample.time_effects:
            design[..., self.leads.stop :] = (period - lags)[..., None] == equation
        if not active.all():
            design *= active[..., None]
        return Batch(
            stratum=int(self.stratum[like[0]]),
            design=design,
            active=active,
            gaps=gaps if gaps.any() else None,
            outcome=series(0),
            regressors=np.array(regressors).reshape(-1, *weight.shape, len(equation)),
            features=self.features.of(rows, self.cohort[like]),
            weight=weight,
            units=units,
        )


def sort_into_groups(members: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Return the members in order of their codes, and each group's first position and size."""
    size = np.bincount(codes)
    if len(size) > 1:
        narrow = codes.astype(np.uint16) if len(size) < 2**16 else codes  # allows a radix sort
        members = members[np.argsort(narrow, kind="stable")]
    size = size[size > 0]
    return members, size.cumsum() - size, size


def real_rows(batch: Batch, values: Array) -> tuple[Array, Array]:
    """Return a batch's units and their (G, R, ...) values, without the padding."""
    assert batch.units is not None
    units = batch.units.ravel()
    values = values.reshape(len(units), *values.shape[2:])
    return (units, values) if units.min() >= 0 else (units[units >= 0], values[units >= 0])


def _outcome_units(outcome: Array) -> tuple[float, float]:
    """Return an origin and a scale in which the errors have a variance of the order of one."""
    for values in (outcome[:: 1 + len(outcome) // 5000], outcome):
        changes = np.diff(values[:, ~np.isnan(values).all(axis=0)], axis=1)
        changes = changes[~np.isnan(changes)]
        origin, size = float(np.nanmean(values)), float(np.nanmax(np.abs(values)))
        scale = size * float(np.std(changes / size)) if len(changes) and size else 0.0
        if scale > 1e-14 * size:
            return origin, scale
    raise DataError(
        "The outcome is constant within each unit, or changes by the same amount throughout. "
        "Choose an outcome that varies over time, observed in consecutive periods."
    )
