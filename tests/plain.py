"""The paper's marginal likelihood and the exact Gaussian posterior, one unit at a time.

It works in the paper's reduced form, Y ~ N(mu, Omega), and handles missing outcomes by dropping
rows and columns. The library works with filtered outcomes and integrates gaps out, so the two
share no algebra. Parameters are looked up by name; data are in the library's standardised units.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp
from scipy.stats import multivariate_normal


class PlainUnit:
    def __init__(self, layout, values, unit, variance_ratio=1.0):
        design = layout.design
        sample, spec, stratum = design.sample, design.spec, design.stratum[unit]
        positions = np.concatenate([layout.local[stratum], layout.dispersion])
        value = {layout.names[k]: values[k] for k in positions}
        features = dict(
            zip(design.features.names, design.unit_features(np.array([unit]))[0], strict=True)
        )
        y = (sample.outcome[unit] - design.origin) / design.scale
        x = {
            name: (sample.series[name][unit] - origin) / scale
            for name, (origin, scale) in design.features.origin_and_scale.items()
        }
        periods = np.arange(sample.start[unit], sample.end[unit] + 1)
        size, horizon = len(periods), design.horizon

        def mean_of(row):
            return sum(
                value.get(f"{row} on {name}", 0) * feature for name, feature in features.items()
            )

        # Each effect as a combination of the first p effects and the later shocks.
        order = layout.order or horizon + 1
        response = np.eye(horizon + 1)
        for j in range(order, horizon + 1):
            response[j] += sum(
                value[f"rho_delta{k}"] * response[j - k] for k in range(1, order + 1)
            )
        shocks = (
            response[:, order:]
            if spec.effect_shocks == "persistent"
            else np.eye(horizon + 1)[:, 1:]
        )
        event_time = periods - sample.event[unit]
        dummies = design.dose[unit] * (event_time[:, None] == np.arange(horizon + 1))
        baseline = [np.ones(size), *(x[name][periods] for name in spec.random_slopes)]
        baseline += [np.arange(size) == k for k in range(spec.ma_order)]
        loadings = np.column_stack([*baseline, dummies @ response[:, :order]])
        names = layout.latent[: loadings.shape[1]]
        prior = np.array(
            [
                [value.get(f"Cov({a}, {b})", value.get(f"Cov({b}, {a})")) for a in names]
                for b in names
            ]
        )

        self.effect_mean = response @ [mean_of(f"delta{j}") for j in range(horizon + 1)]
        first = np.column_stack([np.zeros((horizon + 1, len(baseline))), response[:, :order]])
        from_shocks = value.get("sigma2_eps", 0) * shocks @ shocks.T
        self.effect_variance = first @ prior @ first.T + from_shocks
        moving = sum(value.get(f"ma{k}", 1) * np.eye(size, k=-k) for k in range(spec.ma_order + 1))
        noise = (
            dummies @ from_shocks @ dummies.T
            + variance_ratio * value["sigma2_u"] * moving @ moving.T
        )

        equation_mean = np.column_stack(baseline) @ [
            mean_of(name) for name in names[: len(baseline)]
        ]
        equation_mean = equation_mean + dummies @ self.effect_mean
        equation_mean += [mean_of(f"time effect {sample.periods[t]}") for t in periods]
        equation_mean += sum(
            design.dose[unit] * (event_time == -k) * mean_of(f"lead{k}")
            for k in range(1, spec.leads + 1)
        )
        equation_mean += sum(value[name] * x[name][periods] for name in spec.common_slopes)
        rho = [value["rho_y" if k == 1 else f"rho_y{k}"] for k in range(1, spec.outcome_order + 1)]
        mean, impulse_response = y.copy(), np.zeros((len(y), size))
        for k, t in enumerate(periods):
            mean[t] = equation_mean[k] + sum(r * mean[t - 1 - m] for m, r in enumerate(rho))
            impulse_response[t] = np.eye(size)[k] + sum(
                r * impulse_response[t - 1 - m] for m, r in enumerate(rho)
            )

        observed = periods[~np.isnan(y[periods])]
        impulse_response, self.residual = impulse_response[observed], y[observed] - mean[observed]
        self.covariance = (
            impulse_response @ (loadings @ prior @ loadings.T + noise) @ impulse_response.T
        )
        self.with_effects = (
            first @ prior @ loadings.T + from_shocks @ dummies.T
        ) @ impulse_response.T

    def loglik(self):
        return multivariate_normal.logpdf(self.residual, cov=self.covariance)

    def effects(self):
        """Return the posterior means and standard deviations of the direct effects."""
        gain = self.with_effects @ np.linalg.inv(self.covariance)
        variance = np.diag(self.effect_variance - gain @ self.with_effects.T)
        return self.effect_mean + gain @ self.residual, np.sqrt(np.maximum(variance, 0))


def unit_loglik(layout, values, unit):
    if not len(layout.dispersion):
        return PlainUnit(layout, values, unit).loglik()
    nodes, weights = hermegauss(15)
    weights = weights / weights.sum()
    ratios = np.exp(values[layout.dispersion[0]] * nodes)
    terms = [
        PlainUnit(layout, values, unit, ratio).loglik() for ratio in ratios / (weights @ ratios)
    ]
    return logsumexp(terms, b=weights)


def loglik(layout, values):
    weights = layout.design.sample.weights
    return sum(weight * unit_loglik(layout, values, unit) for unit, weight in enumerate(weights))
