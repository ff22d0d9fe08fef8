"""`irsemu apply`."""

import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from irs_link.arrays import U16, Codes, pack
from irs_link.errors import InputError, ProtocolError, RunError
from irs_link.rpc.client import RemoteBoard
from irs_link.rpc.network import Tls
from irs_link.scenario.settings import Scenario
from irs_link.stopping import uninterrupted
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2
from irsemu.commands import common as c
from irsemu.inputs.codebook import read_codebook
from irsemu.inputs.scenario import SCENARIO_FILE, parse_overrides
from irsemu.results.folders import BEST_FILE
from irsemu.runs.codebook import GivenCodebook
from irsemu.runs.options import checked
from irsemu.stack.nodes import UNFIT, Nodes, serve_board

_LOOK_S = 0.2


def apply(
    pattern: Annotated[
        Path, Argument(help="A file that --codebook reads, or a run's folder for its best.csv.")
    ],
    scenario: Annotated[
        Path | None,
        Argument(metavar="[SCENARIO]", help="Default: the scenario.toml beside the pattern."),
    ] = None,
    irs: Annotated[
        str | None,
        Option(metavar="BOARD", help="A driver's file.py:Class, a serial device, or HOST:PORT."),
    ] = None,
    row: Annotated[
        int | None, Option(min=0, help="Which of several patterns, counted from 0.")
    ] = None,
    settings: c.Settings = None,
    options: Annotated[
        list[str] | None,
        Option("--option", metavar="KEY=VALUE", help="unit or bit_order, as for --codebook."),
    ] = None,
    rtl: c.Rtl = None,
    timeout: c.Timeout = None,
    tls: Tls | None = c.TLS,
) -> None:
    """Put one pattern on a surface and hold it. Ctrl-C puts the surface in its safe state.

    For example: irsemu apply my-run/best.csv --irs my_driver.py:MyDriver
    """
    if not (irs or rtl):
        raise InputError("give the surface's board as --irs")
    nodes = Nodes(irs=irs, rtl=rtl, timeout=timeout, tls=tls)
    path = pattern / BEST_FILE if pattern.is_dir() else pattern
    if pattern.is_dir() and not path.exists():
        raise InputError(
            f"{pattern} has no {BEST_FILE}: only a finished run with an instrument has"
        )
    if scenario is None and path.with_name(SCENARIO_FILE).exists():
        scenario = path.with_name(SCENARIO_FILE)
    elif scenario is None and path.exists():
        c.stderr.print(f"irsemu: no {SCENARIO_FILE} is beside {path}, so the scenario is paper")
    resolved = c.scenario_of(scenario, settings)
    codes = _codeword(path, resolved, row, options or [])
    setup = _setup(codes, resolved)
    with ExitStack() as stack:
        served = nodes.served_board
        address = served or serve_board(nodes.board.for_states(resolved.irs.states), stack)()
        board = stack.enter_context(closing(RemoteBoard(address, tls if served else None)))
        _check_board(description := board.describe(), resolved)
        session = stack.enter_context(closing(board.session()))
        try:
            session.call(pb.BoardRequest(setup=setup))
        except ProtocolError as error:
            raise (InputError(str(error)) if error.refusal in UNFIT else error) from None
        session.call(pb.BoardRequest(start=link_pb2.Start(lanes=1)))
        session.call(pb.BoardRequest(step=pb.Step()))
        with suppress(KeyboardInterrupt):
            print(f"Holding {path} on {description.name}. Ctrl-C ends it.", flush=True)
            while not session.has_ended():
                time.sleep(_LOOK_S)
            raise RunError(f"lost {board.name}, so the pattern is no longer held")
        with uninterrupted():
            session.finish()
    c.stdout.print("Let go. The board has been told to put the surface in its safe state.")


def _codeword(path: Path, scenario: Scenario, row: int | None, options: list[str]) -> Codes:
    """Return the codes [G]."""
    given = parse_overrides(options, "--option") | {"file": path}
    keywords = checked("apply", GivenCodebook, True, given)
    codes = read_codebook(path, scenario, keywords["unit"], keywords["bit_order"])
    if (row is None and len(codes) > 1) or (row or 0) >= len(codes):
        raise InputError(f"{path}: give --row from 0 to {len(codes) - 1}, to choose a pattern")
    return np.asarray(codes[row or 0])


def _setup(codes: Codes, scenario: Scenario) -> pb.BoardSetup:
    """Return a stepped session's, whose one codeword stays on for as long as no frame comes."""
    codebook = link_pb2.CodebookSetup(
        rule=link_pb2.UPDATE_RULE_FIXED, size=1, groups=len(codes), initial_codes=pack(codes, U16)
    )
    return pb.BoardSetup(
        codebook=codebook,
        lanes=1,
        reconfig_ns=scenario.irs.reconfig_ns,
        dac_knots=pack(scenario.dac_knots(), U16),
        stepped=True,
        states=scenario.irs.states,
    )


def _check_board(board: pb.BoardDescription, scenario: Scenario) -> None:
    if not board.steps:
        raise InputError(
            f"the board ({board.name}) cannot hold a pattern and has no safe state. "
            "Give --irs a driver or an FPGA"
        )
    if board.states and board.states != scenario.irs.states:
        raise InputError(
            f"the board ({board.name}) has {board.states} states, and the scenario's cell has "
            f"{scenario.irs.states or 'none'}"
        )
