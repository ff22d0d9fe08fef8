"""The channel's side of a session, without I/O."""

import numpy as np

from channel_node.air import block_channels
from channel_node.bias import Bias
from channel_node.clock import VirtualClock, WallClock
from channel_node.feedback import FeedbackLink
from channel_node.referee import Referee
from channel_node.setup import checked_scenario
from irs_link import limits
from irs_link.arrays import C128, F64, U32, Complexes, pack, power
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import check_start
from irs_link.protocol.endpoint import BoardEndpoint, ChannelEndpoint
from irs_link.protocol.frames import FrameLayout
from irs_link.protocol.threefry import Purpose, draw, to_gaussian
from irs_link.rpc.trace import TraceFile
from irs_link.scenario.cell import cell_of
from irs_link.v1 import board_pb2, link_pb2
from irs_link.v1 import channel_pb2 as pb


def open_channel(board: BoardEndpoint, trace: TraceFile | None = None) -> ChannelEndpoint:
    """Return a session that leads to `board`, with both hops traced if there is a `trace`."""
    if trace is None:
        return ChannelCore(board)
    tracer = trace.session()
    return tracer.tap(ChannelCore(tracer.tap(board, "channel", "irs")), "bs", "channel")


class ChannelCore:
    """One session between a BS, which calls it, and `board`, which it calls."""

    def __init__(self, board: BoardEndpoint) -> None:
        self._board = board
        self._link: _Link | None = None
        self._started = False

    def call(self, request: pb.ChannelRequest) -> pb.ChannelResponse:
        kind = request.WhichOneof("kind")
        response = pb.ChannelResponse()
        if kind is None:
            raise ProtocolError(Refusal.MALFORMED, "the request is empty")
        if kind == "setup" and self._link is None:
            self._link = _Link(request.setup, self._board, response.ready)
        elif kind == "start" and self._link is not None:
            self._link.start(request.start, response.started)
            self._started = True
        elif kind == "frames" and self._link is not None and self._started:
            self._link.finish(request.frames, response.finished)
        else:
            raise ProtocolError(
                Refusal.ORDER, f"{kind} is out of order: setup comes once, then start, then frames"
            )
        return response

    def close(self) -> None:
        self._board.close()


class _Link:
    """The blocks of a session that has been set up."""

    def __init__(self, setup: pb.ChannelSetup, board: BoardEndpoint, ready: pb.ChannelReady):
        self._scenario = scenario = checked_scenario(setup)
        self._seed = setup.seed
        layout = FrameLayout.of(setup.codebook)
        self._bias = Bias(scenario)
        self._referee = Referee(
            board,
            board_pb2.BoardSetup(
                codebook=setup.codebook,
                lanes=min(setup.lanes, limits.MAX_BLOCK_ENTRIES // scenario.lane_entries),
                reconfig_ns=scenario.irs.reconfig_ns,
                dac_knots=self._bias.knots,
            ),
        )
        if problem := scenario.overhead_problem(layout, self._referee.reconfig_ns):
            if self._referee.reconfig_ns > scenario.irs.reconfig_ns:
                problem = f"the board ({self._referee.name}) is too slow, so {problem}"
            raise ProtocolError(Refusal.OVERHEAD, problem)
        self._feedback = FeedbackLink(scenario, layout, setup.seed)
        self._cell = cell_of(scenario)
        self._coherence_ns = scenario.channel.coherence_ns
        self._pilot_amplitude = np.sqrt(
            scenario.radio.tx_power_w * (scenario.bs.pilot_symbols or 1)
        )
        self._paced = setup.clock == pb.CLOCK_WALL
        self._scale = setup.time_scale or 1.0
        self._clock = WallClock(self._scale) if self._paced else VirtualClock()
        ready.lanes = self._referee.lanes
        ready.frame_bits = layout.bits
        ready.reconfig_ns = self._referee.reconfig_ns
        ready.board_name = self._referee.name

    def start(self, start: link_pb2.Start, pilots: pb.Pilots) -> None:
        check_start(start, self._referee.lanes)
        self._episodes = start.first_episode + np.arange(start.lanes)
        self._channels = block_channels(self._scenario, self._cell, self._seed, self._episodes)
        self._block = 0
        self._sounded = self._referee.start(start)
        self._sound(pilots)
        self._clock.restart()
        self._clock.wait_until(self._sounded.end_ns)

    def finish(self, frames: link_pb2.Frames, reply: pb.Finished) -> None:
        """Carry the frames, score the block, and sound the next one."""
        clock, sounded, outcome = self._clock, self._sounded, reply.outcome
        begin_ns = self._block * self._coherence_ns
        end_ns = begin_ns + self._coherence_ns
        arrival_ns = clock.now_ns() + self._feedback.duration_ns
        payload = self._feedback.accept(frames, self._block, len(self._episodes))
        reply.dropped = dropped = self._paced and arrival_ns >= end_ns
        request = self._feedback.carry(payload, self._block, self._episodes, dropped)
        if not dropped:
            clock.wait_until(arrival_ns)
        words, final_ns, self._sounded = self._referee.deliver(request, sounded)

        delivered_ns = sounded.end_ns + self._feedback.duration_ns
        longest_final_ns = int(final_ns.max())
        if delivered_ns + longest_final_ns >= self._coherence_ns:
            raise ProtocolError(
                Refusal.BOARD_TIMING, f"the board's reconfigurations filled block {self._block}"
            )
        clock.wait_until((0 if dropped else arrival_ns) + longest_final_ns)
        settled_ns = clock.now_ns()
        missed = settled_ns >= end_ns
        overhead_ns = final_ns + delivered_ns
        applied = self._channel.effective(self._bias.capacitance_pf(words)[:, None])
        rate_bps = self._scenario.radio.rate_bps(power(applied[:, 0]))
        share = 0.0 if missed else (self._coherence_ns - overhead_ns) / self._coherence_ns

        outcome.block = self._block
        outcome.rate_bps = pack(rate_bps, F64)
        outcome.effective_rate_bps = pack(rate_bps * share, F64)
        outcome.sounded_ns, outcome.delivered_ns = sounded.end_ns, delivered_ns
        outcome.overhead_ns = pack(overhead_ns, U32)
        outcome.codes = sounded.codes
        outcome.measured_reconfig_ns = self._referee.measured_reconfig_ns
        if self._paced:
            outcome.missed = missed
            late_ns = settled_ns - begin_ns - delivered_ns - longest_final_ns
            outcome.lateness_ns = max(0, int(late_ns * self._scale))

        reply.next.data_received = self._received(applied, Purpose.DATA_NOISE)
        self._block += 1
        self._sound(reply.next)
        clock.wait_until(end_ns + self._sounded.end_ns)

    def _sound(self, pilots: pb.Pilots) -> None:
        self._channel = next(self._channels)
        sounded = self._channel.effective(self._bias.capacitance_pf(self._sounded.words))
        pilots.block = self._block
        pilots.received = self._received(sounded, Purpose.PILOT_NOISE)

    def _received(self, effective: Complexes, purpose: Purpose) -> bytes:
        """Return what the BS's matched filter makes of h_eff [lanes, codewords, antennas]."""
        received = effective * self._pilot_amplitude
        if self._scenario.bs.pilot_symbols:
            words = draw(self._seed, purpose, self._episodes, self._block, received[0].size)
            noise = to_gaussian(words).reshape(received.shape)
            received += np.sqrt(self._scenario.radio.noise_w) * noise
        return pack(received, C128)
