"""A carrier offset, phase noise, a wrong cell and a slow frame, and the schemes that bear them."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

import irsemu
from bs_node.fitting.site import fit_site
from bs_node.policy import Policy, PolicyInfo, shipped_path
from bs_node.schemes.carrier import Carrier
from channel_node.core import ChannelCore
from irs_link.scenario.cell import DEFAULT_CELL
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard

SIZES = {"track-write": 2, "track": 3, "estimate": 4, "static": 3}


@cache
def mbps(scheme, scenario="paper", **bs):
    keys = {"scenario": scenario, "bs": bs}
    options = {"scheme": scheme, "size": SIZES[scheme], "episodes": 40, "transport": "inproc"}
    result = irsemu.run(keys, **options)
    assert result.notes == []
    return result.effective_rate_mbps


@pytest.mark.parametrize("scheme", ["track-write", "track", "estimate"])
def test_an_offset_costs_little(scheme):
    assert mbps(scheme, cfo_hz=50) > mbps(scheme) - 0.6
    assert mbps(scheme, cfo_hz=500) > mbps(scheme) - 1


def test_track_write_bears_noise_and_beats_static_on_rough():
    # Filters that allow for neither lose over 6.
    assert mbps("track-write", pilot_symbols=1) > mbps("track-write") - 3.2
    assert mbps("track-write", phase_noise_deg=10) > mbps("track-write") - 3.2
    assert mbps("track-write", "rough") > mbps("static", "rough") + 3


def test_power_alone_is_blind_to_the_carrier():
    assert mbps("static", cfo_hz=500, phase_noise_deg=90) == pytest.approx(mbps("static"))


def test_the_tracker_is_not_told_of_the_offset():
    class Liar(irsemu.schemes.TrackWrite):
        """Is built for a clean link, and runs on another."""

        def reset(self, lanes):
            self.scenario, true = irsemu.load_scenario({"codebook.size": 2}), self.scenario
            super().reset(lanes)
            self.scenario = true

    scenario = irsemu.load_scenario({"codebook.size": 2, "bs.cfo_hz": 500})
    policy = Policy.load(shipped_path("track-write", scenario))
    result = irsemu.run(scheme=Liar(scenario, policy), episodes=40, transport="inproc")
    assert result.effective_rate_mbps == mbps("track-write", cfo_hz=500)


def test_offsets_fill_their_range_and_a_scheme_can_tell_each_measurements_time():
    class Listens(irsemu.Scheme):
        rule = "fixed"

        def initial_codes(self):
            return np.zeros((2, 10), int)

        def select(self, seen):
            if seen.block:
                turn = np.vecdot(self.first.channel[:, 0], self.first.channel[:, 1])
                self.offsets_hz = np.angle(turn) / (2 * np.pi * 1e-4)
                turns = self.offsets_hz * (seen.data_time_s - seen.time_s[0])
                expected = self.first.channel[:, 0] * np.exp(2j * np.pi * turns)[:, None]
                np.testing.assert_allclose(seen.data_channel, expected)
            self.first = seen
            return np.arange(len(seen.codes)) % 2

    keys = {"codebook.size": 2, "bs.cfo_hz": 300, "feedback.latency_us": 70}
    scheme = Listens(irsemu.load_scenario(keys))
    irsemu.run(scheme=scheme, episodes=250, blocks=2, transport="inproc")
    assert 290 < abs(scheme.offsets_hz).max() < 300
    assert kstest(scheme.offsets_hz, "uniform", (-300, 600)).pvalue > 0.01


@given(st.floats(5, 1000), st.sampled_from([-1, 1]), st.floats(2e-5, 4.5e-4))
def test_two_exact_repeats_give_the_offset(size_hz, sign, lag_s):
    carrier, h_eff = Carrier(irsemu.load_scenario(), 1), np.array([[1e-5, 2e-5j]])
    for _ in range(3):
        later = h_eff * np.exp(2j * np.pi * sign * size_hz * lag_s)
        carrier.take_repeat(h_eff, later, np.array(lag_s))
    assert carrier.offset_hz[0] == pytest.approx(sign * size_hz, rel=1e-3)
    assert carrier.phase_variance[0] == 0


@given(st.integers(1, 9), st.integers(0, 500), st.integers(0, 500), st.integers(0, 99))
def test_a_frame_pays_for_computing_latency_and_its_header(size, compute_us, latency_us, header):
    keys = {"bs.compute_us": compute_us, "feedback.latency_us": latency_us}
    scenario = irsemu.load_scenario(keys | {"feedback.header_bits": header})
    bits = int(np.ceil(np.log2(size)))
    expected_us = compute_us + latency_us + header + bits if size > 1 else 0
    assert scenario.feedback_ns(bits) == 1000 * expected_us


def test_the_repeaters_overhead_and_a_latency_that_fills_the_block():
    result = irsemu.run("repeater", scheme="rvq", episodes=1, blocks=1, transport="inproc")
    assert result.example_block["delivered_ns"] == 1000 * (400 + 2 + 25 + 500)
    with pytest.raises(irsemu.InputError, match=r"includes feedback\.latency_us"):
        irsemu.load_scenario({"feedback.latency_us": 4600})


def test_schemes_are_told_of_the_assumed_cell_and_the_channel_keeps_the_true_one(tmp_path):
    (true := tmp_path / "true.csv").write_text(DEFAULT_CELL.read_text().replace("0.75", "0.65"))

    def first_codes(keys, **more):
        class Spy(irsemu.schemes.Beams):
            def select(self, seen):
                heard.append((seen.codes[0].tolist(), seen.channel))
                return super().select(seen)

        heard = []
        irsemu.run(keys, scheme=Spy, episodes=1, blocks=1, transport="inproc", **more)
        return heard[0]

    wrong = {"irs.cell": true, "bs.assumed_cell": DEFAULT_CELL}
    default, right = first_codes({}), first_codes({"irs.cell": true})
    misled = first_codes(wrong, out=tmp_path / "run")
    assert misled[0] == default[0] != right[0]
    assert not np.allclose(misled[1], default[1], rtol=0.01, atol=0)
    stored = Path(tmp_path / "run/scenario.toml")
    assert irsemu.reflection(stored, 1, 0, assumed=True) == irsemu.reflection(None, 1, 0)
    assert irsemu.reflection(stored, 1, 0) != irsemu.reflection(None, 1, 0)
    with pytest.raises(irsemu.InputError, match=r"bs\.assumed_cell has no states, and irs\.cell"):
        irsemu.load_scenario("one-bit", {"bs.assumed_cell": "ideal"})


@pytest.mark.slow
def test_a_fit_through_a_rough_radio_serves_nearly_as_well(tmp_path):
    fit = irsemu.train("rough", scheme="track", episodes=200, out=tmp_path, transport="inproc")
    options = {"scheme": "track-write", "size": 2, "episodes": 40, "transport": "inproc"}
    result = irsemu.run("rough", policy=fit.policy, **options)
    assert result.effective_rate_mbps > mbps("track-write", "rough") - 1.5
    assert Policy.load(fit.policy).tensors["correlation"] == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("correlation", [0.99, 0.0])
def test_a_fit_finds_the_correlation_through_an_offset_too_small_to_see_in_a_block(correlation):
    keys = {"channel.coherence_ms": 100, "channel.correlation": correlation, "bs.antennas": 1}
    scenario = irsemu.load_scenario(keys | {"bs.cfo_hz": 5, "bs.phase_noise_deg": 5})
    settings = {"episodes": 100, "largest_size": 1}
    info = PolicyInfo(kind="track", scenario=scenario, seed=0, command="", settings=settings)
    policy = fit_site(info, lambda: ChannelCore(BoardCore(SoftwareBoard())), lambda _: None)
    assert policy.tensors["correlation"] == pytest.approx(correlation, abs=0.15)
