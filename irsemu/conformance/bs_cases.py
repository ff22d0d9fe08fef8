"""Requirements S1 and on: the base station.

A BS is a client, so the suite cannot open a connection for each case. It plays a lenient channel
for one session, notes the first breach of each requirement, and the cases read those notes.
"""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from channel_node.setup import checked_scenario
from irs_link.arrays import C128, U8, U16, U32, pack
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import Codebook
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.protocol.frames import FrameLayout
from irs_link.rpc.network import Tls
from irs_link.rpc.server import Server, Service
from irs_link.v1 import channel_pb2 as pb
from irs_link.v1 import link_pb2
from irsemu.conformance import reference
from irsemu.conformance.cases import Failure, Inapplicable, Suite, expect, require
from irsemu.conformance.target import WRITE

_MOST_LANES = 7
_LONGEST_S = 120


class Examiner(ChannelEndpoint):
    """The channel that a BS under test talks to."""

    def __init__(self) -> None:
        self.breaches: dict[str, Failure] = {}
        self.checked: Counter[str] = Counter()
        self.heard_at: float | None = None
        self.ended = threading.Event()
        self._setup: link_pb2.CodebookSetup | None = None
        self._lanes = 0
        self._rng = random.Random(2205)

    @contextmanager
    def judging(self, requirement: str, fatal: bool = False) -> Iterator[None]:
        """Note a breach. A fatal one leaves nothing sensible to answer, and ends the session."""
        self.checked[requirement] += 1
        try:
            yield
        except Failure as failure:
            self.breaches.setdefault(requirement, failure)
            if fatal:
                raise ProtocolError(Refusal.MALFORMED, f"{requirement}: {failure}") from None

    def close(self) -> None:
        self.ended.set()

    def call(self, request: pb.ChannelRequest) -> pb.ChannelResponse:
        self.heard_at = time.monotonic()
        kind, response = request.WhichOneof("kind"), pb.ChannelResponse()
        after_setup = ["start", "frames"] if self._lanes else ["start"]
        allowed = ["setup"] if self._setup is None else after_setup
        with self.judging("S1", fatal=True):
            require(kind in allowed, "the next request", " or ".join(allowed), kind)
        if self._setup is None:
            self._set_up(request.setup, response.ready)
        elif kind == "start":
            self._start(self._setup, request.start, response.started)
        else:
            self._finish(self._setup, request.frames, response.finished)
        return response

    def _set_up(self, setup: pb.ChannelSetup, ready: pb.ChannelReady) -> None:
        with self.judging("S2", fatal=True):
            try:
                self._scenario = checked_scenario(setup)
            except ProtocolError as error:
                raise Failure("the set-up", "a valid one", error) from None
        self._setup, self._layout = setup.codebook, FrameLayout.of(setup.codebook)
        # Fewer than asked for, to see that the BS heeds it.
        ready.lanes = self._granted = max(1, min(setup.lanes - 1, _MOST_LANES))
        ready.frame_bits = self._bits = reference.frame_bits(setup.codebook)
        ready.reconfig_ns = self._scenario.irs.reconfig_ns
        ready.users, ready.subbands, ready.antennas = self._scenario.h_eff_shape
        ready.board_name = "conformance suite (the rates mean nothing)"

    def _start(
        self, setup: link_pb2.CodebookSetup, start: link_pb2.Start, pilots: pb.Pilots
    ) -> None:
        with self.judging("S3", fatal=True):
            lanes, most = start.lanes, min(self._granted, 2**32 - start.first_episode)
            require(1 <= lanes <= most, "start.lanes", f"from 1 to {most}", lanes)
        self._lanes, self._codebook = lanes, Codebook(setup, start.first_episode, lanes)
        self._sound(pilots)

    def _sound(self, pilots: pb.Pilots) -> None:
        """Make one codeword of each lane 40 dB stronger than the rest."""
        size, radio = self._layout.size, self._scenario.radio
        self._strongest = [self._rng.randrange(size) for _ in range(self._lanes)]
        received = np.full((self._lanes, size, *self._scenario.h_eff_shape), 0.1 + 0j)
        received[range(self._lanes), self._strongest] = 10 * np.exp(7j * self._rng.random())
        pilots.block, pilots.received = (
            self._codebook.block,
            pack(received * radio.noise_w**0.5, C128),
        )

    def _finish(
        self, setup: link_pb2.CodebookSetup, frames: link_pb2.Frames, reply: pb.Finished
    ) -> None:
        block, layout, lanes = self._codebook.block, self._layout, self._lanes
        with self.judging("S4"):
            expect("frames.block", block, frames.block)
        with self.judging("S5", fatal=True):
            expect("frames.bits", self._bits, frames.bits)
            expect("frames.payload, bytes", lanes * layout.bytes, len(frames.payload))
        payload = np.ndarray((lanes, layout.bytes), U8, frames.payload)
        for lane, strongest in enumerate(self._strongest):
            where = f"block {block}, lane {lane}"
            self._judge_frame(setup, where, reference.to_bits(payload[lane].tobytes()), strongest)
        outcome = reply.outcome
        outcome.block, outcome.codes = block, pack(self._codebook.codes, U16)
        outcome.rate_bps = outcome.effective_rate_bps = bytes(8 * lanes)
        outcome.overhead_ns = pack(np.zeros(lanes), U32)
        if (users := self._scenario.ue.count) > 1:
            outcome.user_rates_bps = bytes(8 * lanes * users)
        self._codebook.advance(layout.decode(payload))
        self._sound(reply.next)
        reply.next.data_received = reply.next.received[: len(reply.next.received) // layout.size]

    def _judge_frame(
        self, setup: link_pb2.CodebookSetup, where: str, bits: str, strongest: int
    ) -> None:
        frame, padding = bits[: self._bits], bits[self._bits :]
        if padding:
            with self.judging("S6"):
                expect(f"{where}: padding", "0" * len(padding), padding)
        if frame and setup.crc_bits:
            with self.judging("S8"):
                expect(f"{where}: CRC", reference.crc(frame[:-8]), frame[-8:])
        if frame and setup.rule != WRITE and (fields := reference.decode(setup, frame)):
            with self.judging("S7"):
                for value, count in zip(fields, self._layout.counts, strict=True):
                    require(value < count, f"{where}: an index", f"below {count}", value)
            if setup.size > 2:
                with self.judging("S9"):
                    expect(f"{where}: m* in the frame {frame:.32}", strongest, fields[0])


def examine(
    listen: str, tls: Tls | None, timeout_s: float, announce: Callable[[str], None]
) -> Examiner:
    """Serve one session at `listen`, and return what was noted of it."""
    examiner, taken = Examiner(), threading.Lock()

    def open_session(_: object) -> Examiner:
        if not taken.acquire(blocking=False):
            raise ProtocolError(Refusal.SESSIONS, "the suite examines one session")
        return examiner

    description = pb.ChannelDescription(
        name="irsemu conformance suite", has_board=True, carries_writes=True, max_sessions=1
    )
    service = Service(
        "irsemu.v1.ChannelService", pb.ChannelRequest, lambda: description, open_session, 1
    )
    with closing(Server(service, listen, tls, max(timeout_s, 1.0))) as server:
        announce(server.address)
        began = time.monotonic()
        with examiner.judging("S10"):
            while not examiner.ended.wait(0.1):
                now, where = time.monotonic(), "the BS"
                silent_s = now - (examiner.heard_at or began)
                require(silent_s < timeout_s, where, "a request", f"silence for {timeout_s:g} s")
                require(now < began + timeout_s + _LONGEST_S, where, "a short session", "no end")
            require(bool(examiner.checked["S5"]), "the session", "at least one frame", "none")
            # Let the status reach the BS before the server goes.
            time.sleep(0.3)
            orderly = bool(server.closed_by_client)
            require(orderly, "the session's end", "closed by the BS", "broken off")
    return examiner


SUITE = Suite[Examiner]()


def _case(requirement: str, name: str, statement: str, needs: str = "") -> None:
    def check(examiner: Examiner) -> None:
        if requirement in examiner.breaches:
            raise examiner.breaches[requirement]
        if not examiner.checked[requirement]:
            require(bool(examiner.checked["S5"]), "the session", "at least one frame", "none")
            raise Inapplicable(f"the session did not show it; that takes {needs}")

    check.__name__, check.__doc__ = name, statement
    SUITE.case(requirement)(check)


_case("S1", "order", "The BS sends one set-up, then a start before any frame.")
_case("S2", "setup", "Its set-up is valid.")
_case("S3", "lanes", "It starts no more lanes than it was granted.")
_case("S4", "block_numbers", "It sends one frames message for each sounding, with its number.")
_case("S5", "frame_length", "Its frames have the exact length.")
_case("S6", "frame_padding", "It pads with zeros.", "frames that are not whole bytes")
_case("S7", "frame_index", "Its indices are in range.", "frames that have indices")
_case("S8", "frame_crc", "Its CRCs are right.", "feedback.crc_bits = 8")
_case("S9", "bit_order", "A codeword 40 dB above the rest is its m*.", "an m* among 3 or more")
_case("S10", "orderly_end", "It sends at least one frame, and ends by closing its side.")
