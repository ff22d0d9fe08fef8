"""The feedback frame: its layout, its codec, and what a board makes of a damaged one."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from irs_link.arrays import U8, Array, Bools, Ints, unpack
from irs_link.errors import ProtocolError, Refusal
from irs_link.v1 import link_pb2

# What stands for the chosen index where a frame wrote a codeword, and in a held block.
WRITTEN, HELD = -1, -2
# What stands for a codeword's index in the reading of a block's data, and of the safe state.
DATA, AT_REST = -1, -2


def index_bits(count: int) -> int:
    """Return ⌈log2 count⌉."""
    return (count - 1).bit_length()


@lru_cache(maxsize=8)
def _crc_terms(length: int) -> tuple[Array, int]:
    """Return what each bit of a message adds to its CRC, [length], and the CRC of all zeros."""
    terms, term, start = [], 0x07, 0xFF
    for _ in range(length):
        terms.append(term)
        term, start = (((r << 1) & 0xFF) ^ (r >> 7) * 0x07 for r in (term, start))
    return np.array(terms[::-1], U8), start


def crc8(bits: Array) -> Ints:
    """Return the CRC of each row of bits, [lanes, n] -> [lanes].

    The polynomial is x⁸ + x² + x + 1, the register starts at 0xFF and nothing is reflected.
    """
    terms, start = _crc_terms(bits.shape[1])
    crcs: Ints = np.bitwise_xor.reduce(bits * terms, axis=1).astype(np.int64) ^ start
    return crcs


class Command(NamedTuple):
    """What a board does in one block.

    `chosen` [lanes] is the codeword to apply. `directions` [lanes, M] holds k_m, or K for a
    codeword that stays; it is [lanes, 0] where nothing is steered. Under the write rule, `levels`
    [lanes, 1 + P, G] holds the frame's codewords, and `chosen` is WRITTEN where they arrived.
    """

    chosen: Ints
    directions: Ints
    levels: Ints | None = None

    @classmethod
    def writing(cls, levels: Ints) -> "Command":
        return cls(np.full(len(levels), WRITTEN), np.empty((len(levels), 0), np.int64), levels)


@dataclass(frozen=True)
class FrameLayout:
    """The frame for M = `size` codewords and K = `directions` (0 where nothing is steered)."""

    size: int
    directions: int = 0
    crc_bits: int = 0
    # b, which only the write rule has.
    level_bits: int = 0

    @classmethod
    def of(cls, setup: link_pb2.CodebookSetup) -> "FrameLayout":
        if setup.rule == link_pb2.UPDATE_RULE_WRITE:
            shape = index_bits(len(setup.levels) // 2), setup.groups, setup.probes
            return WriteLayout(setup.size, 0, setup.crc_bits, *shape)
        steers = setup.rule == link_pb2.UPDATE_RULE_DIRECTION
        return cls(setup.size, setup.directions if steers else 0, setup.crc_bits)

    @property
    def soundings(self) -> int:
        """The reconfigurations that a sounding takes."""
        return self.size

    @property
    def reconfigurations(self) -> int:
        """The most that a block can take."""
        return self.size + (self.size > 1)

    @cached_property
    def data_bits(self) -> int:
        steering = self.size * index_bits(self.directions) if self.directions else 0
        return index_bits(self.size) + steering

    @cached_property
    def bits(self) -> int:
        return self.data_bits + self.crc_bits if self.data_bits else 0

    @cached_property
    def bytes(self) -> int:
        return (self.bits + 7) // 8

    @cached_property
    def counts(self) -> Ints:
        """The number of valid values of each field, [fields]."""
        return np.array([self.size] + [self.directions] * (self.size if self.directions else 0))

    @cached_property
    def has_gaps(self) -> bool:
        """Whether some pattern of bits is out of range: M or K is not a power of two."""
        return bool((self.counts & (self.counts - 1)).any())

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """The field and the place in it of each data bit, both [data_bits]."""
        widths = [index_bits(int(count)) for count in self.counts]
        shifts = np.concatenate([np.arange(width)[::-1] for width in widths])
        return np.repeat(np.arange(len(widths)), widths), shifts

    @cached_property
    def _weights(self) -> tuple[Ints, Ints]:
        """The values of the bits of m*, and of the bits of one k."""
        chosen, direction = index_bits(self.size), index_bits(max(self.directions, 1))
        return 1 << np.arange(chosen)[::-1], 1 << np.arange(direction)[::-1]

    def encode(self, command: Command) -> Array:
        """Pack indices that are in range into frames, u8 [lanes, bytes]."""
        if self.bits <= 8 and not self.directions and not self.crc_bits:
            return (command.chosen[:, None] << (8 - self.bits)).astype(U8)[:, : self.bytes]
        fields = np.concatenate((command.chosen[:, None], command.directions), axis=1)
        field, shift = self._places
        return self._framed((fields.take(field, axis=1) >> shift) & 1)

    def _framed(self, bits: Array) -> Array:
        """Add the CRC and the padding to [lanes, data_bits]."""
        if self.bits > self.data_bits:
            bits = np.concatenate((bits, (crc8(bits)[:, None] >> np.arange(7, -1, -1)) & 1), axis=1)
        return np.packbits(bits, axis=1)

    def payload(self, frames: link_pb2.Frames, lanes: int) -> Array:
        """Return the frames as u8 [lanes, bytes], or refuse their length."""
        if frames.bits != self.bits:
            raise ProtocolError(
                Refusal.FRAME_LENGTH, f"the frame has {frames.bits} bits; it must have {self.bits}"
            )
        return unpack(frames.payload, U8, (lanes, self.bytes), "payload", Refusal.FRAME_LENGTH)

    def fields(self, payload: Array) -> Command:
        """Read the indices as they stand, in range or not."""
        bits = np.unpackbits(payload, axis=1, count=self.data_bits)
        chosen, direction = self._weights
        if not self.directions:
            return Command(bits.dot(chosen), np.empty((len(bits), 0), np.int64))
        steering = bits[:, len(chosen) :].reshape(len(bits), len(self.counts) - 1, len(direction))
        return Command(bits[:, : len(chosen)] @ chosen, steering @ direction)

    def crc_fails(self, payload: Array) -> Bools:
        """Return [lanes]: whether each frame has a CRC that does not match."""
        if self.bits == self.data_bits:
            return np.zeros(len(payload), bool)
        return crc8(np.unpackbits(payload, axis=1, count=self.bits)) != 0  # type: ignore[no-any-return]

    def decode(self, payload: Array, lost: Bools | None = None) -> Command:
        """Return what a board does with frames that may be damaged or lost ([lanes])."""
        command = self.fields(payload)
        if self.has_gaps:
            np.minimum(command.chosen, self.size - 1, out=command.chosen)
            np.minimum(command.directions, self.directions, out=command.directions)
        if self.crc_bits:
            lost = self.crc_fails(payload) if lost is None else lost | self.crc_fails(payload)
        if lost is not None:
            command.chosen[lost] = self.size - 1
            command.directions[lost] = self.directions
        return command


@dataclass(frozen=True)
class WriteLayout(FrameLayout):
    """The write rule's frame: 1 + `probes` codewords, of `level_bits` for each group."""

    groups: int = 1
    probes: int = 0

    @property
    def soundings(self) -> int:
        return self.size - 1

    @property
    def reconfigurations(self) -> int:
        return self.size

    @cached_property
    def data_bits(self) -> int:
        return (1 + self.probes) * self.groups * self.level_bits

    @cached_property
    def has_gaps(self) -> bool:
        return False

    def encode(self, command: Command) -> Array:
        assert command.levels is not None
        bits = np.unpackbits(command.levels.astype(U8)[..., None], axis=-1)[..., -self.level_bits :]
        return self._framed(bits.reshape(len(bits), -1))

    def fields(self, payload: Array) -> Command:
        bits = np.unpackbits(payload, axis=1, count=self.data_bits)
        tops = np.packbits(bits.reshape(len(bits), -1, self.groups, self.level_bits), axis=-1)
        return Command.writing((tops[..., 0] >> (8 - self.level_bits)).astype(np.int64))


def check_block(block: int, expected: int) -> None:
    """Refuse frames for any block but the one just sounded."""
    if block == expected - 1:
        raise ProtocolError(Refusal.FRAME_REPEATED, f"block {block} has had its frame")
    if block != expected:
        raise ProtocolError(
            Refusal.FRAME_BLOCK, f"the frame is for block {block}, but this is block {expected}"
        )
