"""The name and position of each parameter in the vector. `moments` says what they imply."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvhte.arrays import Array
from tvhte.estimators.qmle.design import Design


@dataclass(frozen=True)
class Term:
    """A block of B: these rows of xi load on the first `n_features` of c."""

    rows: slice
    n_features: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.n_features


class Layout:
    """Names each parameter and gives its position. Those that are not `free` are held fixed.

    `free_path` and `mean_shifts` give the unrestricted models of the two score tests. `solved_for`
    is the m of equation (2a), the lag whose coefficient is one. If it is not zero, rho_delta holds
    minus the other coefficients, and lambda ends with the last m effects.
    """

    def __init__(
        self,
        design: Design,
        *,
        free_path: bool = False,
        mean_shifts: bool = False,
        solved_for: int = 0,
    ) -> None:
        self.design, self.solved_for = design, solved_for
        spec = design.spec
        self.names: list[str] = []
        self.order = 0 if free_path or spec.effect_order == "free" else spec.effect_order
        self.n_lambda = design.first_effect + self.order if self.order else design.n_random
        self.vech = np.tril_indices(self.n_lambda)

        lags = range(1, 1 + spec.outcome_order)
        self.rho_y = self._add(["rho_y" if k == 1 else f"rho_y{k}" for k in lags])
        self.rho_delta = self._add([f"rho_delta{k + 1}" for k in range(self.order)])
        self.sigma2_u = self._add(["sigma2_u"])
        self.sigma2_eps = self._add(["sigma2_eps"] if self.order else [])
        self.beta = self._add(list(spec.common_slopes))
        self.ma = self._add([f"ma{k + 1}" for k in range(spec.ma_order)])
        self.dispersion = self._add(["sd_log_sigma2_u"] if spec.heteroskedastic else [])

        self.terms = [Term(slice(0, self.n_lambda), len(design.features.names))]
        path = slice(self.n_lambda, design.n_random)
        if self.order and spec.effect_mean == "free":
            self.terms.append(Term(path, 1 + design.features.n_cohorts))
        elif mean_shifts:  # All cohorts share this free mean path.
            self.terms.append(Term(path, 1))
        if design.n_latent > design.n_random:
            self.terms.append(Term(slice(design.n_random, design.n_latent), 1))
        shared = [self._add_term(term) for term in self.terms[1:]]
        common = shared[-1].ravel() if design.n_latent > design.n_random else np.arange(0)
        self.leads, self.time_effects = common[: spec.leads], common[spec.leads :]
        pairs = [
            f"Cov({self.latent[i]}, {self.latent[j]})" for i, j in zip(*self.vech, strict=True)
        ]
        strata = range(design.n_strata)
        self.prior_covariance = [self._add(pairs) for _ in strata]
        self.means = [[self._add_term(self.terms[0]), *shared] for _ in strata]

        self.regression = np.concatenate([self.rho_y, self.beta])
        self.of_effects = [
            np.concatenate([self.rho_delta, block, self.sigma2_eps])
            for block in self.prior_covariance
        ]
        self.of_errors = np.concatenate([self.sigma2_u, self.ma])
        self.of_mean = [
            np.concatenate([block.ravel() for block in blocks]) for blocks in self.means
        ]
        # This is the order in which a batch of each stratum reports its derivatives.
        self.local = [
            np.concatenate([self.regression, effects, self.of_errors, mean])
            for effects, mean in zip(self.of_effects, self.of_mean, strict=True)
        ]
        self.size = len(self.names)
        self.free = np.ones(self.size, dtype=bool)

    @cached_property
    def latent(self) -> list[str]:
        """The names of the elements of xi."""
        design, spec = self.design, self.design.spec
        periods = design.sample.periods[spec.outcome_order :] if design.sample.time_effects else []
        return [
            "alpha",
            *spec.random_slopes,
            *(f"early error {k + 1}" for k in range(spec.ma_order)),
            *(f"delta{j}" for j in range(design.horizon + 1)),
            *(f"lead{k}" for k in range(spec.leads, 0, -1)),
            *(f"time effect {period}" for period in periods),
        ]

    @property
    def gaussian(self) -> Array:
        """Flags of the free parameters of the Gaussian likelihood."""
        return self.free & ~np.isin(np.arange(self.size), self.dispersion)

    @cached_property
    def shifts(self) -> Array:
        """The (p, K, K) derivatives of Phi in rho_delta."""
        shifts = np.zeros((self.order, self.design.n_latent, self.design.n_latent))
        later = np.arange(self.n_lambda, self.design.n_random)
        for k, lag in enumerate(np.delete(np.arange(self.order + 1), self.solved_for)):
            shifts[k, later, later - lag] = 1.0
        return shifts

    @cached_property
    def determined(self) -> Array:
        """The element of xi that each row of B and V determines. Ordinarily that is its own."""
        positions = np.arange(self.design.n_latent)
        moved = slice(self.n_lambda - self.solved_for, self.design.n_random)
        positions[moved] = np.roll(positions[moved], self.solved_for)
        return positions

    @cached_property
    def variance_basis(self) -> tuple[Array, Array]:
        """The derivatives of V in Sigma_lambda and sigma2_eps, and a matrix for transitory shocks.

        That matrix is the derivative of Var(xi) in sigma2_eps for shocks that do not pass through
        F.
        """
        n_random, count = self.design.n_random, len(self.vech[0])
        basis = np.zeros((count + len(self.sigma2_eps), n_random, n_random))
        basis[np.arange(count), *self.vech] = basis[np.arange(count), *self.vech[::-1]] = 1.0
        transitory = np.zeros((n_random, n_random))
        if self.order and self.design.spec.effect_shocks == "transitory":
            shocked = np.arange(self.design.first_effect + 1, n_random)
            transitory[shocked, shocked] = 1.0
        elif self.order:
            shocked = np.arange(self.n_lambda, n_random)
            basis[-1, shocked, shocked] = 1.0
        return basis, transitory

    def _add(self, names: list[str]) -> Array:
        self.names += names
        return np.arange(len(self.names) - len(names), len(self.names))

    def _add_term(self, term: Term) -> Array:
        features = self.design.features.names[: term.n_features]
        names = [f"{row} on {feature}" for row in self.latent[term.rows] for feature in features]
        return self._add(names).reshape(term.shape)
