"""The part of the effect that passes through predetermined covariates.

The idea is Botosaru and Liu's, in "Event Studies with Feedback"; the derivation is ours. If the
covariates' law of motion does not depend on a unit's coefficients, it can be fitted separately:

    X_t = c_t + A X_t-1 + g Y_t-1 + kappa_gj + features + noise,

where kappa_gj is the event's effect on the covariates of cohort g at event time j. Given the direct
effects delta, and starting from zero, the event's effects on the covariates (dX) and on the outcome
(combined) are then

    dX_j = A dX_j-1 + g combined_j-1 + kappa_gj,
    combined_j = rho combined_j-1 + beta' dX_j + delta_j.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from tvhte.arrays import Array, ratio
from tvhte.estimators.effects import Linearised, join
from tvhte.estimators.qmle.averages import GroupMeans, effect_outputs
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.estimators.qmle.net_outcomes import NetOutcomes
from tvhte.inference.sandwich import Statistic, outer_products, quadratic_form


class Feedback:
    """The covariates' fitted law of motion, and the effects that it implies at times -leads..J."""

    def __init__(self, estimate: QmleEstimate) -> None:
        self.estimate, self._model = estimate, NetOutcomes(estimate)
        self.design = design = estimate.design
        self.names, self.n_times = design.spec.predetermined, design.spec.leads + design.horizon + 1
        self._lags, self._n_cohorts = max(design.spec.outcome_order, 1), len(design.cohort_dates)
        self._n_dynamic = len(self.names) + self._lags
        gram, moment = 0.0, 0.0
        for units, regressors, covariates in self._equations():
            weighted = regressors.T.multiply(design.sample.weights[units]).tocsr()
            gram, moment = gram + (weighted @ regressors).toarray(), moment + weighted @ covariates
        self._gram = np.asarray(gram)
        scale = ratio(1.0, np.sqrt(self._gram.diagonal()))
        self._inverse = np.linalg.pinv(self._gram * scale * scale[:, None], 1e-11, hermitian=True)
        self._inverse *= scale * scale[:, None]
        self._law = self._inverse @ moment  # (regressors, covariates)

    def responses(
        self, coefficients: Array | None = None, law: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the (n, n) map from direct to combined effects, and (cohorts, n) intercepts."""
        model, n, count = self._model, self.n_times, len(self.names)
        coefficients = model.coefficients if coefficients is None else coefficients
        law = self._law if law is None else law
        rho, beta = coefficients[: model.lags], coefficients[len(coefficients) - count :]
        from_covariates, from_outcome = law[:count].T, law[count : self._n_dynamic].T
        kappa = law[self._n_dynamic :][: self._n_cohorts * n].reshape(self._n_cohorts, n, count)
        combined = np.zeros((self._lags + n, n + self._n_cohorts))  # a column for each impulse
        covariate_effects = np.zeros((count, combined.shape[1]))
        for j in range(n):
            past = combined[j : j + self._lags][::-1]
            covariate_effects = from_covariates @ covariate_effects + from_outcome @ past
            covariate_effects[:, n:] += kappa[:, j].T
            combined[self._lags + j] = rho @ past[: len(rho)] + beta @ covariate_effects
            combined[self._lags + j, j] += 1.0
        return combined[self._lags :, :n], combined[self._lags :, n:].T

    def parts(self) -> Linearised:
        """Return the average total, indirect and combined effects, one after the other."""
        design, n = self.design, self.n_times
        outputs, group = effect_outputs(self.estimate), np.where(design.sample.treated, 0, -1)
        means = GroupMeans(self.estimate, outputs, group)
        total = means.linearised(self.estimate).take(slice(n, None))
        combined = self._combined(means)
        indirect = Linearised(
            combined.values - total.values,
            combined.gradient - total.gradient,
            lambda units: combined.influence(units) - total.influence(units),
            total.counted,
            total.event_times,
        )
        return join([total, indirect, combined])

    def test(self) -> Statistic:
        """Test whether an estimate of alpha from a unit's past helps to predict its covariates."""
        model, sample = self._model, self.design.sample
        values = model.values(model.coefficients)
        observed = ~np.isnan(values) & model.untreated
        values = np.where(observed, values - model.time_effects(values), 0.0)
        values -= observed * values.sum() / observed.sum()
        alpha = ratio(np.cumsum(values, axis=1) - values, np.cumsum(observed, axis=1) - observed)
        equations = list(
            zip(range(self._lags, self.design.n_periods), self._equations(), strict=True)
        )
        fitted = self._inverse @ sum(
            x.T @ (sample.weights[i] * alpha[i, t]) for t, (i, x, _) in equations
        )
        scores = np.zeros((self.design.n_units, len(self.names)))
        for period, (units, regressors, covariates) in equations:
            alpha_residual = alpha[units, period] - regressors @ fitted
            scores[units] += alpha_residual[:, None] * (covariates - regressors @ self._law)
        # A lagged covariate is known from the past, so it has no residual to test.
        scores = scores[:, [name not in sample.lags for name in self.names]]
        all_units = [(np.arange(len(scores)), scores)]
        covariance = outer_products(all_units, sample.weights, sample.clusters)
        return quadratic_form(sample.weights @ scores, covariance, sample.n_clusters)

    def _combined(self, means: GroupMeans) -> Linearised:
        """Return the average combined effects, with the influence of both fitted models."""
        estimate, design, n = self.estimate, self.design, self.n_times
        outputs, cohort = means.outputs, design.cohort
        reached = design.reaches(slice(None), outputs.event_times[:n])
        weights = reached * design.sample.weights[:, None]
        mass = weights.sum(axis=0)
        shares = np.array([weights[cohort == k].sum(axis=0) for k in range(self._n_cohorts)]) / mass

        def through(matrix: Array) -> GroupMeans:
            mapped = np.concatenate([matrix @ outputs.matrix[:n]] * 2)
            return means.of(replace(outputs, matrix=mapped, d_rho=0 * outputs.d_rho))

        def value(coefficients: Array | None = None, law: Array | None = None) -> Array:
            matrix, intercepts = self.responses(coefficients, law)
            return through(matrix).values(estimate)[0, :n] + (shares * intercepts).sum(axis=0)

        matrix, intercepts = self.responses()
        direct, base = through(matrix).linearised(estimate).take(slice(n)), value()
        extra_influence = reached * (intercepts[cohort] - (shares * intercepts).sum(axis=0)) / mass
        # Add the error of the law of motion, by differentiating numerically in each of its
        # coefficients that the recursion uses.
        by_law = np.zeros((*self._law.shape, n))
        steps = 1e-5 * np.sqrt(self._inverse.diagonal()[:, None] * self._variances)
        for index in np.ndindex(self._n_dynamic + self._n_cohorts * n, len(self.names)):
            if steps[index] > 0:
                law = self._law.copy()
                law[index] += steps[index]
                by_law[index] = (value(law=law) - base) / steps[index]
        to_effects = np.einsum("kl,lxn->xkn", self._inverse, by_law)
        for units, regressors, covariates in self._equations():
            for residual, loadings in zip(
                (covariates - regressors @ self._law).T, to_effects, strict=True
            ):
                extra_influence[units] += residual[:, None] * (regressors @ loadings)
        gradient = direct.gradient + self._model.gradient(value)
        return Linearised(
            base,
            gradient,
            lambda units: direct.influence(units) + extra_influence[units],
            direct.counted,
            direct.event_times,
        )

    @cached_property
    def _variances(self) -> Array:
        return np.array([np.nanvar(self.design.sample.series[name]) for name in self.names])

    def _equations(self) -> Iterator[tuple[Array, sparse.csr_array, Array]]:
        """Yield, for each period, the units that have an equation, its regressors and X."""
        design, sample, spec = self.design, self.design.sample, self.design.spec
        series = [sample.series[name] for name in self.names]
        exogenous = [sample.series[name] for name in spec.covariates + spec.random_slopes]
        features = design.unit_features(np.arange(design.n_units))
        for period in range(self._lags, design.n_periods):
            columns = [values[:, period] for values in series]
            columns += [values[:, period - 1] for values in series]
            columns += [sample.outcome[:, period - k - 1] for k in range(self._lags)]
            dense = np.column_stack([*columns, *(values[:, period] for values in exogenous)])
            units = np.flatnonzero(~np.isnan(dense).any(axis=1) & design.observed[:, period])
            covariates, dynamic, rest = np.split(
                dense[units], [len(series), len(series) + self._n_dynamic], axis=1
            )
            event_time = period - sample.event[units] + spec.leads
            size = (event_time >= 0) * (1.0 if sample.dose is None else sample.dose[units])
            cell = design.cohort[units] * self.n_times + np.maximum(event_time, 0).astype(int)
            rows = np.arange(len(units))
            effects = sparse.csr_array(
                (size, (rows, cell)), (len(units), self._n_cohorts * self.n_times)
            )
            period_entries = (
                np.full(len(units), float(sample.time_effects)),
                (rows, 0 * rows + period),
            )
            times = sparse.csr_array(period_entries, (len(units), design.n_periods))
            blocks = [
                sparse.csr_array(dynamic),
                effects,
                times,
                sparse.csr_array(np.hstack([rest, features[units]])),
            ]
            yield units, sparse.hstack(blocks, format="csr"), covariates
