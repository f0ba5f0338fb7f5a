"""Quasi-maximum likelihood: several starts, the best optimum, and its sandwich."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvhte.arrays import Array, chunks, ratio
from tvhte.errors import ConvergenceError
from tvhte.estimators.qmle import identification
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

# (rho_y, Var(alpha), rho_delta1). Short panels can have one optimum with persistent outcomes and
# like units, and another with the reverse; the effects' persistence has the same ambiguity.
STARTS = ((0.6, 0.3, 0.4), (0.9, 0.01, 0.0), (0.1, 3.0, 0.9), (0.6, 0.3, -0.5))
ZERO_VARIANCE = 1e-9
NEGLIGIBLE = 1e-3  # an effect's share of a move in parameters that the data leave open


@dataclass(frozen=True)
class QmleEstimate:
    """The optimum in standardised units, and the pieces of its covariance."""

    likelihood: Likelihood
    optimum: Optimum
    notes: tuple[str, ...]
    unit_variances: UnitVariances | None = None
    # (strata, 2, K, C) How E[xi | c] may move with no change in the likelihood, if any effect does.
    open_means: Array | None = None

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
        """In the user's units."""
        design = self.design
        counts = design.observed @ np.ones(design.n_periods) - design.spec.outcome_order
        return self.optimum.loglik - float(design.sample.weights @ counts * np.log(design.scale))

    @cached_property
    def bread(self) -> Array:
        """Minus the inverse Gaussian Hessian in the natural parameters, zero for fixed ones."""
        mask = self.layout.gaussian
        free = np.ix_(mask, mask)
        bread = np.zeros((self.layout.size,) * 2)
        gradient, hessian = self.likelihood.at(self.values).derivatives()
        if self.design.spec.flexible and self.boundary:  # as is usual where effects are alike
            bread[free] = bread_on_boundary(self.layout, self.values, gradient[mask], hessian[free])
        else:
            bread[free] = np.linalg.inv(-hessian[free])
        return bread

    @cached_property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.design.sample)

    @property
    def few_treated(self) -> int:
        return MANY_CLUSTERS if self.design.spec.flexible else FEW_CLUSTERS

    def scores(self, gradient: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the units of one stratum at a time, with their effects on these statistics."""
        return self.likelihood.unit_scores(self.values, self.bread @ gradient)

    def identified(self, units: Array, outputs: Array) -> Array:
        """Flag (units, n) the linear functions (n, K) of xi whose mean the data identify."""
        flags = np.ones((len(units), len(outputs)), dtype=bool)
        if self.open_means is not None:
            rows = ratio(outputs, np.abs(outputs).max(axis=1, keepdims=True))
            features, strata = self.design.unit_features(units), self.design.stratum[units]
            for stratum, directions in enumerate(self.open_means):
                moves = features[strata == stratum] @ (rows @ directions).mT
                flags[strata == stratum] = (np.abs(moves) < NEGLIGIBLE).all(axis=0)
        return flags

    def require_convergence(self) -> None:
        if not self.optimum.converged:
            raise ConvergenceError(self.failure)

    @property
    def failure(self) -> str:
        return (
            f"The fit did not converge: {self.optimum.failure}. Its values are not estimates. "
            "Try a simpler model, a longer window, or a higher max_iterations."
        )

    def covariance(self, parameters: Array) -> Array:
        """Return the sandwich covariance of some parameters."""
        influence = self.likelihood.unit_scores(self.values, self.bread[:, parameters])
        sample = self.design.sample
        return outer_products(influence, sample.weights, sample.clusters)

    @property
    def boundary(self) -> list[str]:
        """Describe each variance that is on the boundary of its range."""
        return _boundary(self.layout, self.values, self.layout.dispersion)


def _boundary(layout: Layout, values: Array, dispersion: Array | tuple[()] = ()) -> list[str]:
    found = []
    for index in (*layout.sigma2_u, *layout.sigma2_eps, *dispersion):
        if values[index] < (1e-3 if index in dispersion else ZERO_VARIANCE):
            found.append(f"{layout.names[index]} is zero")
    eigenvalues = np.linalg.eigvalsh(Moments(layout, values, 0).prior_covariance)
    if (rank := (eigenvalues > ZERO_VARIANCE).sum()) < len(eigenvalues):
        found.append(f"Sigma_lambda is singular (rank {rank} of {len(eigenvalues)})")
    return found


def estimate(design: Design) -> QmleEstimate:
    """Maximise the quasi-likelihood. The result says whether that succeeded."""
    identification.check_design(design)
    layout = Layout(design)
    identification.check_names(layout)
    likelihood = Likelihood(layout, compress(design))
    held = identification.restrict(likelihood, starting_values(layout, *STARTS[0]))
    notes: list[str] = []
    best, *others = _search(likelihood)
    if not best.converged and layout.order and design.spec.effect_mean == "free":
        best, *others = _without_recursion(likelihood, best, notes)
    if best.converged and any(each.loglik > best.loglik + 0.01 for each in others):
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
    may_lack = len(held) and best.converged and not (design.complete or design.sample.relative)
    return _with_open_means(result, held) if may_lack else result


def _with_open_means(result: QmleEstimate, held: Array) -> QmleEstimate:
    """Record the directions that gaps leave open, unless all effects are identified even so."""
    design, values = result.design, result.values
    directions = identification.flat_directions(result.likelihood, values, held)
    moves = [
        [x.with_means(values + step).mean - x.mean for step in directions] for x in result.moments
    ]
    marked = replace(result, open_means=np.array(moves))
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
    values = np.zeros(layout.size)
    values[layout.rho_y[:1]], values[layout.rho_delta[:1]] = rho_y, rho_delta
    values[layout.sigma2_u], values[layout.sigma2_eps] = 0.2, 0.1
    variances = np.full(layout.n_lambda, 0.2)
    variances[0] = 0.2 * var_alpha
    for block in layout.prior_covariance:
        values[block] = np.diag(variances)[layout.vech]
    return values * layout.free


def _search(likelihood: Likelihood) -> list[Optimum]:
    """Return the distinct ends of all starts, best first; converged ones come before others."""
    layout = likelihood.layout
    free, limit = layout.gaussian, layout.design.spec.max_iterations
    starts = [starting_values(layout, *each) for each in STARTS[: 4 if layout.order else 3]]
    few = pilot(layout.design, likelihood.batches)
    if few is not likelihood.batches:
        first_stratum = np.isin(np.arange(layout.size), layout.local[0])
        scouts = _explore(Newton(Likelihood(layout, few), free & first_stratum, limit), starts)
        hopeful = [
            each for each in scouts if each.converged and each.loglik > scouts[0].loglik - 20
        ]
        for each in hopeful:
            for later in layout.prior_covariance[1:]:
                each.values[later] = each.values[layout.prior_covariance[0]] * free[later]
        maximise = _explore if _is_clear(layout, scouts) else _maximise_from
        found = maximise(Newton(likelihood, free, limit), [each.values for each in hopeful])
        if found and found[0].converged:
            return found
    return _explore(Newton(likelihood, free, limit), starts)


def _without_recursion(likelihood: Likelihood, failed: Optimum, notes: list[str]) -> list[Optimum]:
    """Hold rho_delta at zero. With a free mean, only differences between units identify it."""
    layout = likelihood.layout
    layout.free[layout.rho_delta] = False
    found = _search(likelihood)
    if not found[0].converged:
        layout.free[layout.rho_delta] = True
        return [failed]
    notes.append(
        "The search did not settle on a value of rho_delta, as happens when the effects hardly "
        "differ between units, so it is held at zero. The free mean path does not rest on it."
    )
    return found


def _explore(newton: Newton, starts: list[Array]) -> list[Optimum]:
    """Try scoring, which is quick where the model fits. At the first doubt, use Newton's steps."""
    layout, done = newton.likelihood.layout, 0
    found: list[Optimum] = []
    for start in counted("start", starts):
        end = newton.maximise(start, found, scoring=True)
        if end.converged and not any(end is each for each in found):
            found.append(end)
        if not end.converged or not _is_clear(layout, found):
            break
        done += 1
    else:
        return found
    found = _maximise_from(newton, starts[done:], found)
    if end.loglik > max(each.loglik for each in found) + 0.01:  # it gave up on a higher peak
        found = _maximise_from(newton, [end.values], found)
    return found if _is_clear(layout, found) else _maximise_from(newton, starts[:done], found)


def _is_clear(layout: Layout, found: list[Optimum]) -> bool:
    """Tell whether all starts have reached one optimum, and it is not on the boundary."""
    return len(found) == 1 and found[0].converged and not _boundary(layout, found[0].values)


def _maximise_from(
    newton: Newton, starts: list[Array], known: Sequence[Optimum] = ()
) -> list[Optimum]:
    found = list(known)
    for start in counted("start", starts):
        end = newton.maximise(start, [each for each in found if each.converged])
        if not any(end is each for each in found):
            found.append(end)
    return sorted(found, key=lambda each: (not each.converged, -each.loglik))


def _invertible(likelihood: Likelihood, best: Optimum, notes: list[str]) -> Optimum:
    """Prefer the invertible one of the MA forms that share their autocovariances."""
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
