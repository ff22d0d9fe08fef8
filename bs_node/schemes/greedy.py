"""Change one column, row or group at a time, and keep what helps."""

import numpy as np

from bs_node.schemes.base import Observation, merit
from bs_node.schemes.writer import Bits, Writer, need_probes
from irs_link.arrays import Codes, Ints
from irs_link.scenario.settings import Scenario


class Greedy(Writer):
    """Each probe is the best codeword so far with one part moved to another level.

    It uses received power alone. An episode first tries whole columns and rows, if the groups
    are smaller, and then goes round the groups. Of a block's probes, every part's best change
    is kept if it raised the power. `bits` is b.
    """

    needs_phase = False

    def __init__(self, scenario: Scenario, *, bits: Bits = 2) -> None:
        super().__init__(scenario, bits, need_probes("greedy", scenario))
        irs = scenario.irs
        band, column = np.divmod(np.arange(irs.groups), irs.across)
        lines = [column == c for c in np.unique(column)] + [band == b for b in np.unique(band)]
        lines = lines if 1 < irs.bands < irs.groups else []
        # [parts, G]
        self._parts = np.vstack((*lines, np.eye(irs.groups, dtype=bool)))
        self._lines = len(lines)

    def initial_codes(self) -> Codes:
        start = np.zeros((1, self.scenario.irs.groups), np.int64)
        return np.asarray(self.levels[self._with_trials(start, 0)[0]])

    def write(self, seen: Observation) -> Ints:
        powers, sounded = merit(seen), self.level_of(seen.codes)
        best, lane = sounded[:, 0], np.arange(len(sounded))
        gains = powers[:, 1:] - powers[:, :1]
        # The changes that helped most go in last, over any that they overlap.
        for trial in np.argsort(gains, axis=1).T:
            tried = sounded[lane, 1 + trial]
            best = np.where((gains[lane, trial, None] > 0) & (tried != sounded[:, 0]), tried, best)
        return self._with_trials(best, seen.block + 1)

    def _with_trials(self, best: Ints, block: int) -> Ints:
        """Return a block's codebook as levels: [lanes, G] -> [lanes, M, G]."""
        part, shift = np.divmod(block * self.probes + np.arange(self.probes), self.distinct - 1)
        groups = len(self._parts) - self._lines
        part = np.where(part < self._lines, part, self._lines + (part - self._lines) % groups)
        trials = (best[:, None] + self._parts[part] * (1 + shift[:, None])) % self.distinct
        return np.concatenate((best[:, None], trials), axis=1)
