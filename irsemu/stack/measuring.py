"""A session with a channel that measures, as the BS's process sees it."""

from collections.abc import Callable

from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.endpoint import ChannelEndpoint, ForwardingChannel
from irs_link.v1 import channel_pb2 as pb

Listener = Callable[[pb.ChannelResponse], None]


class MeasuredSession(ForwardingChannel):
    """Asks for averaging, and gives `listener` every reading once, as early as it is known.

    `open_session` takes what hears of the readings that come ahead of their response.
    """

    def __init__(
        self, open_session: Callable[[Listener], ChannelEndpoint], average: int, listener: Listener
    ) -> None:
        super().__init__(open_session(self._hear_early))
        self._average, self._listener, self._heard = average, listener, 0

    def _hear_early(self, response: pb.ChannelResponse) -> None:
        self._heard += len(response.readings)
        self._listener(response)

    def exchange(
        self, request: pb.ChannelRequest, send: Callable[[], pb.ChannelResponse]
    ) -> pb.ChannelResponse:
        if request.HasField("setup"):
            request.setup.average, request.setup.early_readings = self._average, True
        self._heard = 0
        response = send()
        if response.HasField("ready") and (response.ready.average or 1) != self._average:
            raise ProtocolError(
                Refusal.SETUP, "the channel cannot average readings, so leave out --average"
            )
        del response.readings[: self._heard]
        self._listener(response)
        return response
