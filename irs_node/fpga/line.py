"""The serial line to a board: framed, checked packets, each carried out exactly once."""

import binascii
import re
import time
from enum import IntEnum

import serial

from irs_link.errors import InputError, ProtocolError, Refusal

DEFAULT_BAUD = 1_000_000

_FLAG = b"\x7e"
_STATUSES = {
    1: "it did not know the command",
    2: "it has no session, so it was probably reset",
    3: "it refused the settings",
}
# A reply is awaited this long beyond its time on the wire, and all tries together this long.
# The latter is less than the channel's patience, so that the channel hears the cause.
_TRY_S = 0.25
_GIVE_UP_S = 3.5
_POLL_S = 0.02


class Command(IntEnum):
    HELLO = 1
    INITIAL = 2
    KNOTS = 3
    SETUP = 4
    START = 5
    FRAME = 6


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
    """A device or a pyserial URL, with an optional @BAUD. It reopens after being unplugged."""

    def __init__(self, url: str) -> None:
        self.url = url
        address, baud = re.fullmatch(r"(.*?)(?:@([1-9]\d*))?", url, re.DOTALL).groups()  # type: ignore[union-attr]
        try:
            self._port = serial.serial_for_url(
                address,
                int(baud or DEFAULT_BAUD),
                timeout=_POLL_S,
                write_timeout=_GIVE_UP_S,
                exclusive=True,
                do_not_open=True,
            )
        except (ValueError, serial.SerialException) as error:
            raise InputError(f"{url} is not a serial port or URL: {error}") from None
        self._number = 0
        self.retries = 0

    def close(self) -> None:
        self._port.close()

    def ask(self, command: Command, arguments: bytes, reply_bytes: int, work_s: float = 0) -> bytes:
        """Have a command carried out, and return its reply's payload.

        `work_s` is how long the board needs for it. A retry keeps its sequence number, so the
        board answers it from memory.
        """
        self._number = (self._number + 1) % 256
        packet = wrap(bytes((self._number, command)) + arguments)
        needed_s = work_s + 10 * (len(packet) + reply_bytes) / self._port.baudrate
        give_up = time.monotonic() + _GIVE_UP_S + needed_s
        try:
            if not self._port.is_open:
                self._port.open()
            while time.monotonic() < give_up:
                self._port.write(packet)
                if reply := self._reply(reply_bytes + 6, time.monotonic() + needed_s + _TRY_S):
                    return self._payload(command, reply, reply_bytes)
                self.retries += 1
        except (OSError, ValueError) as error:
            self._port.close()
            raise ProtocolError(
                Refusal.BOARD_LOST, f"the board on {self.url} is not connected: {error}"
            ) from None
        raise ProtocolError(
            Refusal.BOARD_LOST,
            f"the board on {self.url} gave no valid answer for {_GIVE_UP_S:g} s. "
            "Check its power, its bitstream and the baud rate",
        )

    def _reply(self, wire_bytes: int, deadline: float) -> bytes | None:
        """Read until this command's reply comes. Replies to earlier tries are passed over."""
        pending = b""
        while time.monotonic() < deadline:
            pending += self._port.read(max(1, wire_bytes - len(pending)))
            *packets, rest = pending.split(_FLAG)
            for body in map(unwrap, packets):
                if body is not None and body[0] == self._number:
                    return body
            pending = _FLAG + rest if packets else rest
        return None

    def _payload(self, command: Command, reply: bytes, expected_bytes: int) -> bytes:
        status, payload = reply[1], reply[2:]
        if status or len(payload) != expected_bytes:
            cause = _STATUSES.get(status, f"status {status}, with {len(payload)} bytes")
            raise ProtocolError(
                Refusal.BOARD_REPLY, f"the board on {self.url} failed {command.name}: {cause}"
            )
        return payload
