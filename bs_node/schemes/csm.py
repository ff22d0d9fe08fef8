"""The conditional sample mean.

S. Ren, K. Shen, Y. Zhang, X. Li, X. Chen and Z.-Q. Luo, "Configuring Intelligent Reflecting Surface
with Performance Guarantees: Blind Beamforming", IEEE Trans. Wireless Commun.,
doi:10.1109/TWC.2022.3217679. Their channel is still; the forgetting is ours.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes.base import Observation, merit
from bs_node.schemes.writer import Bits, Writer, need_probes, random_patterns
from irs_link.arrays import Codes, Ints
from irs_link.scenario.settings import Scenario


class Csm(Writer):
    """Sounds random patterns, and gives each group the level at which the mean power was highest.

    It uses received power alone, or several users' rate. `bits` is b. A sounding's samples count
    `memory` times less in the next; by default that is ρ², the correlation of the power.
    """

    needs_phase = False

    def __init__(
        self,
        scenario: Scenario,
        *,
        bits: Bits = 2,
        memory: Annotated[float | None, Field(ge=0, le=1)] = None,
    ) -> None:
        super().__init__(scenario, bits, need_probes("csm", scenario))
        correlation = scenario.correlation**scenario.feedback.every_blocks
        self._memory = correlation**2 if memory is None else memory

    def initial_codes(self) -> Codes:
        return self.levels[random_patterns(self.scenario, self.distinct, 0, 1 + self.probes)]

    def reset(self, lanes: int) -> None:
        self._sums, self._counts = np.zeros((2, lanes, self.scenario.irs.groups, self.distinct))

    def write(self, seen: Observation) -> Ints:
        # After block 0, codeword 0 is not random.
        random = slice(1 if seen.block else 0, None)
        used = self.level_of(seen.codes[:, random, :, None]) == np.arange(self.distinct)
        powers = merit(seen)[:, random]
        self._sums = self._memory * self._sums + np.einsum("lm,lmgs->lgs", powers, used)
        self._counts = self._memory * self._counts + used.sum(axis=1)
        best = (self._sums / np.maximum(self._counts, 1e-300)).argmax(axis=2)
        probes = random_patterns(self.scenario, self.distinct, seen.block + 1, self.probes)
        return np.concatenate((best[:, None], np.tile(probes, (len(best), 1, 1))), axis=1)
