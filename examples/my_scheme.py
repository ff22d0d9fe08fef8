"""A scheme of your own: irsemu run --scheme examples/my_scheme.py:FollowTheLeader"""

import numpy as np

import irsemu


class FollowTheLeader(irsemu.Scheme):
    """Keeps the best codeword nearly still, and sends the others to random places near it."""

    rule = "direction"

    def reset(self, lanes: int) -> None:
        self.rng = np.random.default_rng(0)

    def steer(self, seen: irsemu.Observation) -> np.ndarray:
        # Every array starts with an axis of lanes: independent episodes that run side by side.
        lane, best = np.arange(len(seen.codes)), self.select(seen)
        leader = seen.codes[lane, best][:, None]  # [lanes, 1, G]
        goals = leader + self.rng.normal(0, 5000, seen.codes.shape)  # [lanes, M, G]
        goals[lane, best] = leader[:, 0]

        # The frame can only name one of K directions, so take the nearest to each wish.
        wishes = goals - seen.codes
        steps = self.directions.astype(float)  # [K, G]
        distances = (steps**2).sum(axis=1) - 2 * wishes @ steps.T  # [lanes, M, K]
        return distances.argmin(axis=2)
