"""The rician model, against plain sums over atoms, closed forms and a published result."""

import cmath
import json
import math

import numpy as np
import pytest
from plain_model import plain_gamma, plain_wmmse_bits

import irsemu
from irsemu.reports.geometry import from_above

WAVELENGTH_M = 299_792_458 / 5.195e9
SIGHT = {"channel.model": "rician", "ue.radius_m": 0, "ue.speed_kmh": 0}
SIGHT |= {f"channel.{key}": 1e9 for key in ("rician_k", "ue_irs_k", "ue_bs_k")}
FREE = SIGHT | {"channel.reference_gain_db": "free-space", "channel.ue_irs_exponent": 2}
FREE |= {"channel.direct_link": False, "irs.aperture_gain": True, "irs.spacing_wavelengths": 0.5}
FREE |= {"bs.antennas": 1, "irs.position_m": [0, 0], "irs.facing_deg": 0, "irs.cell": "ideal"}
NEAR = SIGHT | {"irs.columns": 6, "irs.rows": 4, "irs.spacing_wavelengths": 0.5, "bs.antennas": 2}
NEAR |= {"irs.position_m": [0, 0, 1], "irs.facing_deg": 90, "irs.aperture_gain": True}
NEAR |= {"bs.position_m": [-0.4, 0.5, 1.2], "bs.facing_deg": -90, "irs.groups": 4}
NEAR |= {"ue.positions_m": [[0.03, 0.3, 0.9], [0.6, 0.4]], "ue.radius_m": 5, "irs.group_rows": 2}


def channel_of(keys):
    return next(irsemu.channels(keys, episodes=1, blocks=1))


def plate_amplitude(keys, side):
    """The ideal cell has Γ = −1 at its least capacitance."""
    size = {"irs.columns": side, "irs.rows": side, "irs.groups": 1}
    return abs(channel_of(FREE | size | keys).effective([0.4])[0])


def sight(one_m, other_m, exponent):
    distance_m = math.dist(one_m, other_m)
    return (1e-3 / distance_m**exponent) ** 0.5 * cmath.exp(
        -2j * math.pi * distance_m / WAVELENGTH_M
    )


@pytest.mark.parametrize("cell", [None, "ideal"])
def test_near_nodes_have_the_plain_sum_over_atoms(cell):
    c_pf, step_m = np.array([0.5, 0.9, 1.3, 2.0]), WAVELENGTH_M / 2
    expected = np.zeros((3, 2, 2), complex)
    for user, antenna in np.ndindex(2, 2):
        ue_m = (*NEAR["ue.positions_m"][user], 0)[:3]
        bs_m = (-0.4 + (antenna - 0.5) * step_m, 0.5, 1.2)
        expected[:, user, antenna] = sight(ue_m, bs_m, 3.75)
        for row, column in np.ndindex(4, 6):
            atom_m = (-(column - 2.5) * step_m, 0, 1 + (row - 1.5) * step_m)
            cosines = [end_m[1] / math.dist(end_m, atom_m) for end_m in (ue_m, bs_m)]
            both = sight(ue_m, atom_m, 2.2) * sight(atom_m, bs_m, 2)
            both *= math.pi * math.prod(cosines) ** 0.5
            c = c_pf[row // 2 * 2 + column // 3]
            gamma = plain_gamma(c, math.degrees(math.acos(cosines[0])))
            gamma = cmath.exp(2j * math.pi * (1.55 - c) / 2.3) if cell else gamma
            expected[:2, user, antenna] += both * gamma, -both
    channel = channel_of(keys := NEAR | {"irs.cell": cell})
    np.testing.assert_allclose(channel.h_eff(c_pf)[:, 0], expected[0], rtol=1e-3)
    gamma = irsemu.reflection(keys, c_pf[channel.groups, None], channel.ue_irs_deg)
    summed = channel.ue_bs[:, 0] + (gamma * channel.ue_irs[:, 0])[..., 0] @ channel.irs_bs[0].T
    np.testing.assert_allclose(channel.h_eff(c_pf)[:, 0], summed, rtol=1e-9)
    alone = keys | {"ue.positions_m": NEAR["ue.positions_m"][:1]}
    for scheme, h in (("plate", expected[1, 0]), ("no-surface", expected[2, 0])):
        rate_mbps = irsemu.run(alone, scheme=scheme, episodes=1, blocks=1).rate_mbps
        assert rate_mbps == pytest.approx(10 * np.log2(1 + 1e10 * np.vdot(h, h).real), rel=1e-4)


@pytest.mark.parametrize("users", [1, 2])
def test_the_genie_finds_the_best_of_every_codeword_at_true_angles(users):
    keys = NEAR | {"irs.groups": 2, "irs.group_rows": 4, "radio.tx_power_dbm": -40}
    keys["ue.positions_m"] = NEAR["ue.positions_m"][:users]
    every_pf = np.stack(np.meshgrid(*[np.linspace(0.4, 2.7, 64)] * 2), axis=-1)
    genie = irsemu.run(keys, scheme="genie", episodes=1, blocks=1)
    assert genie.rate_mbps == pytest.approx(channel_of(keys).rate_mbps(every_pf).max(), rel=1e-3)


def test_a_growing_plate_tends_to_the_image_source():
    ends = {"bs.position_m": [0.9, 0.3], "ue.centre_m": [1.8, -0.6]}
    image = WAVELENGTH_M / (4 * math.pi * math.hypot(2.7, 0.9))
    errors = [abs(plate_amplitude(ends, side) / image - 1) for side in (2, 40, 400)]
    assert errors[0] > 0.5 > errors[1] > 0.03 > errors[2]


def test_a_near_plate_has_the_value_of_a_separate_sum():
    ends = {"radio.carrier_ghz": 10, "bs.position_m": [1.5, 0], "ue.centre_m": [20, 0]}
    assert 20 * math.log10(plate_amplitude(ends, 60)) == pytest.approx(-76.7, abs=0.06)


def test_far_away_it_meets_the_plane_wave_law():
    # A plate 10° off its mirror direction, against the physical optics of a row of ten atoms.
    ends = {"bs.position_m": [300, 300], "ue.centre_m": [400 * math.cos(0.6), -400 * math.sin(0.6)]}
    turn = math.pi * (0.5**0.5 - math.sin(0.6))
    area_m2 = (WAVELENGTH_M / 2) ** 2 * 10 * math.sin(10 * turn / 2) / math.sin(turn / 2)
    law = area_m2 * (0.5**0.5 * math.cos(0.6)) ** 0.5 / (4 * math.pi * 300 * 2**0.5 * 400)
    assert plate_amplitude(ends, 10) == pytest.approx(abs(law), rel=1e-3)


def test_two_panels_are_the_sum_of_each_alone_and_come_back_from_their_folder(tmp_path):
    second, c_pf = {"position_m": [0.9, 0.6, 0.5], "facing_deg": 200}, np.linspace(0.5, 2.5, 8)
    keys = NEAR | {"channel.direct_link": False}
    both = keys | {"irs.panels": [second], "irs.groups": 8}
    alone = channel_of(keys).h_eff(c_pf[:4]), channel_of(keys | {"irs": second}).h_eff(c_pf[4:])
    assert min(abs(h).min() for h in alone) > 0.01 * max(abs(h).max() for h in alone)
    np.testing.assert_allclose(channel_of(both).h_eff(c_pf), sum(alone), rtol=1e-3)
    ran = irsemu.run(both, scheme="beams", episodes=1, blocks=1, transport="inproc", out=tmp_path)
    assert "facing 200" in json.dumps(ran.rows())
    assert irsemu.load_scenario(tmp_path / "scenario.toml") == irsemu.load_scenario(both)


def test_each_link_has_its_own_k_gain_and_exponent():
    keys = {"channel.model": "rician", "ue.radius_m": 0, "ue.speed_kmh": 0, "irs.columns": 10}
    keys |= {"channel.ue_bs_k": 1, "channel.ue_irs_k": 3, "channel.ue_irs_gain_db": -40}
    blocks = list(irsemu.channels(keys | {"channel.correlation": 0.5}, episodes=1, blocks=1500))
    for name, k, gain in (
        ("direct", 1, 1e-3 * 100**-3.75),
        ("incident", 3, 1e-4 * math.hypot(10, 30) ** -2.2),
        ("reflected", 5, 1e-3 / (90**2 + 30**2)),
    ):
        h = np.array([getattr(block, name).ravel() for block in blocks]) / gain**0.5
        scattered = h - h.mean(axis=0)
        assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.05)
        assert np.mean(abs(scattered) ** 2) * (k + 1) == pytest.approx(1, abs=0.05)
        assert np.mean(scattered[1:] * scattered[:-1].conj()) * (k + 1) == pytest.approx(
            0.5, abs=0.05
        )


def test_a_walking_user_turns_the_line_of_sight():
    keys = SIGHT | {"ue.speed_kmh": 3.6, "irs.columns": 10}
    direct = np.array([c.direct[2] for c in irsemu.channels(keys, episodes=100, blocks=2)])
    moved_m = np.angle(direct[::2] / direct[1::2]) / (2 * math.pi) * WAVELENGTH_M
    assert [moved_m.min(), moved_m.max()] == pytest.approx([-0.005, 0.005], rel=0.03)


def test_focusing_gains_what_plane_waves_overstate():
    keys = FREE | {"radio.carrier_ghz": 5.8, "irs.columns": 32, "irs.rows": 32, "irs.groups": 1024}
    keys |= {"bs.position_m": [3, 4], "ue.centre_m": [6, -1]}

    def gain_db(scheme, **options):
        result = irsemu.run(
            keys, scheme=scheme, size=1, options=options, episodes=1, blocks=1, transport="inproc"
        )
        return 10 * math.log10(2 ** (result.rate_mbps / 10) - 1)

    assert gain_db("genie") - gain_db("beams") < 0.1
    assert gain_db("beams") - gain_db("beams", focus=False) == pytest.approx(8.3, abs=0.3)


PANEL = [{"position_m": [95, 30], "facing_deg": -90}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel.ue_irs_k": 1}, 'channel.ue_irs_k needs channel.model = "rician"'),
        ({"irs.panels": PANEL}, 'irs.panels needs channel.model = "rician"'),
        ({"bs.position_m": [0, 0, 3]}, "bs.position_m has a height, which needs"),
        ({"ue.positions_m": [[0, 9, 3]]}, "ue.positions_m has a height, which needs"),
        (SIGHT | {"bs.position_m": [0]}, "bs.position_m: should be x and y"),
        (SIGHT | {"irs.panels": PANEL, "irs.groups": 25}, "counts the groups of all 2 panels"),
        (SIGHT | {"irs.panels": [{"position_m": [1, 2]}]}, "irs.panels.0.facing_deg: is missing"),
        (SIGHT | {"irs.panels": [PANEL[0] | {"position_m": [90, 30, 0]}]}, "in one place"),
        (SIGHT | {"bs.position_m": [90, 30, 0]}, "are the same place"),
        (SIGHT | {"irs.rows": 5000, "bs.antennas": 64}, "past the limit"),
    ],
)
def test_what_the_model_lacks_is_refused_by_name(keys, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(keys)


def test_beams_go_to_the_heaviest_users_first():
    keys = {"scenario": "downlink", "ue.weights": [0, 0.1, 0, 1], "channel.direct_link": False}
    result = irsemu.run(keys, scheme="beams", size=1, episodes=2, blocks=1, transport="inproc")
    assert result.by_user["rate_mbps"][3] > 0.2
    assert any("some get no beam" in note for note in result.notes)


def test_schemes_refuse_what_they_cannot_follow():
    for scheme in ("sparse", "hierarchical"):
        with pytest.raises(irsemu.InputError, match=f"{scheme} takes .* cannot have irs.panels"):
            irsemu.run(SIGHT | {"irs.panels": PANEL}, scheme=scheme)
    with pytest.raises(irsemu.InputError, match="beams can focus only where waves curve"):
        irsemu.run(scheme="beams", options={"focus": True})


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"channel.paths": 3}, "no effect: channel.paths"),
        ({"ue.centre_m": [90, 29], "ue.radius_m": 2}, "a user and the surface can be within"),
        ({"ue.positions_m": [[99, 0], [99, 50]]}, "user 1 is behind the surface in 100%"),
        ({"ue.centre_m": [0, 0]}, "a user and the BS can be within"),
        ({"irs.panels": [PANEL[0] | {"facing_deg": 90}]}, "the BS is behind panel 1"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_doubtful_scene_gets_a_note(keys, note):
    result = irsemu.run(SIGHT | keys, scheme="plate", episodes=2, blocks=1)
    assert any(note in text for text in result.notes)


def test_a_cells_states_and_angles_count(tmp_path):
    rows = [f"{state},{angle},1,{state * 5}" for angle in (0, 30) for state in range(64)]
    (cell := tmp_path / "cell.csv").write_text(
        "\n".join(["state,angle_deg,magnitude,phase_deg", *rows])
    )
    keys = {"scenario": "near-field", "irs.cell": cell, "ue.radius_m": 0}
    with pytest.raises(irsemu.InputError, match="past the limit"):
        irsemu.load_scenario(keys | {"irs.rows": 2000, "ue.centre_m": [0, 3000]})
    with pytest.raises(irsemu.InputError, match=r"irs\.cell.*move the users"):
        irsemu.load_scenario(keys | {"ue.centre_m": [3, 1]})
    walking = irsemu.run(keys | {"ue.speed_kmh": 100}, scheme="plate", episodes=4, blocks=5)
    assert any("past the angles of irs.cell" in note for note in walking.notes)


def test_a_genie_that_would_not_fit_in_memory_is_refused():
    keys = {"ue.count": 16, "bs.antennas": 64, "irs.columns": 64, "irs.rows": 64}
    with pytest.raises(irsemu.InputError, match=r"the genie's search .* past its limit"):
        irsemu.run(SIGHT | keys | {"irs.groups": 4096}, scheme="genie")


def test_the_scene_is_drawn_where_it_is():
    chart = from_above(irsemu.load_scenario(NEAR))
    lines = {line.get_label(): line.get_xydata() for line in chart.figure.axes[0].lines}
    half_m = 1.5 * WAVELENGTH_M
    np.testing.assert_allclose(lines["surface"], [[half_m, 0], [-half_m, 0]], atol=1e-12)
    np.testing.assert_allclose(lines["users"], [[0.03, 0.3], [0.6, 0.4]])
    assert ("BS", -0.4, 0.5, 1.2, -90) in chart.rows
    behind = next(p for p in chart.figure.axes[0].patches if p.get_label() == "behind it")
    assert (behind.theta1, behind.theta2) == (180, 360)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("power_dbm", "without", "genie"), [(0, 0.601, 0.950), (5, 1.082, 1.539), (10, 1.722, 2.305)]
)
def test_the_downlink_has_the_values_of_a_separate_implementation(power_dbm, without, genie):
    def nats(scheme, episodes):
        keys = {"scenario": "downlink", "radio.tx_power_dbm": power_dbm}
        result = irsemu.run(keys, scheme=scheme, episodes=episodes, blocks=1)
        return result.rate_mbps / 0.18 * math.log(2)

    assert nats("no-surface", 4000) == pytest.approx(without, abs=0.02)
    # Theirs is an ascent from one start. Ours finds about 2% more, which is over 0.02 at 5 dBm.
    assert genie - 0.02 < nats("genie", 1000) < genie + (0.03 * genie if power_dbm else 0.02)


@pytest.mark.slow
def test_an_exported_downlink_gives_the_runs_rates_by_a_separate_wmmse(cli):
    words = ("--scheme", "estimate", "--episodes", 3, "--blocks", 2, "--out", "channels.npz")
    cli("export", "downlink", *words)
    with np.load(cli.folder / "channels.npz") as file:
        x = (file["ue_irs_gamma"] * file["ue_irs"]).sum(axis=-1)[:, :, :, 0]
        h = file["ue_bs"][:, :, :, 0] + x @ file["irs_bs"][:, :, 0].mT
        h, weights = h * (file["tx_power_w"] / file["noise_w"]) ** 0.5, file["weights"]
        rates = [0.18 * plain_wmmse_bits(own, weights) @ weights for own in h.reshape(6, 4, 4)]
        np.testing.assert_allclose(file["rate_mbps"].ravel(), rates, rtol=0.005)
        np.testing.assert_allclose(file["user_rates_mbps"] @ weights, file["rate_mbps"])
