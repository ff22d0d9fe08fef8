"""A large surface's prior, as a power spectrum over plane waves.

A few soundings cannot show the covariance of thousands of weights. But paths are plane waves with
independent gains, so two groups' covariance depends only on how far apart they are. That leaves as
many unknowns as groups, and every product with the covariance is an FFT.
"""

from typing import NamedTuple

import numpy as np

from bs_node.schemes.linear_model import features
from irs_link.arrays import Array, Codes, Complexes, Floats, power

MOST_RANK = 160
_KEPT_SHARE = 0.99
_ITERATIONS = 3
_CHUNK_ENTRIES = 1 << 21


class Span(NamedTuple):
    """The weights lie mostly along `vectors` [1 + G·functions, rank], with these `shares` of power.

    `x` [blocks, soundings, rank] is the soundings' features along them. `spectrum` [2·bands,
    2·across] is the power of each plane wave.
    """

    vectors: Complexes
    shares: Floats
    x: Complexes
    spectrum: Floats


def fit_span(
    basis: Complexes,
    codes: Codes,
    heard: Complexes,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Span:
    """`codes` [blocks, soundings, G] are random, and `heard` is [blocks, soundings, outputs].

    `shape` is the groups' bands and the groups across.
    """
    (blocks, soundings, groups), single = codes.shape, basis.astype(np.complex64)
    step = max(1, _CHUNK_ENTRIES // (soundings * groups))
    chunks = [slice(first, first + step) for first in range(0, blocks, step)]
    total, means = float(power(heard).mean()) + 1e-300, heard.mean(axis=1, keepdims=True)
    summed = sum(_periodogram(single, codes[c], (heard - means)[c], shape) for c in chunks)
    # Random patterns spread this much of the power evenly over all waves.
    floor = float(power(heard - means).mean()) / soundings
    spectrum = np.maximum(summed / blocks - floor, 0)
    vectors, variances = _leading(spectrum, shape, rng)
    # The constant feature, which holds the direct link, keeps a vector of its own.
    vectors = np.pad(vectors, ((1, 0), (1, 0)))
    vectors[0, 0] = 1
    constant = max(float(power(means).mean()) - floor, 1e-3 * total)
    x = np.concatenate([features(single, codes[c]) @ vectors.astype(np.complex64) for c in chunks])
    return Span(vectors, np.append(constant, variances) / total, x, spectrum.sum(axis=0))


def _periodogram(basis: Array, codes: Codes, heard: Complexes, shape: tuple[int, int]) -> Floats:
    """Return the blocks' summed power spectra, [functions, 2·bands, 2·across]."""
    _, soundings, groups = codes.shape
    matched = heard.mT.astype(np.complex64) @ features(basis, codes)[..., 1:].conj() / soundings
    by_function = np.moveaxis(matched.reshape(-1, *shape, basis.shape[1]), -1, 1)
    spectra = abs(np.fft.fft2(by_function, (2 * shape[0], 2 * shape[1]))) ** 2
    return np.asarray(spectra.sum(axis=0, dtype=np.float64) / groups)


def _leading(
    spectrum: Floats, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Complexes, Floats]:
    """Return the covariance's leading eigenvectors [G·functions, rank] and their eigenvalues."""
    functions, (bands, across) = len(spectrum), shape
    width = functions * bands * across

    def times_covariance(vectors: Complexes) -> Complexes:
        grids = np.moveaxis(vectors.T.reshape(-1, *shape, functions), -1, 1)
        filtered = np.fft.ifft2(np.fft.fft2(grids, spectrum.shape[1:]) * spectrum)
        return np.moveaxis(filtered[..., :bands, :across], 1, -1).reshape(-1, width).T

    vectors = rng.normal(size=(width, min(width, MOST_RANK + 32), 2)).view(np.complex128)[..., 0]
    for _ in range(_ITERATIONS):
        vectors = np.linalg.qr(times_covariance(vectors))[0]
    rising, turn = np.linalg.eigh(vectors.conj().T @ times_covariance(vectors))
    variances = np.maximum(rising[::-1], 1e-300)
    needed = 1 + int(np.searchsorted(variances.cumsum(), _KEPT_SHARE * variances.sum()))
    rank = min(needed, MOST_RANK)
    return vectors @ turn[:, ::-1][:, :rank], variances[:rank]
