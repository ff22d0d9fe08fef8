"""The one interface between nodes, which a core and a gRPC stream both have."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from irs_link.v1 import board_pb2, channel_pb2

Request_contra = TypeVar("Request_contra", contravariant=True)
Response_co = TypeVar("Response_co", covariant=True)

Work = Callable[[], object]


class Endpoint(Protocol[Request_contra, Response_co]):
    """One session with a node."""

    def call(self, request: Request_contra, /) -> Response_co:
        """Answer a request, or raise ProtocolError, after which the session is over."""

    def close(self) -> None:
        """End the session and free what it holds."""


BoardEndpoint = Endpoint[board_pb2.BoardRequest, board_pb2.BoardResponse]
ChannelEndpoint = Endpoint[channel_pb2.ChannelRequest, channel_pb2.ChannelResponse]


def prepare(endpoint: object) -> None:
    """Let a core that can do so get ready for the next request. A server calls this when idle."""
    if (ahead := getattr(endpoint, "prepare", None)) is not None:
        ahead()


def call_while(
    endpoint: Endpoint[Request_contra, Response_co], request: Request_contra, work: Work
) -> Response_co:
    """Call an endpoint and do `work`: while the request is away, if the endpoint can do that."""
    if (overlapping := getattr(endpoint, "call_while", None)) is not None:
        response: Response_co = overlapping(request, work)
        return response
    work()
    return endpoint.call(request)
