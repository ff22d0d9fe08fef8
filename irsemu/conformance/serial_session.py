"""A board's serial line under test. Packets are made and read here, apart from the bridge."""

import random
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from irs_link.v1 import link_pb2
from irs_link.waiting import Countdown
from irs_node.fpga.simulator import Simulator
from irsemu.conformance import reference
from irsemu.conformance.cases import Failure, Inapplicable, Settings, Silence, expect, require
from irsemu.conformance.target import RVQ

if TYPE_CHECKING:
    from irs_node.fpga.line import SerialLine

HELLO, INITIAL, KNOTS, SETUP, START, FRAME, FEATURES, LEVELS, OPTIONS, STEP = range(1, 11)
OK, BAD_COMMAND, NO_SESSION, BAD_SETTINGS = range(4)
FLAG = b"\x7e"


class Greeting(NamedTuple):
    version: int
    max_size: int
    max_groups: int
    clock_hz: int
    reconfig_clocks: int


class Features(NamedTuple):
    version: int
    max_level_bits: int
    max_groups: int
    states: int
    safe_word: int
    slot_clocks: int
    group_clocks: int
    mapped_group_clocks: int


def with_crc(body: bytes) -> bytes:
    register = 0xFFFF
    for byte in body:
        register ^= byte << 8
        for _ in range(8):
            register = (register << 1 ^ (0x1021 if register >> 15 else 0)) & 0xFFFF
    return body + (register ^ 0xFFFF).to_bytes(2)


def on_the_wire(packet: bytes) -> bytes:
    return FLAG + packet.replace(b"\x7d", b"\x7d\x5d").replace(FLAG, b"\x7d\x5e") + FLAG


class SerialTarget:
    """A board that has just been greeted. `features` is None for one of version 1.

    Nothing is sent twice unless a case means it, so the line must be a clean one.
    """

    def __init__(self, line: "SerialLine", simulator: Simulator | None, settings: Settings) -> None:
        self._line, self.simulator, self.settings = line, simulator, settings
        self.rng, self.number = random.Random(2205), 0
        # The longest that the board may work on a command, by its own clock.
        self.work_s = 0.0
        self._unread = self._unsent = b""

    @contextmanager
    def connected(self) -> Iterator[Self]:
        try:
            self._port = self._line.opened()
            # A failed case may have left a reply on its way.
            countdown = Countdown(self._line.timeout_s)
            while self._port.read(1 << 16) and not countdown.has_run_out():
                pass
            self._greet()
            try:
                yield self
            finally:
                # Whatever the case found, the surface is left at rest.
                with suppress(Failure):
                    self.ask(HELLO, reply_bytes=11)
        except (OSError, ValueError) as error:
            raise Failure("the serial line", "a connection", error) from None

    def _greet(self) -> None:
        self.greeting = Greeting(*struct.unpack("<BBBII", self.ask(HELLO, reply_bytes=11)))
        require(all(self.greeting), "HELLO's reply", "no field of 0", self.greeting)
        self.features: Features | None = None
        status, payload = self.exchange(FEATURES, reply_bytes=20)
        if status != BAD_COMMAND:
            expect("FEATURES' status and bytes", (OK, 20), (status, len(payload)))
            self.features = Features(*struct.unpack("<BBHHHIII", payload))

    def version_2(self) -> Features:
        if self.features is None:
            raise Inapplicable("the board speaks version 1 of the serial protocol")
        return self.features

    def pins(self) -> Simulator:
        if self.simulator is None:
            raise Inapplicable("the pins can be seen only in fpga-sim, or with --rtl")
        return self.simulator

    def packet(self, command: int, arguments: bytes = b"", number: int | None = None) -> bytes:
        """Return a command with its CRC, under the next sequence number or else `number`."""
        self.number = (self.number + 1) % 256 if number is None else number
        return with_crc(bytes((self.number, command)) + arguments)

    def write(self, data: bytes) -> None:
        """Put bytes before the next command. They go out with it, in one piece."""
        self._unsent += data

    def exchange(
        self, command: int, arguments: bytes = b"", reply_bytes: int = 0, number: int | None = None
    ) -> tuple[int, bytes]:
        """Return the status and the payload of a command's reply."""
        self.write(on_the_wire(self.packet(command, arguments, number)))
        where = f"the reply to command {command}, sequence number {self.number}"
        wire = self._next_packet(where, self._send(), reply_bytes + 6)
        packet = wire.replace(b"\x7d\x5e", FLAG).replace(b"\x7d\x5d", b"\x7d")
        is_whole = len(packet) >= 4 and on_the_wire(with_crc(packet[:-2]))[1:-1] == wire
        require(is_whole, where, "its escapes and its CRC", wire.hex(" "))
        expect(f"{where}: its sequence number", self.number, packet[0])
        return packet[1], packet[2:-2]

    def ask(
        self, command: int, arguments: bytes = b"", reply_bytes: int = 0, number: int | None = None
    ) -> bytes:
        """Return the payload of a command that must be carried out."""
        status, payload = self.exchange(command, arguments, reply_bytes, number)
        expect(f"command {command}: status and bytes", (OK, reply_bytes), (status, len(payload)))
        return payload

    def _send(self) -> int:
        data, self._unsent = self._unsent, b""
        # A write has a time limit, and a line may be slow.
        for at in range(0, len(data), 1024):
            self._port.write(data[at : at + 1024])
        return len(data)

    def _next_packet(self, where: str, sent_bytes: int, due_bytes: int) -> bytes:
        line = self._line
        patience_s = line.timeout_s + line.needed_s(self.work_s, sent_bytes + 2 * due_bytes)
        countdown = Countdown(patience_s)
        while FLAG not in (begun := self._unread.lstrip(FLAG)):
            if countdown.has_run_out():
                raise Silence(where, "a packet", f"{len(begun)} bytes in {patience_s:.1f} s")
            self._unread += self._port.read(max(1, due_bytes - len(self._unread)))
        require(self._unread[:1] == FLAG, where, "7e first", self._unread[:20].hex(" "))
        wire, _, self._unread = begun.partition(FLAG)
        return wire

    def pass_clocks(self, clocks: int) -> None:
        """Let so many pass before the next command. A simulator's run only while the line does."""
        if self.simulator is None:
            time.sleep(1.1 * clocks / self.greeting.clock_hz)
        clocks_per_bit = self.simulator.design.values["CLOCKS_PER_BIT"] if self.simulator else 4
        self.write(FLAG * (1 + clocks // (10 * clocks_per_bit)))

    def fewest_clocks(self, groups: int, has_knots: bool = False) -> int:
        """Return the shortest T_reconf that the board states."""
        if (features := self.features) is None:
            return self.greeting.reconfig_clocks
        each = features.mapped_group_clocks if has_knots else features.group_clocks
        return features.slot_clocks + groups * each

    def options(
        self, stepped: int = 0, level_bits: int = 0, probes: int = 0, watchdog_clocks: int = 0
    ) -> None:
        self.ask(OPTIONS, struct.pack("<BBBI", stepped, level_bits, probes, watchdog_clocks))

    def session(self, size: int = 2, groups: int = 2, **others: Any) -> "SerialSession":
        """Return a session that is not set up yet, within the board's limits."""
        limits = self.features or self.greeting
        size, groups = min(size, self.greeting.max_size), min(groups, limits.max_groups)
        return SerialSession(self, size, groups, **others)


class SerialSession:
    """A codebook under RVQ beside the reference, so that a block too many or too few shows."""

    def __init__(
        self,
        board: SerialTarget,
        size: int,
        groups: int,
        clocks: int = 0,
        initial_codes: bytes = b"",
        knots: bytes = b"",
    ) -> None:
        self._board, self._knots, self.size, self.groups = board, knots, size, groups
        self.clocks = clocks or board.fewest_clocks(groups, bool(knots))
        self._codebook = link_pb2.CodebookSetup(
            rule=RVQ,
            size=size,
            groups=groups,
            seed=7,
            initial_codes=initial_codes[: 2 * size * groups],
        )

    def settings(self, **changes: int) -> bytes:
        """Return SETUP's arguments."""
        flags = bool(self._codebook.initial_codes) + 2 * bool(self._knots)
        fields = {"rule": RVQ, "flags": flags, "last_codeword": self.size - 1}
        fields |= {"last_group": self.groups - 1, "last_direction": 0, "step_codes": 0}
        fields |= {"seed": 7, "direction_seed": 0, "resync_blocks": 0, "clocks": self.clocks}
        return struct.pack("<BBBBHHIIII", *(fields | changes).values())

    def set_up(self, stepped: bool = False) -> Self:
        board = self._board
        board.work_s = (self.size + 1) * (self.clocks + 100 * self.groups) / board.greeting.clock_hz
        for command, table in ((INITIAL, self._codebook.initial_codes), (KNOTS, self._knots)):
            # The longest pieces that a command can hold, and the last one first.
            for at in reversed(range(0, len(table), 248)):
                board.ask(command, struct.pack("<H", at // 2) + table[at : at + 248])
        if stepped:
            board.options(stepped=1)
        board.ask(SETUP, self.settings())
        return self

    def start(self) -> Self:
        self._lane = reference.Lane(self._codebook, 0x7E7D5E5D)
        self._check(
            START, struct.pack("<I", 0x7E7D5E5D), self._slots(self._lane.codes, self.clocks)
        )
        return self

    def frame(self) -> bytes:
        """Return FRAME's arguments for codeword 0."""
        return b"\0" + reference.to_bytes(reference.encode(self._codebook, [0]))

    def play(self, number: int | None = None) -> Self:
        """Play one block, on codeword 0."""
        _, applied = self._lane.deliver(reference.encode(self._codebook, [0]))
        due = self._slots([applied], self.clocks if self.size > 1 else 0)
        self._check(FRAME, self.frame(), due + self._slots(self._lane.codes, self.clocks), number)
        return self

    def step(self, codeword: int) -> None:
        self._check(STEP, bytes([codeword]), self._slots([self._lane.codes[codeword]], self.clocks))

    def repeat(self) -> None:
        """Send the last command again. Its reply must be the same."""
        self._check(*self._last, self._board.number, "when sent again")

    def _slots(self, codewords: reference.Matrix, clocks: int) -> bytes:
        knots, slots = reference.integers(self._knots, 2), b""
        for codes in codewords:
            for code in codes:
                slots += reference.pack16(
                    [code, reference.dac_word(code, knots)] if knots else [code]
                )
            slots += clocks.to_bytes(4, "little")
        return slots

    def _check(
        self, command: int, arguments: bytes, due: bytes, number: int | None = None, when: str = ""
    ) -> None:
        self._last = command, arguments, due
        payload = self._board.ask(command, arguments, len(due), number)
        where = f"M = {self.size}, G = {self.groups}, block {self._lane.block}: command {command}"
        expect(f"{where} {when or 'once'}, its payload", list(due), list(payload))
