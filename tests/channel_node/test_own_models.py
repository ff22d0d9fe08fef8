"""A user's class as the channel, and whose channel a server has."""

import runpy
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import irsemu
from channel_node import service
from channel_node.service import channel_service
from channel_node.sources.modelled import ModelledSource
from irs_link.rpc.server import Server

EXAMPLE = Path(__file__).parents[2] / "examples/coupling.py"
SHORT = {"episodes": 2, "blocks": 3}
MODEL = """
import numpy as np
import irsemu

class Mine(irsemu.ChannelModel):
    def h_eff(self, channel, capacitance_pf):
        gain = {gain} * (1 + channel.episode + channel.block + channel.seed)
        return np.full((len(capacitance_pf), 5), gain)

    def no_surface(self, channel):
        return np.full(5, 1e-5)
"""


def write_model(folder, gain=1e-5):
    (folder / "mine.py").write_text(MODEL.format(gain=gain))


def test_a_class_is_the_channel_and_has_the_references_that_it_defines(cli):
    write_model(cli.folder)
    words = ("--channel-model", "mine.py:Mine", "--episodes", 2, "--blocks", 2, "--seed", 1)
    schemes = [f"--scheme={name}" for name in ("ra", "no-surface", "plate", "genie")]
    done = cli.json("compare", *words, *schemes, "-M", 2, "--out", "out")
    ra, direct = done["runs"]
    assert ra["rate_mbps"] == pytest.approx(10 * np.log2(1 + 5 * np.array([4, 9, 9, 16])).mean())
    assert direct["rate_mbps"] == pytest.approx(10 * np.log2(6))
    plate, genie = (skip["reason"] for skip in done["skipped"])
    assert "define plate()" in plate
    assert "linear in Γ" in genie
    write_model(cli.folder, 2e-5)
    refused = cli("compare", *words, "--resume", "--out", "out", status=2).stderr
    assert "begun with --channel-model mine.py:Mine, which has changed since" in refused


def test_classes_that_differ_in_what_they_close_over_are_not_resumed_as_one(tmp_path):
    def scaled(factors):
        def h_eff(self, channel, capacitance_pf):
            return factors[0] * channel.h_eff(capacitance_pf)

        return type("Scaled", (irsemu.ChannelModel,), {"h_eff": h_eff})

    nodes = {"transport": "inproc", "out": tmp_path}
    first = irsemu.run(channel_model=scaled([1]), **nodes, **SHORT)
    assert irsemu.run(channel_model=scaled([1]), resume=True, **nodes).wall_s == first.wall_s
    with pytest.raises(irsemu.InputError, match="Scaled, which has changed since"):
        irsemu.run(channel_model=scaled([2]), resume=True, **nodes)


@pytest.mark.parametrize("link", ["ue_bs", "ue_irs", "irs_bs", "incident"])
def test_a_class_cannot_edit_the_links_that_it_is_lent(link):
    editing = type(
        "Editing", (irsemu.ChannelModel,), {"h_eff": lambda _, c, __: getattr(c, link).fill(0)}
    )
    with pytest.raises(irsemu.RunError, match="read-only"):
        irsemu.run(channel_model=editing, transport="inproc", **SHORT)


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda c_pf: np.ones((5, len(c_pf))), r"returned float64 \[5, 4\].* here \[4, 1, 1, 5\]"),
        (lambda c_pf: np.full((len(c_pf), 5), np.nan), "not finite .* in block 0 of episode 0"),
        (lambda c_pf: 1 / 0, r"Bad.h_eff\(\) raised ZeroDivisionError.*test_own_models.py"),
    ],
)
def test_a_class_that_fails_is_named(returned, cause):
    bad = type("Bad", (irsemu.ChannelModel,), {"h_eff": lambda _, __, c_pf: returned(c_pf)})
    with pytest.raises(irsemu.RunError, match=cause):
        irsemu.run(channel_model=bad, transport="inproc", **SHORT)


def test_the_coupling_example_solves_its_circuit_and_is_short():
    assert len(EXAMPLE.read_text().splitlines()) < 30
    coupled, c_pf = runpy.run_path(str(EXAMPLE))["Coupled"], np.linspace(0.4, 2.7, 10)
    channel = next(irsemu.channels(episodes=1))
    neighbours = np.kron(np.eye(4), np.eye(50, k=1) + np.eye(50, k=-1))
    wanted = channel.direct.copy()
    for waves, angle_deg in zip(channel.incident.T, channel.incident_deg, strict=True):
        gamma = irsemu.reflection(None, c_pf[channel.groups], angle_deg)
        z = np.diag((1 + gamma) / (1 - gamma)) + 0.25j * neighbours
        wanted += channel.reflected @ np.linalg.solve(z + np.eye(200), (z - np.eye(200)) @ waves)
    actual = coupled(channel.scenario).h_eff(channel, c_pf[None])
    assert np.linalg.norm(actual - wanted) < 1e-3 * np.linalg.norm(wanted)
    assert np.linalg.norm(actual - channel.effective(c_pf)) > 0.05 * np.linalg.norm(wanted)
    uncoupled = type("Uncoupled", (coupled,), {"reactance": 0.0})
    for scheme in ("ra", "plate"):
        own = irsemu.run(scheme=scheme, channel_model=uncoupled, transport="inproc", **SHORT)
        built_in = irsemu.run(scheme=scheme, transport="inproc", **SHORT)
        assert own.rate_mbps == pytest.approx(built_in.rate_mbps)


class OtherFading(ModelledSource):
    """It agrees with the built-in channel in block 0."""

    def sound(self, block, words, settled):
        return super().sound(block, words, settled) * 0.9**block


def test_a_server_with_a_channel_of_its_own_gets_no_plate_of_ours(monkeypatch, tmp_path):
    settings = {"sizes": [2], "schemes": ["plate", "ra"], **SHORT}
    with closing(Server(channel_service(None), "127.0.0.1:0")) as server:
        ours = irsemu.compare(channel=server.address, **settings)
        assert [result.channel_model for result in ours.results] == [None, None]
        monkeypatch.setattr(service, "ModelledSource", OtherFading)
        theirs = irsemu.compare(channel=server.address, out=tmp_path, **settings)
    (result,), (skip,) = theirs.results, theirs.skipped
    assert (skip.scheme, result.channel_model["sha256"]) == ("plate", None)
    assert "does not have the built-in channel" in result.notes[-1]


@pytest.mark.slow
def test_a_served_file_gives_its_sizes_and_its_references_only_to_who_has_it(cli):
    cli("export", "three-users", "--set", "bs.antennas=4", "--episodes", 4, "--blocks", 2)
    cli("export", "three-users", "--seed", 1, "--episodes", 1, "--blocks", 1, "--out", "other.npz")
    address = cli.serve("channel", "--channel-model", "channels.npz").address
    words = ("compare", "--channel", address, "--scheme", "ra", "--scheme", "plate", "-M", 2)
    alone = cli.json(*words)
    assert len(alone["runs"][0]["by_user"]["rate_mbps"]) == 3
    assert "Give that as --channel-model here too" in alone["skipped"][0]["reason"]
    ra, plate = cli.json(*words, "--channel-model", "channels.npz")["runs"]
    assert ra["rate_mbps"] == alone["runs"][0]["rate_mbps"]
    keys = {"scenario": "three-users", "bs.antennas": 4}
    own = irsemu.run(keys, scheme="plate", episodes=4, blocks=2)
    assert plate["rate_mbps"] == pytest.approx(own.rate_mbps)
    assert "Give both the same" in cli(*words, "--channel-model", "other.npz", status=2).stderr


@pytest.mark.slow
def test_reports_show_a_files_plate_and_never_ours_beside_a_class(cli):
    write_model(cli.folder)
    cli("export", "--seed", 7, "--episodes", 2, "--blocks", 2)
    cli("run", "--channel-model", "channels.npz", "--report", "--out", "file")
    plate = irsemu.run(scheme="plate", seed=7, episodes=2, blocks=2)
    assert f"{plate.rate_mbps:.2f}" in (cli.folder / "file/report.html").read_text()
    cli("run", "--channel-model", "mine.py:Mine", "--episodes", 2, "--report", "--out", "class")
    assert "the plate is missing" in (cli.folder / "class/report.html").read_text()
    assert "\nplate," not in (cli.folder / "class/results.csv").read_text()


@pytest.mark.slow
def test_a_study_sends_its_channels_to_its_workers_and_knows_them_by_digest(cli):
    (folder := cli.folder / "mine").mkdir()
    write_model(folder)
    cli("export", "--episodes", 4, "--blocks", 2, "--out", "mine/c.npz")
    (folder / "s.toml").write_text(
        'schemes = ["static"]\nsizes = [2]\nbounds = true\nepisodes = 2\nblocks = 2\n'
        '[train]\nfit_episodes = 10\n[vary]\nchannel_model = ["c.npz", "mine.py:Mine"]\n'
    )
    words = ("sweep", "mine/s.toml", "--workers", 2, "--out", "out")
    assert cli.json(*words)["computed"] == 5
    rows = [row for row in irsemu.load(cli.folder / "out").rows() if row["scheme"] == "static"]
    assert rows[1]["rate_mbps"] == pytest.approx(10 * np.log2([6, 21, 21, 46]).mean())
    assert not any("fitted to" in row["notes"] for row in rows)
    write_model(folder, 2e-5)
    assert cli.json(*words)["computed"] == 2
