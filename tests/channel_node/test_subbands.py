"""Sub-bands: closed forms, the cell's dispersion, instruments, and the schemes on a wide band."""

import numpy as np
import pytest
from conftest import slow
from plain_model import plain_gamma, plain_mmse_bits

import irsemu
from irs_link.scenario.site import SITE_COLUMNS
from irsemu.runs.model_notes import model_notes

WIDE = {"scenario": "wideband"}
OFFSETS_GHZ = (np.arange(16) - 7.5) * 0.1 / 16
IDEAL_LINE = {"irs.cell": "ideal", "irs.rows": 1, "irs.spacing_wavelengths": 0.5, "bs.antennas": 1}


def run(scheme, keys=None, **options):
    options = {"episodes": 4, "blocks": 4, "transport": "inproc"} | options
    return irsemu.run(WIDE | (keys or {}), scheme=scheme, **options)


def first_channel(keys):
    return next(irsemu.channels(WIDE | keys, episodes=1, blocks=1))


def notes(keys):
    return " ".join(model_notes(irsemu.load_scenario(keys), 0, range(1), 1))


def site(*rows):
    """Each row is a link, a gain, the azimuths of departure and arrival, and a delay."""
    rows = [[0.0, link, gain, 0.0, out, 0.0, into, 0.0, ns] for link, gain, out, into, ns in rows]
    return {"columns": [*SITE_COLUMNS, "delay_ns"], "rows": np.array(rows).tolist()}


def test_two_paths_beat_against_each_other():
    paths = site((0, 3e-5, 0, 0, 100), (0, 2e-5, 0, 0, 140), (1, 1, 0, -90, 0), (2, 1, -90, 0, 0))
    result = run("no-surface", {"channel.site": paths, "bs.antennas": 1}, episodes=1, blocks=1)
    snr = (9 + 4 + 12 * np.cos(2 * np.pi * 40 * OFFSETS_GHZ)) * 1e-10 / 1e-10
    assert result.rate_mbps == pytest.approx(100 * np.log2(1 + snr).mean())


def test_a_beam_squints_as_dirichlets_kernel_says():
    keys = {"irs.columns": 256, "irs.groups": 256, "channel.direct_link": False}
    paths = site((1, 1e-3, 0, -60, 17), (2, 1e-3, -90, 0, 23))
    # The ideal cell's phase falls by a turn over its range, and the wave's rises by 1/4 an atom.
    c_pf = 0.4 + 2.3 * (np.arange(256) / 4 % 1)
    heard = first_channel(IDEAL_LINE | keys | {"channel.site": paths}).h_eff(c_pf)[0, :, 0]
    half_step = np.pi / 4 * OFFSETS_GHZ / 5.195
    kernel = np.sin(256 * half_step) / np.sin(half_step)
    assert kernel[0] < 0.6 * kernel[8]
    np.testing.assert_allclose(heard / heard[8], kernel / kernel[8] * turn(40, -8), rtol=1e-9)


def turn(delay_ns, reference):
    return np.exp(-2j * np.pi * delay_ns * (OFFSETS_GHZ - OFFSETS_GHZ[reference]))


def test_the_geometry_gives_the_delays_and_scattering_has_the_stated_spread():
    keys = {"ue.radius_m": 0, "bs.antennas": 1, "channel.delay_spread_ns": 0}
    direct = first_channel(keys).ue_bs[0, :, 0]
    np.testing.assert_allclose(direct / direct[0], turn(100 / 0.299792458, 0))
    for model in ("paths", "rician"):
        keys |= {"channel.delay_spread_ns": 20, "channel.model": model, "irs.rows": 1}
        made = irsemu.channels(WIDE | keys | {"irs.columns": 10}, episodes=300, blocks=1)
        h = np.array([channel.ue_bs[0, :, 0] for channel in made])
        assert np.mean(abs(h) ** 2) == pytest.approx(1e-3 * 100**-3.75, rel=0.1)
        # An exponential profile's correlation over 6.25 MHz.
        near = abs(np.vdot(h[:, :-1], h[:, 1:])) / np.vdot(h[:, 1:], h[:, 1:]).real
        assert near == pytest.approx(abs(1 / (1 + 2j * np.pi * 20 * 0.00625)), abs=0.04)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.elevation_deg": 20, "irs.group_rows": 2},
        {"channel.model": "rician", "channel.ue_irs_k": 2},
        {"channel.model": "rician", "irs.cell": "ideal"},
    ],
)
def test_a_run_has_the_rates_of_a_plain_sum_and_the_carrier_is_as_alone(keys):
    keys = keys | {"radio.subbands": 3, "ue.count": 2}
    codes, channel = np.arange(10) * 7000, first_channel(keys)
    c_pf, bits = 0.4 + 2.3 * codes / 65535, []
    for band, ghz in enumerate(5.195 + np.array([-1, 0, 1]) / 30):
        gamma = plain_gamma(c_pf[channel.groups, None], channel.ue_irs_deg, ghz)
        if "irs.cell" in keys:
            gamma = -np.exp(-2j * np.pi * codes / 65535)[channel.groups, None]
        reflected = (gamma * channel.ue_irs[:, band]).sum(axis=2) @ channel.irs_bs[band].T
        bits.append(plain_mmse_bits((channel.ue_bs[:, band] + reflected) * 1e5).sum())
        np.testing.assert_allclose(*np.broadcast_arrays(channel.gamma(c_pf)[:, band], gamma), 1e-4)
    given = {"codebook": codes[None], "options": {"unit": "code"}, "episodes": 1, "blocks": 1}
    assert run(None, keys, **given).rate_mbps == pytest.approx(100 * np.mean(bits), rel=1e-5)
    alone = first_channel(keys | {"radio.subbands": 1}).h_eff(c_pf)
    np.testing.assert_allclose(channel.h_eff(c_pf)[:, 1:2], alone, rtol=1e-9)


def test_a_rician_line_of_sight_has_its_true_length_in_every_subband():
    keys = {"channel.model": "rician", "channel.ue_irs_k": 1e9, "ue.radius_m": 0}
    channel = first_channel(IDEAL_LINE | keys)
    atoms_m = 90 + 30j + (np.arange(50) - 24.5) * 0.299792458 / 5.195 / 2
    turns = np.outer(5.195 + OFFSETS_GHZ, abs(atoms_m - 100)) / 0.299792458
    links = channel.ue_irs[0, ..., 0]
    np.testing.assert_allclose(links / abs(links), np.exp(-2j * np.pi * turns), atol=1e-3)


@pytest.fixture
def sweeps(tmp_path):
    """The default cell's sweeps, as a solver would export them."""
    lines = ["freq_ghz,capacitance_pf,angle_deg,real,imag"]
    for ghz in np.linspace(5, 5.4, 9):
        for c_pf in np.geomspace(0.4, 2.7, 8):
            for angle in (0, 20, 40):
                gamma = plain_gamma(c_pf, angle, ghz)
                lines.append(f"{ghz},{c_pf},{angle},{gamma.real},{gamma.imag}")
    (path := tmp_path / "sweeps.csv").write_text("\n".join(lines))
    return path


def test_an_imported_cell_keeps_its_frequencies(cli, sweeps):
    assert "9 more frequencies from 5 to 5.4 GHz" in cli("cell", "import", sweeps).stdout
    keys = {"irs.cell": cli.folder / "cell.csv", "radio.subbands": 4}
    gamma = irsemu.reflection(WIDE | keys, 0.9, 20, frequency_ghz=5.23)
    assert gamma == pytest.approx(plain_gamma(0.9, 20, 5.23), abs=2e-3)
    assert abs(gamma - plain_gamma(0.9, 20)) > 0.05
    flags = ("--set", "irs.cell=cell.csv", "--set", "radio.subbands=4", "--episodes", 2)
    cli("run", "wideband", *flags, "--blocks", 4, "--out", "out")
    circuit = run("ra", {"radio.subbands": 4}, episodes=2).rate_mbps
    assert irsemu.load(cli.folder / "out").rate_mbps == pytest.approx(circuit, rel=2e-3)
    stored = irsemu.load_scenario(cli.folder / "out/scenario.toml")
    assert stored == irsemu.load_scenario(WIDE | keys)
    assert stored.irs.cell.sweeps is not None
    with pytest.raises(irsemu.InputError, match=r"sweeps cover 5 to 5\.4 GHz"):
        irsemu.load_scenario(WIDE | keys | {"radio.bandwidth_mhz": 800})


def test_a_state_cell_has_its_own_gamma_in_each_subband(tmp_path):
    rows = [f"{s},{f},0.9,{180 * s + 300 * (f - 5)}" for s in (0, 1) for f in (5.1, 5.2, 5.3)]
    (cell := tmp_path / "c.csv").write_text("\n".join(["state,freq_ghz,mag,phase_deg", *rows]))
    gamma = first_channel({"irs.cell": cell}).gamma(np.full(10, 2.7))[0, :, 0, 0]
    wanted = -0.9 * np.exp(1j * np.radians(300 * (0.195 + OFFSETS_GHZ)))
    np.testing.assert_allclose(gamma, wanted, atol=5e-3)
    assert "one frequency" not in notes(WIDE | {"irs.cell": cell})
    assert "table has one frequency" in notes({"scenario": "one-bit", "radio.subbands": 4})


def test_notes_point_to_subbands():
    assert "Set radio.subbands = 8, and" in notes({"radio.bandwidth_mhz": 100})
    assert "4 sub-bands are few" in notes(WIDE | {"radio.subbands": 4})
    assert "no effect" in notes({"channel.delay_spread_ns": 1})


def test_what_needs_one_subband_is_refused_by_name():
    class Narrow(irsemu.Scheme):
        rule = "rvq"

        def select(self, seen):
            return abs(seen.channel[..., 0]).argmax(axis=1)

    for scheme in ("mdpic", "track", Narrow):
        with pytest.raises(irsemu.InputError, match=r"one sub-band, and radio\.subbands is 16"):
            run(scheme)
    with pytest.raises(irsemu.InputError, match="ue_bs has all sub-bands"):
        _ = first_channel({}).direct
    table = site((1, 1, 0, -90, 0), (2, 1, -90, 0, 0))
    table = {"columns": table["columns"][:-1], "rows": [row[:-1] for row in table["rows"]]}
    with pytest.raises(irsemu.InputError, match="has no delay_ns"):
        irsemu.load_scenario(WIDE | {"channel.site": table})


@pytest.mark.parametrize("antennas", [2, *slow(1)])
def test_an_instrument_gives_each_subband_and_its_log_replays(tmp_path, antennas):
    gains = 1e-5 * np.arange(1, 1 + 3 * antennas).reshape(3, antennas) * 1j
    keys = WIDE | {"radio.subbands": 3, "bs.antennas": antennas}

    def measure(gain, **more):
        vna = type("Vna", (irsemu.Instrument,), {"gain": lambda _: gain.squeeze()})
        board = type("Board", (irsemu.Driver,), {"apply": lambda *_: None})
        return irsemu.run(keys, scheme="rvq", blocks=2, irs=board, instrument=vna, **more)

    result = measure(gains, out=tmp_path)
    bits = np.log2(1 + 1e10 * (abs(gains) ** 2).sum(axis=1)).mean()
    assert result.rate_mbps == pytest.approx(100 * bits)
    assert result.instrument["best_gain_db"] == pytest.approx(10 * np.log10(2**bits - 1) - 100)
    again = irsemu.run(keys, instrument=tmp_path / "readings.csv")
    assert again.rate_mbps == pytest.approx(100 * bits)
    with pytest.raises(irsemu.InputError, match=rf"need \[3, {antennas}\]"):
        measure(gains.T if antennas > 1 else gains[:1])


def test_the_genie_is_within_reach_of_no_plain_search():
    levels_pf, found = np.linspace(0.4, 2.7, 64), []
    for channel in irsemu.channels(WIDE, episodes=3, blocks=1):
        c_pf = np.full(10, 1.0)
        for group in [*range(10)] * 3:
            tries = np.tile(c_pf, (64, 1))
            tries[:, group] = levels_pf
            c_pf = tries[channel.rate_mbps(tries).argmax()]
        found.append(channel.rate_mbps(c_pf))
    assert run("genie", episodes=3, blocks=1).rate_mbps > 0.997 * np.mean(found)


@pytest.mark.parametrize(
    "keys", [{}, *slow({"bs.cfo_hz": 200, "bs.phase_noise_deg": 3}, {"ue.count": 2})]
)
def test_the_optimisers_come_near_the_bands_genie(keys):
    genie = run("genie", keys, blocks=12).rate_mbps
    for scheme, share in (("estimate", 0.97), ("track-write", 0.93)):
        assert share * genie < run(scheme, keys, blocks=12).rate_mbps < 1.005 * genie


@pytest.mark.slow
def test_a_comparison_fits_the_band_and_reports_and_exports_it(cli):
    words = ("--scheme", "static", "-M", 2, "--episodes", 40, "--blocks", 3)
    fitted = cli.json("compare", "wideband", *words, "--report", "--out", "out")["runs"][0]
    assert not fitted["notes"]
    assert fitted["rate_mbps"] > 0.88 * run("genie", episodes=40, blocks=3).rate_mbps
    assert (cli.folder / "out/figures/across-band.csv").read_text().count("genie") == 16
    cli("export", "wideband", "--scheme", "ra", "--episodes", 1, "--blocks", 2)
    file = np.load(cli.folder / "channels.npz")
    reflected = (file["ue_irs"] * file["ue_irs_gamma"]).sum(axis=-1)[:, :, 0]
    h_eff = file["ue_bs"][:, :, 0] + np.einsum("ebsan,ebsn->ebsa", file["irs_bs"], reflected)
    bits = np.log2(1 + 1e10 * (abs(h_eff) ** 2).sum(axis=-1)).mean(axis=-1)
    np.testing.assert_allclose(file["rate_mbps"], 100 * bits)
    np.testing.assert_allclose(file["subband_hz"], 1e9 * (5.195 + OFFSETS_GHZ))
