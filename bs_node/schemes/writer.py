"""What the schemes of the write rule share."""

from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes.base import Scheme
from bs_node.schemes.levels import Sector, even_levels
from irs_link.arrays import Codes, Ints
from irs_link.errors import Unfit
from irs_link.limits import MAX_LEVEL_BITS
from irs_link.protocol import timing
from irs_link.protocol.threefry import Purpose, draw
from irs_link.scenario.settings import Scenario

Bits = Annotated[int | None, Field(ge=1, le=MAX_LEVEL_BITS)]

# The share of the rate that b bits a group lose is about this, over 4^b. It was found on the
# default scenario with seed 500, which no reported figure uses.
_COARSENESS = 0.5


def thrifty_bits(scenario: Scenario, codewords: int) -> int:
    """Return the b that costs least, in coarse levels and in time to send these codewords."""
    link = scenario.radio.bandwidth_mhz, scenario.feedback.spectral_efficiency
    share = timing.feedback_ns(codewords * scenario.irs.groups, *link) / scenario.period_ns
    # A frame must fit its own block, for however many it is held.
    free_ns = scenario.channel.coherence_ns - scenario.codebook.size * scenario.irs.reconfig_ns
    bits, crc_bits = codewords * scenario.irs.groups, scenario.feedback.crc_bits
    fitting = [
        b
        for b in range(1, MAX_LEVEL_BITS + 1)
        if scenario.feedback_ns(b * bits + crc_bits) < free_ns
    ]
    return min(fitting, key=lambda b: _COARSENESS / 4**b + share * b, default=1)


def random_patterns(scenario: Scenario, levels: int, block: int, count: int) -> Ints:
    """Return indices below `levels`, [count, G].

    Every episode has the same, so that lanes change no result.
    """
    seed, groups = scenario.codebook.direction_seed, scenario.irs.groups
    words = draw(seed, Purpose.PATTERN, 0, block, count * groups)[0].astype(np.int64)
    return (words * levels >> 32).reshape(count, groups)


class Writer(Scheme):
    """Writes `probes` probes a frame, with levels that are evenly spaced over `sector`.

    `levels` [2^b] is what a frame can name, and the first `distinct` of them differ.
    """

    rule = "write"

    def __init__(
        self, scenario: Scenario, bits: int | None, probes: int, sector: Sector | None = None
    ) -> None:
        super().__init__(scenario)
        self.probes = probes
        self.levels = even_levels(scenario, bits or thrifty_bits(scenario, 1 + probes), sector)
        self.distinct = min(len(self.levels), scenario.irs.states or len(self.levels))

    def level_codes(self) -> Codes:
        return self.levels

    def probe_count(self) -> int:
        return self.probes

    def level_of(self, codes: Codes) -> Ints:
        """Return the level that stands for each code: its state, or else the nearest."""
        rising = self.levels[: self.distinct].astype(np.int64)
        return np.searchsorted((rising[1:] + rising[:-1]) // 2, codes, "right")


def need_one_panel(name: str, scenario: Scenario) -> None:
    if scenario.irs.panels:
        raise Unfit(f"{name} takes the surface for one flat array, so it cannot have irs.panels")


def need_probes(name: str, scenario: Scenario) -> int:
    """Return M − 1, or raise Unfit if that is 0."""
    if scenario.codebook.size < 2:
        raise Unfit(f"{name} needs M of 2 or more: codeword 0 is its best, and the rest its trials")
    return scenario.codebook.size - 1
