"""Kalman filters of the linear model's weights."""

import numpy as np

from irs_link.arrays import Array, Complexes, Floats


class Kalman:
    """One filter for each lane and receive direction, of z = x·w + CN(0, noise).

    From block to block, w ← ρ·w + CN(0, (1 − ρ²)·prior). `prior` is [directions, features,
    features] and `noise` [directions]. `mean` [lanes, directions, features, 1] and `covariance`
    [lanes, directions, features, features] describe the block that was last predicted.
    """

    def __init__(self, prior: Complexes, noise: Floats, correlation: float, lanes: int) -> None:
        self._prior, self._noise, self._rho = prior, noise[:, None, None], correlation
        self.covariance = np.tile(prior, (lanes, 1, 1, 1))
        self.mean = np.zeros((*self.covariance.shape[:-1], 1), np.complex128)

    def step(self, x: Complexes, z: Complexes) -> None:
        """Take in a block's measurements, and move on to the next block."""
        self.update(x, z)
        self.predict()

    def update(self, x: Complexes, z: Complexes) -> None:
        """Take in z [lanes, M, directions] at features x [lanes, M, features]."""
        x = x[:, None]
        cross = x @ self.covariance
        innovation = cross @ x.conj().mT + self._noise * np.eye(x.shape[-2])
        gain = (np.linalg.inv(innovation) @ cross).conj().mT
        self.mean = self.mean + gain @ (z.mT[..., None] - x @ self.mean)
        self.covariance -= gain @ cross

    def predict(self) -> None:
        rho = self._rho
        self.mean = rho * self.mean
        # Averaging with the conjugate transpose keeps rounding from piling up.
        self.covariance += self.covariance.conj().mT
        self.covariance *= rho * rho / 2
        self.covariance += (1 - rho * rho) * self._prior


def count_as_measured(covariance: Array, x: Array, noise: float) -> None:
    """Shrink `covariance` [lanes, features, features] in place, as measuring at x would.

    `x` is [lanes, 1, features]. What the measurement will read does not matter.
    """
    cross = x @ covariance
    variance = abs(np.vecdot(x, cross))[..., None] + noise
    covariance -= cross.conj().mT * (cross / variance)
