"""What a channel may declare beyond the paper's link: holding, and a real radio's faults."""

import math
import time
from typing import Any

import numpy as np

from irs_link.arrays import C128, Array
from irs_link.errors import Refusal
from irs_link.v1 import channel_pb2 as pb
from irsemu.conformance import reference
from irsemu.conformance.cases import Inapplicable, expect, require
from irsemu.conformance.channel_session import ChannelSession, ChannelTarget, setup_request
from irsemu.conformance.surface_cases import CHANNEL
from irsemu.conformance.target import DIRECTION, FIXED, RA, RVQ, frames

__all__ = ["CHANNEL"]

_EVERY_THIRD = {"feedback": {"every_blocks": 3}}


def _holding(channel: ChannelTarget, rule: int = DIRECTION, **changes: Any) -> ChannelSession:
    if not channel.description.holds:
        raise Inapplicable("the channel does not declare holding")
    return channel.session(setup_request(rule, scenario=_EVERY_THIRD, **changes))


def _needs_real_radios(channel: ChannelTarget) -> None:
    if not channel.description.has_real_radios:
        raise Inapplicable("the channel does not declare real radios")


@CHANNEL.case("C31")
def held_blocks(channel: ChannelTarget) -> None:
    """Only every Nth block has pilots and a frame, and the codebook moves on only then."""
    for rule in (RVQ, RA, DIRECTION):
        session = _holding(channel, rule).start(5)
        lane = reference.Lane(session.codebook, 5)
        for block in range(8):
            is_held, frame = block % 3 != 0, session.frame()
            expect("pilots.block", block, session.pilots.block)
            expect(f"block {block} has pilots", not is_held, bool(session.pilots.received))
            outcome = session.send("" if is_held else frame).outcome
            expect("outcome.block", block, outcome.block)
            codes = [] if is_held else [code for codeword in lane.codes for code in codeword]
            expect(f"block {block}: outcome.codes", codes, reference.integers(outcome.codes, 2))
            if not is_held:
                lane.deliver(frame)


@CHANNEL.case("C31")
def held_blocks_are_hidden(channel: ChannelTarget) -> None:
    """The board gets one delivery for every N blocks, numbered 0, 1, 2 and so on."""
    spy, session = channel.spy, _holding(channel).start()
    sent = [session.frame() for _ in range(3)]
    for frame in sent:
        for each in (frame, "", ""):
            session.send(each)
    expected = [frames(block, [frame]) for block, frame in enumerate(sent)]
    expect("the frames delivered", expected, [delivery.frames for delivery in spy.deliveries()])


@CHANNEL.case("C31")
def frames_out_of_turn(channel: ChannelTarget) -> None:
    """A frame in a held block is refused, and so is none in a block that was sounded."""
    session = _holding(channel).start()
    session.probe.refuse(session.request(""), Refusal.FRAME_LENGTH, "no frame in block 0")
    session = _holding(channel).start()
    session.send(frame := session.frame())
    session.probe.refuse(session.request(frame), Refusal.FRAME_LENGTH, "a frame in a held block")


@CHANNEL.case("C32")
def held_rates(channel: ChannelTarget) -> None:
    """A held block has the last applied codeword's rate on its own channel, and no overhead."""
    chosen = (1, 1, 1, 0, 0, 0)
    session, outcomes = _holding(channel, FIXED).start(), []
    for block, codeword in enumerate(chosen):
        outcomes.append(session.send("" if block % 3 else session.frame(codeword)).outcome)
    session = channel.session(setup_request(FIXED)).start()
    for block, (codeword, held) in enumerate(zip(chosen, outcomes, strict=True)):
        rate_bps = session.first_lane(session.send(session.frame(codeword)).outcome, "rate_bps")
        for field in ("rate_bps", "effective_rate_bps") if block % 3 else ("rate_bps",):
            actual = session.first_lane(held, field)
            is_close = math.isclose(rate_bps, actual, rel_tol=1e-6)
            require(is_close, f"block {block}: {field}", rate_bps, actual)
        if block % 3:
            expect(f"block {block}: overhead_ns", 0, session.first_lane(held, "overhead_ns"))


@CHANNEL.case("C32")
def held_blocks_take_their_time(channel: ChannelTarget) -> None:
    """On a wall clock, no held block begins before its time."""
    # Blocks of 0.1 s.
    session = _holding(channel, clock=pb.CLOCK_WALL, time_scale=20)
    began = time.monotonic()
    session.start()
    for block in (1, 2, 3):
        session.send("" if block > 1 else session.frame())
        elapsed_s = time.monotonic() - began
        require(elapsed_s >= block / 10, f"seconds to block {block}", f"≥ {block / 10}", elapsed_s)


@CHANNEL.case("C33")
def delays(channel: ChannelTarget) -> None:
    """Computing time, latency and the header are charged to every frame that has any bits."""
    _needs_real_radios(channel)
    keys = {"bs": {"compute_us": 30.0}, "feedback": {"latency_us": 200.0, "header_bits": 7}}
    for rule, size, feedback_ns in ((DIRECTION, 3, 230_000 + 18_000), (RA, 1, 0)):
        session = channel.session(setup_request(rule, size, scenario=keys)).start()
        outcome = session.send(session.frame()).outcome
        expect(f"M = {size}: T_feedback", feedback_ns, outcome.delivered_ns - outcome.sounded_ns)


def _phases(channel: ChannelTarget, keys: dict[str, float], blocks: int) -> tuple[Array, Array]:
    """Return by how much the keys turn each measurement, and its time in seconds, both [n]."""
    heard, rates = [], []
    for bs in ({}, keys):
        session = channel.session(setup_request(FIXED, 8, scenario={"bs": bs})).start()
        rows, times_ns, slot_ns = [], list[float](), session.ready.reconfig_ns
        for block in range(blocks):
            rows += list(session.received()[0])
            times_ns += [block * 5e6 + slot * slot_ns for slot in range(1, 9)]
            finished = session.send(session.frame(block % 8))
            if finished.next.data_received:
                rows.append(np.frombuffer(finished.next.data_received, C128))
                times_ns.append(block * 5e6 + session.first_lane(finished.outcome, "overhead_ns"))
        heard.append(np.array(rows))
        rates.append(finished.outcome.rate_bps)
    expect("the last block's rate_bps, against a clean link's", *rates)
    ratios = heard[1] / heard[0]
    is_common = np.allclose(ratios, ratios[:, :1] / abs(ratios[:, :1]))
    require(is_common, "the change to a measurement", "one phase for all antennas", "another")
    return np.angle(ratios[:, 0]), np.array(times_ns) / 1e9


@CHANNEL.case("C34")
def carrier_offset(channel: ChannelTarget) -> None:
    """Every measurement of an episode turns at one frequency within ± cfo_hz, and no rate moves."""
    _needs_real_radios(channel)
    angles_rad, times_s = _phases(channel, {"cfo_hz": 300.0}, 8)
    offset_hz = angles_rad[0] / (2 * np.pi * times_s[0])
    require(0 < abs(offset_hz) <= 300, "the first pilot's offset in Hz", "within ± 300", offset_hz)
    errors = np.angle(np.exp(1j * (angles_rad - 2 * np.pi * offset_hz * times_s)))
    worst_rad = float(abs(errors).max())
    require(worst_rad < 1e-6, "radians from 2π·offset·time", 0, worst_rad)


@CHANNEL.case("C34")
def phase_noise(channel: ChannelTarget) -> None:
    """Each measurement has a phase of its own, with the stated deviation, and no rate moves."""
    _needs_real_radios(channel)
    angles_deg = np.degrees(_phases(channel, {"phase_noise_deg": 10.0}, 60)[0])
    deviation_deg = float(np.diff(angles_deg).std() / 2**0.5)
    require(8 < deviation_deg < 12, "the phase's deviation in degrees", "10 ± 2", deviation_deg)
