"""A board at the end of a serial line. This only repacks messages: the board computes it all."""

import struct

import numpy as np

from irs_link.arrays import U16, U32, Array, Bools, pack
from irs_link.errors import ProtocolError, Refusal
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2
from irs_node.fpga.line import Command, SerialLine

SERIAL_VERSION = 1

_HELLO = struct.Struct("<BBBII")
_SETUP = struct.Struct("<BBBBHHIIII")
_TABLE_CHUNK_BYTES = 240
_UPDATE_CYCLES_PER_ENTRY = 64


class SerialBoard:
    """One lane and one session at a time."""

    def __init__(self, line: SerialLine, name: str) -> None:
        self._line, self._name = line, name
        self._hello()

    def _hello(self) -> None:
        """End whatever session the board has, and learn its limits."""
        version, *limits = _HELLO.unpack(self._line.ask(Command.HELLO, b"", _HELLO.size))
        self._max_size, self._max_groups, self._clock_hz, self._fewest_cycles = limits
        if version != SERIAL_VERSION or not self._clock_hz:
            raise ProtocolError(
                Refusal.BOARD_REPLY,
                f"the board on {self._line.url} speaks serial version {version} with a clock of "
                f"{self._clock_hz} Hz; this bridge speaks version {SERIAL_VERSION}",
            )

    def _ns(self, cycles: int) -> int:
        return int(-(-cycles * 10**9 // self._clock_hz))

    def describe(self) -> pb.BoardDescription:
        return pb.BoardDescription(
            name=self._name,
            reconfig_ns=self._ns(self._fewest_cycles),
            max_lanes=1,
            max_size=self._max_size,
            max_groups=self._max_groups,
            max_directions=1 << 16,
            max_sessions=1,
        )

    def set_up(self, setup: pb.BoardSetup) -> int:
        self._hello()
        book = setup.codebook
        for command, table in (
            (Command.INITIAL, book.initial_codes),
            (Command.KNOTS, setup.dac_knots),
        ):
            for at in range(0, len(table), _TABLE_CHUNK_BYTES):
                chunk = table[at : at + _TABLE_CHUNK_BYTES]
                self._line.ask(command, struct.pack("<H", at // 2) + chunk, 0)
        cycles = max(self._fewest_cycles, -(-setup.reconfig_ns * self._clock_hz // 10**9))
        flags = bool(book.initial_codes) | bool(setup.dac_knots) << 1 | bool(book.crc_bits) << 2
        directions = book.directions if book.rule == link_pb2.UPDATE_RULE_DIRECTION else 1
        settings = _SETUP.pack(
            *(book.rule, flags, book.size - 1, book.groups - 1, directions - 1, book.step_codes),
            *(book.seed, book.direction_seed, book.resync_blocks, cycles),
        )
        self._line.ask(Command.SETUP, settings, 0)
        self._size, self._has_words = book.size, bool(setup.dac_knots)
        # One reconfiguration in a reply: each group's code (and word), then the clocks it took.
        self._slot = np.dtype(
            [("groups", U16, (book.groups, 1 + self._has_words)), ("cycles", U32)]
        )
        work_cycles = (book.size + 1) * (cycles + book.groups * _UPDATE_CYCLES_PER_ENTRY)
        self._work_s = work_cycles / self._clock_hz
        return self._ns(cycles)

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        self._sounded(
            self._slots(Command.START, struct.pack("<I", first_episode), self._size), reply
        )

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        arguments = bytes([lost is not None and bool(lost[0])]) + payload.tobytes()
        slots = self._slots(Command.FRAME, arguments, 1 + self._size)
        reply.final_ns = pack(self._report(slots[:1], reply), U32)
        self._sounded(slots[1:], reply.next)

    def _slots(self, command: Command, arguments: bytes, count: int) -> Array:
        data = self._line.ask(command, arguments, count * self._slot.itemsize, self._work_s)
        return np.frombuffer(data, self._slot)

    def _sounded(self, slots: Array, reply: pb.Sounding) -> None:
        reply.settled_ns = pack(self._report(slots, reply).cumsum(), U32)

    def _report(self, slots: Array, reply: pb.Sounding | pb.Applied) -> Array:
        """Fill in the codes and words, and return each slot's duration in ns."""
        reply.codes = pack(slots["groups"][..., 0], U16)
        if self._has_words:
            reply.words = pack(slots["groups"][..., 1], U16)
        return np.array([self._ns(cycles) for cycles in slots["cycles"].tolist()])
