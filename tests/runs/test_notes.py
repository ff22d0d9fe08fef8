"""Settings that void the model are noted, and each has a right way to be set."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load_file
from scipy.special import j0

import irsemu
from channel_node.sources.fading import fade
from channel_node.sources.paths import block_channels
from irs_link.scenario.cell import cell_of
from irs_link.scenario.physics import jakes_correlation
from irsemu.reports.dataset import load_dataset

BEHIND_UE = {"ue.centre_m": [100, 60]}
BEHIND_BS = {"bs.position_m": [0, 60]}


def scenario(overrides):
    return irsemu.load_scenario(None, overrides)


def quick(overrides, **options):
    options = {"episodes": 3, "blocks": 3, "transport": "inproc"} | options
    return irsemu.run(scenario(overrides), **options)


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"radio.carrier_ghz": 3.5}, "tunes over only 10° at normal incidence"),
        ({"radio.carrier_ghz": 28}, "tunes over only 2°"),
        ({"radio.carrier_ghz": 28}, "free space gives -61.4 dB"),
        ({"irs.c_min_pf": 2.0}, "tunes over only"),
        ({"ue.speed_kmh": 120}, "120 km/h at 5.195 GHz with blocks of 5 ms gives 0.014"),
        ({"channel.coherence_ms": 20}, "gives 0.331"),
        ({"ue.speed_kmh": 120, "channel.correlation": "jakes"}, "coherent for about 0.73 ms"),
        ({"irs.spacing_wavelengths": 0.05}, "irs.aperture_gain = true"),
        (BEHIND_BS, "the BS is behind the surface"),
        (BEHIND_UE, "the UE is behind the surface in 100% of the blocks"),
    ],
)
def test_a_setting_that_voids_the_model_is_noted(overrides, note):
    assert any(note in text for text in quick(overrides).notes)


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"channel.correlation": "jakes"},
        {"irs.spacing_wavelengths": 0.5, "irs.aperture_gain": True},
        {
            "radio.carrier_ghz": 28,
            "irs.cell": "ideal",
            "channel.reference_gain_db": "free-space",
            "channel.correlation": "jakes",
        },
    ],
)
def test_sound_settings_get_no_note_and_are_saved_as_written(tmp_path, overrides):
    assert quick(overrides, out=tmp_path).notes == []
    assert irsemu.load_scenario(tmp_path / "scenario.toml") == scenario(overrides)


@pytest.mark.slow
def test_notes_reach_the_terminal_the_summary_and_the_report(cli):
    (cli.folder / "s.toml").write_text(
        "schemes = ['ra']\nepisodes = 2\ngrid.ue.speed_kmh = [3, 120]"
    )
    fast = ("--set", "ue.speed_kmh=120", "--episodes", 10, "--transport", "inproc")
    for name, words in {
        "run": ("run", *fast),
        "fit": ("train", "--scheme", "static", *fast),
        "study": ("sweep", "s.toml", "--workers", 1),
    }.items():
        assert cli(*words, "--out", name).stderr.count("note: channel.correlation is 0.95") == 1
        assert "gives 0.014" in load_dataset(cli.folder / name).notes[0]
    assert "gives 0.014" in (cli.folder / "study/report.html").read_text()
    assert "gives 0.014" in (cli.folder / "run/summary.json").read_text()
    assert "gives 0.014" in (cli.folder / "fit/training.json").read_text()
    assert load_dataset(cli.folder / "study").notes[0].startswith("With ue.speed_kmh = 120: ")


@given(st.floats(0, 1e4))
def test_jakes_is_bessels_function(shift_hz):
    for ms in (1.0, 100.0):
        assert jakes_correlation(shift_hz, ms) == pytest.approx(
            j0(2e-3 * math.pi * shift_hz * ms), abs=1e-9
        )


def test_the_fading_has_jakess_negative_correlation_and_track_learns_it(tmp_path):
    fast = {"channel.correlation": "jakes", "ue.speed_kmh": 25}
    expected = j0(2 * math.pi * 25 / 3.6 * 5.195e9 / 299792458 * 5e-3)
    gain = next(fade(scenario(fast), 0, np.arange(2000), 2)).incident_gain
    assert expected < -0.4
    assert np.vdot(*gain) / np.vdot(gain[0], gain[0]) == pytest.approx(expected, abs=0.02)
    fit = irsemu.train(
        scenario(fast), scheme="track", episodes=100, transport="inproc", out=tmp_path
    )
    assert load_file(fit.policy)["correlation"] == pytest.approx(expected, abs=0.1)


def test_the_ideal_cell_is_lossless_over_a_full_turn():
    ideal = scenario({"irs.cell": "ideal", "radio.carrier_ghz": 60})
    gamma = cell_of(ideal).gamma(np.linspace(0.4, 2.7, 5), np.array([0.0, 70]))
    np.testing.assert_allclose(gamma.T, [[-1, 1j, 1, -1j, -1]] * 2, atol=1e-12)


def test_with_its_aperture_a_surface_reflects_as_a_plate_of_its_size():
    """The radar equation for a plate of area A is (A·cos θ/(4π·d1·d2))², whatever its atoms."""
    free = {"channel.reference_gain_db": "free-space", "channel.ue_irs_exponent": 2}
    free |= {"channel.direct_link": False, "channel.paths": 1, "channel.rician_k": 1e9}
    free |= {"bs.antennas": 1, "bs.position_m": [60, 0], "ue.centre_m": [130, -10]}
    free |= {"ue.radius_m": 0, "channel.incident_deg": [45, 45], "irs.cell": "ideal"}
    area_m2 = 5 * 1 * (299792458 / 5.195e9) ** 2
    expected = (area_m2 * 0.5**0.5 / (4 * math.pi * math.hypot(30, 30) * math.hypot(40, 40))) ** 2
    for spacing, columns, rows in ((0.1, 50, 10), (0.5, 10, 2)):
        size = {"irs.spacing_wavelengths": spacing, "irs.columns": columns, "irs.rows": rows}
        plate = scenario(free | size | {"irs.aperture_gain": True})
        channel = next(block_channels(plate, 0, np.arange(4000)))
        h = channel.effective(np.full((4000, 1, 10), 0.4))
        assert np.mean(abs(h) ** 2) / expected == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("place", [BEHIND_UE, BEHIND_BS])
def test_nothing_passes_through_the_back_of_the_surface(place):
    for scheme in ("ra", "track"):
        assert quick(place | {"channel.direct_link": False}, scheme=scheme).rate_mbps == 0
    assert quick(place, scheme="rvq").rate_mbps == pytest.approx(quick(place).rate_mbps)


def test_a_ue_that_walks_behind_the_surface_loses_it_there(tmp_path):
    walk = {"ue.centre_m": [95, 29.9], "ue.radius_m": 0, "channel.direct_link": False}
    result = quick(walk, episodes=20, blocks=100, out=tmp_path)
    dark = np.genfromtxt(tmp_path / "blocks.csv", delimiter=",", names=True)["rate_mbps"] == 0
    share = float(result.notes[0].split("%")[0].split()[-1]) / 100
    assert 0.1 < dark.mean() == pytest.approx(share, abs=0.01)


def test_the_genie_has_only_the_dacs_words(tmp_path):
    (tmp_path / "s.toml").write_text(
        "schemes = ['rvq']\nsizes = [32]\nepisodes = 9\nblocks = 2\nbounds = true\n"
        "[set]\nirs.groups = 1\ndac.bits = 2"
    )
    folder = irsemu.sweep(tmp_path / "s.toml", out=tmp_path / "s", workers=1).folder
    # 32 random codewords of one group hold the best of its few words nearly always.
    rvq, _, genie = (point.runs[0].episode_rate_mbps for point in load_dataset(folder).points)
    assert np.median(abs(genie - rvq)) < 1e-9


def test_a_driver_that_is_slower_than_it_declares_is_noted(cli):
    (cli.folder / "d.py").write_text(
        "import time, irsemu\nclass Slow(irsemu.Driver):\n def apply(self, _): time.sleep(0.006)\n"
        "class Honest(Slow):\n reconfig_us = 50_000"
    )
    slow = quick({}, transport="grpc", irs=cli.serve("irs", "--board", "d.py:Slow").address)
    assert "but is charged 100 µs" in slow.notes[0]
    assert float(slow.notes[0].split(" took ")[1].split()[0]) > 5900
    honest = cli.serve("irs", "--board", "d.py:Honest").address
    long = {"channel.coherence_ms": 500, "channel.correlation": 0.5, "codebook.size": 1}
    assert quick(long, transport="grpc", irs=honest).notes == []


def test_a_scheme_with_a_step_of_its_own_runs_with_a_note():
    class Timid(irsemu.Scheme):
        rule, step_codes = "ra", 100

    notes = quick({"codebook.ra_step_fraction": 0.5}, scheme=Timid).notes
    assert notes == ["Timid takes steps of 100 codes, so codebook.ra_step_fraction has no effect"]
