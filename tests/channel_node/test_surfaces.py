"""Tiles, single atoms, elevation and state cells, against sums and values worked out here."""

import cmath
import math

import numpy as np
import pytest
from plain_model import plain_gamma

import irsemu
from channel_node.sources.fading import fade
from channel_node.sources.paths import block_channels
from irs_link.scenario.cell import cell_of

TILED = {"irs.columns": 6, "irs.rows": 4, "irs.spacing_wavelengths": 0.5, "bs.antennas": 2}


def states_file(folder, phases_deg):
    path = folder / f"{len(phases_deg)}.csv"
    rows = "".join(f"{n},1,{phase}\n" for n, phase in enumerate(phases_deg))
    path.write_text("state,magnitude,phase_deg\n" + rows)
    return path


@pytest.mark.parametrize(
    ("groups", "group_rows", "width", "height"),
    [(3, None, 2, 4), (24, None, 1, 1), (4, 2, 3, 2), (4, 1, 6, 1)],
)
@pytest.mark.parametrize("elevation_deg", [0, 40])
def test_any_grouping_equals_the_sum_over_atoms(groups, group_rows, width, height, elevation_deg):
    keys = {"irs.groups": groups, "irs.group_rows": group_rows, "channel.paths": 3}
    scenario = irsemu.load_scenario(None, TILED | keys | {"channel.elevation_deg": elevation_deg})
    episode = np.array([5])
    p = (paths := next(fade(scenario, 3, episode, 1)))._make(field[0, 0] for field in paths)
    c_pf = np.random.default_rng(0).uniform(0.4, 2.7, groups)
    actual = next(block_channels(scenario, 3, episode)).effective(c_pf[None, None])[:, :, 0, 0]

    def wave(column, row, along_rad, rise):
        return cmath.exp(1j * math.pi * (column * math.sin(along_rad) + row * rise))

    for antenna in range(2):
        h = sum(
            g * wave(antenna, 0, a, 0)
            for g, a in zip(p.direct_gain, p.direct_arrival_rad, strict=True)
        )
        for row, column in np.ndindex(4, 6):
            c = c_pf[row // height * (6 // width) + column // width]
            arriving = 0
            for g, a, rise in np.broadcast(p.incident_gain, p.incident_rad, p.incident_rise):
                off_normal = math.degrees(math.asin(math.hypot(math.sin(a), rise)))
                arriving += plain_gamma(c, off_normal) * g * wave(column, row, a, rise)
            onward = p.reflected_gain, p.reflected_departure_rad, p.reflected_rise
            for g, d, rise, a in np.broadcast(*onward, p.reflected_arrival_rad):
                h += arriving * g * wave(column, row, d, rise) * wave(antenna, 0, a, 0)
        assert actual[0, 0, antenna] == pytest.approx(h, rel=1e-9, abs=0)


def test_elevations_are_uniform_and_leave_azimuths_and_the_line_of_sight_alone():
    level, raised = (
        next(fade(irsemu.load_scenario(None, {"channel.elevation_deg": e}), 0, np.arange(500), 2))
        for e in (0, 30)
    )
    elevations = np.arcsin(raised.incident_rise)
    assert np.degrees(elevations).std() == pytest.approx(60 / 12**0.5, rel=0.03)
    assert abs(np.degrees(elevations)).max() == pytest.approx(30, abs=0.1)
    along = np.cos(elevations) * np.sin(level.incident_rad)
    np.testing.assert_allclose(np.sin(raised.incident_rad), along, atol=1e-12)
    assert not raised.reflected_rise[..., 0].any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"irs.groups": 8}, "Give irs.group_rows for tiles, or 24 groups for single atoms"),
        ({"irs.groups": 8, "irs.group_rows": 2}, "do not fill 6 columns × 4 rows"),
        ({"irs.groups": 6, "irs.group_rows": 3}, "does not divide irs.rows"),
    ],
)
def test_groups_that_do_not_fill_the_surface_are_refused(keys, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(None, TILED | keys)


def test_a_state_cell_has_its_states_and_nothing_between(tmp_path):
    (tmp_path / "c.csv").write_text(
        "State;Angle (deg);Real;Imag\nON;60;0;0,5\noff;0;1;0\nhalf;0;0;1\n"
        "on;0;0;0,5\noff;60;1;0\nhalf;60;0;-1"
    )
    scenario = irsemu.load_scenario(
        None, {"irs.cell": tmp_path / "c.csv", "channel.incident_deg": [0, 60]}
    )
    codes = np.arange(65536)
    gamma = cell_of(scenario).gamma(scenario.irs.capacitance_pf(codes), np.array([0.0, -60]))
    expected = np.array([[0.5j, 0.5j], [1, 1], [1j, -1j]])[codes * 3 // 65536]
    np.testing.assert_allclose(gamma, expected, atol=1e-12)
    for scheme in ("greedy", "csm", "estimate", "beams"):
        result = irsemu.run(
            scenario, scheme=scheme, episodes=2, transport="inproc", out=tmp_path / scheme
        )
        assert irsemu.load_scenario(tmp_path / scheme / "scenario.toml").irs == scenario.irs
        assert result.drifted_blocks == 0


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("a,0,1,0", {}, "needs 2 to 256 states"),
        ("a,0,1,0\nb,0,-1,0\na,90,1,0", {}, "at 90° it has 1 of its 2 states"),
        ("a,0,1,0\n,0,-1,0", {}, "line 3: state: it is empty"),
        ("a,0,1,0\nb,0,-1,0", {"dac.bits": 8}, "a state cell has no varactor"),
    ],
)
def test_a_bad_state_cell_is_refused(tmp_path, rows, keys, message):
    (tmp_path / "c.csv").write_text("state,angle_deg,real,imag\n" + rows)
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(None, keys | {"irs.cell": tmp_path / "c.csv"})


def test_the_genie_loses_what_few_phases_must(tmp_path):
    many = {"irs.columns": 32, "irs.rows": 32, "irs.groups": 1024}

    def gain_db(cell):
        scenario = irsemu.load_scenario("one-bit", many | {"irs.cell": cell})
        rates = irsemu.run(scenario, scheme="genie", episodes=20, blocks=1).episode_rate_mbps
        return 10 * np.log10(2 ** (rates / 10) - 1).mean()

    ideal = gain_db("ideal")
    for count in (2, 4):
        loss_db = -20 * math.log10(count / math.pi * math.sin(math.pi / count))
        cell = states_file(tmp_path, np.arange(count) * 360 / count)
        assert ideal - gain_db(cell) == pytest.approx(loss_db, abs=0.3)


def test_the_plate_is_every_atom_at_minus_one(tmp_path):
    scenario = irsemu.load_scenario(None, {"irs.cell": states_file(tmp_path, [180, 0])})
    options = {"episodes": 3, "transport": "inproc"}
    plate = irsemu.run(scheme="plate", **options)
    still = irsemu.run(scenario, codebook=[[0] * 10], **options)
    assert plate.effective_rate_mbps == plate.rate_mbps == pytest.approx(still.rate_mbps)
