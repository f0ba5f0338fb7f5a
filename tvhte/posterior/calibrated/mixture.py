"""The shares of the components: fitted by (10), averaged by (11), and without each unit by (12)."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.components import Components, Likelihoods
from tvhte.posterior.calibrated.shares import fit_shares, pseudo_counts, scaled_exp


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
    log_evidence: float

    @classmethod
    def fitted(
        cls,
        components: Components,
        treated: Likelihoods,
        weights: Array,
        control_logs: Array,
        control_weights: Array,
    ) -> Self:
        """Fit p and q by turns, with and without the grid and the wide components, and average."""
        of_controls, is_zero = scaled_exp(control_logs), components.flags(components.zeros)
        all_weights = np.r_[weights, control_weights]
        log_scale = all_weights @ np.r_[treated.log_scales, control_logs.max(axis=0)]
        start, fits, logs = noise.fit_noise(of_controls, control_weights), [], []
        optional = components.flags(components.grid), components.flags(components.wide)
        for used in product((False, True), repeat=2):
            counts = components.counts * ~(~np.array(used) @ np.array(optional))
            noise_shares = start
            for _ in range(2):
                marginal = over_noise(treated, noise_shares)
                shares = Shares.fitted(marginal, weights, counts, is_zero)
                by_noise = np.tensordot(shares.values.astype(np.float32), treated.values, 1)
                both = np.hstack([by_noise, of_controls])
                noise_shares = noise.fit_noise(both, all_weights)
            fits.append((noise_shares, shares.expected, shares.counts))
            penalty = constants.MIXTURE_PENALTY * sum(used) * np.log(weights.sum() + 2)
            logs.append(all_weights @ np.log(noise_shares @ both) + log_scale - penalty)
        noise_shares, *averaged = (softmax(logs) @ np.array(x) for x in zip(*fits, strict=True))
        return cls(components, noise_shares, Shares(*averaged), float(logsumexp(logs)))

    def favouring_zero(self, treated: Likelihoods, weights: Array) -> Shares:
        """Return the shares with as many zeros as the data allow, by (13)."""
        components = self.components
        is_zero = components.flags(components.zeros)
        counts = np.where(is_zero, constants.ZERO_COUNT, components.distinct) * components.counts
        return Shares.fitted(over_noise(treated, self.noise_shares), weights, counts, is_zero)


def over_noise(likelihoods: Likelihoods, noise_shares: Array) -> Array:
    return (noise_shares.astype(np.float32) @ likelihoods.values).astype(float)
