"""Choosing every group's level, given the linear model's weights."""

import numpy as np

from irs_link.arrays import Array, Ints
from irs_link.scenario.settings import Scenario
from irs_link.search import Search

_PHASES = np.exp(-2j * np.pi * np.arange(8) / 8).astype(np.complex64)[:, None]
_STEPS = 3
_STARTS, _SUM_RATE_STEPS = 3, 15
_TINY = np.float32(1e-30)


class Ascent:
    """Maximises ‖mean h‖ + optimism·(its standard deviation) over codewords of levels.

    That is convex in the features, so giving every group its best level along the gradient never
    lowers it. With one receive direction and no variance, the best codeword lines all groups up
    with some phase, so the search starts from eight phases at once.

    `basis` [levels, functions] holds φ at each level. With `span` [1 + G·functions, features], the
    features are those within it.
    """

    def __init__(self, basis: Array, span: Array | None = None) -> None:
        self._basis = basis.astype(np.complex64)
        self._span = None if span is None else span.astype(np.complex64)
        # Re(slope·φ) as a product of reals: [2·functions, levels].
        self._parts = np.ascontiguousarray(self._basis.conj().view(np.float32).T)

    def features(self, levels: Ints) -> Array:
        """Return x: [..., G] -> [..., features]."""
        phi = self._basis.take(levels, axis=0).reshape(*levels.shape[:-1], -1)
        x = np.concatenate((np.ones((*levels.shape[:-1], 1), np.complex64), phi), axis=-1)
        return x if self._span is None else _times(x, self._span)

    def best(self, mean: Array, covariance: Array | None = None, optimism: float = 0) -> Ints:
        """Return levels [lanes, G].

        `mean` is [lanes, features, directions], the strongest first. `covariance` [lanes, features,
        features] is that direction's. Both are single precision.
        """
        return self._climb(_PHASES * mean[:, None, :, 0], mean, covariance, optimism)

    def explore(self, mean: Array, covariance: Array, optimism: float) -> Ints:
        """Do as `best`, more cheaply: from one start, along the feature that is least known."""
        least_known = np.diagonal(covariance, axis1=1, axis2=2).real[:, 1:].argmax(axis=1) + 1
        slope = covariance[np.arange(len(mean)), None, :, least_known]
        return self._climb(slope, mean, covariance, optimism)

    def _climb(self, slope: Array, mean: Array, covariance: Array | None, optimism: float) -> Ints:
        """Start from each gradient of `slope` [lanes, starts, features], and return the best."""
        for _ in range(_STEPS):
            if self._span is not None:
                slope = _times(slope, self._span.T)
            parts = np.ascontiguousarray(slope[..., 1:]).view(np.float32)
            scores = parts.reshape(-1, len(self._parts)) @ self._parts
            levels = scores.argmax(axis=1).reshape(*slope.shape[:2], -1)
            x = self.features(levels)
            h = x @ mean
            score = np.sqrt(np.vecdot(h, h).real[..., None] + _TINY)
            slope = (h.conj() / score) @ mean.mT
            if optimism and covariance is not None:
                cross = x @ covariance
                deviation = np.sqrt(abs(np.vecdot(x, cross))[..., None] + _TINY)
                score += optimism * deviation
                slope += cross.conj() * (optimism / deviation)
        best: Ints = levels[np.arange(len(levels)), score[..., 0].argmax(axis=1)]
        return best


class SumRate:
    """Maximises the rate of several users or sub-bands. `basis` is as for Ascent."""

    def __init__(self, scenario: Scenario, basis: Array) -> None:
        self._search, self._slope = Search(basis), scenario.objective.in_noise_units.slope

    def best(self, weights: Array, known: Ints, block: int) -> Ints:
        """Return levels [lanes, G], from good codewords `known` [lanes, n, G] and random ones.

        `weights` is [lanes, 1 + G·functions, users, sub-bands, directions], over σ/√P.
        """
        lanes, _, groups = known.shape
        starts = np.hstack((known, self._search.random_starts(block, lanes, _STARTS, groups)))
        return self._search.best(weights, self._slope, starts, _SUM_RATE_STEPS)


def _times(rows: Array, matrix: Array) -> Array:
    """Return rows @ matrix as one product for all lanes, which NumPy would take one by one."""
    product: Array = rows.reshape(-1, rows.shape[-1]) @ matrix
    return product.reshape(*rows.shape[:-1], -1)
