"""What the simulated board's SPI pins carried, as DACs or shift registers would take it."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import U16, pack
from irs_link.protocol.frames import index_bits
from irs_link.v1 import board_pb2 as pb

_NOT_24_BITS, _UNSTEADY_DATA, _EARLY_LATCH = 1, 2, 4


class Pulse(NamedTuple):
    """One pulse of `dac_latch_n`, and what came on the SPI since the one before.

    `words` is what the DACs then hold, `bits` what a shift register was sent, and
    `shortest_half` the fewest clocks that a level of `dac_sclk`, `dac_cs_n` or `dac_latch_n`
    lasted, or that `dac_mosi` and `dac_cs_n` had before `dac_sclk` rose.
    """

    clock: int
    real_ns: int
    shortest_half: int
    faults: int
    highest_address: int
    bit_count: int
    bits: str
    words: list[int]

    @classmethod
    def parse(cls, line: str) -> "Pulse":
        """Read a line of surface.h."""
        *numbers, bits, words = line.split()
        held = np.frombuffer(bytes.fromhex(words[1:]), ">u2").tolist()
        return cls._make((*map(int, numbers), bits[1:], held))

    def latch(self, states: int, clock_hz: int) -> pb.Latch:
        """Return the outputs of DACs, or with `states` those of shift registers."""
        groups, width = len(self.words), index_bits(states)
        outputs = self.words
        if states:
            outputs = [int(self.bits[g * width : (g + 1) * width] or "0", 2) for g in range(groups)]
        faults = {
            "dac_mosi changed as dac_sclk rose": self.faults & _UNSTEADY_DATA,
            "dac_latch_n fell while dac_cs_n was low": self.faults & _EARLY_LATCH,
            "a message did not have 24 bits": not states and self.faults & _NOT_24_BITS,
            f"DAC {self.highest_address} was sent a word, of {groups} groups": not states
            and self.highest_address >= groups,
            f"{self.bit_count} bits were shifted out, not {groups * width}": states
            and self.bit_count != groups * width,
        }
        return pb.Latch(
            outputs=pack(np.array(outputs), U16),
            time_ns=self.clock * 10**9 // clock_hz,
            fault="; ".join(text for text, found in faults.items() if found),
        )
