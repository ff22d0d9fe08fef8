"""Γ, channels, exported files, comparisons and rows, as a user's program meets them."""

import re
import tomllib
import tracemalloc

import numpy as np
import pandas
import pytest
from plain_model import plain_gamma
from scipy.io import loadmat

import irsemu
from irsemu.exchange.export import export
from irsemu.gym import AgentScheme, DpicEnv
from irsemu.runs.plan import Plan

TILES = {"irs.groups": 10, "irs.group_rows": 2, "channel.elevation_deg": 20, "bs.antennas": 2}
HERE = {"transport": "inproc"}


def test_reflection_is_the_circuits_and_broadcasts():
    expected = [[plain_gamma(c, angle) for angle in (0, -35)] for c in (0.4, 1, 2.7)]
    np.testing.assert_allclose(irsemu.reflection(None, [[0.4], [1], [2.7]], [0, -35]), expected)
    assert irsemu.reflection("one-bit", 2.7, 0) == pytest.approx(-0.9)
    for arguments, message in (
        ((1, 91), "angle_deg has 91"),
        ((np.nan, 0), "capacitance_pf has nan"),
        (([1, 2], [0, 1, 2]), "do not broadcast"),
        (("1", 0), "should be real numbers"),
    ):
        with pytest.raises(irsemu.InputError, match=message):
            irsemu.reflection(None, *arguments)


@pytest.mark.parametrize("scenario", [{}, TILES, {"scenario": "one-bit"}])
def test_channels_are_those_of_a_run_and_their_matrices_make_h_eff(scenario):
    irs = irsemu.load_scenario(scenario).irs
    codes = np.random.default_rng(0).integers(65536, size=(1, irs.groups))
    c_pf, rates = 0.4 + 2.3 * codes[0] / 65535, np.zeros(3)
    for channel in irsemu.channels(scenario, episodes=3, blocks=4, seed=7):
        gamma = irsemu.reflection(scenario, c_pf[channel.groups, None], channel.incident_deg)
        h_eff = channel.direct + channel.reflected @ (gamma * channel.incident).sum(axis=1)
        np.testing.assert_allclose(channel.effective(c_pf), h_eff, rtol=1e-9)
        rates[channel.episode] += channel.rate_mbps(c_pf) / 4
    result = irsemu.run(scenario, codebook=codes, episodes=3, blocks=4, seed=7, **HERE)
    np.testing.assert_allclose(rates, result.episode_rate_mbps)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.slow
def test_a_runs_rates_are_rebuilt_from_the_exported_file_alone(cli, suffix):
    words = ("--scheme", "greedy", "-M", 3, "--episodes", 3, "--blocks", 5, "--seed", 2)
    words += ("--set", "dac.bits=5", "--set", "feedback.bit_error_rate=0.05")
    cli("export", *words, "--out", path := cli.folder / f"c.{suffix}")
    if suffix == "npz":
        data = dict(np.load(path))
    else:
        data = loadmat(path, squeeze_me=True)
        for name, value in data.items():
            if np.shape(value)[-2:] == (5, 3):
                data[name] = np.moveaxis(value, (-1, -2), (0, 1))
        data["groups"] = data["groups"].astype(int) - 1
    assert (data["format"], data["version"]) == ("irsemu-channels", 1)
    reflected = (data["applied_gamma"][:, :, data["groups"]] * data["incident"]).sum(axis=-1)
    h_eff = data["direct"] + np.einsum("eban,ebn->eba", data["reflected"], reflected)
    snr = data["tx_power_w"] * np.sum(abs(h_eff) ** 2, axis=-1) / data["noise_w"]
    rates = data["bandwidth_hz"] * np.log2(1 + snr) * (1 - data["overhead_s"] / data["coherence_s"])
    cli("run", *words, "--transport", "inproc", "--out", "r")
    expected = irsemu.load(cli.folder / "r").episode_effective_rate_mbps
    np.testing.assert_allclose(rates.mean(axis=1) / 1e6, expected)
    level = data["cell_capacitance_pf"][3]
    assert data["cell_gamma"][3, 120] == pytest.approx(plain_gamma(level, 30))

    assert "add --overwrite" in cli("export", "--out", path, status=2).stderr
    path.write_text("mine")
    assert "not written by irsemu" in cli("export", "--out", path, "--overwrite", status=2).stderr
    assert {p.name for p in cli.folder.iterdir()} == {path.name, "r"}


def test_an_export_is_not_held_in_memory(tmp_path):
    tracemalloc.start()
    export(
        tmp_path / "c.npz", irsemu.Scenario(), Plan(episodes=20), None, None, False, lambda *_: None
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "c.npz").stat().st_size / 3


class Lazy(irsemu.Scheme):
    rule = "fixed"

    def __init__(self, scenario, remark="<script>"):
        super().__init__(scenario)


def test_a_comparison_loads_back_as_tidy_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = {"scenario": "off-specular", "channel": {"correlation": 0.9}, "irs.groups": 5}
    asked = {"schemes": ["ra", Lazy, "mdpic", "plate"], "sizes": [2, 4], "episodes": 4, **HERE}
    done = irsemu.compare(scenario, **asked)
    assert not list(tmp_path.iterdir())
    frame = pandas.DataFrame(done.rows())
    assert list(frame.scheme) == ["ra", "ra", "Lazy", "Lazy", "plate"]
    assert set(frame["channel.correlation"]) == {0.9}
    assert frame.groupby("channel.incident_deg").size().to_dict() == {(0, 40): 5}
    alone = irsemu.run(scenario, size=4, episodes=4, **HERE)
    assert done.results[1].rows() == alone.rows()
    means = pandas.DataFrame(done.rows("episode")).groupby(["scheme", "size"]).rate_mbps.mean()
    assert means["ra", 4] == pytest.approx(alone.rate_mbps)

    irsemu.compare(scenario, **asked, out="c")
    again = irsemu.load("c")
    assert (again.rows(), again.skipped) == (done.rows(), done.skipped)
    assert [skip.scheme for skip in again.skipped] == ["mdpic"] * 2
    assert again._repr_html_().count("<tr>") == 6
    assert f"{alone.effective_rate_mbps:.2f} ± " in alone._repr_html_()


def test_a_study_may_be_a_dict_and_gives_rows_with_their_settings(tmp_path):
    study = {
        "scenario": {"bs.antennas": 2},
        "schemes": ("greedy",),
        "sizes": range(2, 3),
        "episodes": 3,
        "grid": {"radio.tx_power_dbm": np.array([0, 10])},
        "cases": {"<still>": {"channel.correlation": 1, "option.bits": 1}},
    }
    done = irsemu.sweep(study, out=tmp_path, workers=1)
    rows = irsemu.load(tmp_path).rows()
    assert rows == done.rows()
    assert [row["scheme"] for row in rows] == ["greedy", "greedy", "plate", "plate"]
    keys = {key: value for key, value in rows[1].items() if re.match(r"bs|radio|channel", key)}
    assert (keys["radio.tx_power_dbm"], keys["channel.correlation"], rows[1]["case"]) == (
        10,
        1,
        "<still>",
    )
    options = {"bits": rows[1]["option.bits"]}
    alone = irsemu.run(keys, scheme="greedy", size=2, options=options, episodes=3, **HERE)
    assert rows[1]["rate_mbps"] == alone.rate_mbps
    assert "<td>&lt;still&gt;</td>" in done._repr_html_()


def test_a_released_study_and_run_give_rows(stored):
    assert irsemu.load(stored / "run").rows()[0]["dac.bits"] > 0
    assert len(irsemu.load(stored / "study").rows()) == irsemu.load(stored / "study").points
    assert isinstance(irsemu.load(stored / "fit"), irsemu.Training)
    for wrong in (
        lambda: irsemu.load(stored / "none"),
        lambda: irsemu.run(3),
        lambda: irsemu.sweep([]),
    ):
        with pytest.raises(irsemu.InputError):
            wrong()


def test_an_agent_runs_as_a_scheme_as_it_did_in_its_environment():
    def agent(observations):
        return np.tanh(observations[:, :10] + 1.5 - observations[:, 10:])

    env = DpicEnv(blocks=6)
    observation, rates = env.reset(seed=3, options={"episode": 0})[0], []
    for _ in range(6):
        observation, *_, info = env.step(agent(observation[None])[0])
        rates.append(info["effective_rate_mbps"])
    asked = {"scheme": AgentScheme, "episodes": 1, "blocks": 6, "seed": 3, **HERE}
    result = irsemu.run(options={"agent": agent}, size=1, **asked)
    assert result.effective_rate_mbps == pytest.approx(np.mean(rates))
    assert irsemu.run(options={"agent": agent}, size=5, **asked).feedback_bits == 3 + 5 * 11
    with pytest.raises(irsemu.RunError, match="10 finite numbers for each"):
        irsemu.run(options={"agent": lambda rows: rows}, **asked)


@pytest.mark.slow
def test_what_init_writes_works_and_replaces_nothing(cli):
    for kind in ("scenario", "study", "scheme", "driver"):
        assert f"my_{kind}" in cli("init", kind).stdout.partition("Try it with:")[2]
        assert "will not be replaced" in cli("init", kind, status=2).stderr
    text = (cli.folder / "my_scenario.toml").read_text()
    keys = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", text))
    shown = {
        f"{s}.{key}": value for s in keys.keys() - {"version"} for key, value in keys[s].items()
    }
    default = irsemu.Scenario().flat()
    assert shown.keys() == default.keys()
    assert (
        irsemu.load_scenario({k: v for k, v in shown.items() if default[k] is not None}).flat()
        == default
    )
    words = ("--scheme", "my_scheme.py:MyScheme", "--scheme", "rvq", "-M", 4, "--episodes", 40)
    mine, rvq = cli.json("compare", "my_scenario.toml", *words, "--transport", "inproc")["runs"]
    assert mine["rate_mbps"] > rvq["rate_mbps"]
    checked = cli("conform", "irs", "--target", "my_driver.py:MyDriver", "--case", "B43").stdout
    assert "1 passed" in checked
    study = tomllib.loads((cli.folder / "my_study.toml").read_text()) | {"episodes": 1, "blocks": 1}
    assert irsemu.sweep(study, out=cli.folder / "s", workers=1).points == 32
