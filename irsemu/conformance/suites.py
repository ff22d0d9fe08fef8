"""Running each node's suite against an address."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from typing import Any, Literal

import grpc

from irs_link.errors import printable
from irs_link.rpc.client import RemoteBoard, RemoteChannel
from irs_link.rpc.network import Tls
from irs_link.rpc.server import Server
from irsemu.conformance import bs_cases, surface_cases
from irsemu.conformance.board_session import BoardTarget
from irsemu.conformance.cases import Case, Suite, Verdict, run_cases
from irsemu.conformance.channel_session import ChannelTarget, Spy

Node = Literal["irs", "channel", "bs"]
SUITES: dict[Node, Suite[Any]] = {
    "irs": surface_cases.BOARD,
    "channel": surface_cases.CHANNEL,
    "bs": bs_cases.SUITE,
}


def conform(
    node: Node,
    address: str,
    cases: Sequence[Case[Any]],
    timeout_s: float,
    tls: Tls | None = None,
    board: str | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> Iterator[Verdict]:
    """Yield a verdict for each case. `board` is where a channel expects its board."""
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
            cases, lambda: BoardTarget(RemoteBoard(address, tls), timeout_s).connected()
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
