"""Whose channel a session has: a user's own by its digest, or else a built-in one by a twin."""

from collections.abc import Callable

import numpy as np

from channel_node.core import ChannelCore
from irs_link.arrays import C128
from irs_link.errors import ProtocolError
from irs_link.protocol.endpoint import ChannelEndpoint, ForwardingChannel
from irs_link.v1 import channel_pb2 as pb
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard


class ExpectingSession(ForwardingChannel):
    """Tells the channel which of a user's own channels it must have."""

    def __init__(self, inner: ChannelEndpoint, identity: str) -> None:
        super().__init__(inner)
        self._identity = identity

    def exchange(
        self, request: pb.ChannelRequest, send: Callable[[], pb.ChannelResponse]
    ) -> pb.ChannelResponse:
        if request.HasField("setup"):
            request.setup.model = self._identity
        return send()


class Twin:
    """The built-in channel, which answers a session's requests too."""

    def __init__(self, setup: pb.ChannelSetup, ready: pb.ChannelReady) -> None:
        self._core = ChannelCore(BoardCore(SoftwareBoard(ready.reconfig_ns)))
        self._setup = pb.ChannelRequest(setup=setup)
        self._setup.setup.clock, self._setup.setup.lanes = pb.CLOCK_VIRTUAL, ready.lanes

    def expect(self, request: pb.ChannelRequest) -> bytes | None:
        """Return the pilots that follow a start or frames, or None if it would refuse them."""
        try:
            if request.HasField("start"):
                self._core.call(self._setup)
            return pilots_of(self._core.call(request))
        except ProtocolError:
            return None


def pilots_of(response: pb.ChannelResponse) -> bytes:
    return response.started.received or response.finished.next.received


def are_alike(expected: bytes | None, received: bytes) -> bool:
    """Compare pilots by their sizes, since a slow board's have turned further."""
    if expected is None or len(expected) != len(received):
        return False
    ours, theirs = (abs(np.frombuffer(pilots, C128)) for pilots in (expected, received))
    return bool(np.linalg.norm(ours - theirs) <= 1e-6 * np.linalg.norm(ours))


class TwinnedSession(ForwardingChannel):
    """Says whether someone else's server has the built-in channel, by its first two soundings."""

    def __init__(self, inner: ChannelEndpoint, tell: Callable[[bool], None]) -> None:
        super().__init__(inner)
        self._tell, self._checks = tell, list[str]()

    def exchange(
        self, request: pb.ChannelRequest, send: Callable[[], pb.ChannelResponse]
    ) -> pb.ChannelResponse:
        if request.HasField("setup"):
            self._twin = Twin(request.setup, (response := send()).ready)
            # On a wall clock, the twin's work on a frame would make it late.
            is_paced = request.setup.clock == pb.CLOCK_WALL
            self._checks = ["start"] if is_paced else ["start", "frames"]
            return response
        if not self._checks or self._checks.pop(0) != request.WhichOneof("kind"):
            return send()
        expected, response = self._twin.expect(request), send()
        self._tell(are_alike(expected, pilots_of(response)))
        return response
