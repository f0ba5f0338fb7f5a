"""The sample, written as a linear mixed model whose design matrix has no parameters.

With lagged outcomes and covariates moved to the left, unit i's equations (3) are

    z_i = Z_i xi_i + U_i,    xi_i = (alpha, slopes, early errors, delta_0..J, leads, gamma).

The early errors are the first errors of a moving average, and gamma holds the time effects. Z_i
holds only data: ones, covariates, and the dose in the period of each event time. The paper's W_i
and E_i are columns of Z_i F, where F solves the effects' autoregression (see `moments`).

Everything here is standardised, and each unit's equations are numbered from its own first one.
"""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from tvhte.arrays import Array, chunks
from tvhte.errors import DataError
from tvhte.estimators.qmle.features import Features, entry_strata
from tvhte.model.specification import Specification
from tvhte.sample.problem import Problem
from tvhte.sample.selection import Sample, select_sample

MIN_CONTROLS = 2


class Design:
    """One row of data for each unit, and the groups of units that share a covariance."""

    def __init__(self, sample: Sample, spec: Specification) -> None:
        self.horizon = int(np.max(sample.end - sample.event))
        spec = spec.without_unused_parameters(self.horizon, sample.relative)
        self.sample, self.spec = sample, spec
        self.n_units, self.n_periods = sample.outcome.shape
        self.n_equations = self.n_periods - spec.outcome_order
        self.cohort, self.cohort_dates = pd.factorize(sample.event, sort=True)

        # These are the positions of the parts of xi.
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
        for part in chunks(self.n_units, 4096):
            outcome[part] = (sample.outcome[part] - self.origin) / self.scale
        if not self.complete:
            outcome[~self.observed] = 0.0
        self.features.fill(self.data)
        self.stratum = entry_strata(sample, len(self.features.names), self.n_free_effects)
        self.n_strata = int(self.stratum.max()) + 1

    @classmethod
    def of(cls, problem: Problem, among: Array | None = None) -> Self:
        sample = select_sample(problem.panel, problem.outcome, problem.event, problem.spec, among)
        return cls(sample, problem.spec.with_indicators(sample.indicators).with_lags(sample.lags))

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
        """(N,) codes that are equal for units with the same cohort and observed periods."""
        codes = self.cohort
        if not self.complete:
            for byte in np.packbits(self.observed, axis=1).T:
                codes = pd.factorize(codes * 256 + byte, sort=True)[0]
        return codes

    @cached_property
    def covariance_groups(self) -> Array:
        """(N,) codes that are equal for units with the same Z and span, and so the same Omega."""
        return self._by_design(self.spans)

    @cached_property
    def groups(self) -> Array:
        """(N,) codes that are equal for units with the same Z and observed periods."""
        return self._by_design(self.patterns)

    @cached_property
    def spans(self) -> Array:
        """(N,) codes that are equal for units with the same cohort, first and last equation."""
        if self.complete:
            return self.cohort
        first = self.cohort * self.n_periods + self.sample.start
        return pd.factorize(first * self.n_periods + self.sample.end, sort=True)[0]

    def _by_design(self, codes: Array) -> Array:
        """Split these groups further, so that the units of each have the same Z."""
        if self.spec.random_slopes:
            return np.arange(self.n_units)
        if self.spec.dose is None:
            return codes
        return pd.factorize(codes * self.n_units + pd.factorize(self.dose)[0])[0]

    @cached_property
    def n_controls(self) -> Array:
        """(T,) the number of untreated outcomes in each period."""
        return (self.observed & (np.arange(self.n_periods) < self.sample.event[:, None])).sum(
            axis=0
        )

    @property
    def has_controls(self) -> bool:
        """Tell whether some period has treated units, and enough untreated ones for a variance."""
        return bool(self.n_controls[int(self.sample.event.min()) :].max() >= MIN_CONTROLS)

    def unit_features(self, units: Array) -> Array:
        """Return c_i for these units."""
        rows = self.data.take(units, axis=0)[:, None]
        return self.features.of(rows, self.cohort[units])[:, 0]

    def reaches(self, units: Array | slice, event_times: Array) -> Array:
        """Tell, for each unit and event time, whether the unit's equations cover it."""
        return (self.sample.end[units] - self.sample.event[units])[:, None] >= event_times


def sort_into_groups(positions: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Return the positions sorted by their codes, and each group's first index and size."""
    size = np.bincount(codes)
    if len(size) > 1:
        # NumPy uses a fast radix sort for 16-bit integers.
        short_codes = codes.astype(np.uint16) if len(size) < 2**16 else codes
        positions = positions[np.argsort(short_codes, kind="stable")]
    size = size[size > 0]
    return positions, size.cumsum() - size, size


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
