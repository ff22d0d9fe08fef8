"""Running each node's suite against an address."""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, nullcontext
from typing import Any, Literal

import grpc

from irs_link.errors import printable
from irs_link.rpc.client import RemoteBoard, RemoteChannel
from irs_link.rpc.network import Tls
from irs_link.rpc.server import Server
from irsemu.conformance import band_cases, bs_cases, random_cases, serial_cases
from irsemu.conformance.board_session import BoardTarget
from irsemu.conformance.cases import Case, Settings, Suite, Verdict, run_cases
from irsemu.conformance.channel_session import ChannelTarget, Spy
from irsemu.conformance.serial_session import SerialTarget
from irsemu.stack.boards import BoardChoice
from irsemu.stack.nodes import serve_board

Node = Literal["irs", "channel", "bs"]
SUITES: dict[Node, Suite[Any]] = {
    "irs": random_cases.BOARD,
    "channel": band_cases.CHANNEL,
    "bs": bs_cases.SUITE,
}
SERIAL = serial_cases.SUITE


def conform(
    node: Node,
    address: str,
    cases: Sequence[Case[Any]],
    settings: Settings,
    tls: Tls | None = None,
    board: str | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> Generator[Verdict, None, None]:
    """Yield a verdict for each case. `board` is where a channel expects its board."""
    timeout_s = settings.timeout_s
    if node == "bs":
        examiner = bs_cases.examine(address, tls, timeout_s, announce)
        yield from run_cases(cases, lambda: nullcontext(examiner))
        return
    with closing((RemoteBoard if node == "irs" else RemoteChannel)(address, tls)) as remote:
        try:
            description = remote.describe_within(timeout_s)
        except grpc.RpcError as error:
            detail = f"not run: {remote.name} did not answer Describe: {error.code().name}"
            detail += f": {printable(error.details() or '', 200)}"
            yield from (Verdict(case, "FAIL", detail) for case in cases)
            return
    if node == "irs":
        yield from run_cases(
            cases, lambda: BoardTarget(RemoteBoard(address, tls), settings).connected()
        )
        return
    spy = Spy()
    with closing(Server(spy.service(), board or "127.0.0.1:0", tls if board else None)) as server:

        def fresh() -> Any:
            remote = RemoteChannel(address, tls)
            remote.board = None if description.has_board else server.address
            reachable = board is not None or not description.has_board
            return ChannelTarget(remote, timeout_s, spy if reachable else None).connected()

        yield from run_cases(cases, fresh)


def conform_hardware(
    choice: BoardChoice, cases: Sequence[Case[Any]], settings: Settings
) -> Generator[Verdict, None, None]:
    """Test a board that is started here: through its bridge or driver, and then on its line."""
    on_line = [case for case in cases if case in SERIAL.cases]
    if served := [case for case in cases if case not in on_line]:
        with ExitStack() as stack:
            yield from conform("irs", serve_board(choice, stack)(), served, settings)
    if on_line:
        with ExitStack() as stack:
            line, simulator = choice.open_line(stack)
            yield from run_cases(
                on_line, lambda: SerialTarget(line, simulator, settings).connected()
            )
