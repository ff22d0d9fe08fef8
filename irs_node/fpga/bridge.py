"""A board at the end of a serial line. This only repacks messages: the board computes it all."""

import logging
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from irs_link.arrays import U16, U32, Array, Bools, pack
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.frames import FrameLayout
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2
from irs_node.core import TIMEOUT_S, Board, extra_reply_ms, warn_unsafe
from irs_node.fpga.line import Command, SerialLine, UnknownCommand
from irs_node.fpga.pins import Pulse

_HELLO = struct.Struct("<BBBII")
_FEATURES = struct.Struct("<BBHHHIII")
_OPTIONS = struct.Struct("<BBBI")
_SETUP = struct.Struct("<BBBBHHIIII")
_TABLE_CHUNK_BYTES = 240
_UPDATE_CYCLES_PER_ENTRY = 64
# The board's watchdog hears from a bridge that has nothing to say this often.
_HEARTBEAT_S = 1.0


class _Features(NamedTuple):
    """The reply to FEATURES."""

    version: int
    max_level_bits: int
    max_groups: int
    states: int = 0
    safe_word: int = 0
    slot_cycles: int = 0
    group_cycles: int = 0
    mapped_group_cycles: int = 0


class SerialBoard(Board):
    """One lane and one session at a time. `pulses` is a simulator's view of the SPI pins."""

    def __init__(
        self, line: SerialLine, name: str, pulses: Callable[[int], list[Pulse]] | None = None
    ) -> None:
        self._line, self._name, self._pulses = line, name, pulses
        self._groups, self._slot_s = 0, 0.0
        # A session's thread, the heartbeat and a server that is stopping share the line.
        self._turn, self._is_closed = threading.RLock(), False
        self._over = threading.Event()
        self._over.set()
        self._has_rested = True
        self._greet()
        if self._features.version == 1:
            logging.getLogger("irsemu").warning(
                "note: the board on %s speaks serial version 1, so it does not hold a codeword "
                "for the data phase and has no safe state",
                line.url,
            )

    @contextmanager
    def _using_line(self) -> Iterator[None]:
        with self._turn:
            if self._is_closed:
                raise ProtocolError(Refusal.BOARD_LOST, f"the bridge to {self._name} is stopping")
            yield

    def _ask(
        self, command: Command, arguments: bytes, reply_bytes: int, work_s: float = 0
    ) -> bytes:
        with self._using_line():
            return self._line.ask(command, arguments, reply_bytes, work_s)

    def _hello(self) -> bytes:
        """End whatever session the board has, which puts its surface to rest."""
        return self._line.ask(Command.HELLO, b"", _HELLO.size, self._slot_s)

    def _greet(self) -> None:
        with self._using_line():
            version, *limits = _HELLO.unpack(self._hello())
        self._max_size, max_groups, self._clock_hz, self._fewest_cycles = limits
        if version != 1 or not self._clock_hz:
            raise ProtocolError(
                Refusal.BOARD_REPLY,
                f"the board on {self._line.url} answers HELLO with version {version} and a clock "
                f"of {self._clock_hz} Hz; this bridge needs version 1 and a clock",
            )
        self._features = _Features(1, 0, max_groups)
        with suppress(UnknownCommand):
            self._features = _Features(*_FEATURES.unpack(self._ask_features()))

    def _ask_features(self) -> bytes:
        return self._ask(Command.FEATURES, b"", _FEATURES.size)

    def _ns(self, cycles: int) -> int:
        return int(-(-cycles * 10**9 // self._clock_hz))

    def describe(self) -> pb.BoardDescription:
        features = self._features
        return pb.BoardDescription(
            name=self._name,
            reconfig_ns=self._ns(self._fewest_cycles),
            max_lanes=1,
            max_size=self._max_size,
            max_groups=features.max_groups,
            max_directions=1 << 16,
            max_sessions=1,
            max_level_bits=features.max_level_bits,
            steps=features.version > 1,
            safe_word=features.safe_word,
            states=features.states,
            reads_back=self._pulses is not None,
            extra_reply_ms=extra_reply_ms(self._line.timeout_s),
        )

    def set_up(self, setup: pb.BoardSetup) -> int:
        self._greet()
        book, features = setup.codebook, self._features
        self._size, self._groups, self._has_words = book.size, book.groups, bool(setup.dac_knots)
        if setup.read_back:
            self.read_back()
        group_cycles = features.mapped_group_cycles if self._has_words else features.group_cycles
        cycles = max(
            self._fewest_cycles,
            features.slot_cycles + book.groups * group_cycles,
            -(-setup.reconfig_ns * self._clock_hz // 10**9),
        )
        if book.size * self._ns(cycles) >= 1 << 32:
            raise ProtocolError(Refusal.LIMIT, "a sounding would take over 2^32 ns")
        self._slot_s = cycles / self._clock_hz
        work_cycles = (book.size + 1) * (cycles + book.groups * _UPDATE_CYCLES_PER_ENTRY)
        self._work_s: float = work_cycles / self._clock_hz
        self._send(setup, cycles)
        # One reconfiguration in a reply: each group's code (and word), then the clocks it took.
        self._slot = np.dtype(
            [("groups", U16, (book.groups, 1 + self._has_words)), ("cycles", U32)]
        )
        if features.version > 1:
            self._over = threading.Event()
            threading.Thread(target=self._beat, args=(self._over,), daemon=True).start()
        return self._ns(cycles)

    def longest_reply_s(self) -> float:
        # A frame is shorter than its reply. A failure is followed by a try at HELLO.
        count_bytes = 2 * (self._size + 1) * self._slot.itemsize
        return 2 * self._line.timeout_s + self._line.needed_s(self._work_s, count_bytes)

    def _send(self, setup: pb.BoardSetup, cycles: int) -> None:
        book = setup.codebook
        level_bits = FrameLayout.of(book).level_bits
        for command, table in (
            (Command.INITIAL, book.initial_codes),
            (Command.KNOTS, setup.dac_knots),
            (Command.LEVELS, book.levels if level_bits else b""),
        ):
            for at in range(0, len(table), _TABLE_CHUNK_BYTES):
                chunk = table[at : at + _TABLE_CHUNK_BYTES]
                self._ask(command, struct.pack("<H", at // 2) + chunk, 0)
        if self._features.version > 1:
            watchdog_s = max(self._line.timeout_s, TIMEOUT_S) + 1.5 * _HEARTBEAT_S
            watchdog = min(int(watchdog_s * self._clock_hz), 2**32 - 1)
            options = setup.stepped, level_bits, book.probes if level_bits else 0, watchdog
            self._ask(Command.OPTIONS, _OPTIONS.pack(*options), 0)
        flags = bool(book.initial_codes) | bool(setup.dac_knots) << 1 | bool(book.crc_bits) << 2
        directions = book.directions if book.rule == link_pb2.UPDATE_RULE_DIRECTION else 1
        settings = _SETUP.pack(
            *(book.rule, flags, book.size - 1, book.groups - 1, directions - 1, book.step_codes),
            *(book.seed, book.direction_seed, book.resync_blocks, cycles),
        )
        self._ask(Command.SETUP, settings, 0, self._slot_s)

    def _beat(self, over: threading.Event) -> None:
        while not over.wait(_HEARTBEAT_S / 4):
            if time.monotonic() > self._line.last_used + _HEARTBEAT_S:
                # The session's next command meets the same fault, and reports it.
                with suppress(ProtocolError):
                    self._ask_features()

    def end(self) -> None:
        with self._turn:
            if self._over.is_set():
                return
            self._over.set()
            try:
                self._hello()
                self._has_rested = True
            except ProtocolError:
                self._has_rested = False
                warn_unsafe("the board does not answer. If it has power, its watchdog will do so")

    @property
    def is_safe(self) -> bool:
        return self._has_rested

    def close(self) -> None:
        # Set before waiting for the line, so that nothing but HELLO follows what is under way.
        self._is_closed = True
        self.end()

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        self._sounded(
            self._slots(Command.START, struct.pack("<I", first_episode), self._size), reply
        )

    def step(self, codeword: int, reply: pb.Stepped) -> None:
        self._report(self._slots(Command.STEP, bytes([codeword]), 1), reply)

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        arguments = bytes([lost is not None and bool(lost[0])]) + payload.tobytes()
        slots = self._slots(Command.FRAME, arguments, 1 + self._size)
        reply.final_ns = pack(self._report(slots[:1], reply), U32)
        self._sounded(slots[1:], reply.next)

    def read_back(self) -> pb.Outputs:
        pulses = self._pulses(self._groups) if self._pulses else []
        return pb.Outputs(latches=[p.latch(self._features.states, self._clock_hz) for p in pulses])

    def _slots(self, command: Command, arguments: bytes, count: int) -> Array:
        data = self._ask(command, arguments, count * self._slot.itemsize, self._work_s)
        return np.frombuffer(data, self._slot)

    def _sounded(self, slots: Array, reply: pb.Sounding) -> None:
        reply.settled_ns = pack(self._report(slots, reply).cumsum(), U32)

    def _report(self, slots: Array, reply: pb.Sounding | pb.Applied | pb.Stepped) -> Array:
        """Fill in the codes and words, and return each slot's duration in ns."""
        reply.codes = pack(slots["groups"][..., 0], U16)
        if self._has_words:
            reply.words = pack(slots["groups"][..., 1], U16)
        return np.array([self._ns(cycles) for cycles in slots["cycles"].tolist()])
