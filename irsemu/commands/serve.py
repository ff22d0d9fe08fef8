"""`irsemu serve irs` and `irsemu serve channel`."""

import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal

from threadpoolctl import threadpool_limits
from typer import Option, Typer

from channel_node.service import channel_service
from irs_link import limits
from irs_link.errors import InputError, IrsemuError
from irs_link.rpc.client import RemoteBoard
from irs_link.rpc.network import Tls
from irs_link.rpc.server import Server, Service
from irs_link.rpc.trace import TraceFile
from irs_node.service import board_service
from irsemu.commands import common as c
from irsemu.stack.boards import open_board

app = Typer(no_args_is_help=True, help="Run the board or the channel as a server.")

Hops = Literal["both", "bs", "irs"]
Listen = Annotated[str, Option(metavar="HOST:PORT", help="Port 0 takes a free one.")]
IdleExit = Annotated[
    float | None, Option(metavar="SECONDS", min=0, help="End this long after the last session.")
]
# For the launcher: end when standard input closes, and report a failed start on standard output.
Supervised = Annotated[bool, Option("--supervised", hidden=True)]


@app.command()
def irs(
    listen: Listen = "127.0.0.1:50051",
    board: Annotated[
        str, Option(help="software, fpga-sim, a serial device or URL, or a driver's module:Class.")
    ] = "software",
    waveform: Annotated[
        Path | None, Option(metavar="FILE.vcd", help="Dump the simulated FPGA's signals.")
    ] = None,
    reconfig_us: Annotated[float, Option(help="Make the software board this slow.")] = 0.0,
    idle_exit: IdleExit = None,
    tls_cert: c.TlsCert = None,
    tls_key: c.TlsKey = None,
    tls_ca: c.TlsCa = None,
    supervised: Supervised = False,
) -> None:
    """Serve an IRS control board."""
    with _lifetime(supervised) as stack:
        service = board_service(open_board(board, stack, reconfig_us, waveform))
        _serve(service, listen, c.tls_of(tls_cert, tls_key, tls_ca), supervised, idle_exit)


@app.command()
def channel(
    listen: Listen = "127.0.0.1:50052",
    irs: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Its board. Default: the one that a local run names."),
    ] = None,
    max_sessions: Annotated[
        int, Option(min=1, max=256, help="Base stations that it serves at once.")
    ] = limits.MAX_SESSIONS,
    trace: c.Trace = None,
    idle_exit: IdleExit = None,
    tls_cert: c.TlsCert = None,
    tls_key: c.TlsKey = None,
    tls_ca: c.TlsCa = None,
    tls_on: Annotated[
        Hops, Option(help="The hops that TLS covers.", rich_help_panel="TLS")
    ] = "both",
    supervised: Supervised = False,
) -> None:
    """Serve the channel emulator."""
    with _lifetime(supervised) as stack:
        tls = c.tls_of(tls_cert, tls_key, tls_ca)
        board_tls = None if tls_on == "bs" else tls
        board = stack.enter_context(closing(RemoteBoard(irs, board_tls))) if irs else None
        traced = stack.enter_context(closing(TraceFile(trace))) if trace else None
        service = channel_service(board, max_sessions, traced)
        _serve(service, listen, None if tls_on == "irs" else tls, supervised, idle_exit)


@contextmanager
def _lifetime(supervised: bool) -> Iterator[ExitStack]:
    if supervised:
        # Whatever ends a session reaches the parent as a status, and the parent prints it.
        logging.getLogger("irsemu.sessions").setLevel(logging.ERROR)
    try:
        with ExitStack() as stack, threadpool_limits(1, "blas"), suppress(KeyboardInterrupt):
            yield stack
    except IrsemuError as error:
        if not supervised:
            raise
        print("refused" if isinstance(error, InputError) else "failed", error, flush=True)
    # A session's thread may still be waiting for a peer, and would hold up an orderly exit.
    sys.stderr.flush()
    os._exit(0)


def _serve(
    service: Service, listen: str, tls: Tls | None, supervised: bool, idle_s: float | None
) -> None:
    with closing(Server(service, listen, tls)) as server:
        print(f"listening on {server.address}", flush=True)
        if supervised:
            sys.stdin.buffer.read()
        else:
            server.wait_until_idle(math.inf if idle_s is None else idle_s)
