"""h_eff as a linear function of a few features of the capacitances.

Γ(C, θ) is close to a constant plus a few functions φ_j(C), whatever θ. So at each antenna

    h_eff(c) ≈ w_0 + Σ over groups g and j of w_gj·φ_j(C_g) = x(c)·w,

where the weights w hold everything that fades, and the features x are known.
"""

import numpy as np

from irs_link.arrays import Array, Complexes
from irs_link.scenario.settings import Scenario

# φ is tabulated at the middle of every 64 codes.
LEVEL_SHIFT = 6
LEVEL_CODES = (np.arange(1 << 16 - LEVEL_SHIFT) << LEVEL_SHIFT) + (1 << LEVEL_SHIFT - 1)


def leading_basis(gamma: Complexes, count: int) -> Complexes:
    """Return φ, [levels, at most count]: the leading singular vectors of Γ [levels, angles].

    They have mean 0 and mean power 1 over the levels.
    """
    vectors, weights, _ = np.linalg.svd(gamma - gamma.mean(axis=0), full_matrices=False)
    kept = max(1, min(count, int(np.count_nonzero(weights > 1e-3 * weights[0]))))
    basis: Complexes = vectors[:, :kept] * np.sqrt(len(gamma))
    return basis


def features(basis: Array, codes: Array) -> Array:
    """Return x: codes [..., G] -> [..., 1 + G·functions]."""
    x = np.ones((*codes.shape[:-1], 1 + codes.shape[-1] * basis.shape[1]), basis.dtype)
    x[..., 1:] = basis.take(codes >> LEVEL_SHIFT, axis=0).reshape(*codes.shape[:-1], -1)
    return x


def pilot_noise(scenario: Scenario) -> float:
    """Return the variance of an estimate of h_eff at one antenna, in units of σ²/P."""
    return 1 / scenario.bs.pilot_symbols if scenario.bs.pilot_symbols else 0.0
