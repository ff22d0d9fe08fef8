"""The channel as a gRPC service."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue
from urllib.parse import unquote

import grpc

from channel_node.core import open_channel
from channel_node.sources.base import OpenSource
from channel_node.sources.instrument import OpenInstrument
from channel_node.sources.modelled import ModelledSource
from channel_node.sources.own import OwnChannel
from channel_node.sources.table import MeasuredTable
from irs_link import __version__, limits
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.endpoint import ForwardingChannel
from irs_link.rpc.client import RemoteBoard
from irs_link.rpc.network import BOARD_METADATA_KEY, is_loopback
from irs_link.rpc.server import Service
from irs_link.rpc.trace import TraceFile
from irs_link.v1 import channel_pb2 as pb


class _Session(ForwardingChannel):
    """A core, and the connection to the board if the session opened one for itself."""

    def __init__(
        self,
        own: RemoteBoard | None,
        context: grpc.ServicerContext,
        trace: TraceFile | None,
        open_source: OpenSource,
    ):
        self._held = ExitStack()
        named = dict(context.invocation_metadata()).get(BOARD_METADATA_KEY)
        if own is None:
            own = RemoteBoard(_permitted(named, context.peer()))
            self._held.callback(own.close)
        elif named is not None:
            raise ProtocolError(Refusal.BOARD_ADDRESS, "this channel has a board of its own")
        super().__init__(open_channel(own.session(), trace, open_source))
        self._held.callback(self.inner.close)

    def close(self) -> None:
        self._held.close()


class _MeasuredSession(_Session):
    """If the BS asks for it, each reading is sent while the sounding goes on in another thread."""

    def __init__(
        self,
        own: RemoteBoard | None,
        context: grpc.ServicerContext,
        trace: TraceFile | None,
        instrument: OpenInstrument | MeasuredTable,
    ):
        super().__init__(own, context, trace, partial(instrument.source, on_reading=self._report))
        self._context, self._sends_early = context, False
        # None follows the last reading of a request.
        self._early = SimpleQueue[pb.Reading | None]()
        # The board is let go only once that thread has ended.
        self._thread = self._held.enter_context(ThreadPoolExecutor(1))

    def _report(self, reading: pb.Reading) -> None:
        if not self._context.is_active():
            raise ProtocolError(Refusal.CHANNEL_LOST, "the base station has gone")
        if self._sends_early:
            self._early.put(reading)

    def messages(self, request: pb.ChannelRequest) -> Iterator[pb.ChannelResponse]:
        answer = self._thread.submit(self.call, request)
        answer.add_done_callback(lambda _: self._early.put(None))
        for reading in iter(self._early.get, None):
            yield pb.ChannelResponse(readings=[reading])
        # Only now, since the set-up's own reading means nothing without its `ready`.
        if request.HasField("setup"):
            self._sends_early = request.setup.early_readings
        yield answer.result()


def _permitted(named: str | bytes | None, peer: str) -> str:
    """Return the board that a caller named. A remote caller may not aim the channel anywhere."""
    if not isinstance(named, str) or not is_loopback(named):
        reason = "was not told of one on loopback"
    elif not is_loopback(unquote(peer).partition(":")[2]):
        reason = "takes one only from a caller on loopback"
    else:
        return named
    raise ProtocolError(
        Refusal.BOARD_ADDRESS,
        f"this channel has no board and {reason}. Start it with --irs HOST:PORT",
    )


def channel_service(
    board: RemoteBoard | None,
    max_sessions: int = limits.MAX_SESSIONS,
    trace: TraceFile | None = None,
    instrument: OpenInstrument | MeasuredTable | None = None,
    own: OwnChannel | None = None,
) -> Service:
    """Serve channels that lead to `board`, or else to a board that each local caller names."""
    description = pb.ChannelDescription(
        name=f"irsemu channel {__version__}",
        has_board=board is not None,
        max_sessions=max_sessions,
        carries_writes=True,
        holds=True,
        has_real_radios=True,
        max_users=limits.MAX_USERS if instrument is None else 1,
        has_rician=True,
        max_subbands=limits.MAX_SUBBANDS,
        steps=True,
        model=own.about if own else None,
    )

    def open_session(context: grpc.ServicerContext) -> _Session:
        if instrument is None:
            return _Session(board, context, trace, partial(ModelledSource, own=own))
        return _MeasuredSession(board, context, trace, instrument)

    if instrument is not None:
        description.max_sessions, description.instrument = 1, instrument.name
        description.extra_reply_ms = round(1000 * instrument.set_up_s)
    return Service(
        name="irsemu.v1.ChannelService",
        request_type=pb.ChannelRequest,
        describe=lambda: description,
        open_session=open_session,
        max_sessions=description.max_sessions,
    )
