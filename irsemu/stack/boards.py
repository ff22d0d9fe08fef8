"""Boards by name: software, the simulated FPGA, a serial port, or a user's driver."""

import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from irs_link.errors import InputError, missing_extra
from irs_node.core import Board
from irs_node.driver import DrivenBoard, Driver
from irs_node.fpga.simulator import simulated_board
from irs_node.software import SoftwareBoard
from irsemu.inputs.classes import describe_error, load_class, read_code

SIMULATED = "fpga-sim"


def is_fpga(name: str) -> bool:
    """Say whether this names the simulated FPGA, a serial device or a pyserial URL."""
    device = re.match(r"\.{0,2}/|COM\d+(@|$)", name) and ".py:" not in name
    return name == SIMULATED or "://" in name or bool(device)


def open_board(
    name: str, stack: ExitStack, reconfig_us: float = 0.0, waveform: Path | None = None
) -> Callable[[], Board]:
    """Return what gives each session its board. `stack` releases the hardware."""
    if waveform is not None and name != SIMULATED:
        raise InputError(f"--waveform needs --board {SIMULATED}")
    if not 0 <= reconfig_us <= 1e6 or (reconfig_us and name != "software"):
        raise InputError("--reconfig-us is for the software board, from 0 to 1000000")
    if name == "software":
        return lambda: SoftwareBoard(round(reconfig_us * 1000))
    board = _fpga(name, stack, waveform) if is_fpga(name) else _driven(name, stack)
    return lambda: board


def _fpga(name: str, stack: ExitStack, waveform: Path | None) -> Board:
    try:
        from irs_node.fpga.bridge import SerialBoard
        from irs_node.fpga.line import SerialLine
    except ModuleNotFoundError as error:
        raise missing_extra(error, "fpga") from None
    url = stack.enter_context(simulated_board(waveform)) if name == SIMULATED else name
    line = stack.enter_context(closing(SerialLine(url)))
    return SerialBoard(
        line, "FPGA, simulated by Verilator" if name == SIMULATED else f"FPGA on {url}"
    )


def _driven(name: str, stack: ExitStack) -> Board:
    if ":" not in name:
        raise InputError(
            f"--board {name}: give software, {SIMULATED}, a serial device or URL, or module:Class"
        )
    code = read_code(name)
    kind = load_class(name, code, Driver)  # type: ignore[type-abstract]
    stack.enter_context(code.active())
    try:
        driver = kind()
    except Exception as error:
        raise InputError(f"{name}: cannot start the driver: {describe_error(error)}") from None
    return DrivenBoard(stack.enter_context(closing(driver)))
