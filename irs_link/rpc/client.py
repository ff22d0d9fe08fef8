"""Sessions with another node over gRPC. No call here can hang."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Generic

import grpc

from irs_link.errors import ProtocolError, Refusal, printable
from irs_link.hardware import OPEN_S
from irs_link.protocol.endpoint import Endpoint, Request, Response, Work
from irs_link.rpc.network import BOARD_METADATA_KEY, Tls, dial
from irs_link.v1 import board_pb2, board_pb2_grpc, channel_pb2, channel_pb2_grpc
from irs_link.waiting import Countdown, awaiting

# How long a node may take to appear: at first, and once it has been seen.
FIRST_CONTACT_S = 20.0
CONTACT_S = 6.0
# How long a node may take to answer. The board's is the shorter, so that a BS hears from the
# channel that the board is at fault before it blames the channel.
BOARD_REPLY_S = 5.0
CHANNEL_REPLY_S = 7.0

_SENDING_S = 0.002
_ABSENT = (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE)
_BY_NAME = {refusal.rule: refusal for refusal in Refusal}


class Stream(Generic[Request, Response]):
    """A bidirectional call, used one round trip at a time and with a time limit on each."""

    def __init__(self, method: Any, metadata: tuple[tuple[str, str], ...] = ()) -> None:
        self._requests: SimpleQueue[Request | None] = SimpleQueue()
        self._sent: SimpleQueue[None] | None = None
        self._call = method(self._outgoing(), metadata=metadata)
        self._responses: Iterator[Response] = self._call
        self._countdown: Countdown | None = None
        self.has_timed_out = False
        self._over = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _outgoing(self) -> Iterator[Request]:
        for request in iter(self._requests.get, None):
            sent = self._sent
            yield request
            if sent is not None:
                sent.put(None)

    def exchange(
        self,
        request: Request | None,
        timeout_s: float,
        meanwhile: Work | None = None,
        is_early: Callable[[Response], bool] = lambda _: False,
    ) -> Response | None:
        """Send a request, or None to close this side. Returns None if the stream ended with OK.

        A message for which `is_early` is true comes ahead of the response, and is passed over.
        Raises grpc.RpcError for any other status, and TimeoutError for silence.
        """
        self._sent = sent = None if meanwhile is None else SimpleQueue[None]()
        try:
            self._requests.put(request)
            if sent is not None and meanwhile is not None:
                # Work that began at once would keep the interpreter from gRPC's sending thread.
                with suppress(Empty):
                    sent.get(timeout=_SENDING_S)
                meanwhile()
            while True:
                self._countdown = Countdown(timeout_s)
                if (message := next(self._responses, None)) is None or not is_early(message):
                    return message
        except grpc.RpcError:
            if self.has_timed_out:
                raise TimeoutError from None
            raise
        except KeyboardInterrupt:
            # A read that was interrupted is still pending, and gRPC allows no second.
            self.cancel()
            raise
        finally:
            self._countdown = None

    def close(self, patience_s: float = 1.0) -> None:
        """End the stream, waiting a moment for the server to free the session."""
        if not self._over.is_set():
            with suppress(grpc.RpcError, TimeoutError):
                self.exchange(None, patience_s)
            self.cancel()

    def has_ended(self) -> bool:
        return not self._call.is_active()

    def cancel(self) -> None:
        self._over.set()
        self._call.cancel()
        self._requests.put(None)

    def _watch(self) -> None:
        while not self._over.wait(0.2):
            if (countdown := self._countdown) is not None and countdown.has_run_out():
                self.has_timed_out = True
                self.cancel()


class _Remote:
    """A connection to a server, which sessions share.

    `slow_setup` says what a set-up is waiting for, if it gets no answer at once. A server that is
    not there is waited for, unless `is_awaited` is cleared. A channel's set-up takes a reading, and
    so longer if that is the `average` of several.
    """

    _describe: Callable[..., Any]

    def __init__(self, role: str, address: str, tls: Tls | None, lost: Refusal, bad: Refusal):
        self.name = f"the {role} at {address}"
        self.lost, self._bad = lost, bad
        self._connection = dial(address, tls)
        self._seen = False
        self.slow_setup: str | None = None
        self.is_awaited, self.average = True, 1

    def close(self) -> None:
        self._connection.close()

    def describe_within(self, timeout_s: float, wait: bool = True) -> Any:
        """Call Describe once. Raises grpc.RpcError."""
        return self._describe(wait_for_ready=wait, timeout=timeout_s)

    def _await(self) -> Any:
        """Call Describe, waiting for a server that has not started yet."""
        patience_s = CONTACT_S if self._seen else FIRST_CONTACT_S
        # Only a call that does not wait says that, and why, it could not connect.
        for wait, timeout_s in ((False, 2.0), (True, patience_s), (False, 1.0)):
            if wait:
                logging.getLogger("irsemu").warning(
                    "waiting up to %g s for %s", timeout_s, self.name
                )
            try:
                description = self.describe_within(timeout_s, wait)
            except grpc.RpcError as error:
                failure = error
                if error.code() not in _ABSENT or not self.is_awaited:
                    break
            else:
                self._seen = True
                return description
        if failure.code() == grpc.StatusCode.UNIMPLEMENTED:
            raise ProtocolError(self._bad, f"{self.name} is some other kind of server")
        reason = printable(failure.details() or "").rpartition("last error: ")[2]
        raise ProtocolError(self.lost, f"cannot reach {self.name}: {reason}")

    def explain(self, error: grpc.RpcError) -> ProtocolError:
        """Turn a stream's status into an error that names the node at fault."""
        code, text = error.code(), printable(error.details() or "")
        rule, _, detail = text.partition(": ")
        if refusal := _BY_NAME.get(rule):
            return ProtocolError(refusal, f"{detail} (says {self.name})")
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
            return ProtocolError(Refusal.LIMIT, f"{text} (says {self.name})")
        if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
            return ProtocolError(self.lost, f"lost {self.name}: {text}")
        return ProtocolError(self._bad, f"{self.name} ended the session with {code.name}: {text}")


def stated_extra_s(ready: board_pb2.BoardReady | channel_pb2.ChannelReady) -> float:
    """Return how much longer than usual a node may take over each answer of its session."""
    always_ms = ready.board.extra_reply_ms if isinstance(ready, board_pb2.BoardReady) else 0
    return max(always_ms, ready.extra_reply_ms) / 1000


class _Session(Endpoint[Request, Response]):
    """An Endpoint that opens its stream on the first request."""

    def __init__(
        self,
        remote: "RemoteBoard | RemoteChannel",
        reply_s: float,
        setup_s: float,
        is_early: Callable[[Response], bool] = lambda _: False,
    ) -> None:
        self._remote, self._reply_s, self._setup_s = remote, reply_s, setup_s
        self._is_early = is_early
        self._stream: Stream[Request, Response] | None = None

    def call_while(self, request: Request, work: Work) -> Response:
        """Make a call after the first, and do `work` while the other node does its own."""
        return self._exchange(request, self._reply_s, work)

    def call(self, request: Request) -> Response:
        remote = self._remote
        if self._stream is not None:
            return self._exchange(request, self._reply_s)
        setup_s = self._setup_s + remote.average * remote.describe().extra_reply_ms / 1000
        self._stream = remote.open_stream()
        with awaiting(remote.slow_setup, 1.0) if remote.slow_setup else nullcontext():
            response = self._exchange(request, setup_s)
        ready = response.ready  # type: ignore[attr-defined]
        self._reply_s += stated_extra_s(ready)
        return response

    def _exchange(self, request: Request, timeout_s: float, work: Work | None = None) -> Response:
        if (response := self._send(request, timeout_s, work)) is None:
            raise ProtocolError(self._remote.lost, f"{self._remote.name} hung up")
        return response

    def _send(
        self, request: Request | None, timeout_s: float, work: Work | None = None
    ) -> Response | None:
        assert self._stream is not None
        remote = self._remote
        try:
            return self._stream.exchange(request, timeout_s, work, self._is_early)
        except grpc.RpcError as error:
            raise remote.explain(error) from None
        except TimeoutError:
            raise ProtocolError(
                remote.lost, f"{remote.name} did not answer within {timeout_s:g} s"
            ) from None

    def has_ended(self) -> bool:
        """Say whether the other node has ended the stream, or has been lost."""
        return self._stream is not None and self._stream.has_ended()

    def finish(self) -> None:
        """Close this side, and raise ProtocolError unless the session then ends in order."""
        self._send(None, self._reply_s)

    def close(self) -> None:
        if self._stream is not None:
            # The end of a session may put a surface to rest, which takes as long as an answer.
            self._stream.close(self._reply_s)


class RemoteBoard(_Remote):
    """A board's server, as the channel sees it."""

    def __init__(self, address: str, tls: Tls | None = None) -> None:
        super().__init__("IRS board", address, tls, Refusal.BOARD_LOST, Refusal.BOARD_REPLY)
        self._stub = board_pb2_grpc.BoardServiceStub(self._connection)
        self._describe = partial(self._stub.Describe, board_pb2.BoardDescribeRequest())

    def describe(self) -> board_pb2.BoardDescription:
        description: board_pb2.BoardDescription = self._await()
        return description

    def open_stream(self) -> Stream[Any, Any]:
        return Stream(self._stub.Session)

    def session(self) -> _Session[board_pb2.BoardRequest, board_pb2.BoardResponse]:
        # A set-up may have to open a driver again.
        return _Session(self, BOARD_REPLY_S, BOARD_REPLY_S + OPEN_S)

    def read_back(self, timeout_s: float) -> board_pb2.Outputs:
        """Raises grpc.RpcError."""
        outputs: board_pb2.Outputs = self._stub.ReadBack(
            board_pb2.ReadBackRequest(), timeout=timeout_s
        )
        return outputs


class RemoteChannel(_Remote):
    """A channel's server. Whoever launched the nodes may set `board` for one that has none."""

    def __init__(self, address: str, tls: Tls | None = None) -> None:
        super().__init__("channel", address, tls, Refusal.CHANNEL_LOST, Refusal.CHANNEL_REPLY)
        self._stub = channel_pb2_grpc.ChannelServiceStub(self._connection)
        self._describe = partial(self._stub.Describe, channel_pb2.ChannelDescribeRequest())
        self.board: str | None = None

    def describe(self) -> channel_pb2.ChannelDescription:
        description: channel_pb2.ChannelDescription = self._await()
        return description

    def open_stream(self) -> Stream[Any, Any]:
        return Stream(self._stub.Session, ((BOARD_METADATA_KEY, self.board),) if self.board else ())

    def session(
        self,
        block_s: float = 0.0,
        on_early: Callable[[channel_pb2.ChannelResponse], None] | None = None,
    ) -> _Session[channel_pb2.ChannelRequest, channel_pb2.ChannelResponse]:
        """`block_s` is how long a wall clock makes one block last.

        `on_early` gets the readings that come ahead of their response.
        """

        def is_early(message: channel_pb2.ChannelResponse) -> bool:
            if on_early is None or not message.readings or message.WhichOneof("kind"):
                return False
            on_early(message)
            return True

        reply_s = CHANNEL_REPLY_S + 2 * block_s
        return _Session(self, reply_s, CHANNEL_REPLY_S + FIRST_CONTACT_S, is_early)


def knock(remote: RemoteBoard | RemoteChannel, patience_s: float) -> None:
    """Open a session and close it, so that a server with --idle-exit stops awaiting its first."""
    with suppress(grpc.RpcError):
        remote.describe_within(patience_s)
        remote.open_stream().close()
