"""The one interface between nodes, which a core and a gRPC stream both have."""

from typing import Protocol, TypeVar

from irs_link.v1 import board_pb2, channel_pb2

Request_contra = TypeVar("Request_contra", contravariant=True)
Response_co = TypeVar("Response_co", covariant=True)


class Endpoint(Protocol[Request_contra, Response_co]):
    """One session with a node."""

    def call(self, request: Request_contra, /) -> Response_co:
        """Answer a request, or raise ProtocolError, after which the session is over."""

    def close(self) -> None:
        """End the session and free what it holds."""


BoardEndpoint = Endpoint[board_pb2.BoardRequest, board_pb2.BoardResponse]
ChannelEndpoint = Endpoint[channel_pb2.ChannelRequest, channel_pb2.ChannelResponse]
