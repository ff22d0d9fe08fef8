"""The BS's side of a session, without I/O: estimates, frames and the codebook's mirror."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from bs_node.schemes.base import Observation, ObservationOfStreams, Scheme
from irs_link.arrays import C128, F64, U16, U32, Array, Codes, Complexes, Floats, Ints, pack, unpack
from irs_link.errors import InputError, ProtocolError, Refusal, RunError, Unfit, printable
from irs_link.limits import MAX_LEVEL_BITS
from irs_link.protocol.codebook import MAX_CODE, RULES, Codebook, needing_write_rule
from irs_link.protocol.endpoint import ChannelEndpoint, Work
from irs_link.protocol.frames import HELD, WRITTEN, Command, FrameLayout, WriteLayout
from irs_link.v1 import channel_pb2 as pb
from irs_link.v1 import link_pb2


class BlockRecord(NamedTuple):
    """The truth about a block, for the results and never for a scheme. Arrays are [lanes].

    `drift_codes` is the mean distance between the mirror and the codebook that was sounded.
    `user_rates_bps` is [lanes, users], or None with one user.
    """

    chosen: Ints
    rate_bps: Floats
    effective_rate_bps: Floats
    overhead_ns: Array
    drift_codes: Floats | float
    frames: bytes
    outcome: pb.Outcome
    is_held: bool = False
    user_rates_bps: Floats | None = None


class _Data(NamedTuple):
    """What the BS has of the data after the last sounding, as in an Observation."""

    channel: Complexes | None = None
    codes: Codes | None = None
    time_s: Floats | None = None


def codebook_setup(scheme: Scheme, seed: int) -> link_pb2.CodebookSetup:
    """Return what the board is told of a scheme. Raises InputError if its frame cannot fit."""
    scenario = scheme.scenario
    if scheme.rule not in RULES:
        raise InputError(f"{type(scheme).__name__}.rule must be one of {', '.join(RULES)}")
    setup = link_pb2.CodebookSetup(
        rule=RULES[scheme.rule],
        size=scenario.codebook.size,
        groups=scenario.irs.groups,
        directions=scenario.codebook.directions,
        step_codes=scheme.step_codes,
        seed=seed,
        direction_seed=scenario.codebook.direction_seed,
        crc_bits=scenario.feedback.crc_bits,
        resync_blocks=scenario.feedback.resync_blocks,
    )
    if scheme.rule == "write":
        _add_writing(scheme, setup)
    if problem := scenario.overhead_problem(FrameLayout.of(setup), scenario.irs.reconfig_ns):
        raise Unfit(problem)
    if (initial := scheme.initial_codes()) is not None:
        shape = (setup.size, setup.groups)
        setup.initial_codes = pack(_indices(initial, shape, MAX_CODE + 1, "initial_codes"), U16)
    return setup


def _add_writing(scheme: Scheme, setup: link_pb2.CodebookSetup) -> None:
    name, levels, probes = (
        type(scheme).__name__,
        np.asarray(scheme.level_codes()),
        scheme.probe_count(),
    )
    if levels.shape not in [(1 << bits,) for bits in range(1, MAX_LEVEL_BITS + 1)]:
        raise InputError(
            f"{name}.level_codes() returned {list(levels.shape)} codes; "
            f"it must return 2, 4, 8 or up to {1 << MAX_LEVEL_BITS}"
        )
    if not isinstance(probes, int | np.integer) or not 0 <= probes < setup.size:
        raise Unfit(
            f"{name}.probe_count() is {probes!r}; M = {setup.size} allows 0 to {setup.size - 1}"
        )
    setup.levels = pack(_indices(levels, levels.shape, MAX_CODE + 1, "level_codes"), U16)
    setup.probes = int(probes)


class BaseStation:
    """One session with a channel. `seen` is the latest sounding.

    `decide` and `send` are for every block. In a held one they leave the scheme out.
    A `time_scale` selects the wall clock; None selects the virtual one. A `watched` session may
    be paused. The scheme's `name` goes into traces.
    """

    def __init__(
        self,
        channel: ChannelEndpoint,
        scheme: Scheme,
        seed: int,
        lanes: int,
        time_scale: float | None = None,
        watched: bool = False,
        name: str = "",
    ) -> None:
        self._channel = channel
        self._scheme = scheme
        self._scenario = scenario = scheme.scenario
        self._objective = scenario.objective
        # What a scheme is shown of one stream has no axes for users and sub-bands.
        self._observation = Observation
        self._axes: tuple[int, ...] = (scenario.bs.antennas,)
        if scenario.streams > 1:
            self._observation, self._axes = ObservationOfStreams, scenario.h_eff_shape
        self._setup = codebook_setup(scheme, seed)
        self.layout = FrameLayout.of(self._setup)
        self._per_pilot = (scenario.radio.tx_power_w * (scenario.bs.pilot_symbols or 1)) ** -0.5
        # A scheme may have a step of its own, which the scenario's must then not contradict.
        key, step_codes = scenario.codebook.step(scheme.rule)
        overridden = [] if step_codes == self._setup.step_codes else [f"codebook.{key}"]
        lanes = min(lanes, scheme._most_lanes)
        setup = pb.ChannelSetup(
            scenario_json=scenario.wire_json(overridden),
            codebook=self._setup,
            seed=seed,
            lanes=lanes,
            clock=pb.CLOCK_VIRTUAL if time_scale is None else pb.CLOCK_WALL,
            time_scale=time_scale,
            watched=watched,
            scheme_name=printable(name, 100),
            needs=pb.MEASUREMENT_GAIN if scheme.needs_phase else pb.MEASUREMENT_POWER,
        )
        with needing_write_rule(self._setup, "the channel"), _naming_unknown_keys():
            self.ready: pb.ChannelReady = channel.call(pb.ChannelRequest(setup=setup)).ready
        if not 1 <= self.ready.lanes <= lanes or self.ready.frame_bits != self.layout.bits:
            raise ProtocolError(
                Refusal.CHANNEL_REPLY,
                f"the channel granted {self.ready.lanes} of {lanes} lanes and frames of "
                f"{self.ready.frame_bits} bits, where {self.layout.bits} are needed",
            )
        # Under the write rule, codeword 0 takes no time.
        slots = np.arange(self.layout.size) + 1 + self.layout.soundings - self.layout.size
        self._time_s = slots * self.ready.reconfig_ns / 1e9
        self._time_s.flags.writeable = False
        self._delivered_s = self._time_s[-1] + scenario.feedback_ns(self.layout.bits) / 1e9

    def start(self, first_episode: int, lanes: int, blocks: int = 0) -> None:
        """Begin a batch of episodes. With `blocks`, an instrument need sound none after them."""
        self._lanes, self._blocks = lanes, blocks if self.ready.instrument else 0
        self._mirror = Codebook(self._setup, first_episode, lanes)
        self._block, self._data = 0, _Data()
        self._scheme.reset(lanes)
        start = link_pb2.Start(first_episode=first_episode, lanes=lanes, blocks=self._blocks)
        self._observe(self._channel.call(pb.ChannelRequest(start=start)).started)

    @property
    def is_holding(self) -> bool:
        """Whether this block has no sounding and no frame."""
        return self._block % self._scenario.feedback.every_blocks != 0

    def decide(self) -> Command:
        """Ask the scheme for this block's frame."""
        layout, lanes = self.layout, self._lanes
        if self.is_holding:
            return Command(np.full(lanes, HELD), np.empty((lanes, 0), np.int64))
        if isinstance(layout, WriteLayout):
            shape, levels = (lanes, 1 + layout.probes, layout.groups), self._scheme.write(self.seen)
            return Command.writing(_indices(levels, shape, 1 << layout.level_bits, "write"))
        chosen = _indices(self._scheme.select(self.seen), (lanes,), layout.size, "select")
        if not layout.directions:
            return Command(chosen, np.empty((lanes, 0), np.int64))
        steps = self._scheme.steer(self.seen)
        return Command(chosen, _indices(steps, (lanes, layout.size), layout.directions, "steer"))

    def send(self, command: Command, meanwhile: Work | None = None) -> BlockRecord:
        """Send this block's frames, and move on to the next block's sounding.

        `meanwhile` is work that can be done while they are away.
        """
        if self.is_holding:
            return self._hold(meanwhile)
        layout, lanes, mirror = self.layout, self._lanes, self._mirror
        payload = layout.encode(command)
        request = pb.ChannelRequest()
        frames = request.frames
        frames.block, frames.bits = self._block, layout.bits
        frames.payload = sent = payload.tobytes()

        def expect() -> None:
            self._expected = *mirror.applied(command), mirror.following(command)
            if meanwhile is not None:
                meanwhile()

        finished = self._channel.call_while(request, expect).finished
        outcome = finished.outcome
        drift: Floats | float = 0.0
        if outcome.codes != pack(mirror.codes, U16):
            actual = _field(outcome.codes, U16, mirror.codes.shape, "codes")
            drift = np.abs(actual.astype(np.int64) - mirror.codes).mean(axis=(1, 2))
        if finished.dropped:
            obeyed = layout.decode(payload, np.ones(lanes, bool))
            self._expected = *mirror.applied(obeyed), mirror.following(obeyed)
        data_codes, moves, following = self._expected
        mirror.move_to(following)
        if (heard := finished.next.data_received) or self._setup.levels:
            shape = (lanes, *self._axes)
            self._data = _Data(
                _field(heard, C128, shape, "data_received") * self._per_pilot,
                data_codes,
                self._delivered_s + moves * (self.ready.reconfig_ns / 1e9),
            )
        chosen = command.chosen
        if command.levels is not None:
            chosen = np.where(moves, WRITTEN, layout.size - 1)
        return self._end_block(finished, chosen, drift, sent)

    def send_and_hold(self, command: Command) -> BlockRecord:
        """Send a frame and go on to the next sounding. The rates are means over those blocks."""
        records = [self.send(command)]
        while self.is_holding:
            records.append(self._hold(None))
        return records[0]._replace(
            rate_bps=np.mean([record.rate_bps for record in records], axis=0),
            effective_rate_bps=np.mean([record.effective_rate_bps for record in records], axis=0),
        )

    def _hold(self, meanwhile: Work | None) -> BlockRecord:
        request = pb.ChannelRequest(frames=link_pb2.Frames(block=self._block))
        finished = self._channel.call_while(request, meanwhile or (lambda: None)).finished
        record = self._end_block(finished, np.full(self._lanes, HELD), 0.0, b"")
        return record._replace(is_held=True)

    def _end_block(
        self, finished: pb.Finished, chosen: Ints, drift_codes: Floats | float, frames: bytes
    ) -> BlockRecord:
        outcome, lanes = finished.outcome, self._lanes
        self._block += 1
        if self._block != self._blocks and not self.is_holding:
            self._observe(finished.next)
        user_rates_bps = None
        if (users := self._scenario.ue.count) > 1:
            user_rates_bps = _field(outcome.user_rates_bps, F64, (lanes, users), "user_rates_bps")
        return BlockRecord(
            chosen,
            _field(outcome.rate_bps, F64, (lanes,), "rate_bps"),
            _field(outcome.effective_rate_bps, F64, (lanes,), "effective_rate_bps"),
            _field(outcome.overhead_ns, U32, (lanes,), "overhead_ns"),
            drift_codes,
            frames,
            outcome,
            user_rates_bps=user_rates_bps,
        )

    def _observe(self, pilots: pb.Pilots) -> None:
        """Make the least-squares estimate of h_eff."""
        if pilots.block != self._block:
            raise ProtocolError(
                Refusal.CHANNEL_REPLY,
                f"the channel sounded block {pilots.block}, not {self._block}",
            )
        shape = (self._lanes, self.layout.size, *self._axes)
        estimate = _field(pilots.received, C128, shape, "pilots") * self._per_pilot
        codes, data = self._mirror.codes.view(), self._data
        codes.flags.writeable = False
        self.seen = self._observation(
            self._mirror.block,
            estimate,
            codes,
            self._objective,
            data_channel=data.channel,
            data_codes=data.codes,
            time_s=self._time_s,
            data_time_s=data.time_s,
        )


@contextmanager
def _naming_unknown_keys() -> Iterator[None]:
    """Span the set-up. Its scenario is valid, so a key that the channel lacks is no misspelling."""
    try:
        yield
    except ProtocolError as error:
        before, found, _ = error.detail.partition(": unknown key")
        if not found:
            raise
        detail = f"{before}{found} to this channel. Update it, or leave the key out"
        raise ProtocolError(error.refusal, detail) from None


def _field(data: bytes, dtype: np.dtype, shape: tuple[int, ...], name: str) -> Array:
    return unpack(data, dtype, shape, f"the channel's {name}", Refusal.CHANNEL_REPLY)


def _indices(answer: Array, shape: tuple[int, ...], count: int, method: str) -> Ints:
    """Check a scheme's answer: packing would silently cut an index that is too large."""
    values = np.asarray(answer)
    if values.shape != shape or values.dtype.kind not in "iu":
        raise RunError(
            f"the scheme's {method}() returned {values.dtype} {list(values.shape)}; "
            f"it must return integers {list(shape)}"
        )
    values = values.astype(np.int64, copy=False)
    # Seen as unsigned, a negative index is too large as well.
    if np.count_nonzero(outside := values.view(np.uint64) >= count):
        raise RunError(
            f"the scheme's {method}() returned {values[outside][0]}, outside 0 to {count - 1}"
        )
    return values
