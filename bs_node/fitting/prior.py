"""The statistics of the linear model's weights at a site, from random soundings."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complexes, Floats

_EM_STEPS, _REFINING_STEPS = 12, 2
# A fit cannot tell a slower fading from none, and a filter that expects none stops learning.
_MOST_CORRELATION = 0.999
_CLEAR_CORRELATION, _TURN_MARGIN = 0.75, 0.06
# With more features than this, the work is done among a block's few soundings instead.
WIDE = 128


class Prior(NamedTuple):
    """Along each receive direction, w is CN(0, covariance), and z = x·w + CN(0, noise).

    `receive` [antennas, directions] is unitary, the strongest direction first. `covariance` is
    [directions, features, features] and `noise` [directions]. `samples` [blocks, streams,
    directions, features] has a draw of w from each sounded block's posterior. Users and sub-bands
    count as further samples of one prior.
    """

    receive: Complexes
    covariance: Complexes
    noise: Floats
    correlation: float
    samples: Complexes


def fit_prior(
    x: Complexes,
    heard: Complexes,
    rng: np.random.Generator,
    first_noise: float = 1.0,
    shares: Floats | None = None,
    may_turn: bool = False,
) -> Prior:
    """Fit by expectation-maximisation, which works with fewer soundings than features too.

    `x` is [episodes, blocks, soundings, features], and `heard` [..., streams, antennas] is in units
    of the noise's amplitude. With far more features than soundings the data hardly shows the noise,
    which then stays near `first_noise`. `shares` [features] is each one's share of the power, if
    that is known already. If the carrier `may_turn`, blocks need have no phase in common.
    """
    (episodes, blocks, soundings, width), streams = x.shape, heard.shape[-2]
    rows = heard.reshape(-1, heard.shape[-1])
    receive = np.linalg.eigh(rows.T @ rows.conj())[1][:, ::-1]
    x = x.reshape(-1, soundings, width)
    z = (rows @ receive.conj()).reshape(len(x), soundings, streams, -1)
    if width > WIDE or shares is not None:
        fits = [_fit_wide(x, z[..., r], rng, first_noise, shares) for r in range(z.shape[-1])]
    else:
        gram = x.conj().mT @ x
        fits = [_fit_direction(x, gram, z[..., r], rng) for r in range(z.shape[-1])]
    covariance, noise, means, samples = (np.array(part) for part in zip(*fits, strict=True))
    # A block's weights predict the next block's soundings, and the slope of that is ρ.
    earlier = means[0].reshape(episodes, blocks, width, streams)[:, :-1]
    predicted = x.reshape(episodes, blocks, soundings, width)[:, 1:] @ earlier
    later = z[..., 0].reshape(episodes, blocks, soundings, streams)[:, 1:]
    products = np.vecdot(predicted.mT, later.mT)
    products /= max(np.vdot(predicted, predicted).real, 1e-300)
    slope, size = products.real.sum(), abs(products).sum()
    # Magnitudes ignore a turn. But chance alone makes them large, so only a clear case counts.
    if may_turn and size > max(_CLEAR_CORRELATION, abs(slope) + _TURN_MARGIN):
        slope = size
    correlation = float(np.clip(slope, -_MOST_CORRELATION, _MOST_CORRELATION))
    return Prior(receive, covariance, noise, correlation, samples.transpose(1, 3, 0, 2))


def leading_span(x: Complexes, heard: Complexes, most_rank: int) -> tuple[Complexes, Floats]:
    """Return where the weights mostly lie, [features, rank], and each vector's share of the power.

    `x` [blocks, soundings, features] is random, and `heard` is [blocks, soundings, outputs]. A
    matched filter's errors are then alike in all features, so they turn no eigenvector.
    """
    soundings, total = x.shape[1], float(np.mean(abs(heard) ** 2)) + 1e-300
    # The constant feature holds the direct link, which would drown the rest. It keeps a vector.
    varying = heard - heard.mean(axis=1, keepdims=True)
    share = float(np.mean(abs(varying) ** 2)) / total
    rising, turn = np.linalg.eigh(_second_moment(x[..., 1:].conj().mT @ varying / soundings))
    shares = np.maximum(rising[::-1] / total - share / soundings, 0)[: most_rank - 1]
    vectors = np.pad(turn[:, ::-1][:, : most_rank - 1], ((1, 0), (1, 0)))
    vectors[0, 0] = 1
    return vectors, np.append(1 - share, shares)


def _fit_direction(
    x: Complexes, gram: Complexes, z: Complexes, rng: np.random.Generator
) -> tuple[Complexes, float, Complexes, Complexes]:
    """Return the covariance, the noise, and each block's posterior mean and a draw from it.

    `z` is [blocks, soundings, streams], and the last two are [blocks, features, streams].
    """
    (blocks, _, width), streams = x.shape, z.shape[-1]
    power = float(np.mean(abs(z) ** 2)) + 1e-12
    identity, matched = np.eye(width), x.conj().mT @ z
    covariance, noise = identity * (power / width + 0j), power / 30
    for _ in range(_EM_STEPS):
        spread = np.linalg.inv(np.linalg.inv(covariance) + gram / noise)
        means = spread @ matched / noise
        covariance = spread.mean(axis=0) + _second_moment(means)
        covariance += 1e-9 * power * identity
        residual = np.sum(abs(z - x @ means) ** 2)
        noise = max(float(residual + streams * np.vdot(gram, spread).real) / z.size, 1e-4 * power)
    white = rng.normal(0, 0.5**0.5, (blocks, width, 2 * streams)).view(np.complex128)
    return covariance, noise, means, means + np.linalg.cholesky(spread) @ white


def _fit_wide(
    x: Complexes, z: Complexes, rng: np.random.Generator, noise: float, shares: Floats | None
) -> tuple[Complexes, float, Complexes, Complexes]:
    """Do as `_fit_direction`, with no matrix of features × features for each block."""
    (blocks, soundings, width), streams = x.shape, z.shape[-1]
    power, rows = float(np.mean(abs(z) ** 2)) + 1e-12, x.reshape(-1, width)
    covariance, steps = np.eye(width) * (power / width + 0j), _EM_STEPS
    if shares is not None:
        # What lies outside the features is noise to them.
        noise = max(noise, power * (1 - shares.sum()))
        covariance, steps = np.diag(power * (shares + 1e-9) + 0j), _REFINING_STEPS
    for step in range(steps + 1):
        cross = (rows @ covariance).reshape(x.shape)
        inverse = np.linalg.inv(cross @ x.conj().mT + noise * np.eye(soundings))
        whitened, gain = inverse @ z, inverse @ cross
        means = cross.conj().mT @ whitened
        if step == steps:
            break
        learned = cross.reshape(-1, width).conj().T @ gain.reshape(-1, width)
        covariance = covariance + _second_moment(means) - learned / blocks
        covariance = (covariance + covariance.conj().T) / 2 + 1e-9 * power * np.eye(width)
        expected = streams * np.trace(inverse, axis1=1, axis2=2).real.sum()
        surprise = np.sum(abs(whitened) ** 2) - expected
        noise = max(noise + noise**2 * float(surprise) / z.size, 1e-4 * power)
    # A draw from the prior, moved as the posterior mean would be, is a draw from the posterior.
    white = rng.normal(0, 0.5**0.5, (blocks, width + soundings, 2 * streams)).view(np.complex128)
    drawn = np.linalg.cholesky(covariance) @ white[:, :width]
    miss = z - x @ drawn - noise**0.5 * white[:, width:]
    return covariance, noise, means, drawn + gain.conj().mT @ miss


def _second_moment(weights: Complexes) -> Complexes:
    """Return the mean of w·wᴴ: [blocks, features, streams] -> [features, features]."""
    rows = weights.mT.reshape(-1, weights.shape[1])
    return np.asarray(rows.T @ rows.conj() / len(rows))
