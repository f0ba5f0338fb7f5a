"""The prior's conditioning variables c_i, called features, and the strata that share a prior."""

import numpy as np

from tvhte.arrays import Array
from tvhte.model.specification import Specification
from tvhte.sample.categories import constant_column
from tvhte.sample.selection import Sample

UNITS_PER_FEATURE = 5
MIN_STRATUM = 30


class Features:
    """Lays out a unit's row of data, and selects c_i from it.

    The row is (1, outcomes, each covariate's path, further features). c_i is the constant, cohort
    indicators, the initial outcomes, dose, prior covariates, the first value of each predetermined
    covariate, and the whole path of each strictly exogenous one.
    """

    def __init__(self, sample: Sample, spec: Specification, cohort_dates: Array) -> None:
        self._sample, self._spec = sample, spec
        n_periods = len(sample.periods)
        cohorts = [f"cohort {sample.cohort_label(date)}" for date in cohort_dates]
        cohorts = cohorts if spec.cohort_prior and len(cohorts) > 1 else []
        self.n_cohorts = len(cohorts)
        exogenous = spec.covariates + spec.random_slopes
        # A covariate's path starts in the periods of the initial outcomes, so it already contains
        # the paths of its first lags.
        spanned = [name for name, (_, lag) in sample.lags.items() if lag <= spec.outcome_order]
        paths = [name for name in exogenous if name not in spanned]
        self.whole_paths = UNITS_PER_FEATURE * len(paths) * n_periods <= sample.treated.sum()

        initial = [f"initial outcome{f' {k + 1}' if k else ''}" for k in range(spec.outcome_order)]
        extra = [*initial, *([spec.dose] if spec.dose else []), *sample.traits]
        self.initial = slice(1 + self.n_cohorts, 1 + self.n_cohorts + len(initial))
        first_trait = 1 + self.n_cohorts + len(extra) - len(sample.traits)
        self.traits = slice(first_trait, first_trait + len(sample.traits))
        extra += [f"initial {name}" for name in spec.predetermined]
        extra += [] if self.whole_paths else [f"mean {name}" for name in exogenous]

        self._first_extra = 1 + n_periods * (1 + len(spec.time_varying))
        self.width = self._first_extra + len(extra)
        # A row holds the dose and traits from here on.
        first_dose = self._first_extra + len(initial)
        self.of_effects = slice(first_dose, first_dose + bool(spec.dose) + len(sample.traits))
        self._columns = [slice(self._first_extra, self.width)]
        for name in paths if self.whole_paths else ():
            extra += [f"{name} in {period}" for period in sample.periods]
            self._columns.append(self.path(name))
        self.names = ["constant", *cohorts, *extra]
        # These are the first elements of c for each cohort: the constant and the cohort indicators.
        self.intercepts = np.ones((len(cohort_dates), 1 + self.n_cohorts))
        self.intercepts[:, 1:] = np.eye(len(cohort_dates), self.n_cohorts)
        self.origin_and_scale: dict[
            str, tuple[float, float]
        ] = {}  # origin and scale of each covariate

    def of(self, rows: Array, cohort: Array) -> Array:
        """Return c for (G, R, D) rows whose groups belong to these cohorts."""
        intercepts = rows[..., :1] * self.intercepts[cohort, None]
        return np.concatenate(
            [intercepts, *(rows[..., columns] for columns in self._columns)], axis=2
        )

    def fill(self, data: Array) -> None:
        """Write covariates and further features into rows that already hold the outcomes."""
        sample, spec = self._sample, self._spec
        units = np.arange(len(data))
        for name, values in sample.series.items():
            self._fill_path(data[:, self.path(name)], name, values)
        extra = [data[units, sample.start - k] for k in range(spec.outcome_order)]
        if sample.dose is not None:
            dosed = sample.dose != 0
            extra.append(_standardise(sample.dose, sample.dose[dosed]) * dosed)
        extra += [_standardise(values, values) for values in sample.traits.values()]
        for name in spec.predetermined:
            before = np.maximum(sample.start - (spec.outcome_order > 0), 0)
            period = np.where(np.isnan(sample.series[name][units, before]), sample.start, before)
            extra.append(data[:, self.path(name)][units, period])
        if not self.whole_paths:
            exogenous = spec.covariates + spec.random_slopes
            extra += [data[:, self.path(name)].mean(axis=1) for name in exogenous]
        for column, values in enumerate(extra, start=self._first_extra):
            data[:, column] = values

    def _fill_path(self, path: Array, name: str, values: Array) -> None:
        missing = np.isnan(values)
        known = values[~missing] if missing.any() else values
        origin, scale = float(known.mean()), float(known.std())
        if not scale > 1e-14 * abs(origin):
            raise constant_column(name)
        self.origin_and_scale[name] = origin, scale
        path[:] = (values - origin) / scale
        if missing.any():  # These periods enter only the prior, and no equation.
            np.copyto(path, np.nanmean(path, axis=1, keepdims=True), where=missing)

    def path(self, name: str) -> slice:
        """Return the columns of a row that hold this covariate."""
        n_periods = len(self._sample.periods)
        first = 1 + n_periods * (1 + self._spec.time_varying.index(name))
        return slice(first, first + n_periods)


def entry_strata(sample: Sample, n_features: int, n_effects: int) -> Array:
    """Number the units by entry period, pooling periods that have too few units for a prior.

    A later first outcome says more about alpha than an earlier one does, so one regression of
    lambda on the initial outcomes cannot be right for both.
    """
    entries = np.flatnonzero(np.bincount(sample.start))
    stratum_of = np.zeros(entries.max() + 1, dtype=np.intp)
    if len(entries) > 1:
        needed = max(MIN_STRATUM, UNITS_PER_FEATURE * n_features)
        reached = np.minimum(sample.end - sample.event + 1, n_effects)
        stratum, pending = 0, np.zeros(len(reached), dtype=bool)
        for entry in entries:
            pending |= sample.start == entry
            stratum_of[entry] = stratum
            # The last effect that a stratum's prior covers must be seen in enough units.
            furthest = reached[pending].max()
            support = (reached[pending] == furthest).sum() if furthest > 0 else pending.sum()
            if support >= needed and (stratum > 0 or furthest == n_effects):
                stratum, pending = stratum + 1, np.zeros_like(pending)
        stratum_of = np.minimum(stratum_of, max(stratum - 1, 0))
    return stratum_of[sample.start]


def _standardise(values: Array, reference: Array) -> Array:
    if reference.min() == reference.max():
        return np.zeros_like(values)
    return (values - reference.mean()) / reference.std()
