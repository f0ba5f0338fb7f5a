"""The mixing proportions: their estimates (10), their average (11) and leave-one-out form (12)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from tvhte.arrays import Array, any_along
from tvhte.posterior.calibrated import constants, noise
from tvhte.posterior.calibrated.components import DIFFUSE, GRID, ComponentLikelihoods, Components
from tvhte.posterior.calibrated.paths import Subsample
from tvhte.posterior.calibrated.shares import fit_shares, pseudo_counts, scaled_exp

NEGLIGIBLE = 1e-3  # the posterior probability below which a component may be skipped


@dataclass(frozen=True)
class MixingProportions:
    """The proportions p, held as each component's expected number of units and prior count."""

    expected: Array
    counts: Array

    @classmethod
    def fitted(cls, likelihoods: Array, weights: Array, counts: Array, is_null: Array) -> Self:
        """Maximise (10) over p for (C, n) likelihoods, omitting components with no prior count."""
        used, (expected, prior) = counts > 0, np.zeros((2, len(counts)))
        used_likelihoods = likelihoods[used]
        shares = fit_shares(used_likelihoods, weights, counts[used], is_null[used])
        expected[used] = shares * (used_likelihoods @ (weights / (shares @ used_likelihoods)))
        prior[used] = pseudo_counts(shares, counts[used], is_null[used])
        return cls(expected, prior)

    @property
    def values(self) -> Array:
        return (self.expected + self.counts) / (self.expected + self.counts).sum()

    def take(self, components: Array) -> Self:
        return type(self)(self.expected[components], self.counts[components])

    def leave_one_out(self, likelihoods: Array) -> Array:
        """Return the (C, n) unnormalised proportions (12), given the units' (C, n) likelihoods."""
        responsibilities = likelihoods * self.values[:, None]
        responsibilities /= responsibilities.sum(axis=0)
        return np.maximum(self.expected[:, None] - responsibilities, 0.0) + self.counts[:, None]


@dataclass(frozen=True)
class FittedMixture:
    """The components of the effects and of the noise, with their estimated proportions."""

    components: Components
    noise_shares: Array  # q
    shares: MixingProportions
    # The proportions of (13), with as many unaffected units as the data allow.
    conservative_shares: MixingProportions
    log_evidence: float  # the log of the sum of the weights (11)
    needed: Array  # (C, M) flags of the pairs that matter to any unit other than the outlying ones

    @classmethod
    def fitted(
        cls,
        components: Components,
        likelihoods: ComponentLikelihoods,
        treated: Subsample,
        control_logs: Array,
        control_counts: Array,
    ) -> Self:
        """Estimate p and q with and without the grid and the diffuse components, and average."""
        values = likelihoods.values
        control_likelihoods = scaled_exp(control_logs)
        is_null = components.null
        weights = np.r_[treated.counts, control_counts]
        log_scale = weights @ np.r_[likelihoods.log_scales, control_logs.max(axis=0)]
        start, fits, logs = noise.fit_noise(control_likelihoods, control_counts), [], []
        for omitted in ([GRID, DIFFUSE], [GRID], [DIFFUSE], []):
            counts, noise_shares = components.counts * ~np.isin(components.families, omitted), start
            for _ in range(2):
                shares = MixingProportions.fitted(
                    _mixed(noise_shares, values), treated.counts, counts, is_null
                )
                all_likelihoods = np.hstack(
                    [_mixed(shares.values, values.swapaxes(0, 1)), control_likelihoods]
                )
                noise_shares = noise.fit_noise(all_likelihoods, weights)
            fits.append((noise_shares, shares.expected, shares.counts))
            penalty = (2 - len(omitted)) * np.log(treated.counts.sum() + 2)
            logs.append(
                weights @ np.log(noise_shares @ all_likelihoods)
                - constants.MIXTURE_PENALTY * penalty
            )
        noise_shares, *averaged = (softmax(logs) @ np.array(x) for x in zip(*fits, strict=True))

        counts = (
            np.where(is_null, constants.NULL_PRIOR_COUNT, components.distinct) * components.counts
        )
        marginal, shares = _mixed(noise_shares, values), MixingProportions(*averaged)
        conservative_shares = MixingProportions.fitted(marginal, treated.counts, counts, is_null)
        ordinary, needed = ~treated.outlying, np.zeros(values.shape[:2], dtype=bool)
        for p in (shares.values, conservative_shares.values):
            largest = (values[..., ordinary] / (p @ marginal)[ordinary]).max(axis=2, initial=0)
            needed |= largest * np.outer(p, noise_shares) > NEGLIGIBLE
        log_evidence = float(logsumexp(logs) + log_scale)
        return cls(components, noise_shares, shares, conservative_shares, log_evidence, needed)

    def pruned(self) -> Self:
        """Return the mixture without the components that only outlying units need, to save time."""
        effect_components, noise_components = any_along(self.needed, 1), any_along(self.needed, 0)
        return replace(
            self,
            components=self.components.take(effect_components, noise_components),
            noise_shares=self.noise_shares[noise_components],
            shares=self.shares.take(effect_components),
            conservative_shares=self.conservative_shares.take(effect_components),
        )


def _mixed(shares: Array, likelihoods: Array) -> Array:
    """Average three-dimensional likelihoods over their middle axis, with these shares."""
    return (shares.astype(np.float32) @ likelihoods).astype(float)
