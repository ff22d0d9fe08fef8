"""`irsemu serve irs` and `irsemu serve channel`."""

import _thread
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from threadpoolctl import threadpool_limits
from typer import Option, Typer

from channel_node.service import channel_service
from irs_link import limits
from irs_link.errors import InputError, IrsemuError
from irs_link.rpc.client import RemoteBoard, knock
from irs_link.rpc.network import KEEPALIVE_S, LONGEST_KEEPALIVE_S, Tls
from irs_link.rpc.server import Server, Service
from irs_link.rpc.trace import TraceFile
from irs_node.service import board_service
from irsemu.commands import common as c
from irsemu.commands.parsing import group
from irsemu.inputs.own_channel import open_own_channel
from irsemu.stack.boards import SIMULATED, SOFTWARE, BoardChoice
from irsemu.stack.nodes import check_one_channel, open_instrument

app = Typer(no_args_is_help=True, help="Run the board or the channel as a server.")

Hops = Literal["both", "bs", "irs"]
Listen = Annotated[str, Option(metavar="HOST:PORT", help="Port 0 takes a free one.")]


class _Serving(NamedTuple):
    """The options of both servers."""

    idle_exit: Annotated[
        float | None,
        Option(metavar="SECONDS", min=0, help="End this long after the last client left."),
    ] = None
    keepalive: Annotated[
        float,
        Option(
            metavar="SECONDS",
            min=1,
            max=LONGEST_KEEPALIVE_S,
            help="Drop a client that is silent for this long.",
        ),
    ] = KEEPALIVE_S
    trusted_network: c.TrustedNetwork = False
    tls: Tls | None = c.TLS
    # For the launcher: end when standard input closes, and print a failed start's cause.
    supervised: Annotated[bool, Option("--supervised", hidden=True)] = False


_SERVING = group(_Serving)


@app.command()
def irs(
    listen: Listen = "127.0.0.1:50051",
    board: Annotated[
        str | None,
        Option(help="software (the default), fpga-sim, a serial device or URL, or file.py:Class."),
    ] = None,
    rtl: c.Rtl = None,
    timeout: c.Timeout = None,
    waveform: Annotated[
        Path | None, Option(metavar="FILE.vcd", help="Dump the simulated FPGA's signals.")
    ] = None,
    reconfig_us: Annotated[float, Option(help="Make the software board this slow.")] = 0.0,
    serving: _Serving = _SERVING,
) -> None:
    """Serve an IRS control board.

    For example: irsemu serve irs --listen 127.0.0.1:50051
    """
    with _lifetime(listen, serving) as (stack, serve):
        name = board or (SIMULATED if rtl else SOFTWARE)
        service = board_service(BoardChoice(name, rtl, timeout, waveform, reconfig_us).open(stack))
        serve(service, serving.tls)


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
    instrument: c.InstrumentClass = None,
    channel_model: c.OwnModel = None,
    trace: c.Trace = None,
    serving: _Serving = _SERVING,
    tls_on: Annotated[
        Hops, Option(help="The hops that TLS covers.", rich_help_panel="TLS")
    ] = "both",
    restarted: Annotated[bool, Option("--restarted", hidden=True)] = False,
) -> None:
    """Serve the channel: emulated, your own, or measured by an instrument.

    For example: irsemu serve channel --irs 127.0.0.1:50051
    """
    with _lifetime(listen, serving) as (stack, serve):
        board_tls = None if tls_on == "bs" else serving.tls
        board = stack.enter_context(closing(RemoteBoard(irs, board_tls))) if irs else None
        if board is not None and serving.idle_exit is not None:
            # Its board then need not wait for a first session that will never come.
            stack.callback(knock, board, 2.0)
        # A compose file cannot leave an option out.
        instrument = None if instrument == "none" else instrument
        check_one_channel(instrument, channel_model)
        opened, own = open_instrument(instrument, stack), open_own_channel(channel_model)
        traced = stack.enter_context(closing(TraceFile(trace, restarted))) if trace else None
        service = channel_service(board, max_sessions, traced, opened, own)
        serve(service, None if tls_on == "irs" else serving.tls)


@contextmanager
def _lifetime(
    listen: str, serving: _Serving
) -> Iterator[tuple[ExitStack, Callable[[Service, Tls | None], None]]]:
    """Yield what holds the node's resources, and what serves until it is time to end."""
    status, supervised = sys.stdout, serving.supervised
    if supervised:
        # Whatever ends a session reaches the parent as a status, and the parent prints it.
        logging.getLogger("irsemu.sessions").setLevel(logging.ERROR)
        # What a driver or an instrument prints must not get into the parent's pipe.
        status = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    is_serving, is_orphaned = threading.Event(), threading.Event()

    def watch_parent() -> None:
        while os.read(0, 1):
            pass
        is_orphaned.set()
        # Hardware may hang as it is opened.
        if not is_serving.is_set():
            _thread.interrupt_main()

    def serve(service: Service, tls: Tls | None) -> None:
        server = stack.enter_context(closing(Server(service, listen, tls, serving.keepalive)))
        if server.is_exposed and not serving.trusted_network:
            logging.getLogger("irsemu").warning(
                "listening on %s without TLS: whoever reaches it can run sessions. "
                "Use --tls-cert, --tls-key and --tls-ca on a shared network",
                server.address,
            )
        with suppress(KeyboardInterrupt):
            is_serving.set()
            print(f"listening on {server.address}", file=status, flush=True)
            if supervised:
                is_orphaned.wait()
            else:
                server.wait_until_idle(math.inf if serving.idle_exit is None else serving.idle_exit)

    try:
        with suppress(KeyboardInterrupt), ExitStack() as stack, threadpool_limits(1, "blas"):
            if supervised:
                threading.Thread(target=watch_parent, daemon=True).start()
            yield stack, serve
    except IrsemuError as error:
        if not supervised:
            raise
        verdict = "refused" if isinstance(error, InputError) else "failed"
        print(verdict, *str(error).splitlines(), file=status, flush=True)
    # A session's thread may still be waiting for a peer, and would hold up an orderly exit.
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(0)
