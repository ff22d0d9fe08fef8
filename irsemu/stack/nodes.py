"""Bringing up the channel and the board, in this process or in others."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import grpc
from threadpoolctl import threadpool_limits

from channel_node.core import open_channel
from channel_node.service import channel_service
from channel_node.sources.instrument import Instrument, OpenInstrument
from channel_node.sources.modelled import ModelledSource, air_of
from channel_node.sources.own import OwnChannel, ServedChannel
from channel_node.sources.paths import Air
from channel_node.sources.table import MeasuredTable
from irs_link import limits
from irs_link.errors import LOSSES, InputError, IrsemuError, ProtocolError, Refusal, printable
from irs_link.hardware import OPEN_S, OVERDUE_S, Worker
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.rpc.client import RemoteBoard, RemoteChannel
from irs_link.rpc.network import LONGEST_KEEPALIVE_S, Tls, is_loopback, split_address
from irs_link.rpc.server import Server, Service
from irs_link.rpc.trace import Tap, TraceFile
from irs_link.stopping import unwinding_first
from irs_link.v1.channel_pb2 import ChannelDescription
from irs_node.core import TIMEOUT_S, BoardCore
from irs_node.driver import Driver
from irs_node.service import board_service
from irs_node.software import SoftwareBoard
from irsemu.inputs.channel_class import ClassChannel
from irsemu.inputs.classes import make_hardware
from irsemu.inputs.measurements import read_measurements
from irsemu.inputs.own_channel import ModelChoice, open_own_channel
from irsemu.inputs.scenario import ScenarioSource
from irsemu.inputs.used import note_input
from irsemu.stack.boards import SIMULATED, SOFTWARE, BoardChoice, is_address
from irsemu.stack.children import Child
from irsemu.stack.flags import as_flags, tls_flags
from irsemu.stack.measuring import Listener, MeasuredSession
from irsemu.stack.provenance import ExpectingSession, TwinnedSession
from irsemu.stack.reconnecting import Reconnecting, retrying

Transport = Literal["grpc", "inproc"]
Connect = Callable[[], ChannelEndpoint]
BoardSource = str | type[Driver] | None
InstrumentChoice = str | PathLike[str] | type[Instrument] | None

# The refusals of a set-up that is too much for the nodes, where another may not be.
UNFIT = (Refusal.SETUP, Refusal.OVERHEAD, Refusal.LIMIT, Refusal.INSTRUMENT)
_BAD_INPUT = (*UNFIT, Refusal.BOARD_ADDRESS)
_LOOPBACK = "127.0.0.1:0"
_NOTHING_TO_AVERAGE = (
    "--average is for an instrument. For an emulated channel, set bs.pilot_symbols"
)


@dataclass(frozen=True, kw_only=True)
class Nodes:
    """Where the other two nodes are. Those without an address are started, and stopped again.

    `NodeOptions` describes the fields. Times are in seconds.
    """

    transport: Transport = "grpc"
    irs: BoardSource = None
    channel: str | None = None
    tls: Tls | None = None
    trace: Path | None = None
    instrument: InstrumentChoice = None
    rtl: str | PathLike[str] | None = None
    timeout: float | None = None
    wait: float = 0.0
    average: int = 1
    channel_model: ModelChoice | OwnChannel = None

    def __post_init__(self) -> None:
        if self.transport not in ("grpc", "inproc"):
            raise InputError(f"transport must be grpc or inproc, not {self.transport!r}")
        if self.transport == "inproc" and self.are_given:
            raise InputError("--irs, --channel, --instrument and --rtl need --transport grpc")
        if self.channel and self.instrument:
            raise InputError(
                "an instrument belongs to the channel. Leave out --channel, or give --instrument "
                "to its `irsemu serve channel`"
            )
        check_one_channel(self.instrument, self.channel_model)
        if not isinstance(self.wait, int | float) or not 0 <= self.wait <= math.inf:
            raise InputError(f"--wait should be 0 or more seconds, not {self.wait!r}")
        if self.timeout is not None and (self.served_board or self.board.name == SOFTWARE):
            raise InputError(
                "--timeout is for a driver or an FPGA that is started here. "
                "Give a server's to its `irsemu serve irs`"
            )
        if type(self.average) is not int or not 1 <= self.average <= limits.MAX_AVERAGE:
            raise InputError(
                f"--average should be from 1 to {limits.MAX_AVERAGE}, not {self.average!r}"
            )
        if self.average > 1 and not (self.instrument or self.channel):
            raise InputError(_NOTHING_TO_AVERAGE)
        if table := table_of(self.instrument):
            note_input(table)
        self.board  # noqa: B018
        for address in filter(None, (self.served_board, self.channel)):
            split_address(address)

    @property
    def are_given(self) -> bool:
        """Whether anything but the emulated channel and the software board was asked for."""
        return bool(self.irs or self.channel or self.instrument or self.rtl)

    @property
    def served_board(self) -> str | None:
        """The board's address, if it is a server that someone else runs."""
        return str(self.irs) if self.irs and is_address(self.irs) else None

    @property
    def board(self) -> BoardChoice:
        rtl = None if self.rtl is None else Path(self.rtl)
        return BoardChoice(self.irs or (SIMULATED if rtl else SOFTWARE), rtl, self.timeout)

    @property
    def own(self) -> OwnChannel | None:
        """The user's own channel, once it has been `opened`."""
        return self.channel_model if isinstance(self.channel_model, OwnChannel) else None

    def opened(self, scenario: ScenarioSource) -> "Nodes":
        """Return these with the user's own channel read, or else with any that the server has."""
        own = open_own_channel(self.channel_model, scenario)
        if self.channel and own is None and (served := self._served()).HasField("model"):
            own = ServedChannel(served.model)
        return self if own is None else replace(self, channel_model=own)

    def has_instrument(self) -> bool:
        """Say whether the channel is measured. One that is served already is asked."""
        return bool(self._served().instrument) if self.channel else self.instrument is not None

    def _served(self) -> ChannelDescription:
        with self._explaining(), closing(self.remote_channel()) as remote:
            description: ChannelDescription = retrying(remote.describe, self.wait)
        return description

    def remote_channel(self) -> RemoteChannel:
        remote = RemoteChannel(str(self.channel), self.tls)
        # With --wait, a try is short and there are many.
        remote.is_awaited = not self.wait
        return remote

    @contextmanager
    def running(self, states: int = 0, block_s: float = 0.0) -> Iterator["RunningNodes"]:
        """Yield the nodes for a cell of `states`, and blocks of `block_s` on a wall clock."""
        # The products are small. More threads would only spin on the other nodes' cores.
        with (
            threadpool_limits(1, "blas"),
            # A driver in this process must outlive the signal that ends it.
            unwinding_first() if isinstance(self.irs, type) else nullcontext(),
            closing(RunningNodes(self, states, block_s)) as link,
            self._explaining(),
        ):
            link.start()
            yield link

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except ProtocolError as error:
            if error.refusal in _BAD_INPUT:
                raise InputError(str(error)) from None
            if error.refusal in LOSSES and not self.wait:
                error.add_note("With --wait SECONDS, irsemu waits for a node and then goes on.")
            raise


def check_one_channel(instrument: object, channel_model: object) -> None:
    if instrument and channel_model:
        raise InputError("--instrument and --channel-model are each the channel, so give one")


def _release_s(timeout_s: float) -> float:
    """Return how long a child may take to make its hardware safe, if every call times out."""
    return 2 * (4 * (timeout_s + OVERDUE_S) + max(timeout_s, OPEN_S))


def _serve_here(service: Service, stack: ExitStack) -> str:
    server = Server(service, _LOOPBACK, keepalive_s=LONGEST_KEEPALIVE_S)
    return stack.enter_context(closing(server)).address


def serve_board(choice: BoardChoice, stack: ExitStack) -> Callable[[], str]:
    """Begin to serve a board on loopback. What is returned waits for its address."""
    if not isinstance(choice.name, str):
        address = _serve_here(board_service(choice.open(stack)), stack)
        return lambda: address
    grace_s = 1.0 if choice.name == SOFTWARE else _release_s(choice.timeout_s or TIMEOUT_S)
    started = stack.enter_context(closing(Child("irs", *choice.options(), grace_s=grace_s)))
    return lambda: started.address


def table_of(source: InstrumentChoice) -> Path | None:
    """Return the file, if an instrument's name is that of a table. A missing one is refused."""
    if not isinstance(source, str | PathLike) or re.search(r"(\.py|:[^\W\d]\w*)$", str(source)):
        return None
    if not (path := Path(source)).is_file():
        raise InputError(
            f"--instrument {source}: there is no such file. Give a table of readings, "
            "file.py:Class or module:Class"
        )
    return path


def open_instrument(
    source: InstrumentChoice, stack: ExitStack
) -> OpenInstrument | MeasuredTable | None:
    if source is None:
        return None
    if path := table_of(source):
        return MeasuredTable(f"{path.name} (replayed)", partial(read_measurements, path))
    source = str(source) if isinstance(source, PathLike) else source
    worker = stack.enter_context(closing(Worker()))
    instrument = make_hardware(source, Instrument, worker, stack)
    return stack.enter_context(closing(OpenInstrument(instrument, worker)))


class RunningNodes:
    """The nodes, running. A call opens a session with the channel.

    `instrument` is the name of the channel's, if it has one. Channels that are worked out in this
    process come from `air`. `is_built_in` is whether a server has the built-in channel, or None
    until a session has shown it.
    """

    def __init__(self, nodes: Nodes, states: int, block_s: float) -> None:
        self._nodes, self._board, self._block_s = nodes, nodes.board.for_states(states), block_s
        self._stack, self._is_tracing = ExitStack(), False
        self._trace: TraceFile | None = None
        self.transport, self.instrument = nodes.transport, ""
        self.air: Air = air_of(nodes.own)
        self.is_built_in: bool | None = None if nodes.channel else True
        self.own, self._server = nodes.own, ""

    @property
    def channel_model(self) -> dict[str, Any] | None:
        """A result's field of that name."""
        if self.own is not None:
            return self.own.record()
        return {"name": self._server, "sha256": None} if self.is_built_in is False else None

    def start(self) -> None:
        if self._nodes.transport == "inproc":
            self._trace = self._open_trace()
        else:
            retrying(self._bring_up, self._nodes.wait)
        if self._nodes.average > 1 and not self.instrument:
            raise InputError(_NOTHING_TO_AVERAGE)

    def __call__(
        self, may_start_over: bool = False, listener: Listener = lambda _: None
    ) -> ChannelEndpoint:
        """Open a session. With `may_start_over`, the caller handles StartOver.

        With an instrument, `listener` gets its `ready` and its readings.
        """
        if self._nodes.transport == "inproc":
            open_source = partial(ModelledSource, own=self.own, air=self.air)
            return self._checked(open_channel(BoardCore(SoftwareBoard()), self._trace, open_source))
        if not self._nodes.wait:
            return self._session(listener)
        reopen = partial(self._reopen, listener)
        return Reconnecting(self._session(listener), reopen, self._nodes.wait, may_start_over)

    def close(self) -> None:
        self._stack.close()

    def _session(self, listener: Listener) -> ChannelEndpoint:
        if self.instrument:
            self._remote.average = self._nodes.average
            return MeasuredSession(self._traced_session, self._nodes.average, listener)
        return self._checked(self._traced_session())

    def _checked(self, session: ChannelEndpoint) -> ChannelEndpoint:
        if self.own is not None:
            return ExpectingSession(session, self.own.identity)
        if self._nodes.channel is None or self.is_built_in is False:
            return session
        return TwinnedSession(session, self._note_likeness)

    def _note_likeness(self, is_alike: bool) -> None:
        self.is_built_in = is_alike and self.is_built_in is not False

    def _traced_session(self, on_early: Listener | None = None) -> ChannelEndpoint:
        session = self._remote.session(self._block_s, on_early)
        return Tap(self._trace.session(), session, "bs", "channel") if self._trace else session

    def _reopen(self, listener: Listener) -> ChannelEndpoint:
        """Start again all that was started here, since any of it may be what was lost."""
        try:
            self._bring_up()
        except ProtocolError:
            raise
        except IrsemuError as error:
            raise ProtocolError(Refusal.BOARD_LOST, str(error)) from None
        return self._session(listener)

    def _bring_up(self) -> None:
        nodes = self._nodes
        self._stack.close()
        if nodes.channel is None:
            self._start_both()
            return
        self._trace = self._open_trace()
        self._remote = remote = self._stack.enter_context(closing(nodes.remote_channel()))
        description = remote.describe()
        self.instrument, self._server = description.instrument, printable(description.name, 100)
        if self.own is not None and ServedChannel(description.model).identity != self.own.identity:
            has = ServedChannel(description.model).source or "no --channel-model"
            raise InputError(
                f"{remote.name} has {printable(has)}, which is not {self.own.source} as it is "
                "here. Give both the same"
            )
        remote.slow_setup = f"for {remote.name} to reach its IRS board"
        if description.has_board:
            if nodes.irs or nodes.rtl:
                raise InputError(f"{remote.name} has a board of its own, so leave out --irs")
            return
        remote.board = nodes.served_board or serve_board(self._board, self._stack)()
        if nodes.served_board and is_loopback(nodes.served_board):
            # Such a channel lets go of the board between sessions, and --idle-exit would end it.
            held = self._stack.enter_context(closing(RemoteBoard(nodes.served_board)))
            with suppress(grpc.RpcError):
                held.describe_within(1.0, wait=False)

    def _start_both(self) -> None:
        nodes, stack = self._nodes, self._stack
        board = None if nodes.served_board else serve_board(self._board, stack)
        # Only this process has a class that was given as such. And a board in this process is
        # suspended with it, which a channel elsewhere would take for a loss.
        is_class = isinstance(self.own, ClassChannel) and isinstance(self.own.given, type)
        if is_class or isinstance(nodes.instrument or nodes.irs, type):
            address = self._channel_here()
        else:
            address = self._channel_child().address
        self._remote = stack.enter_context(closing(RemoteChannel(address)))
        self._remote.board = board() if board else None
        self.instrument = self._remote.describe().instrument

    def _channel_child(self) -> Child:
        nodes = self._nodes
        # It writes the trace itself, since it sees both hops.
        given = {"irs": nodes.served_board, "trace": nodes.trace, "instrument": nodes.instrument}
        options = as_flags(given | {"channel-model": self.own and self.own.source})
        if nodes.tls and nodes.served_board:
            options += [*tls_flags(nodes.tls), "--tls-on=irs"]
        if self._is_tracing:
            options.append("--restarted")
        grace_s = _release_s(Instrument.timeout_s) if nodes.instrument else 1.0
        started = self._stack.enter_context(closing(Child("channel", *options, grace_s=grace_s)))
        self._is_tracing = bool(started.address and nodes.trace)
        return started

    def _channel_here(self) -> str:
        nodes, stack, board = self._nodes, self._stack, None
        if nodes.served_board:
            board = stack.enter_context(closing(RemoteBoard(nodes.served_board, nodes.tls)))
        instrument = open_instrument(nodes.instrument, stack)
        service = channel_service(
            board, trace=self._open_trace(), instrument=instrument, own=self.own
        )
        return _serve_here(service, stack)

    def _open_trace(self) -> TraceFile | None:
        if self._nodes.trace is None:
            return None
        trace = self._stack.enter_context(closing(TraceFile(self._nodes.trace, self._is_tracing)))
        self._is_tracing = True
        return trace
