"""The write rule through the real nodes, and the schemes that use it."""

import json
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsemu
from bs_node.fitting import prior
from bs_node.schemes.ascent import Ascent
from irs_link.protocol.frames import Command, FrameLayout
from irs_link.v1 import link_pb2
from irsemu.conformance import reference


def quick(scenario=None, keys=None, **options):
    options = {"episodes": 4, "blocks": 6, "transport": "inproc"} | options
    return irsemu.run(irsemu.load_scenario(scenario, keys), **options)


def column(folder, name):
    return np.genfromtxt(folder / "blocks.csv", delimiter=",", names=True)[name]


class Alternates(irsemu.Scheme):
    """Writes the last probe in even blocks, and something else in odd ones."""

    rule = "write"

    def probe_count(self):
        return 1

    def reset(self, lanes):
        self.seen = []

    def initial_codes(self):
        return np.full((3, 10), self.level_codes()[2])

    def write(self, seen):
        self.seen.append(seen)
        return np.tile([[2 + seen.block % 2], [7]], (len(seen.codes), 1, 10))


@given(
    st.integers(1, 8), st.integers(1, 9), st.integers(0, 3), st.sampled_from([0, 8]), st.randoms()
)
def test_the_codec_agrees_with_the_reference(bits, groups, probes, crc_bits, rng):
    setup = link_pb2.CodebookSetup(
        rule=link_pb2.UPDATE_RULE_WRITE,
        size=4,
        groups=groups,
        probes=probes,
        crc_bits=crc_bits,
        levels=bytes(2 << bits),
    )
    layout, fields = (
        FrameLayout.of(setup),
        [rng.getrandbits(bits) for _ in range((1 + probes) * groups)],
    )
    payload = layout.encode(Command.writing(np.reshape(fields, (1, -1, groups))))
    assert layout.bits == (1 + probes) * groups * bits + crc_bits
    assert payload.tobytes() == reference.to_bytes(reference.encode(setup, fields))
    assert layout.decode(payload).levels.ravel().tolist() == fields


def test_a_users_scheme_writes_and_is_charged_for_every_bit(tmp_path, servers):
    scheme = Alternates(irsemu.load_scenario(None, {"codebook.size": 3}))
    trace = tmp_path / "trace"
    result = irsemu.run(
        scheme=scheme, episodes=1, blocks=6, channel=servers[1], out=tmp_path, trace=trace
    )
    assert (result.feedback_bits, result.rule, result.drifted_blocks) == (60, "write", 0)
    assert column(tmp_path, "overhead_us").tolist() == [260, 360] * 3
    assert column(tmp_path, "chosen").tolist() == [2, -1] * 3
    levels, (first, *later) = scheme.level_codes(), scheme.seen
    assert first.data_channel is None
    for seen, rate_mbps in zip(later, column(tmp_path, "rate_mbps"), strict=False):
        assert seen.codes[0, :, 0].tolist() == levels[[3 - seen.block % 2, 7, 2]].tolist()
        assert (seen.data_codes == seen.codes[:, 0]).all()
        snr = np.sum(abs(seen.data_channel) ** 2) * 1e10
        assert 10 * np.log2(1 + snr) == pytest.approx(rate_mbps)
    frames = next(
        m for m in map(json.loads, trace.read_text().splitlines()) if m.get("kind") == "frames"
    )
    assert frames["time_ns"] == 200_000
    assert frames["message"]["decoded"][0]["levels"] == [[2] * 10, [7] * 10]


def test_the_data_is_measured_under_every_rule():
    class Listens(irsemu.Scheme):
        rule, last = "rvq", None

        def select(self, seen):
            if seen.block:
                np.testing.assert_allclose(seen.data_channel, self.last.channel[:, 1])
                assert (seen.data_codes == self.last.codes[:, 1]).all()
            self.last = seen
            return np.ones(len(seen.codes), int)

    assert quick(scheme=Listens).blocks == 24


def test_losses_errors_and_the_crc_apply(tmp_path):
    options = {"scheme": Alternates, "size": 3, "episodes": 50}
    quick(keys={"feedback.frame_loss_rate": 1}, out=tmp_path, **options)
    assert set(column(tmp_path, "overhead_us")) == {260}
    bare, checked = (
        quick(keys={"feedback.bit_error_rate": 0.3, "feedback.crc_bits": crc}, **options)
        for crc in (0, 8)
    )
    # Without a CRC every damaged frame is written, and with one nearly none.
    assert (bare.overhead_us, checked.overhead_us) == pytest.approx((360, 268), abs=2)
    assert bare.drifted_blocks == 50 * 5


def test_a_wall_clock_drops_a_late_frame_and_keeps_the_mirror_true(tmp_path):
    class Late(Alternates):
        def write(self, seen):
            time.sleep(0.26 * (seen.block == 1))
            return super().write(seen)

    result = quick(
        scheme=Late, size=3, episodes=1, blocks=4, clock="wall", time_scale=50, out=tmp_path
    )
    assert column(tmp_path, "missed").tolist() == [0, 1, 0, 0]
    assert result.drifted_blocks == 0


@pytest.mark.parametrize(
    "scheme", ["track-write", "estimate", "greedy", "csm", "beams", "hierarchical", "sparse"]
)
def test_lanes_and_transport_change_no_result(servers, scheme):
    keys = {"bs.pilot_symbols": 8, "bs.cfo_hz": 100, "bs.phase_noise_deg": 3}
    alone = quick(keys=keys, scheme=scheme, lanes=1)
    together = quick(keys=keys, scheme=scheme, transport="grpc", channel=servers[1])
    np.testing.assert_allclose(alone.episode_rate_mbps, together.episode_rate_mbps, rtol=1e-3)


@pytest.mark.parametrize(("scenario", "least_mbps"), [("paper", 56), ("off-specular", 50)])
@pytest.mark.slow
def test_track_write_reaches_its_rate_on_unseen_episodes(scenario, least_mbps):
    result = quick(scenario, scheme="track-write", size=2, episodes=2000, blocks=30)
    assert result.effective_rate_mbps >= least_mbps
    assert (result.feedback_bits, result.notes) == (80, [])
    assert 180 < result.overhead_us < 280


def test_every_learned_scheme_has_its_own_policy_off_specular():
    for scheme in ("sdpic", "mdpic", "static", "track"):
        result = quick("off-specular", scheme=scheme, size=2)
        assert result.policy["source"].startswith("shipped off-specular/")
        assert result.notes == []


def test_the_plate_and_the_beams_match_the_reference():
    for scenario, scheme, mbps in (("paper", "plate", 44.6), ("off-specular", "plate", 20.2)):
        result = quick(scenario, scheme=scheme, episodes=4000, blocks=4)
        assert result.effective_rate_mbps == pytest.approx(mbps, abs=0.7)
    assert quick(scheme="beams", episodes=4000, blocks=4).effective_rate_mbps == pytest.approx(
        45.8, abs=0.7
    )


@pytest.mark.slow
def test_on_a_still_one_bit_channel_each_search_nears_the_genie(tmp_path):
    def last_db(scheme, blocks):
        quick(
            "one-bit",
            {"channel.correlation": 1},
            scheme=scheme,
            episodes=8,
            blocks=blocks,
            out=tmp_path / scheme,
        )
        rates = column(tmp_path / scheme, "rate_mbps").reshape(8, -1)[:, -1]
        return 10 * np.log10(2 ** (rates / 10) - 1).mean()

    genie = last_db("genie", 1)
    assert last_db("estimate", 1) > genie - 0.1
    assert last_db("greedy", 100) > genie - 1
    assert last_db("track-write", 30) > genie - 1
    assert last_db("csm", 200) > last_db("rvq", 1) + 3


def test_the_blind_searches_use_power_alone(monkeypatch):
    schemes = ("greedy", "csm", "hierarchical")
    expected = [quick(scheme=scheme).rate_mbps for scheme in schemes]
    original = irsemu.Observation.__init__

    def scrambled(self, block, channel, *others, **data):
        original(self, block, abs(channel) + 0j, *others[:2])

    monkeypatch.setattr(irsemu.Observation, "__init__", scrambled)
    assert [quick(scheme=s).rate_mbps for s in schemes] == pytest.approx(expected)


def test_the_ascent_nears_the_best_of_all_codewords():
    rng = np.random.default_rng(0)
    ascent = Ascent(np.exp(2j * np.pi * np.arange(4) / 4)[:, None])
    mean = rng.normal(size=(200, 7, 2)).view(complex).astype(np.complex64)
    every = abs(ascent.features(np.array(list(np.ndindex(*[4] * 6)))) @ mean).max(axis=(1, 2))
    found = abs(ascent.features(ascent.best(mean)[:, None]) @ mean).ravel()
    assert (found / every).min() > 0.95
    assert np.median(found / every) == pytest.approx(1)


@pytest.mark.parametrize("users", [1, 2])
def test_the_wide_fit_equals_the_narrow_one(monkeypatch, users):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(300, 2, 4, 12)).view(complex)
    heard = x @ (rng.normal(size=(300, 1, 6, 2 * users)).view(complex) * np.arange(1, 7)[:, None])
    heard = heard[..., None]
    narrow = prior.fit_prior(x, heard, rng)
    monkeypatch.setattr(prior, "WIDE", 0)
    wide = prior.fit_prior(x, heard, rng, np.mean(abs(heard) ** 2) / 30)
    np.testing.assert_allclose(wide.covariance, narrow.covariance, atol=1e-4)
    assert wide.noise == pytest.approx(narrow.noise, rel=1e-4)
    assert wide.samples.var(axis=0) == pytest.approx(narrow.samples.var(axis=0), rel=0.2)
