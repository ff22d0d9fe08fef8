"""Sites from path lists, and the factory example."""

import csv
import runpy
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from plain_model import plain_gamma

import irsemu
from channel_node.sources.paths import block_channels
from irs_link.scenario.site import ANGLE_COLUMNS

ROOT = Path(__file__).parents[2]
FACTORY = ROOT / "examples/factory.py"


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """Made-up paths of four users, in the factory data's format."""
    folder, rng = tmp_path_factory.mktemp("traced"), np.random.default_rng(5)
    for name, users, dbm in (("BR", 1, -50), ("RM", 4, -50), ("BM", 4, -90)):
        low, high = [-180, 0, dbm - 15, 0, -60, 0, -60], [180, 1e-7, dbm, 360, 60, 360, 60]
        blocks = [rng.uniform(low, high, (6 + user, 7)) for user in range(users)]
        texts = ["\r\n".join(" ".join(map(str, path)) for path in block) for block in blocks]
        (folder / f"Info_{name}.txt").write_text("\r\n<ue>\r\n".join(texts))
    return folder


def unit(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array(
        [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ]
    )


def plain_sum(folder, user, c_pf):
    """h_eff from the tracer's own downlink files, atom by atom, for a surface that faces −y."""

    def paths(name, index):
        text = (folder / f"Info_{name}.txt").read_text().split("<ue>")[index]
        for phase, _, dbm, *angles in np.loadtxt(text.strip().splitlines()):
            yield (
                10 ** ((dbm - 30) / 20) * np.exp(1j * np.radians(phase)),
                unit(*angles[:2]),
                unit(*angles[2:]),
            )

    antennas = np.array([[0, 0.5 * n, 0] for n in range(5)])
    atoms = np.array([[0.5 * column, 0, 0.5 * row] for column in range(50) for row in range(4)])

    def phases(places, direction):
        return np.exp(2j * np.pi * places @ direction)

    h = sum(gain * phases(antennas, at_bs) for gain, _, at_bs in paths("BM", user))
    reflected = sum(
        gain
        * phases(atoms, at_irs)
        * np.repeat([plain_gamma(c, np.degrees(np.arccos(-at_irs[1]))) for c in c_pf], 20)
        for gain, _, at_irs in paths("RM", user)
        if at_irs[1] < 0
    )
    for gain, at_irs, at_bs in paths("BR", 0):
        h = h + (at_irs[1] < 0) * gain * phases(antennas, at_bs) * (
            phases(atoms, at_irs) @ reflected
        )
    return h


def site_scenario(folder, tmp_path, **overrides):
    runpy.run_path(FACTORY)["convert"](folder, tmp_path / "site.csv")
    settings = {"channel.site": tmp_path / "site.csv", "irs.spacing_wavelengths": 0.5}
    return irsemu.load_scenario(None, settings | overrides)


def test_the_channel_is_the_plain_sum_over_the_paths(traced, tmp_path):
    # The public data too, where someone has put it beside the checkout.
    for folder in [traced, *ROOT.parent.glob("*/data/factory-60ghz")]:
        scenario = site_scenario(folder, tmp_path, **{"channel.correlation": 1})
        c_pf = np.random.default_rng(0).uniform(0.4, 2.7, (4, 1, 10))
        for channel in islice(block_channels(scenario, 0, np.arange(4)), 0, 3, 2):
            for user in range(4):
                expected = plain_sum(folder, user, c_pf[user, 0])
                np.testing.assert_allclose(
                    channel.effective(c_pf)[user, 0, 0, 0], expected, rtol=1e-8
                )


def test_paths_fade_about_their_traced_power(traced, tmp_path):
    from channel_node.sources.site import trace

    scenario = site_scenario(traced, tmp_path, **{"channel.correlation": 0.6})
    gains = next(trace(scenario, scenario.channel.site, 0, 4 * np.arange(3000), 20)).direct_gain[
        ..., :6
    ]
    assert np.ptp(gains[0], axis=0).max() == 0
    assert np.mean(gains[1] / gains[0]) == pytest.approx(0.6, abs=0.02)
    assert np.mean(abs(gains[19] / gains[0]) ** 2) == pytest.approx(1, abs=0.03)


def test_a_site_travels_over_grpc_and_is_kept_with_the_result(traced, tmp_path, servers):
    scenario = site_scenario(traced, tmp_path)
    remote = irsemu.run(scenario, episodes=6, channel=servers[1], out=tmp_path / "r")
    assert irsemu.load_scenario(tmp_path / "r/scenario.toml") == scenario
    assert remote.by_block == irsemu.run(scenario, episodes=6, lanes=1, transport="inproc").by_block


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,bs-irs,-80,0,-90,0,0,0", "line 4: link must be one of"),
        (",ue-irs,-80,0,0,0,-90,0", "line 4: user is empty"),
        ("1,ue-irs,80,0,0,0,-90,0", "a gain is above 1"),
        ("1,ue-irs,-80,0,0,120,-90,0", "elevations are from the horizontal"),
    ],
)
def test_a_bad_site_is_refused(tmp_path, row, message):
    header = ",".join(runpy.run_path(FACTORY)["HEADER"])
    good = "all,irs-bs,-80,0,-90,0,0,0\n1,ue-irs,-80,0,0,0,-90,0"
    (path := tmp_path / "site.csv").write_text(f"{header}\n{good}\n{row}")
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(None, {"channel.site": path})
    path.write_text(f"{header}\n{good.replace('all', 'shared')}")
    with pytest.raises(irsemu.InputError, match="line 3: this user has no irs-bs path"):
        irsemu.load_scenario(None, {"channel.site": path})
    path.write_text(f"{header}\n{good}")
    with pytest.raises(irsemu.InputError, match="no ue-irs path is in front of the surface"):
        irsemu.load_scenario(None, {"channel.site": path, "irs.facing_deg": 90})


@pytest.mark.slow
def test_the_factory_example_compares_the_schemes(traced, tmp_path):
    subprocess.run([sys.executable, FACTORY, traced, tmp_path / "f", "--quick"], check=True)
    with (tmp_path / "f/results.csv").open() as file:
        rates = {row["scheme"]: float(row["effective_rate_mbps"]) for row in csv.DictReader(file)}
    assert set(rates) == {"RVQ", "RA", "MDPIC", "static", "track"}
    assert rates["track"] > rates["RVQ"] > 0


ROW = "{},{},{},0,{},0,{},0"
HEADER = "user,link,gain_real,gain_imag," + ",".join(ANGLE_COLUMNS)


def small_site(tmp_path, *rows, more=""):
    (path := tmp_path / "site.csv").write_text("\n".join([HEADER + more, *rows]), "utf-8")
    return irsemu.load_scenario({"channel.site": path})


def test_the_strongest_paths_are_kept_and_the_dropped_power_is_reported(tmp_path):
    gains = np.random.default_rng(0).rayleigh(1e-5, 12_000)
    rows = [ROW.format("desk", "ue-irs", gain, 0, -90) for gain in gains]
    scenario = small_site(tmp_path, ROW.format("all", "irs-bs", 1e-4, -90, 0), *rows)
    strongest = np.sort(gains)[-256:]
    np.testing.assert_array_equal(np.sort(scenario.channel.site.array()[1:, 2]), strongest)
    dropped = 100 * (1 - (strongest**2).sum() / (gains**2).sum())
    result = irsemu.run(scenario, episodes=1, blocks=1, transport="inproc", out=tmp_path / "r")
    [note] = result.notes
    assert "may have 256 paths for each user, so the strongest were kept, of up to 12000" in note
    assert f"drops {dropped:.3g}% of a link's power at most (ue-irs, user desk)" in note
    assert irsemu.run(tmp_path / "r/scenario.toml", episodes=1, transport="inproc").notes == [note]


def test_ten_thousand_users_load_and_travel(tmp_path, servers):
    rows = [ROW.format("all", "irs-bs", 1e-4, -90 + n / 9, 0) for n in range(200)]
    rows += [
        ROW.format(u, "ue-irs", f"{u + 1}e-9", 0, n - 99) for u in range(10_000) for n in range(20)
    ]
    scenario = small_site(tmp_path, *rows)
    last, first = irsemu.channels(scenario, episodes=[9999, 10_000], blocks=1)
    assert (last.user, first.user) == ("9999", "0")
    np.testing.assert_allclose(last.incident, 10_000 * first.incident)
    options = {"episodes": 2, "blocks": 1}
    remote = irsemu.run(scenario, channel=servers[1], **options)
    assert remote.by_block == irsemu.run(scenario, transport="inproc", **options).by_block


def test_a_doppler_column_turns_each_path_and_nothing_fades(tmp_path, caplog):
    rows = (
        ROW.format("all", "irs-bs", 1e-3, -90, 0) + ",-5,1e-7",
        ROW.format("a", "ue-irs", 1e-4, 0, -90) + ",0,1e-7",
        ROW.format("a", "ue-bs", 1e-6, 0, 0) + ",12,1e-7",
    )
    scenario = small_site(tmp_path, *rows, more=",Doppler (Hz),Delay (s)")
    assert scenario.channel.site.column("delay_ns") == pytest.approx([100] * 3)
    for channel in irsemu.channels(scenario, episodes=2, blocks=4, seed=9):
        turn = 2j * np.pi * 0.005 * channel.block
        np.testing.assert_allclose(channel.direct, 1e-6 * np.exp(12 * turn))
        np.testing.assert_allclose(channel.reflected, 1e-3 * np.exp(-5 * turn))
        np.testing.assert_allclose(channel.incident, 1e-4)
    assert "each one's episodes meet the same channel" in caplog.text


def test_results_keep_users_names_as_text(tmp_path):
    rows = [ROW.format("all", "irs-bs", 1e-3, -90, 0)]
    spellings = ["Lab\xa0desk", "=1+1", "<b>hall</b>", "lab  DESK\u200e", '"a, b"', "'#7"]
    rows += [ROW.format(name, "ue-irs", 1e-4, 0, -90) for name in spellings]
    names = ["Lab desk", "=1+1", "<b>hall</b>", "a, b", "#7"]
    irsemu.run(small_site(tmp_path, *rows), episodes=6, transport="inproc", out=tmp_path / "r")
    result = irsemu.load(tmp_path / "r")
    assert [row["user"] for row in result.rows("episode")] == [*names, names[0]]
    assert list(irsemu.load_scenario(tmp_path / "r/scenario.toml").channel.site.names) == names
    page = irsemu.report(tmp_path / "r").read_text()
    assert "&lt;b&gt;hall" in page
    for name in ("episodes.csv", "site.csv", "figures/users.csv"):
        assert "'=1+1" in (tmp_path / "r" / name).read_text()
    with (tmp_path / "r/figures/users.csv").open() as file:
        first = next(csv.DictReader(file))
    own_mbps = result.episode_effective_rate_mbps[[0, 5]].mean()
    assert (float(first["RA, M = 4"]), first["no-surface"]) == (round(own_mbps, 2), "0.0")
