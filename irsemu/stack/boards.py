"""Boards by name: software, the simulated FPGA, a serial port, or a user's driver."""

import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from irs_link.errors import InputError, RunError, missing_extra
from irs_link.hardware import Worker
from irs_link.model import shown
from irs_link.stopping import uninterrupted
from irs_node.core import TIMEOUT_S, Board
from irs_node.driver import DrivenBoard, Driver
from irs_node.fpga.compiler import Design
from irs_node.fpga.simulator import Simulator, simulated_board
from irs_node.software import SoftwareBoard
from irsemu.inputs.classes import make_hardware
from irsemu.stack.flags import as_flags

if TYPE_CHECKING:
    from irs_node.fpga.line import SerialLine

SOFTWARE, SIMULATED = "software", "fpga-sim"


def is_simulated(name: object) -> bool:
    return isinstance(name, str) and name.partition(":")[0] == SIMULATED


def _is_serial(name: str) -> bool:
    device = re.match(r"\.{0,2}/|COM\d+(@|$)", name) and ".py:" not in name
    return "://" in name or bool(device)


def is_address(name: object) -> bool:
    """Say whether a board's name can only be meant as a server's HOST:PORT."""
    if not isinstance(name, str) or name == SOFTWARE or is_simulated(name) or _is_serial(name):
        return False
    module, _, last = name.rpartition(":")
    return not (last.isidentifier() and (module.endswith(".py") or re.match(r"[^\W\d]", module)))


# Ctrl-C, pressed again, must not come between a session and its safe word.
@uninterrupted()
def _release(board: Board) -> None:
    board.close()
    # After any other failure, the board's warning stands beside that one's message.
    if not board.is_safe and sys.exception() is None:
        raise RunError("the surface is not known to be in its safe state. Any results were kept")


@dataclass(frozen=True)
class BoardChoice:
    """A board to serve. `timeout_s` is how long its hardware may take over one step."""

    name: str | type[Driver] = SOFTWARE
    rtl: Path | None = None
    timeout_s: float | None = None
    waveform: Path | None = None
    reconfig_us: float = 0.0

    def __post_init__(self) -> None:
        for flag, value in (("--rtl", self.rtl), ("--waveform", self.waveform)):
            if value is not None and not is_simulated(self.name):
                raise InputError(f"{flag} needs the board {SIMULATED}")
        if not 0 <= self.reconfig_us <= 1e6 or (self.reconfig_us and self.name != SOFTWARE):
            raise InputError("--reconfig-us is for the software board, from 0 to 1000000")
        if self.timeout_s is not None and not 0 < self.timeout_s <= 3600:
            raise InputError(f"--timeout must be above 0 and at most 3600, not {self.timeout_s}")

    @property
    def has_serial_line(self) -> bool:
        return isinstance(self.name, str) and (is_simulated(self.name) or _is_serial(self.name))

    @property
    def design(self) -> Design:
        """The Verilog behind `fpga-sim` or `fpga-sim:NAME=VALUE,...`."""
        parameters = {}
        for setting in filter(None, str(self.name).partition(":")[2].split(",")):
            if not (parts := re.fullmatch(r"\s*(\w+)\s*=\s*([0-9][0-9_]{0,20})\s*", setting)):
                raise InputError(
                    f"{shown(setting)} is not a parameter and a whole number, as in "
                    f"{SIMULATED}:STATES=2,SPI_DIVIDER=4"
                )
            parameters[parts[1]] = int(parts[2].replace("_", ""))
        return Design(self.rtl, parameters)

    def for_states(self, states: int) -> "BoardChoice":
        """Give a simulated board the outputs that a cell needs, unless the user has chosen them."""
        if not states or not is_simulated(self.name):
            return self
        design = self.design
        if "STATES" not in design.declared:
            return self
        settings = (f"{n}={value}" for n, value in {"STATES": states, **design.parameters}.items())
        return replace(self, name=f"{SIMULATED}:{','.join(settings)}")

    def options(self) -> list[str]:
        """Return it as options of `irsemu serve irs`."""
        return as_flags({"board": self.name, "rtl": self.rtl, "timeout": self.timeout_s})

    def open(self, stack: ExitStack) -> Callable[[], Board]:
        """Return what gives each session its board. `stack` releases the hardware."""
        name, timeout_s = self.name, self.timeout_s or TIMEOUT_S
        if name == SOFTWARE:
            return lambda: SoftwareBoard(round(self.reconfig_us * 1000))
        if self.has_serial_line:
            board = self._fpga(stack)
        elif is_address(name):
            raise InputError(
                f"--board {name}: give {SOFTWARE}, {SIMULATED}, a serial device or URL, "
                "or module:Class"
            )
        else:
            worker = stack.enter_context(closing(Worker()))
            driver = make_hardware(name, Driver, worker, stack)  # type: ignore[type-abstract]
            board = DrivenBoard(driver, worker, timeout_s)
        stack.callback(_release, board)
        return lambda: board

    def open_line(self, stack: ExitStack) -> tuple["SerialLine", Simulator | None]:
        """Return a serial board's line, and the simulator behind it if that is started here."""
        try:
            from irs_node.fpga.line import SerialLine
        except ModuleNotFoundError as error:
            raise missing_extra(error, "fpga") from None
        url, slowdown, simulator = str(self.name), 1.0, None
        if is_simulated(self.name):
            simulator = stack.enter_context(simulated_board(self.design, self.waveform))
            url, slowdown = f"{simulator.url}@{simulator.baud}", simulator.slowdown
        line = SerialLine(url, self.timeout_s or TIMEOUT_S, slowdown)
        return stack.enter_context(closing(line)), simulator

    def _fpga(self, stack: ExitStack) -> Board:
        line, simulator = self.open_line(stack)
        from irs_node.fpga.bridge import SerialBoard

        if simulator is None:
            return SerialBoard(line, f"FPGA on {self.name}")
        title = "FPGA, simulated by Verilator" + (f" from {self.rtl}" if self.rtl else "")
        return SerialBoard(line, title, simulator.pulses)
