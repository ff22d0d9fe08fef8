"""The serial line to a board: framed, checked packets, each carried out exactly once."""

import binascii
import re
import time
from contextlib import suppress
from enum import IntEnum

import serial

from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.waiting import Countdown
from irs_node.core import TIMEOUT_S

DEFAULT_BAUD = 1_000_000

_FLAG = b"\x7e"
_STATUSES = {
    1: "it did not know the command",
    2: "it has no session, so it was reset or heard nothing for too long",
    3: "it refused the settings",
}
# Beyond its time on the wire, each try is awaited for this share of the time-out.
_TRIES = 14
_POLL_S = 0.02


class Command(IntEnum):
    HELLO = 1
    INITIAL = 2
    KNOTS = 3
    SETUP = 4
    START = 5
    FRAME = 6
    # Since version 2.
    FEATURES = 7
    LEVELS = 8
    OPTIONS = 9
    STEP = 10


class UnknownCommand(ProtocolError):
    """The board did not know a command."""


def _crc(body: bytes) -> bytes:
    # Inverted, or else a zero byte lost or gained at a packet's end would pass the check.
    return (binascii.crc_hqx(body, 0xFFFF) ^ 0xFFFF).to_bytes(2)


def wrap(body: bytes) -> bytes:
    """Return a packet as it goes on the wire."""
    escaped = (body + _crc(body)).replace(b"\x7d", b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e")
    return _FLAG + escaped + _FLAG


def unwrap(between_flags: bytes) -> bytes | None:
    """Return a packet's body, or None if it is damaged."""
    plain = between_flags.replace(b"\x7d\x5e", _FLAG).replace(b"\x7d\x5d", b"\x7d")
    return plain[:-2] if len(plain) >= 4 and _crc(plain[:-2]) == plain[-2:] else None


class SerialLine:
    """A device or a pyserial URL, with an optional @BAUD. It reopens after being unplugged.

    A simulated board may take `slowdown` times as long as a real one.
    """

    def __init__(self, url: str, timeout_s: float = TIMEOUT_S, slowdown: float = 1.0) -> None:
        self.url, self.timeout_s, self._slowdown = url, timeout_s, slowdown
        address, baud = re.fullmatch(r"(.*?)(?:@([1-9]\d*))?", url, re.DOTALL).groups()  # type: ignore[union-attr]
        try:
            self._port = serial.serial_for_url(
                address,
                int(baud or DEFAULT_BAUD),
                timeout=_POLL_S,
                # pyserial refuses one there, and its socket has a limit of its own.
                write_timeout=None if address.lower().startswith("rfc2217:") else timeout_s,
                exclusive=True,
                do_not_open=True,
            )
        except (ValueError, serial.SerialException) as error:
            raise InputError(f"{url} is not a serial port or URL: {error}") from None
        self._number = 0
        self.retries = 0
        self.last_used = time.monotonic()

    def close(self) -> None:
        self._port.close()

    def ask(self, command: Command, arguments: bytes, reply_bytes: int, work_s: float = 0) -> bytes:
        """Have a command carried out, and return its reply's payload.

        `work_s` is how long the board needs for it. A retry keeps its sequence number, so the
        board answers it from memory.
        """
        try:
            return self._ask(command, arguments, reply_bytes, work_s)
        finally:
            self.last_used = time.monotonic()

    def needed_s(self, work_s: float, count_bytes: int) -> float:
        """Return the real time for the board's work, and for so many bytes on the line."""
        return self._slowdown * (work_s + 10 * count_bytes / self._port.baudrate)

    def opened(self) -> serial.SerialBase:
        """Return the port, whose reads wait only a moment. Raises OSError or ValueError."""
        if not self._port.is_open:
            self._port.open()
            # An FTDI adapter otherwise holds every reply back for 16 ms. Other ports may refuse.
            with suppress(AttributeError, NotImplementedError, ValueError, OSError):
                self._port.set_low_latency_mode(True)
        return self._port

    def _ask(self, command: Command, arguments: bytes, reply_bytes: int, work_s: float) -> bytes:
        self._number = (self._number + 1) % 256
        packet = wrap(bytes((self._number, command)) + arguments)
        needed_s = self.needed_s(work_s, len(packet) + reply_bytes)
        countdown = Countdown(self.timeout_s + needed_s)
        # What has come of a reply is kept over a retry, since it may only be slow.
        self._pending = b""
        try:
            while not countdown.has_run_out():
                self.opened().write(packet)
                deadline = time.monotonic() + needed_s + self.timeout_s / _TRIES
                if reply := self._reply(reply_bytes + 6, deadline, countdown):
                    return self._payload(command, reply, reply_bytes)
                self.retries += 1
        except (OSError, ValueError) as error:
            self._port.close()
            raise ProtocolError(
                Refusal.BOARD_LOST, f"the board on {self.url} is not connected: {error}"
            ) from None
        raise ProtocolError(
            Refusal.BOARD_LOST,
            f"the board on {self.url} gave no valid answer for {self.timeout_s:g} s. "
            "Check its power, its bitstream and the baud rate, or raise --timeout",
        )

    def _reply(self, wire_bytes: int, deadline: float, countdown: Countdown) -> bytes | None:
        """Read until this command's reply comes. Replies to earlier tries are passed over."""
        while time.monotonic() < deadline and not countdown.has_run_out():
            self._pending += self._port.read(max(1, wire_bytes - len(self._pending)))
            *packets, rest = self._pending.split(_FLAG)
            for body in map(unwrap, packets):
                if body is not None and body[0] == self._number:
                    return body
            self._pending = _FLAG + rest if packets else rest
        return None

    def _payload(self, command: Command, reply: bytes, expected_bytes: int) -> bytes:
        status, payload = reply[1], reply[2:]
        if status or len(payload) != expected_bytes:
            cause = _STATUSES.get(status, f"status {status}, with {len(payload)} bytes")
            kind = UnknownCommand if status == 1 else ProtocolError
            refusal = Refusal.BOARD_LOST if status == 2 else Refusal.BOARD_REPLY
            raise kind(refusal, f"the board on {self.url} failed {command.name}: {cause}")
        return payload
