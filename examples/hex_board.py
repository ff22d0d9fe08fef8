"""A 16 × 16 one-bit board that takes its pattern as 64 hex digits on a serial line."""

import os

import serial

import irsemu


class HexBoard(irsemu.Driver):
    max_groups, states, reconfig_us = 256, 2, 10_000

    def __init__(self) -> None:
        self.port = serial.serial_for_url(os.environ["BOARD_PORT"], 115200, timeout=1)

    def ask(self, command: str) -> str:
        self.port.write(f"{command}\n".encode())
        return self.port.readline().decode().strip()

    def apply(self, words: list[int]) -> None:
        bits = "".join(map(str, words)).ljust(256, "0")
        if (answer := self.ask(f"SET {int(bits, 2):064X}")) != "OK":
            raise OSError(f"the board answered {answer!r}")

    def read_back(self) -> list[int]:
        return [int(bit) for bit in f"{int(self.ask('GET'), 16):0256b}"]

    def close(self) -> None:
        self.port.close()
