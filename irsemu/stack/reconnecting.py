"""`--wait`: a session that outlasts the loss of a node."""

import logging
import time
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from irs_link.errors import LOSSES, ProtocolError, RunError
from irs_link.protocol.endpoint import ChannelEndpoint, ForwardingChannel, Work
from irs_link.v1 import channel_pb2 as pb

T = TypeVar("T")

_PAUSE_S = 0.2


class StartOver(Exception):
    """The nodes are back, and the batch must be started again."""


class RetryTimer:
    """The time that is left to wait.

    It starts afresh when the work is lost at another place than last time. So a node may be lost
    any number of times, but a fault that always strikes at one place ends the wait.
    """

    def __init__(self, wait_s: float) -> None:
        self._wait_s = wait_s
        self._place: object = None
        self._deadline: float | None = None

    def pause_or_raise(self, error: RunError, place: object = None) -> None:
        """Pause before another try, or raise the error if the time is up."""
        if self._deadline is None or place not in (None, self._place):
            self._deadline, self._place = time.monotonic() + self._wait_s, place
            logging.getLogger("irsemu").warning("%s. Trying again for %g s", error, self._wait_s)
        elif time.monotonic() >= self._deadline:
            error.add_note(f"Gave up after the {self._wait_s:g} s of --wait.")
            raise error
        time.sleep(_PAUSE_S)


def retrying(attempt: Callable[[], T], wait_s: float) -> T:
    """Return `attempt()`, which may fail for `wait_s` while a node is not there."""
    timer = RetryTimer(wait_s)
    while True:
        try:
            return attempt()
        except RunError as error:
            if not wait_s:
                raise
            timer.pause_or_raise(error)


class Reconnecting(ForwardingChannel):
    """A session that is opened again after a loss, by `reopen`.

    It then sends the batch's frames once more, so that the BS and its scheme notice nothing. Where
    a batch would not repeat, on a wall clock or an instrument, `may_start_over` raises StartOver
    instead.
    """

    def __init__(
        self,
        session: ChannelEndpoint,
        reopen: Callable[[], ChannelEndpoint],
        wait_s: float,
        may_start_over: bool,
    ) -> None:
        super().__init__(session)
        self._is_lost = False
        self._reopen, self._timer, self._may_start_over = reopen, RetryTimer(wait_s), may_start_over
        self._setup: tuple[pb.ChannelRequest, pb.ChannelReady] | None = None
        # The batch's start and frames, how many of them this session has had, and the last pilots.
        self._batch: list[pb.ChannelRequest] = []
        self._done: int | None = None
        self._pilots = b""

    def call_while(self, request: pb.ChannelRequest, work: Work) -> pb.ChannelResponse:
        # The request may go out again, but the work is done once.
        return super().call_while(request, cache(work))

    def exchange(
        self, request: pb.ChannelRequest, send: Callable[[], pb.ChannelResponse]
    ) -> pb.ChannelResponse:
        if request.HasField("start"):
            self._batch, self._done = [], 0
        while True:
            try:
                if self._is_lost:
                    self._restore()
                response = send()
                break
            except ProtocolError as error:
                if error.refusal not in LOSSES:
                    raise
                self.close()
                self._is_lost = True
                first = (self._batch or [request])[0].start.first_episode
                place, self._done = None if self._done is None else (first, self._done), None
                self._timer.pause_or_raise(error, place)
        if request.HasField("setup"):
            self._setup = request, response.ready
        else:
            self._batch.append(request)
            self._done, self._pilots = len(self._batch), _pilots(response)
        return response

    def _restore(self) -> None:
        self.inner = session = self._reopen()
        self._is_lost = False
        if self._setup is None:
            return
        setup, was = self._setup
        now = session.call(setup).ready
        for name in (
            "board_name",
            "reconfig_ns",
            "lanes",
            "instrument",
            "measures",
            "table_sha256",
        ):
            if getattr(now, name) != getattr(was, name):
                raise RunError(
                    f"other nodes came back than were lost: {name} was {getattr(was, name)!r}, "
                    f"and is {getattr(now, name)!r}"
                )
        self._done, pilots = 0, self._pilots
        repeats = setup.setup.clock == pb.CLOCK_VIRTUAL and not was.instrument
        if self._batch and self._may_start_over and not repeats:
            raise StartOver
        for request in self._batch:
            pilots = _pilots(session.call(request))
            self._done += 1
        if repeats and pilots != self._pilots:
            raise RunError("the nodes that came back give other numbers than those that were lost")


def _pilots(response: pb.ChannelResponse) -> bytes:
    """Return numbers that a response has. Before a held block there are no pilots."""
    finished = response.finished
    return response.started.received or finished.next.received or finished.outcome.rate_bps
