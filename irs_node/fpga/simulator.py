"""The Verilog under Verilator, behind a socket:// URL."""

import struct
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from irs_link.errors import InputError, ProtocolError, Refusal, RunError
from irs_node.fpga.compiler import Design, build
from irs_node.fpga.pins import Pulse

# The fewest clocks that a busy machine is taken to simulate in a second.
_SLOWEST_HZ = 500_000


class Simulator:
    """A running board. `url` is its serial port, and `slowdown` how much slower it may be."""

    def __init__(self, design: Design, url: str, orders: IO[bytes], answers: IO[bytes]) -> None:
        self.design, self.url, self._orders, self._answers = design, url, orders, answers
        self.baud = max(1, design.values["CLOCK_HZ"] // design.values["CLOCKS_PER_BIT"])
        self.slowdown = max(1.0, design.values["CLOCK_HZ"] / _SLOWEST_HZ)
        self._turn = threading.Lock()

    def reset(self) -> None:
        """Pulse `rst`."""
        self._order(b"r")

    def pulses(self, groups: int) -> list[Pulse]:
        """Return the latch's pulses since the last call, with the words of the first `groups`."""
        with self._turn:
            self._order(b"p", groups)
            lines = iter(lambda: self._answers.readline().strip(), b"")
            return [Pulse.parse(line.decode()) for line in lines]

    def last_exchange(self) -> tuple[int, int]:
        """Return the clocks at which the host's last byte began, and the answer to it."""
        with self._turn:
            self._order(b"e")
            asked, answered = map(int, self._answers.readline().split() or (0, 0))
            return asked, answered

    def _order(self, kind: bytes, number: int = 0) -> None:
        try:
            self._orders.write(struct.pack("<cH", kind, number))
            self._orders.flush()
        except OSError:
            raise ProtocolError(Refusal.BOARD_LOST, "the FPGA's simulator has ended") from None


@contextmanager
def simulated_board(
    design: Design | None = None, waveform: Path | None = None
) -> Iterator[Simulator]:
    """Run the simulator. It cannot outlive this process."""
    design = design or Design()
    executable = build(design).resolve()
    if waveform is not None:
        try:
            waveform.touch(exist_ok=False)
        except OSError as error:
            raise InputError(f"cannot create {waveform}: {error.strerror}") from None
    line = (str(design.values[name]) for name in ("CLOCK_HZ", "CLOCKS_PER_BIT"))
    command = [str(executable), *line, str(waveform.resolve()) if waveform else ""]
    # $readmemh finds its files beside the Verilog.
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=design.rtl
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        port = process.stdout.readline().strip()
        if not port.isdigit():
            raise RunError(f"the simulator {executable} did not start")
        yield Simulator(design, f"socket://127.0.0.1:{int(port)}", process.stdin, process.stdout)
    finally:
        with suppress(OSError):
            process.stdin.close()
        process.stdout.close()
        process.wait()
