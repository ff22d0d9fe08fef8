"""docs/protocol.md's arithmetic for one lane, in plain integers.

It shares no code with the nodes on purpose: the suite and the test vectors would otherwise
repeat the nodes' mistakes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irs_link.v1 import link_pb2 as pb

Matrix = list[list[int]]
_MASK = 0xFFFFFFFF


def threefry(key0: int, key1: int, counter0: int, counter1: int) -> tuple[int, int]:
    keys = (key0, key1, key0 ^ key1 ^ 0x1BD11BDA)
    x0, x1 = (counter0 + key0) & _MASK, (counter1 + key1) & _MASK
    for number in range(20):
        turn = (13, 15, 26, 6, 17, 29, 16, 24)[number % 8]
        x0 = (x0 + x1) & _MASK
        x1 = ((x1 << turn | x1 >> (32 - turn)) & _MASK) ^ x0
        if number % 4 == 3:
            s = (number + 1) // 4
            x0, x1 = (x0 + keys[s % 3]) & _MASK, (x1 + keys[(s + 1) % 3] + s) & _MASK
    return x0, x1


def word(seed: int, episode: int, block: int, purpose: int, position: int) -> int:
    return threefry(seed, episode, block, purpose * 2**24 + position)[0]


def words(seed: int, episode: int, block: int, purpose: int, count: int) -> list[int]:
    """Return the words of the first `count` positions."""
    if count < 32:
        return [word(seed, episode, block, purpose, position) for position in range(count)]
    # The same arithmetic, on all positions at once.
    positions: Any = np.arange(count, dtype=np.uint64)
    return list(map(int, np.asarray(word(seed, episode, block, purpose, positions))))


def crc(bits: str) -> str:
    register = 0xFF
    for bit in bits:
        register = (register << 1 & 0xFF) ^ (0x07 if register >> 7 != int(bit) else 0)
    return f"{register:08b}"


def dac_word(code: int, knots: Sequence[int]) -> int:
    index, fraction = divmod(code, 256)
    return (knots[index] * (256 - fraction) + knots[index + 1] * fraction + 128) // 256


def widths(setup: pb.CodebookSetup) -> list[int]:
    """Return the bits of m* and of each k, or of each level that is written."""
    if setup.rule == pb.UPDATE_RULE_WRITE:
        return [(len(setup.levels) // 2 - 1).bit_length()] * ((1 + setup.probes) * setup.groups)
    steered = setup.size if setup.rule == pb.UPDATE_RULE_DIRECTION else 0
    return [(count - 1).bit_length() for count in [setup.size] + [setup.directions] * steered]


def settled_ns(setup: pb.CodebookSetup, reconfig_ns: int) -> list[int]:
    """Return when each codeword of a sounding has settled."""
    first = 0 if setup.rule == pb.UPDATE_RULE_WRITE else 1
    return [(m + first) * reconfig_ns for m in range(setup.size)]


def frame_bits(setup: pb.CodebookSetup) -> int:
    return len(encode(setup, [0] * len(widths(setup))))


def encode(setup: pb.CodebookSetup, fields: Sequence[int]) -> str:
    """Return the frame of m* and each k as a string of 0 and 1, without padding."""
    bits = "".join(f"{v:0{n}b}" for v, n in zip(fields, widths(setup), strict=True) if n)
    return bits + crc(bits) if bits and setup.crc_bits else bits


def decode(setup: pb.CodebookSetup, bits: str) -> list[int] | None:
    """Return m* and each k, in range or not, or None if the CRC fails."""
    if bits and setup.crc_bits and crc(bits[:-8]) != bits[-8:]:
        return None
    fields, at = [], 0
    for width in widths(setup):
        fields.append(int(bits[at : at + width] or "0", 2))
        at += width
    return fields


def to_bytes(bits: str) -> bytes:
    count = -(-len(bits) // 8)
    return int("0" + bits.ljust(8 * count, "0"), 2).to_bytes(count)


def to_bits(payload: bytes) -> str:
    return "".join(f"{byte:08b}" for byte in payload)


def pack16(values: Sequence[int]) -> bytes:
    return b"".join(value.to_bytes(2, "little") for value in values)


def integers(data: bytes, size: int) -> list[int]:
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


class Lane:
    """One episode's codebook: `codes` is M lists of G codes."""

    def __init__(self, setup: pb.CodebookSetup, episode: int) -> None:
        self._setup, self._episode = setup, episode
        self.block = 0
        self.codes = self._start_over()

    def deliver(self, bits: str | None) -> tuple[int, list[int]]:
        """Take a frame, or None for a lost one. Returns the index and the codeword applied.

        A written codeword has the index −1, unless it is the one last sounded.
        """
        setup = self._setup
        fields = None if bits is None else decode(setup, bits)
        if setup.rule == pb.UPDATE_RULE_WRITE:
            return self._write(fields)
        chosen = fields[0] if fields and fields[0] < setup.size else setup.size - 1
        applied = self.codes[chosen]
        self.block += 1
        if setup.resync_blocks and self.block % setup.resync_blocks == 0:
            self.codes = self._start_over()
        elif setup.rule == pb.UPDATE_RULE_RVQ:
            self.codes = self._random()
        elif setup.rule == pb.UPDATE_RULE_RA:
            self.codes = [self._moved(applied, drawn) for drawn in self._words(2)]
        elif setup.rule == pb.UPDATE_RULE_DIRECTION and fields:
            self.codes = [
                self._moved(codes, self._direction(k)) if k < setup.directions else codes
                for codes, k in zip(self.codes, fields[1:], strict=True)
            ]
        return chosen, applied

    def _write(self, fields: list[int] | None) -> tuple[int, list[int]]:
        levels, last = integers(self._setup.levels, 2), self.codes[-1]
        written = self._rows([levels[field] for field in fields or ()]) or [last]
        self.block, self.codes = self.block + 1, written + self.codes[len(written) :]
        return self._setup.size - 1 if written[0] == last else -1, written[0]

    def _direction(self, k: int) -> list[int]:
        return words(self._setup.direction_seed, 0, k, 3, self._setup.groups)

    def _moved(self, codes: list[int], drawn: list[int]) -> list[int]:
        delta = self._setup.step_codes
        steps = ((w * (2 * delta + 1) >> 32) - delta for w in drawn)
        return [min(max(code + step, 0), 65535) for code, step in zip(codes, steps, strict=True)]

    def _words(self, purpose: int) -> Matrix:
        setup = self._setup
        return self._rows(
            words(setup.seed, self._episode, self.block, purpose, setup.size * setup.groups)
        )

    def _rows(self, flat: list[int]) -> Matrix:
        groups = self._setup.groups
        return [flat[at : at + groups] for at in range(0, len(flat), groups)]

    def _random(self) -> Matrix:
        return [[w >> 16 for w in drawn] for drawn in self._words(1)]

    def _start_over(self) -> Matrix:
        if not self._setup.initial_codes:
            return self._random()
        return self._rows(integers(self._setup.initial_codes, 2))
