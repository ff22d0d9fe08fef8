"""Threefry, frames and codebooks, against plain Python integers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_link.objective import Objective
from irs_link.protocol.codebook import saturate
from irs_link.protocol.frames import Command, FrameLayout, crc8
from irs_link.protocol.threefry import threefry, to_step
from irs_link.protocol.timing import feedback_ns
from irsemu.results.stats import estimate, t95

ONES = 0xFFFFFFFF


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ((0, 0, 0, 0), (0x6B200159, 0x99BA4EFE)),
        ((ONES,) * 4, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344, 0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_the_published_answers(words, expected):
    assert tuple(word.item() for word in threefry(*words)) == expected


@st.composite
def frames(draw):
    size, count = draw(st.integers(1, 40)), draw(st.sampled_from([0, 1, 2, 3, 1000, 2048, 65536]))
    steps = st.lists(st.integers(0, max(count - 1, 0)), min_size=size, max_size=size)
    return size, count, draw(st.integers(0, size - 1)), draw(steps) if count else []


@given(frames())
def test_frames_are_the_indices_most_significant_bit_first(frame):
    size, count, chosen, steps = frame
    fields = [(chosen, size), *((step, count) for step in steps)]
    text = "".join(f"{v:0{math.ceil(math.log2(n))}b}" for v, n in fields if n > 1)
    layout = FrameLayout(size, count)
    payload = layout.encode(Command(np.array([chosen]), np.array([steps], np.int64)))
    assert layout.bits == len(text)
    assert "".join(f"{byte:08b}" for byte in payload[0]) == text + "0" * (-len(text) % 8)
    command = layout.decode(payload)
    assert (command.chosen.tolist(), command.directions.tolist()) == ([chosen], [steps])


def test_crc_has_its_check_value():
    # The catalogued CRC-8/SMBUS starts at 0 and gives 0xF4. Starting at 0xFF is the same as
    # inverting the first byte.
    data = np.frombuffer(bytes([ord("1") ^ 0xFF]) + b"23456789", np.uint8)
    assert crc8(np.unpackbits(data)[None]).item() == 0xF4


@given(frames(), st.integers(0, 10**6))
def test_crc_catches_any_one_flipped_bit(frame, where):
    size, count, chosen, steps = frame
    layout = FrameLayout(size + 1, count, 8)
    payload = layout.encode(Command(np.array([chosen]), np.array([steps + steps[:1]], np.int64)))
    assert layout.decode(payload).chosen.item() == chosen
    bit = where % layout.bits
    payload[0, bit // 8] ^= 0x80 >> bit % 8
    command = layout.decode(payload)
    assert command.chosen.item() == size
    assert (command.directions == count).all()


@given(st.integers(0, 65535), st.integers(-65535, 65535))
def test_addition_saturates(code, step):
    total = saturate(np.array([code], np.uint16) + np.array([step]))
    assert total.item() == sorted((0, code + step, 65535))[1]


@given(st.integers(0, 65535))
def test_steps_span_their_range_exactly(step):
    assert to_step(np.array([0, 1 << 31, ONES], np.uint32), step).tolist() == [-step, 0, step]


def test_feedback_time_is_exact_and_rounds_up():
    assert feedback_ns(91, 10.0, 0.1) == 91_000
    assert feedback_ns(21, 10.0, 0.07) == 30_000
    assert feedback_ns(1, 10.0, 0.3) == 334


def test_intervals_are_students():
    for freedom, point in ((1, 12.706), (9, 2.262), (30, 2.042), (1000, 1.962)):
        assert t95(freedom) == pytest.approx(point, abs=1e-3)
    assert estimate(np.array([1.0, 2.0, 3.0])) == pytest.approx((2, 4.303 / 3**0.5), abs=1e-3)
    assert estimate(np.array([1.0])).ci95 is None


def test_the_objective_sums_antennas_averages_sub_bands_and_never_folds_users():
    objective = Objective(bandwidth_hz=10.0, snr_per_gain=0.5)
    # SNRs of 1 and 7: one and three bits.
    h_eff = np.array([[[1, 1j], [1 + 2j, 3]]])
    assert objective.user_rates_bps(h_eff).tolist() == [20]
    assert objective.rate_bps(h_eff[0, :, None, None]).tolist() == [10, 30]
    with pytest.raises(ValueError, match="2 users, and the objective 1"):
        objective.user_rates_bps(h_eff.swapaxes(0, 1))
