"""The channel's side of a session, without I/O: the order of messages, and a block's timeline."""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from channel_node.feedback import FeedbackLink
from channel_node.pacing.clocks import clock_of
from channel_node.pacing.stepping import Stepper
from channel_node.receiver import DATA, PILOTS, Receiver
from channel_node.referee import Referee
from channel_node.setup import checked_scenario
from channel_node.sources.base import OpenSource
from channel_node.sources.modelled import ModelledSource
from irs_link import limits
from irs_link.arrays import F64, U16, U32, Array, Codes, Complexes, Floats, pack
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import check_start
from irs_link.protocol.endpoint import BoardEndpoint, ChannelEndpoint
from irs_link.protocol.frames import FrameLayout
from irs_link.rpc.trace import Tap, TraceFile
from irs_link.v1 import board_pb2, link_pb2
from irs_link.v1 import channel_pb2 as pb


def open_channel(
    board: BoardEndpoint, trace: TraceFile | None, open_source: OpenSource
) -> ChannelEndpoint:
    """Return a session that leads to `board`, with both hops traced if there is a `trace`."""
    if trace is None:
        return ChannelCore(board, open_source)
    tracer = trace.session()
    core = ChannelCore(Tap(tracer, board, "channel", "irs"), open_source)
    return Tap(tracer, core, "bs", "channel")


class ChannelCore(ChannelEndpoint):
    """One session between a BS, which calls it, and `board`, which it calls."""

    def __init__(self, board: BoardEndpoint, open_source: OpenSource = ModelledSource) -> None:
        self._board, self._open_source = board, open_source
        self._timeline: Timeline | None = None
        self._started = False

    def call(self, request: pb.ChannelRequest) -> pb.ChannelResponse:
        kind, response = request.WhichOneof("kind"), pb.ChannelResponse()
        if kind is None:
            raise ProtocolError(Refusal.MALFORMED, "the request is empty")
        if kind == "setup" and self._timeline is None:
            self._timeline = Timeline(request.setup, self._board, self._open_source, response.ready)
        elif kind == "start" and self._timeline is not None:
            self._timeline.start(request.start, response.started)
            self._started = True
        elif kind == "frames" and self._timeline is not None and self._started:
            self._timeline.finish(request.frames, response.finished)
        else:
            raise ProtocolError(
                Refusal.ORDER, f"{kind} is out of order: setup comes once, then start, then frames"
            )
        response.readings.extend(self._timeline.source.take_readings())
        return response

    def prepare(self) -> None:
        if self._timeline is not None and self._started and self._timeline.works_ahead:
            self._timeline.source.prepare()

    def close(self) -> None:
        self._board.close()


class _Data(NamedTuple):
    """A block's data phase: the words [lanes, G], h_eff [lanes, ...] and rates [lanes, users]."""

    words: Codes
    h_eff: Complexes
    user_rates_bps: Floats


class Timeline:
    """The blocks of a session: each one's sounding, frame, final reconfiguration and data.

    Under holding, only every Nth block has the first three, and the board knows of those alone.
    """

    def __init__(
        self,
        setup: pb.ChannelSetup,
        board: BoardEndpoint,
        open_source: OpenSource,
        ready: pb.ChannelReady,
    ):
        self._scenario = scenario = checked_scenario(setup)
        self._seed, self._reports_board = setup.seed, setup.watched
        self._coherence_ns = scenario.channel.coherence_ns
        self._objective, self._every = scenario.objective, scenario.feedback.every_blocks
        self._layout = layout = FrameLayout.of(setup.codebook)
        self._clock, self.source = clock_of(setup), open_source(setup, scenario)
        is_real = self._clock.is_real or self.source.is_measured
        # In real time, work that is done ahead would keep a frame waiting.
        self.works_ahead = not is_real
        most_lanes = max(
            1, limits.MAX_BLOCK_ENTRIES // (scenario.lane_entries + self.source.lane_entries)
        )
        asked = board_pb2.BoardSetup(
            codebook=setup.codebook,
            lanes=1 if self.source.is_measured else min(setup.lanes, most_lanes),
            reconfig_ns=scenario.irs.reconfig_ns,
            dac_knots=pack(scenario.dac_knots(), U16),
            stepped=is_real,
            states=scenario.irs.states,
        )
        self._referee = referee = Referee(board, asked)
        if problem := scenario.overhead_problem(layout, referee.reconfig_ns):
            if referee.reconfig_ns > scenario.irs.reconfig_ns:
                problem = f"the board ({referee.board.name}) is too slow, so {problem}"
            raise ProtocolError(Refusal.OVERHEAD, problem)
        self._feedback = FeedbackLink(scenario, layout, setup.seed)
        self._stepper = Stepper(referee, self._clock, layout)
        ready.lanes, ready.reconfig_ns = referee.lanes, referee.reconfig_ns
        ready.frame_bits, ready.board_name = layout.bits, referee.board.name
        ready.users, ready.subbands, ready.antennas = scenario.h_eff_shape
        extra_s = self._stepper.extra_reply_s(self.source.reading_s)
        ready.extra_reply_ms = min(round(1000 * extra_s), 2**32 - 1)
        self.source.connect(referee.board, ready)

    def start(self, start: link_pb2.Start, pilots: pb.Pilots) -> None:
        check_start(start, self._referee.lanes)
        self._lane, self._block = np.arange(start.lanes), 0
        episodes = start.first_episode + self._lane
        self._receiver = Receiver(self._scenario, self._seed, episodes, not self.source.is_measured)
        self.source.start(episodes, start.blocks)
        self._feedback.start(episodes)
        self._sounded = self._referee.start(start)
        self._sound(pilots)

    def finish(self, frames: link_pb2.Frames, reply: pb.Finished) -> None:
        """Score the block, and sound the next one unless it is held."""
        self._clock.end_deciding()
        reply.outcome.block = self._block
        if self._block % self._every:
            self._hold(frames, reply.outcome)
        else:
            self._carry(frames, reply)
        self._block += 1
        self._sound(reply.next)

    def _hold(self, frames: link_pb2.Frames, outcome: pb.Outcome) -> None:
        self._feedback.accept_none(frames, self._block)
        h_eff = self.source.hold(self._block, self._applied)
        outcome.missed = self._settled_ns >= (self._block + 1) * self._coherence_ns
        self._score(outcome, self._objective.user_rates_bps(h_eff), 1.0)
        outcome.overhead_ns = pack(np.zeros_like(self._lane), U32)

    def _carry(self, frames: link_pb2.Frames, reply: pb.Finished) -> None:
        clock, sounded, outcome = self._clock, self._sounded, reply.outcome
        begin_ns = self._block * self._coherence_ns
        end_ns = begin_ns + self._coherence_ns

        arrival_ns = clock.now_ns() + self._feedback.duration_ns
        payload = self._feedback.accept(frames, self._block, len(self._lane))
        reply.dropped = dropped = arrival_ns >= end_ns
        request = self._feedback.carry(payload, self._block // self._every, dropped)
        if not dropped:
            clock.wait_until(arrival_ns)
        self._foreseen: _Data | None = None
        meanwhile = partial(self._work_ahead, payload) if self.works_ahead else None
        words, final_ns, self._sounded = self._referee.deliver(request, sounded, meanwhile)

        delivered_ns, longest_ns = sounded.end_ns + self._feedback.duration_ns, int(final_ns.max())
        if delivered_ns + longest_ns >= self._coherence_ns:
            raise ProtocolError(
                Refusal.BOARD_TIMING, f"the board's reconfigurations filled block {self._block}"
            )
        if not dropped:
            clock.wait_until(arrival_ns + longest_ns)
        self._applied, self._settled_ns = words, clock.now_ns()
        late_ns = self._settled_ns - begin_ns - delivered_ns - longest_ns
        outcome.missed = self._settled_ns >= end_ns
        outcome.lateness_ns = max(0, int(late_ns * clock.scale))

        data, overhead_ns = self._data(words), final_ns + delivered_ns
        share = (self._coherence_ns - overhead_ns) / self._coherence_ns
        self._score(outcome, data.user_rates_bps, share)
        outcome.codes = sounded.codes
        outcome.sounded_ns, outcome.delivered_ns = sounded.end_ns, delivered_ns
        outcome.overhead_ns = pack(overhead_ns, U32)
        outcome.measured_reconfig_ns = self._referee.applied.measured_reconfig_ns
        if self._reports_board:
            outcome.arrived, outcome.lost = request.delivery.frames.payload, request.delivery.lost
            outcome.applied_codes = self._referee.applied.codes
        reply.next.data_received = self._receiver.hear(
            data.h_eff[:, None], self._block, overhead_ns[:, None], DATA
        )

    def _score(self, outcome: pb.Outcome, user_rates_bps: Floats, share: Floats | float) -> None:
        """Report rates [lanes, users], of which the data has `share` unless it was missed."""
        rate_bps = self._objective.weighted(user_rates_bps)
        outcome.rate_bps = pack(rate_bps, F64)
        outcome.effective_rate_bps = pack(rate_bps * (0.0 if outcome.missed else share), F64)
        if user_rates_bps.shape[1] > 1:
            outcome.user_rates_bps = pack(user_rates_bps, F64)

    def _sound(self, pilots: pb.Pilots) -> None:
        block, begin_ns = self._block, self._block * self._coherence_ns
        sounded, is_held = self._sounded, block % self._every != 0
        settled = self._stepper.settle_each(block // self._every, begin_ns, sounded)
        pilots.block = block
        if is_held or (h_eff := self.source.sound(block, sounded.words, settled)) is None:
            self._clock.wait_until(begin_ns)
        else:
            within_ns = np.array(sounded.settled_ns)
            pilots.received = self._receiver.hear(h_eff, block, within_ns, PILOTS)
            # A model has answered at once, and the sounding has yet to be waited out.
            deque(settled, maxlen=0)
        self._clock.begin_deciding()

    def _work_ahead(self, payload: Array) -> None:
        """While the board works, make the next channel ready and score the chosen codeword."""
        self.source.prepare()
        if not self._layout.level_bits:
            chosen = self._layout.fields(payload).chosen
            self._foreseen = self._data(self._sounded.words[self._lane, chosen])

    def _data(self, words: Codes) -> _Data:
        if self._foreseen is not None and np.array_equal(self._foreseen.words, words):
            return self._foreseen
        h_eff = self.source.carry_data(words)
        return _Data(words, h_eff, self._objective.user_rates_bps(h_eff))
