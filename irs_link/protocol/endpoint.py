"""The one interface between nodes, which a core and a gRPC stream both have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from irs_link.v1 import board_pb2, channel_pb2

Request = TypeVar("Request")
Response = TypeVar("Response")

Work = Callable[[], object]


class Endpoint(ABC, Generic[Request, Response]):
    """One session with a node."""

    @abstractmethod
    def call(self, request: Request) -> Response:
        """Answer a request, or raise ProtocolError, after which the session is over."""

    def call_while(self, request: Request, work: Work) -> Response:
        """Call, and do `work`: while the request is away, if the node is in another process."""
        work()
        return self.call(request)

    def messages(self, request: Request) -> Iterator[Response]:
        """Yield what a server sends for a request. The last is the response."""
        yield self.call(request)

    def prepare(self) -> None:
        """Get ready for the next request. A server calls this when it is idle."""

    def close(self) -> None:
        """End the session and free what it holds."""


class Forwarding(Endpoint[Request, Response]):
    """Passes everything on to `inner`. A subclass sees each call in `exchange`."""

    def __init__(self, inner: Endpoint[Request, Response]) -> None:
        self.inner = inner

    def exchange(self, request: Request, send: Callable[[], Response]) -> Response:
        return send()

    def call(self, request: Request) -> Response:
        return self.exchange(request, lambda: self.inner.call(request))

    def call_while(self, request: Request, work: Work) -> Response:
        return self.exchange(request, lambda: self.inner.call_while(request, work))

    def prepare(self) -> None:
        self.inner.prepare()

    def close(self) -> None:
        self.inner.close()


BoardEndpoint = Endpoint[board_pb2.BoardRequest, board_pb2.BoardResponse]
ChannelEndpoint = Endpoint[channel_pb2.ChannelRequest, channel_pb2.ChannelResponse]
ForwardingChannel = Forwarding[channel_pb2.ChannelRequest, channel_pb2.ChannelResponse]
