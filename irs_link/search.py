"""Choosing every group's level for several users or sub-bands, for the genie and the schemes alike.

h_eff is x·w, where the features x are 1 and then a few functions φ of each group's level. Unlike
one user's power, the sum rate is not convex in them, so a step along the gradient may overshoot.
"""

from collections.abc import Callable

import numpy as np

from irs_link.arrays import Array, Complexes, Floats, Ints

# h_eff [lanes, starts, ...] -> a value [lanes, starts] and its gradient, as `Objective.slope`.
Slope = Callable[[Complexes], tuple[Floats, Complexes]]

# These were chosen on three users with seed 500, which no reported figure uses.
_FIRST_DAMPING, _AFTER_A_GAIN, _AFTER_A_LOSS = 0.05, 0.5, 3.0
_TINY = np.float32(1e-30)


class Search:
    """A damped gradient ascent. `basis` [levels, functions] holds φ at each level.

    Each step gives every group the level that gains most along the gradient, less a cost that grows
    as the square of the move. A step that loses is taken back, and the cost goes up.
    """

    def __init__(self, basis: Array) -> None:
        self._basis = basis.astype(np.complex64, order="C")

    def random_starts(self, draw: int, lanes: int, count: int, groups: int) -> Ints:
        """Return levels [lanes, count, G]. All lanes have the same, so lanes change no result."""
        levels = np.random.default_rng(draw).integers(len(self._basis), size=(count, groups))
        return np.tile(levels, (lanes, 1, 1))

    def best(self, weights: Array, slope: Slope, starts: Ints, steps: int) -> Ints:
        """Climb from each of `starts` [lanes, starts, G], and return the best end, [lanes, G].

        `weights` is [lanes, 1 + G·functions, ...], in units of the noise's amplitude. After the
        first third of the steps, only the better half of the starts go on.
        """
        lane, climb = np.arange(len(starts))[:, None], _Climb(self._basis, weights, slope)
        levels, values = climb(starts, steps // 3)
        kept = np.argsort(-values, axis=1, kind="stable")[:, : (starts.shape[1] + 1) // 2]
        levels, values = climb(levels[lane, kept], steps - steps // 3)
        return np.asarray(levels[lane[:, 0], values.argmax(axis=1)])


class _Climb:
    def __init__(self, basis: Array, weights: Array, slope: Slope) -> None:
        self._basis, self._slope, self._shape = basis, slope, weights.shape[2:]
        # A level's Re(v·φ) − Σ c·|φ|² as a product of reals: [3·functions, levels].
        self._parts = np.hstack((basis.conj().view(np.float32), -(abs(basis) ** 2))).T.copy()
        flat = weights.reshape(*weights.shape[:2], -1).astype(np.complex64)
        self._constant, self._weights = flat[:, :1], flat[:, 1:]
        # [lanes, 1, G·functions]
        self._powers = np.vecdot(self._weights, self._weights).real[:, None]

    def _at(self, levels: Ints) -> tuple[Floats, Array, Array]:
        """Return the values [lanes, starts], and φ and its gradient [..., G·functions]."""
        phi = self._basis.take(levels, axis=0).reshape(*levels.shape[:2], -1)
        h_eff = phi @ self._weights + self._constant
        values, slope = self._slope(
            h_eff.astype(np.complex128).reshape(*phi.shape[:2], *self._shape)
        )
        return values, phi, slope.reshape(h_eff.shape).astype(np.complex64) @ self._weights.mT

    def __call__(self, levels: Ints, steps: int) -> tuple[Ints, Floats]:
        levels, functions = levels.copy(), self._basis.shape[1]
        values, phi, gradient = self._at(levels)
        total_power = self._powers.sum(axis=-1) + _TINY
        damping = _FIRST_DAMPING * abs(gradient).sum(axis=-1) / total_power
        for _ in range(steps):
            cost = damping[..., None] * self._powers
            pull = (gradient + 2 * cost * phi.conj()).view(np.float32).reshape(-1, 2 * functions)
            scores = np.hstack((pull, cost.reshape(-1, functions))) @ self._parts
            tried = scores.argmax(axis=1).reshape(levels.shape)
            new = self._at(tried)
            gains = new[0] >= values
            for old, better in zip((levels, values, phi, gradient), (tried, *new), strict=True):
                old[gains] = better[gains]
            damping *= np.where(gains, _AFTER_A_GAIN, _AFTER_A_LOSS)
        return levels, values
