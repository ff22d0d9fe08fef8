"""The genie and the fair controls, and the schemes and fits for thousands of atoms."""

import numpy as np
import pytest

import irsemu
from bs_node.fitting.plane_waves import fit_span
from bs_node.policy import Policy, shipped_path
from bs_node.schemes.estimate import Estimate
from bs_node.schemes.hierarchical import Hierarchical
from bs_node.schemes.linear_model import LEVEL_CODES

HELD = {"feedback.every_blocks": 30, "codebook.size": 128}
LARGER = {"irs.columns": 64, "irs.rows": 64, "irs.groups": 4096}


def mbps(scenario, keys, scheme, **options):
    options = {"episodes": 4, "transport": "inproc"} | options
    result = irsemu.run(irsemu.load_scenario(scenario, keys), scheme=scheme, **options)
    return result.effective_rate_mbps


def test_the_genie_matches_twelve_random_starts():
    rng, levels_pf, best = np.random.default_rng(0), np.linspace(0.4, 2.7, 64), []
    for channel in irsemu.channels(episodes=40, blocks=1):
        gamma = irsemu.reflection(None, levels_pf[:, None], channel.incident_deg)
        by_atom = (gamma @ channel.incident.T)[..., None] * channel.reflected.T
        # [groups, levels, antennas]
        options = np.array([by_atom[:, channel.groups == g].sum(axis=1) for g in range(10)])
        taken = options[np.arange(10), rng.integers(64, size=(12, 10))]
        for group in [*range(10)] * 8:
            rest = channel.direct + taken.sum(axis=1) - taken[:, group]
            powers = np.sum(abs(rest[:, None] + options[group]) ** 2, axis=2)
            taken[:, group] = options[group, powers.argmax(axis=1)]
        best.append(10 * np.log2(1 + 1e10 * powers.max()))
    genie = irsemu.run(scheme="genie", episodes=40, blocks=1).episode_rate_mbps
    assert abs(genie - best).max() < 0.2
    assert abs(np.mean(genie - best)) < 0.02


@pytest.mark.filterwarnings("error")
def test_the_genie_takes_a_state_that_absorbs_and_a_surface_that_gets_nothing(tmp_path):
    (cell := tmp_path / "cell.csv").write_text("state,magnitude,phase_deg\non,1,0\noff,0,0")
    absorbing = {"irs.cell": cell, "channel.direct_link": False}
    assert mbps("one-bit", absorbing, "genie", blocks=1) > mbps(
        "one-bit", absorbing, "plate", blocks=1
    )
    behind = {"ue.centre_m": [100, 60]}
    assert mbps("paper", behind, "genie") == pytest.approx(mbps("paper", behind, "no-surface"))


def test_beams_can_be_left_untold_of_the_sector():
    untold = {"options": {"sector_deg": [-90, 90]}, "blocks": 2, "episodes": 200}
    told = mbps("off-specular", {}, "beams", blocks=2, episodes=200)
    assert mbps("off-specular", {}, "beams", **untold) < told - 5
    assert (
        mbps("off-specular", {}, "beams", **untold | {"options": {"sector_deg": [0, 40]}}) == told
    )
    with pytest.raises(irsemu.InputError, match="sector_deg: the lower bound"):
        mbps("paper", {}, "beams", options={"sector_deg": [40, 0]})


def test_hierarchical_knows_no_angle():
    def first_codebook(keys):
        return Hierarchical(irsemu.load_scenario(keys)).initial_codes().tolist()

    moved = {"channel.incident_deg": [-50, -20], "bs.position_m": [120, -40]}
    assert first_codebook({}) == first_codebook(moved)


@pytest.mark.parametrize("size", [2, 5, 16])
def test_hierarchical_finds_a_single_path(size):
    keys = {"channel.paths": 1, "channel.rician_k": 1e6, "channel.correlation": 1}
    scenario = irsemu.load_scenario("one-bit", keys | {"codebook.size": size})
    found, genie = (
        irsemu.run(scenario, scheme=scheme, episodes=12, blocks=blocks, transport="inproc")
        for scheme, blocks in (("hierarchical", 240 // size), ("genie", 1))
    )
    # 5 Mbit/s is 1.5 dB.
    assert found.by_block["rate_mbps"][-1] > genie.rate_mbps - 5


@pytest.mark.parametrize(
    "keys", [{}, {"bs.cfo_hz": 500}, pytest.param(LARGER, marks=pytest.mark.slow)]
)
def test_sparse_nears_the_genie_with_all_overhead_charged(keys):
    assert mbps("large", HELD | keys, "sparse") > 0.95 * mbps("large", keys, "genie")


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [("estimate", HELD), ("sparse", HELD | {"codebook.size": 40}), ("track-write", {})],
)
def test_a_long_sounding_bears_an_offset(scheme, keys):
    length = {"episodes": 3, "blocks": 30 if keys else 8}
    clean = mbps("one-bit", keys, scheme, **length)
    for offset_hz in (20, 500):
        assert mbps("one-bit", keys | {"bs.cfo_hz": offset_hz}, scheme, **length) > clean - 2


def test_estimate_trusts_no_lone_repeat_on_a_bench_that_is_said_to_be_ideal():
    scheme = Estimate(irsemu.load_scenario("one-bit"))
    codes, rng = scheme.initial_codes()[None], np.random.default_rng(0)
    heard = np.where(codes, -1, 1) @ rng.normal(size=(256, 2)).view(complex)
    written = []
    for error in (1, 1j):
        heard[:, 0] *= error
        scheme.reset(1)
        seen = irsemu.Observation(0, heard, codes, None, time_s=1e-4 * np.arange(258))
        written.append(scheme.write(seen).tolist())
    assert written[0] == written[1]


def test_no_episode_of_the_large_tracker_sticks_at_its_start():
    # In two of these, probes that start from the best codeword so far never leave it.
    rates = (
        irsemu.run("one-bit", scheme=s, size=4, episodes=8, seed=500, transport="inproc")
        for s in ("genie", "track-write")
    )
    assert np.subtract(*(result.episode_rate_mbps for result in rates)).max() < 12


def test_sparse_says_when_it_has_too_few_patterns():
    with pytest.raises(irsemu.InputError, match="sparse needs M of 10 or more"):
        mbps("paper", {}, "sparse", options={"waves": 8})


def test_the_span_holds_a_known_spectrum_from_few_soundings():
    rng, places = np.random.default_rng(1), np.indices((12, 20)).reshape(2, -1)
    turns = rng.uniform([-0.1, 0.05], [0.1, 0.3], (500, 3, 2))
    gains = rng.normal(size=(500, 3, 2)).view(complex)
    weights = (gains * np.exp(2j * np.pi * turns @ places)).sum(axis=1)
    codes = rng.choice(np.array([0, 65535], np.uint16), (500, 30, 240))
    basis = np.where(LEVEL_CODES < 32768, 1.0 + 0j, -1.0)[:, None]
    span = fit_span(basis, codes, np.where(codes, -1, 1) @ weights[..., None], (12, 20), rng)
    # The waves fill a twentieth of all directions, and a quarter of the dimensions hold them.
    kept = np.sum(abs(weights @ span.vectors[1:, 1:61].conj()) ** 2)
    assert kept > 0.95 * np.sum(abs(weights) ** 2)


def test_the_shipped_one_bit_fit_is_far_from_white():
    policy = Policy.load(shipped_path("track", irsemu.load_scenario("one-bit")))
    variances = np.linalg.eigvalsh(policy.tensors["covariance"][0] @ [1, 1j])[::-1]
    assert variances[:65].sum() > 0.9 * variances.sum()
    assert mbps("one-bit", {}, "track", size=2, episodes=1, blocks=3) > 0


@pytest.mark.slow
def test_a_comparison_on_large_fits_and_holds(cli):
    schemes = ("static", "track", "track-write", "sparse", "rvq", "genie")
    words = [word for scheme in schemes for word in ("--scheme", scheme)]
    done = cli.json("compare", "large", *words, "--episodes", 2, "-N", 1, "-N", 30)
    assert {skip["scheme"] for skip in done["skipped"]} == {"track"}
    assert not any(run["notes"] for run in done["runs"])
    best = {
        scheme: max(run["effective_rate_mbps"] for run in done["runs"] if run["scheme"] == scheme)
        for scheme in set(schemes) - {"track"}
    }
    assert best["rvq"] < best["static"] < best["track-write"] < best["sparse"] < best["genie"]
    assert best["sparse"] > 0.95 * best["genie"]


def test_track_write_sounds_more_codewords_than_it_rewrites():
    def held(size, **options):
        keys = {"scenario": "one-bit", "feedback.every_blocks": 30}
        plan = {"episodes": 3, "transport": "inproc", "options": options}
        return irsemu.run(keys, scheme="track-write", size=size, **plan)

    few, many = held(16), held(128)
    assert (few.feedback_bits, many.feedback_bits) == (16 * 256, 256)
    assert held(32, probes=2).feedback_bits == 3 * 256
    assert many.effective_rate_mbps > few.effective_rate_mbps + 3


@pytest.mark.parametrize(("efficiency", "like"), [(0.0041, "track-write"), (0.0039, "static")])
def test_auto_writes_while_a_block_carries_20_bits_for_each_group(efficiency, like):
    keys = {"scenario": "off-specular", "feedback.spectral_efficiency": efficiency}
    plan = {"size": 2, "episodes": 3, "blocks": 4, "transport": "inproc"}
    auto, other = (irsemu.run(keys, scheme=name, **plan) for name in ("auto", like))
    assert (auto.rule, auto.effective_rate_mbps) == (other.rule, other.effective_rate_mbps)
