"""`track`'s search among the directions."""

import numpy as np

from bs_node.schemes.linear_model import LEVEL_CODES, LEVEL_SHIFT, features
from irs_link.arrays import Array, Codes, Ints
from irs_link.protocol.codebook import MAX_CODE, saturate

# These two were chosen on the default scenario with seed 500, which no reported figure uses.
OPTIMISM = 1.25
_PULL = 1.0

SHORTLIST = 32
_KNOTS = 9
_PASSES = 2
_COARSE = slice(16, None, 32)


class Search:
    """Finds a good direction without scoring all K.

    Linearised, the score is a sum over groups of a function of that group's step. Those functions
    are sampled at a few knots, so one product scores every direction roughly. The best of each
    of 32 buckets is scored exactly, and a second pass linearises at the winner.
    """

    def __init__(self, basis: Array, steps: Ints, step_codes: int) -> None:
        self._basis, self._steps = basis.astype(np.complex64), steps.astype(np.int32)
        # Re(v·φ) as a product of reals: [levels, 2·functions].
        self._parts = self._basis.conj().view(np.float32)
        self._goals = LEVEL_CODES[_COARSE].astype(np.float32)
        knots = np.linspace(-step_codes, step_codes, _KNOTS)
        self._knot_steps = knots.round().astype(np.int32)[:, None, None]
        buckets = min(SHORTLIST, len(steps))
        self._buckets = np.resize(np.arange(len(steps)), (buckets, -(-len(steps) // buckets)))
        hats = [np.interp(steps[self._buckets.ravel()].T, knots, row) for row in np.eye(_KNOTS)]
        # [knots·groups, directions]
        self._interpolate = np.concatenate(hats, dtype=np.float32)

    def best(self, codes: Codes, mean: Array, covariance: Array) -> tuple[Ints, Array]:
        """Return k [lanes], and the features [lanes, 1, features] to which it leads.

        `codes` is [lanes, G], `mean` [lanes, features, receive directions] and `covariance`
        [lanes, features, features].
        """
        lanes, x = len(codes), features(self._basis, codes[:, None])
        slope = self._slope(x, mean, covariance)
        levels = self._parts[_COARSE] @ slope.reshape(codes.size, -1).T
        goal = self._goals[levels.argmax(axis=0)].reshape(codes.shape)
        pull = (levels.max(axis=0) - levels.min(axis=0)).reshape(codes.shape) * (_PULL / MAX_CODE)
        # [knots, lanes, G]
        knots = saturate(codes + self._knot_steps)
        at_knots, costs = self._parts.take(knots >> LEVEL_SHIFT, axis=0), pull * abs(knots - goal)
        for number in range(_PASSES):
            slope = self._slope(x, mean, covariance) if number else slope
            terms = (at_knots * slope).reshape(costs.size, -1)
            gains = (terms @ np.ones(terms.shape[1], np.float32)).reshape(costs.shape) - costs
            shortlist = self._shortlist(gains.mT.reshape(-1, lanes))
            chosen = self._winner(shortlist, codes, mean, covariance, goal, pull)
            x = features(self._basis, saturate(codes + self._steps[chosen])[:, None])
        return chosen, x

    def _slope(self, x: Array, mean: Array, covariance: Array) -> Array:
        """Return v's parts [lanes, G, 2·functions]. Near x the score changes by Re(v·Δx)."""
        h, cross = x @ mean, x @ covariance
        slope: Array = h.conj() @ mean.mT / (np.sqrt(np.vecdot(h, h).real)[..., None] + 1e-20)
        slope += OPTIMISM * cross.conj() / (np.sqrt(abs(np.vecdot(x, cross)))[..., None] + 1e-20)
        return slope[:, 0, 1:].copy().view(np.float32).reshape(len(x), -1, self._parts.shape[1])

    def _shortlist(self, gains: Array) -> Ints:
        """Return each bucket's roughly best direction: [knots·G, lanes] -> [lanes, buckets]."""
        rough = (gains.T @ self._interpolate).reshape(-1, *self._buckets.shape)
        shortlist: Ints = self._buckets[np.arange(len(self._buckets)), rough.argmax(axis=2)]
        return shortlist

    def _winner(
        self, listed: Ints, codes: Codes, mean: Array, covariance: Array, goal: Array, pull: Array
    ) -> Ints:
        """Return the direction with the best exact score, [lanes]. The last two are [lanes, G]."""
        reached = saturate(codes[:, None] + self._steps.take(listed, axis=0))
        xs = features(self._basis, reached)
        h, distance = xs @ mean, abs(reached - goal[:, None])
        scores = np.sqrt(np.vecdot(h, h).real) - (distance @ pull[..., None])[..., 0]
        scores += OPTIMISM * np.sqrt(abs(np.vecdot(xs, xs @ covariance)))
        winner: Ints = listed[np.arange(len(listed)), scores.argmax(axis=1)]
        return winner
