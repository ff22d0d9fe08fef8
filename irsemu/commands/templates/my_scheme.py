"""A scheme for irsemu: irsemu compare --scheme my_scheme.py:MyScheme --scheme ra --scheme plate

In each block the surface tries M codewords, and the base station (BS) hears each. A scheme is what
the BS then sends back. This one writes the best codeword, and M − 1 changes of it to try next.
"""

import numpy as np

import irsemu


class MyScheme(irsemu.Scheme):
    # How the board updates its codebook. Under "write", a frame carries the codewords themselves.
    # "direction" needs steer() instead, and "rvq", "ra" and "fixed" need nothing.
    rule = "write"
    # It looks only at received power, so it would also run on a power meter.
    needs_phase = False

    def __init__(self, scenario: irsemu.Scenario, changes: int = 2) -> None:
        """Keywords are options, as in --option changes=3."""
        super().__init__(scenario)
        self.changes = changes
        # The codes that a frame can name. A code is a capacitance, from 0 to 65535.
        self.levels = self.level_codes().astype(int)

    def reset(self, lanes: int) -> None:
        """Called before each batch. A batch is `lanes` independent episodes, side by side."""
        self.rng = np.random.default_rng(0)

    def write(self, seen: irsemu.Observation) -> np.ndarray:
        """Return this block's codeword and the next block's trials, as levels: [lanes, M, G]."""
        lanes, size, groups = seen.codes.shape
        # seen.rate_bps is [lanes, M], and seen.channel has the estimates, [lanes, M, antennas].
        best = seen.codes[np.arange(lanes), seen.rate_bps.argmax(axis=1)]
        nearest = abs(best[..., None] - self.levels).argmin(axis=-1)

        codewords = np.repeat(nearest[:, None], size, axis=1)
        for trial in range(1, size):
            for group in self.rng.integers(groups, size=self.changes):
                codewords[:, trial, group] += self.rng.integers(1, len(self.levels))
        return codewords % len(self.levels)
