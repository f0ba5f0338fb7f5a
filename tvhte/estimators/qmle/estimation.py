"""The QMLE: the search for the maximum of (4) from several starts, and the sandwich (5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, ratio
from tvhte.errors import Caution, ConvergenceError, kind_of
from tvhte.estimators.qmle import explosive, identification
from tvhte.estimators.qmle.compression import compress, pilot
from tvhte.estimators.qmle.design import Design
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.moments import Moments, moments_at
from tvhte.estimators.qmle.optimiser import Newton, Optimum
from tvhte.estimators.qmle.parameters import Layout
from tvhte.estimators.qmle.unit_variances import UnitVariances
from tvhte.estimators.qmle.variances import bread_on_boundary
from tvhte.inference.sandwich import outer_products
from tvhte.inference.small_samples import FEW_CLUSTERS, MANY_CLUSTERS
from tvhte.progress import counted
from tvhte.sample.outcomes import Outcomes
from tvhte.spelling import named, setting

# Each start is (rho_y, Var(alpha), rho_delta1). A short panel can have one optimum with persistent
# outcomes and similar units, and another with the reverse. The effects' persistence has the same
# ambiguity.
STARTS = ((0.6, 0.3, 0.4), (0.9, 0.01, 0.0), (0.1, 3.0, 0.9), (0.6, 0.3, -0.5))
ZERO_VARIANCE = 1e-9
# An effect counts as identified if it changes by less than this along a flat direction.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class QmleEstimate:
    """The optimum in standardised units, and the pieces of its covariance."""

    likelihood: Likelihood
    optimum: Optimum
    notes: tuple[str, ...]
    unit_variances: UnitVariances | None = None
    # (strata, 2, K, C) changes in E[xi | c] along which the likelihood is flat. This is None if all
    # effects are identified.
    flat_mean_directions: Array | None = None

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def design(self) -> Design:
        return self.layout.design

    @property
    def values(self) -> Array:
        return self.optimum.values

    @cached_property
    def moments(self) -> list[Moments]:
        return moments_at(self.layout, self.values)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood, in the user's units."""
        design = self.design
        counts = design.observed @ np.ones(design.n_periods) - design.spec.outcome_order
        return self.optimum.loglik - float(design.sample.weights @ counts * np.log(design.scale))

    @cached_property
    def bread(self) -> Array:
        """Minus the inverse Hessian of the Gaussian likelihood, with zeros for fixed parameters."""
        mask = self.layout.gaussian
        free = np.ix_(mask, mask)
        bread = np.zeros((self.layout.size,) * 2)
        gradient, hessian = self.likelihood.at(self.values).derivatives()
        # The boundary is common where the effects hardly differ between units.
        if self.design.spec.flexible and self.boundary:
            bread[free] = bread_on_boundary(self.layout, self.values, gradient[mask], hessian[free])
        else:
            bread[free] = np.linalg.inv(-hessian[free])
        return bread

    @cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.design.sample)

    @property
    def few_clusters(self) -> int:
        return MANY_CLUSTERS if self.design.spec.flexible else FEW_CLUSTERS

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the units, one stratum at a time, with their influence through the parameters."""
        return self.likelihood.unit_scores(self.values, self.bread @ gradient)

    def identified(self, units: Array, outputs: Array) -> Array:
        """Return (units, n) flags of the (n, K) linear functions of xi whose mean is identified."""
        flags = np.ones((len(units), len(outputs)), dtype=bool)
        if self.flat_mean_directions is not None:
            rows = ratio(outputs, np.abs(outputs).max(axis=1, keepdims=True))
            features, strata = self.design.unit_features(units), self.design.stratum[units]
            for stratum, directions in enumerate(self.flat_mean_directions):
                moves = features[strata == stratum] @ (rows @ directions).mT
                flags[strata == stratum] = (np.abs(moves) < NEGLIGIBLE).all(axis=0)
        return flags

    def require_convergence(self) -> None:
        if not self.optimum.converged:
            raise ConvergenceError(self.failure)

    @property
    def failure(self) -> str:
        cause = self.optimum.failure
        text = f"The fit did not converge: {cause}. Its values are not estimates."
        if kind := kind_of(cause):
            return Caution.of(
                kind,
                f"{text} The effects follow no stable autoregression of this order, and more "
                f"iterations will not change that. {self.without_autoregression}",
            )
        return (
            f"{text} Try a simpler model, a longer window, or a higher {named('max_iterations')}."
        )

    @property
    def without_autoregression(self) -> str:
        """The advice for effects that no autoregression describes."""
        transitory = self.design.spec.effect_shocks == "transitory"
        also = f" and leave out {named('effect_shocks')}" if transitory else ""
        return f"Set {setting('effect_order', 'free')}{also}, which leaves their path unrestricted."

    def covariance(self, parameters: Array) -> Array:
        """Return the sandwich covariance (5) of the parameters at these positions."""
        influence = self.likelihood.unit_scores(self.values, self.bread[:, parameters])
        sample = self.design.sample
        return outer_products(influence, sample.weights, sample.clusters)

    @property
    def boundary(self) -> list[str]:
        """Describe each variance that is on the boundary of its range."""
        return _boundary(self.layout, self.values, self.layout.dispersion)


def _boundary(layout: Layout, values: Array, dispersion: Array | tuple[()] = ()) -> list[str]:
    descriptions = []
    for index in (*layout.sigma2_u, *layout.sigma2_eps, *dispersion):
        if values[index] < (1e-3 if index in dispersion else ZERO_VARIANCE):
            descriptions.append(f"{layout.names[index]} is zero")
    eigenvalues = np.linalg.eigvalsh(Moments(layout, values, 0).prior_covariance)
    if (rank := (eigenvalues > ZERO_VARIANCE).sum()) < len(eigenvalues):
        descriptions.append(f"Sigma_lambda is singular (rank {rank} of {len(eigenvalues)})")
    return descriptions


def estimate(design: Design) -> QmleEstimate:
    """Maximise the quasi-likelihood. The result says whether that succeeded."""
    identification.check_design(design)
    layout = Layout(design)
    identification.check_names(layout)
    likelihood = Likelihood(layout, compress(design))
    held = identification.restrict(likelihood, starting_values(layout, *STARTS[0]))
    notes: list[str] = []
    best, *other_optima = _search(likelihood)
    if not best.converged and layout.order and design.spec.effect_mean == "free":
        best, *other_optima = _without_recursion(likelihood, best, notes)
    if not best.converged and (cause := explosive.cause_of_failure(likelihood, best)):
        best = replace(best, failure=cause)
    if best.converged and any(optimum.loglik > best.loglik + 0.01 for optimum in other_optima):
        notes.append(
            "One start reached a higher likelihood without converging, so the model may be weakly "
            "identified. The best optimum that converged is reported."
        )
    if design.spec.ma_order:
        best = _invertible(likelihood, best, notes)
    values, variances = best.values.copy(), None
    values[layout.sigma2_eps] *= values[layout.sigma2_eps] > ZERO_VARIANCE
    if design.spec.heteroskedastic and best.converged:
        variances = UnitVariances(layout, values)
        values, best = variances.values, replace(best, loglik=variances.loglik)
    result = QmleEstimate(likelihood, replace(best, values=values), tuple(notes), variances)
    may_be_unidentified = (
        len(held) and best.converged and not (design.complete or design.sample.relative)
    )
    return _with_flat_directions(result, held) if may_be_unidentified else result


def _with_flat_directions(result: QmleEstimate, held: Array) -> QmleEstimate:
    """Record the flat directions that gaps cause, unless all effects are identified anyway."""
    design, values = result.design, result.values
    directions = identification.flat_directions(result.likelihood, values, held)
    moves = [
        [x.with_means(values + step).mean - x.mean for step in directions] for x in result.moments
    ]
    marked = replace(result, flat_mean_directions=np.array(moves))
    treated, effects = (
        np.flatnonzero(design.sample.treated),
        np.eye(design.n_latent)[design.effects],
    )
    for part in chunks(len(treated), 16_384):
        reached = design.reaches(treated[part], np.arange(len(effects)))
        if (reached & ~marked.identified(treated[part], effects)).any():
            return marked
    return result


def starting_values(layout: Layout, rho_y: float, var_alpha: float, rho_delta: float) -> Array:
    """Return a parameter vector for one of `STARTS`, with all means at zero."""
    values = np.zeros(layout.size)
    values[layout.rho_y[:1]], values[layout.rho_delta[:1]] = rho_y, rho_delta
    values[layout.sigma2_u], values[layout.sigma2_eps] = 0.2, 0.1
    variances = np.full(layout.n_lambda, 0.2)
    variances[0] = 0.2 * var_alpha
    for block in layout.prior_covariance:
        values[block] = np.diag(variances)[layout.vech]
    return values * layout.free


def _search(likelihood: Likelihood) -> list[Optimum]:
    """Return the distinct optima from all starts: converged ones first, and then by likelihood.

    In a large sample the starts are tried on a pilot sample, and only the promising optima are
    refined on all the data.
    """
    layout = likelihood.layout
    free, limit = layout.gaussian, layout.design.spec.max_iterations
    starts = [starting_values(layout, *start) for start in STARTS[: 4 if layout.order else 3]]
    pilot_batches = pilot(layout.design, likelihood.batches)
    if pilot_batches is not likelihood.batches:
        first_stratum = np.isin(np.arange(layout.size), layout.local[0])
        pilot_optima = _explore(
            Newton(Likelihood(layout, pilot_batches), free & first_stratum, limit), starts
        )
        promising = [
            optimum
            for optimum in pilot_optima
            if optimum.converged and optimum.loglik > pilot_optima[0].loglik - 20
        ]
        for optimum in promising:
            for later in layout.prior_covariance[1:]:
                optimum.values[later] = optimum.values[layout.prior_covariance[0]] * free[later]
        maximise = _explore if _is_unique_interior(layout, pilot_optima) else _maximise_from
        optima = maximise(
            Newton(likelihood, free, limit), [optimum.values for optimum in promising]
        )
        if optima and optima[0].converged:
            return optima
    return _explore(Newton(likelihood, free, limit), starts)


def _without_recursion(likelihood: Likelihood, failed: Optimum, notes: list[str]) -> list[Optimum]:
    """Search again with rho_delta held at zero.

    With a free mean path, only differences between the units' effects identify rho_delta.
    """
    layout = likelihood.layout
    layout.free[layout.rho_delta] = False
    optima = _search(likelihood)
    if not optima[0].converged:
        layout.free[layout.rho_delta] = True
        return [failed]
    notes.append(
        "The search did not settle on a value of rho_delta, as happens when the effects hardly "
        "differ between units, so it is held at zero. The free mean path does not rest on it."
    )
    return optima


def _explore(newton: Newton, starts: list[Array]) -> list[Optimum]:
    """Maximise from all starts, by Fisher scoring if possible, which is quick if the model fits.

    Switch to Newton's method once a start fails, reaches the boundary or finds a second optimum.
    """
    layout, done = newton.likelihood.layout, 0
    optima: list[Optimum] = []
    for start in counted("start", starts):
        end = newton.maximise(start, optima, scoring=True)
        if end.converged and not any(end is optimum for optimum in optima):
            optima.append(end)
        if not end.converged or not _is_unique_interior(layout, optima):
            break
        done += 1
    else:
        return optima
    optima = _maximise_from(newton, starts[done:], optima)
    # Scoring gave up near a higher maximum, so continue from there.
    if end.loglik > max(optimum.loglik for optimum in optima) + 0.01:
        optima = _maximise_from(newton, [end.values], optima)
    if _is_unique_interior(layout, optima):
        return optima
    return _maximise_from(newton, starts[:done], optima)


def _is_unique_interior(layout: Layout, optima: list[Optimum]) -> bool:
    """Tell whether all starts have reached one optimum, and it is not on the boundary."""
    return len(optima) == 1 and optima[0].converged and not _boundary(layout, optima[0].values)


def _maximise_from(
    newton: Newton, starts: list[Array], known: Sequence[Optimum] = ()
) -> list[Optimum]:
    """Add the optima that Newton's method reaches to the `known` ones, and sort, best first."""
    optima = list(known)
    for start in counted("start", starts):
        end = newton.maximise(start, [optimum for optimum in optima if optimum.converged])
        if not any(end is optimum for optimum in optima):
            optima.append(end)
    return sorted(optima, key=lambda optimum: (not optimum.converged, -optimum.loglik))


def _invertible(likelihood: Likelihood, best: Optimum, notes: list[str]) -> Optimum:
    """Replace non-invertible MA errors by the invertible form with the same autocovariances."""
    layout = likelihood.layout
    roots = np.roots([1.0, *best.values[layout.ma]])
    if not best.converged or not (outside := np.abs(roots) > 1).any():
        return best
    start = best.values.copy()
    start[layout.sigma2_u] *= np.prod(np.abs(roots[outside])) ** 2
    roots[outside] = 1 / roots[outside].conj()
    start[layout.ma] = np.poly(roots)[1:].real
    newton = Newton(likelihood, layout.gaussian, layout.design.spec.max_iterations)
    flipped = newton.maximise(start)
    if flipped.converged and np.abs(np.roots([1.0, *flipped.values[layout.ma]])).max() <= 1:
        return flipped
    notes.append("The MA errors are not invertible, so sigma2_u is not their innovation variance.")
    return best
