"""The statistics of the linear model's weights at a site, from random soundings."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complexes, Floats

_EM_STEPS = 12


class Prior(NamedTuple):
    """Along each receive direction, w is CN(0, covariance), and z = x·w + CN(0, noise).

    `receive` [antennas, directions] is unitary, the strongest direction first. `covariance` is
    [directions, features, features] and `noise` [directions]. `samples` [blocks, directions,
    features] has a draw of w from each sounded block's posterior.
    """

    receive: Complexes
    covariance: Complexes
    noise: Floats
    correlation: float
    samples: Complexes


def fit_prior(x: Complexes, heard: Complexes, rng: np.random.Generator) -> Prior:
    """Fit by expectation-maximisation, which works with fewer soundings than features too.

    `x` is [episodes, blocks, soundings, features], and `heard` [..., antennas] is in units of
    the noise's amplitude.
    """
    episodes, blocks, soundings, width = x.shape
    rows = heard.reshape(-1, heard.shape[-1])
    receive = np.linalg.eigh(rows.T @ rows.conj())[1][:, ::-1]
    x = x.reshape(-1, soundings, width)
    z = (rows @ receive.conj()).reshape(len(x), soundings, -1)
    gram = x.conj().mT @ x
    fits = [_fit_direction(x, gram, z[..., r], rng) for r in range(z.shape[-1])]
    covariance, noise, means, samples = (np.array(part) for part in zip(*fits, strict=True))
    # A block's weights predict the next block's soundings, and the slope of that is ρ.
    earlier = means[0].reshape(episodes, blocks, width, 1)[:, :-1]
    predicted = (x.reshape(episodes, blocks, soundings, width)[:, 1:] @ earlier).ravel()
    later = z[..., 0].reshape(episodes, blocks, soundings)[:, 1:].ravel()
    slope = np.vdot(predicted, later).real / max(np.vdot(predicted, predicted).real, 1e-300)
    return Prior(receive, covariance, noise, float(np.clip(slope, -1, 1)), samples.swapaxes(0, 1))


def _fit_direction(
    x: Complexes, gram: Complexes, z: Complexes, rng: np.random.Generator
) -> tuple[Complexes, float, Complexes, Complexes]:
    """Return the covariance, the noise, and each block's posterior mean and a draw from it."""
    blocks, _, width = x.shape
    power = float(np.mean(abs(z) ** 2)) + 1e-12
    identity, matched = np.eye(width), x.conj().mT @ z[..., None]
    covariance, noise = identity * (power / width + 0j), power / 30
    for _ in range(_EM_STEPS):
        spread = np.linalg.inv(np.linalg.inv(covariance) + gram / noise)
        means = (spread @ matched)[..., 0] / noise
        covariance = spread.mean(axis=0) + means.T @ means.conj() / blocks
        covariance += 1e-9 * power * identity
        residual = np.sum(abs(z - (x @ means[..., None])[..., 0]) ** 2)
        noise = max(float(residual + np.vdot(gram, spread).real) / z.size, 1e-4 * power)
    white = rng.normal(0, 0.5**0.5, (blocks, width, 2)).view(np.complex128)
    return covariance, noise, means, means + (np.linalg.cholesky(spread) @ white)[..., 0]
