"""The algebra of several users: an MMSE receiver, and a WMMSE precoder.

A channel H is [n, users, antennas], scaled so that the power and the noise are both 1. All rates
follow from its Gram matrix H·Hᴴ. That is kept as [users, users, n], since NumPy is several times
as fast along a long last axis as on many small matrices.
"""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Array, Complexes, Floats

_TINY = 1e-100
# The SNR at which a start serves a user faintly.
_FAINT = 0.1


class Precoded(NamedTuple):
    """Both are [users, n]. The beams are the MMSE receivers of an uplink with `dual_shares`."""

    sinr: Floats
    dual_shares: Floats


def gram(channel: Complexes) -> Complexes:
    """[n, users, antennas] -> [users, users, n]"""
    return np.ascontiguousarray((channel @ channel.conj().mT).transpose(1, 2, 0))


def mmse_sinr(gram: Complexes) -> Floats:
    """Return the SINRs [users, n] when every user sends with the whole power."""
    return 1 / _mse(_errors(gram, np.ones((len(gram), 1)))) - 1


def precode(gram: Complexes, weights: Floats, steps: int, is_thorough: bool) -> Precoded:
    """Return the best of several precoders, since whom to leave out is a matter of local optima.

    They are the best user alone, WMMSE from a start that serves all and, if `is_thorough`, WMMSE
    from a start that serves the others only faintly.
    """
    user, weights = np.arange(len(gram)), weights[:, None] / weights.sum()
    snr = gram[user, user].real
    is_best = user[:, None] == (weights * np.log1p(snr)).argmax(axis=0)
    alone = Precoded(snr * is_best, is_best + _TINY)
    starts = [np.broadcast_to(weights, snr.shape)]
    if is_thorough:
        starts.append(np.where(is_best, 1, _FAINT / (1 + snr)))
    found = _wmmse(np.tile(gram, len(starts)), weights, np.hstack(starts), steps)
    # Both [users, precoders, n].
    sinr, shares = (
        np.hstack(pair).reshape(len(gram), -1, snr.shape[1])
        for pair in zip(alone, found, strict=True)
    )
    rates = (weights[..., None] * np.log1p(sinr)).sum(axis=0)
    best, item = rates.argmax(axis=0), np.arange(snr.shape[1])
    return Precoded(sinr[:, best, item], shares[:, best, item])


def _wmmse(gram: Complexes, weights: Floats, dual_shares: Floats, steps: int) -> Precoded:
    """Raise the downlink's weighted sum rate. `weights` [users, 1] add up to 1.

    This is the iteration of Shi, Razaviyayn, Luo and He (2011). The noise is counted as in
    proportion to the power that is sent, so a step needs no search for a Lagrange multiplier.
    """
    user, shares, sinr = np.arange(len(gram)), dual_shares + _TINY, None
    for _ in range(steps):
        errors = _errors(gram, shares)
        mse = _mse(errors)
        # leaks[j, k] / shares[j] is the gain of beam k at user j, and `norms` its squared norm.
        leaks = errors.real**2 + errors.imag**2
        leaks[user, user] = 0
        norms = np.maximum(mse * (1 - mse) - leaks.sum(axis=1), 0)
        powers = weights / mse if sinr is None else weights * (1 + sinr)
        signal = powers * (1 - mse) ** 2
        noise = shares * (powers * norms).sum(axis=0)
        disturbance = (leaks * powers).sum(axis=1) + noise + _TINY**2
        sinr = signal / disturbance
        shares = shares * weights * sinr / (signal + disturbance)
        shares = shares / (shares.sum(axis=0) + _TINY) + _TINY
    assert sinr is not None
    return Precoded(sinr, shares)


def uplink_slope(
    channel: Complexes, gram: Complexes, shares: Floats, weights: Floats
) -> tuple[Floats, Complexes]:
    """Return the weighted sum rate in nats [n], and its gradient [n, users, antennas].

    The users send with `shares` [users, n or 1] of the power. By duality, that is also the rate of
    the downlink whose `dual_shares` they are.
    """
    errors = _errors(gram, shares)
    mse = _mse(errors)
    scaled = np.ascontiguousarray((errors * np.sqrt(shares)).transpose(2, 0, 1))
    filters = scaled @ channel * (2 * weights[:, None] / mse).T[..., None]
    return -weights @ np.log(mse), scaled.mT @ filters.conj()


def _mse(errors: Complexes) -> Floats:
    user = np.arange(len(errors))
    return np.asarray(np.clip(errors[user, user].real, _TINY, 1))


def _errors(gram: Complexes, shares: Floats) -> Complexes:
    """Return the covariance of an MMSE receiver's errors, (I + √q·gram·√q)⁻¹, for shares q."""
    user, amplitudes = np.arange(len(gram)), np.sqrt(shares)
    matrix: Array = gram * (amplitudes[:, None] * amplitudes)
    matrix[user, user] += 1
    # Gauss and Jordan's elimination, in place. Only rounding can take a pivot below 1.
    for k in user:
        reciprocal = 1 / np.maximum(matrix[k, k].real, 1)
        row, column = matrix[k] * reciprocal, matrix[:, k].copy()
        row[k], matrix[:, k] = reciprocal, 0
        matrix -= column[:, None] * row
        matrix[k] = row
    return matrix
