"""Kalman filters of the linear model's weights."""

import numpy as np

from irs_link.arrays import Array, Complexes, Floats


class Kalman:
    """One filter for each lane and receive direction, of z = x·w + CN(0, noise).

    From one sounding to the next, w ← ρ·w + CN(0, (1 − ρ²)·prior). `prior` is [directions,
    features, features] and `noise` [directions]. `mean` is [lanes, directions, features,
    streams]. All users and sub-bands are measured with the same x, so they share one
    `covariance`, [lanes, directions, features, features].
    """

    def __init__(
        self,
        prior: Complexes,
        noise: Floats,
        correlation: float,
        lanes: int,
        users: int = 1,
        subbands: int = 1,
    ) -> None:
        self._users = users
        self._prior, self._noise, self._rho = prior, noise[:, None, None], correlation
        self.covariance = np.tile(prior, (lanes, 1, 1, 1))
        self.mean = np.zeros((*self.covariance.shape[:-1], users * subbands), np.complex128)

    def expect(self, x: Complexes) -> tuple[Complexes, Floats]:
        """Return the strongest direction's z at x [lanes, M, features], and its variance.

        They are [lanes·users, sub-bands, M] and [lanes·users, 1, M].
        """
        variance = abs(np.vecdot(x, x @ self.covariance[:, 0])) + self._noise[0, 0]
        expected = (x @ self.mean[:, 0]).mT.reshape(len(x) * self._users, -1, x.shape[1])
        return expected, variance.repeat(self._users, axis=0)[:, None]

    def update(self, x: Complexes, z: Complexes, phase_variance: Floats | None = None) -> None:
        """Take in z [lanes·users, sub-bands, M, directions] at features x [lanes, M, features].

        `phase_variance` [lanes·users] is that of a random phase on each measurement, in rad².
        """
        x, noise = x[:, None], self._noise
        # [lanes, directions, M, streams]
        subbands, z = z.shape[1], z.reshape(len(x), -1, *z.shape[2:]).transpose(0, 3, 2, 1)
        if phase_variance is not None:
            turned = phase_variance.repeat(subbands).reshape(len(x), 1, 1, -1) * abs(z) ** 2
            noise = noise + turned.mean(axis=-1, keepdims=True)
        cross = x @ self.covariance
        innovation = cross @ x.conj().mT + noise * np.eye(x.shape[-2])
        gain = (np.linalg.inv(innovation) @ cross).conj().mT
        self.mean = self.mean + gain @ (z - x @ self.mean)
        self.covariance -= gain @ cross

    def predict(self) -> None:
        """Move on to the next sounding."""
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
