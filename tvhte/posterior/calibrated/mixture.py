"""The shares of the components: fitted by (10), averaged by (11), and without each unit by (12)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, any_along
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.components import GRID, WIDE, Components, Likelihoods
from tvhte.posterior.calibrated.paths import Subsample
from tvhte.posterior.calibrated.shares import fit_shares, pseudo_counts, scaled_exp

NEGLIGIBLE = 1e-3  # a posterior probability


@dataclass(frozen=True)
class Shares:
    """The shares p, as the expected numbers of units in the components, and the prior's counts."""

    expected: Array
    counts: Array

    @classmethod
    def fitted(cls, likelihoods: Array, weights: Array, counts: Array, is_zero: Array) -> Self:
        """The likelihoods are (C, n). A component with no count is left out."""
        used, (expected, prior) = counts > 0, np.zeros((2, len(counts)))
        own = likelihoods[used]
        shares = fit_shares(own, weights, counts[used], is_zero[used])
        expected[used] = shares * (own @ (weights / (shares @ own)))
        prior[used] = pseudo_counts(shares, counts[used], is_zero[used])
        return cls(expected, prior)

    @property
    def values(self) -> Array:
        return (self.expected + self.counts) / (self.expected + self.counts).sum()

    def take(self, kept: Array) -> Self:
        return type(self)(self.expected[kept], self.counts[kept])

    def without_each(self, likelihoods: Array) -> Array:
        """Return (C, n) the counts less each unit's own, given its (C, n) likelihoods."""
        own = likelihoods * self.values[:, None]
        own /= own.sum(axis=0)
        return np.maximum(self.expected[:, None] - own, 0.0) + self.counts[:, None]


@dataclass(frozen=True)
class Mixture:
    components: Components
    noise_shares: Array  # q
    shares: Shares
    with_zeros: Shares  # those of (13), with as many zeros as the data allow
    log_evidence: float
    needed: Array  # (C, M) flags of the pairs that matter to some unit that is not outlying

    @classmethod
    def fitted(
        cls,
        components: Components,
        likelihoods: Likelihoods,
        treated: Subsample,
        control_logs: Array,
        control_counts: Array,
    ) -> Self:
        """Fit p and q by turns, with and without the grid and the wide components, and average."""
        values, of_controls, zeros = likelihoods.values, scaled_exp(control_logs), components.zeros
        weights = np.r_[treated.counts, control_counts]
        log_scale = weights @ np.r_[likelihoods.log_scales, control_logs.max(axis=0)]
        start, fits, logs = noise.fit_noise(of_controls, control_counts), [], []
        for omitted in ([GRID, WIDE], [GRID], [WIDE], []):
            counts, noise_shares = components.counts * ~np.isin(components.kinds, omitted), start
            for _ in range(2):
                shares = Shares.fitted(_mixed(noise_shares, values), treated.counts, counts, zeros)
                both = np.hstack([_mixed(shares.values, values.swapaxes(0, 1)), of_controls])
                noise_shares = noise.fit_noise(both, weights)
            fits.append((noise_shares, shares.expected, shares.counts))
            penalty = (2 - len(omitted)) * np.log(treated.counts.sum() + 2)
            logs.append(weights @ np.log(noise_shares @ both) - constants.MIXTURE_PENALTY * penalty)
        noise_shares, *averaged = (softmax(logs) @ np.array(x) for x in zip(*fits, strict=True))

        counts = np.where(zeros, constants.ZERO_COUNT, components.distinct) * components.counts
        marginal, shares = _mixed(noise_shares, values), Shares(*averaged)
        with_zeros = Shares.fitted(marginal, treated.counts, counts, zeros)
        ordinary, needed = ~treated.extreme, np.zeros(values.shape[:2], dtype=bool)
        for p in (shares.values, with_zeros.values):
            largest = (values[..., ordinary] / (p @ marginal)[ordinary]).max(axis=2, initial=0)
            needed |= largest * np.outer(p, noise_shares) > NEGLIGIBLE
        evidence = float(logsumexp(logs) + log_scale)
        return cls(components, noise_shares, shares, with_zeros, evidence, needed)

    def for_ordinary(self) -> Self:
        """Leave out the components that only outlying units need, to save time."""
        of_effects, of_noise = any_along(self.needed, 1), any_along(self.needed, 0)
        return replace(
            self,
            components=self.components.take(of_effects, of_noise),
            noise_shares=self.noise_shares[of_noise],
            shares=self.shares.take(of_effects),
            with_zeros=self.with_zeros.take(of_effects),
        )


def _mixed(shares: Array, likelihoods: Array) -> Array:
    """Sum over the middle axis."""
    return (shares.astype(np.float32) @ likelihoods).astype(float)
