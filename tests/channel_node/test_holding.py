"""feedback.every_blocks: only every Nth block has a sounding and a frame."""

import csv
import json

import numpy as np
import pytest

import irsemu
from irsemu.comparisons import defaults
from irsemu.gym import DpicEnv

INPROC = {"transport": "inproc"}


def blocks(folder):
    return np.genfromtxt(folder / "blocks.csv", delimiter=",", names=True)


class Recalls(irsemu.Scheme):
    rule = "rvq"

    def reset(self, lanes):
        self.seen = []

    def select(self, seen):
        self.seen.append(seen)
        return np.full(len(seen.codes), 1)


def test_held_blocks_keep_the_codeword_on_a_channel_that_moves_on(tmp_path, servers):
    scheme = Recalls(irsemu.load_scenario({"feedback.every_blocks": 3}))
    result = irsemu.run(scheme=scheme, episodes=1, blocks=8, channel=servers[1], out=tmp_path)
    assert [seen.block for seen in scheme.seen] == [0, 1, 2]
    rows = blocks(tmp_path)
    for row, channel in zip(rows, irsemu.channels(episodes=1, blocks=8), strict=True):
        codes = scheme.seen[channel.block // 3].codes[0, 1]
        h_eff = channel.effective(0.4 + 2.3 * codes / 65535)
        assert row["rate_mbps"] == pytest.approx(10 * np.log2(1 + 1e10 * np.sum(abs(h_eff) ** 2)))
    assert rows["overhead_us"].tolist() == [502, 0, 0, 502, 0, 0, 502, 0]
    assert rows["chosen"].tolist() == [1, -2, -2, 1, -2, -2, 1, -2]
    share = 1 - rows["overhead_us"] / 5000
    assert rows["effective_rate_mbps"] == pytest.approx(rows["rate_mbps"] * share)
    assert (result.every_blocks, result.blocks) == (3, 8)
    assert scheme.seen[1].data_channel == pytest.approx(scheme.seen[0].channel[:, 1])


@pytest.mark.parametrize("scheme", ["rvq", "ra", "mdpic", "static", "track-write", "greedy"])
def test_on_a_still_channel_holding_only_repeats_each_block(scheme):
    still = {"channel.correlation": 1, "channel.drift_deg": 0, "ue.speed_kmh": 0}
    options = {"bits": 3} if scheme == "track-write" else None
    every, held = (
        irsemu.run(
            still | {"feedback.every_blocks": n},
            scheme=scheme,
            options=options,
            episodes=3,
            blocks=4 * n,
            **INPROC,
        )
        for n in (1, 2)
    )
    rates = held.by_block["rate_mbps"]
    assert rates[::2] == pytest.approx(rates[1::2])
    assert held.drifted_blocks == 0
    # The other two weigh a final reconfiguration against a longer time.
    if scheme not in ("static", "track-write"):
        assert rates[::2] == pytest.approx(every.by_block["rate_mbps"])


@pytest.mark.slow
def test_a_stepped_surface_is_left_alone_in_held_blocks_on_a_wall_clock(cli):
    (cli.folder / "lab.py").write_text(
        "import irsemu\n"
        "class Surface(irsemu.Driver):\n"
        "    def apply(self, words):\n"
        "        open('writes', 'a').write('w')\n"
    )
    words = ("run", "-M", 2, "--episodes", 1, "--blocks", 7, "--set", "feedback.every_blocks=4")
    paced = ("--irs", "lab.py:Surface", "--clock", "wall", "--time-scale", 30, "--trace", "t")
    result = cli.json(*words, *paced)
    assert result["wall_s"] > 7 * 0.15
    expected = cli.json(*words, "--transport", "inproc")["by_block"]["rate_mbps"]
    # On a busy machine a frame can be dropped, which changes what follows it.
    rows = blocks(cli.folder / result["folder"])
    in_time = 0 if rows["missed"][0] else 4 if rows["missed"][4] else 7
    assert result["by_block"]["rate_mbps"][:in_time] == expected[:in_time]
    assert not rows["missed"][:in_time].any()
    trace = [json.loads(line) for line in (cli.folder / "t").read_text().splitlines()[1:]]
    steps = [(m["message"]["block"], m["time_ns"]) for m in trace if m["kind"] == "step"]
    assert steps == [(0, 0), (0, 100_000), (1, 20_000_000), (1, 20_100_000)]
    times_ns = [m["time_ns"] for m in trace]
    assert times_ns == sorted(times_ns)


def test_compare_tries_holding_on_a_slow_channel_and_ranks_by_it(tmp_path):
    slow = {"channel.correlation": 0.9995, "ue.speed_kmh": 0, "channel.drift_deg": 0}
    asked = {"schemes": ["estimate", "plate"], "episodes": 6, "out": tmp_path, **INPROC}
    done = irsemu.compare(slow, **asked)
    points = [(r.scheme, r.every_blocks) for r in done.results]
    assert points == [("estimate", 1), ("estimate", 5), ("estimate", 30), ("plate", 1)]
    best = max(done.results[:3], key=lambda result: result.effective_rate_mbps)
    assert best.effective_rate_mbps > done.results[0].effective_rate_mbps + 5
    assert [(r.scheme, r.every_blocks) for r in irsemu.load(tmp_path).results] == points
    assert f"estimate, M = 12, N = {best.every_blocks}," in irsemu.report(tmp_path).read_text()
    with (tmp_path / "results.csv").open() as file:
        assert [row["every_blocks"] for row in csv.DictReader(file)] == ["1", "5", "30", ""]
    irsemu.compare(slow, **asked, every_blocks=[2], overwrite=True)
    assert sorted(p.parent.name for p in tmp_path.glob("*/summary.json")) == [
        "estimate-M12-N2",
        "plate",
    ]


@pytest.mark.parametrize(
    ("scenario", "blocks", "holds"),
    [
        ("paper", 30, [1]),
        ("repeater", 30, [1, 5]),
        ("one-bit", 30, [1, 5, 30]),
        ("one-bit", 10, [1, 5]),
        ({"channel.correlation": 0.99}, 30, [1, 5]),
        ({"channel.correlation": 1, "feedback.every_blocks": 1}, 30, [1, 5, 30]),
        ({"feedback.every_blocks": 7}, 30, [7]),
    ],
)
def test_the_values_of_n_that_compare_tries(scenario, blocks, holds):
    assert defaults.every_blocks(irsemu.load_scenario(scenario), blocks) == holds


def test_n_is_an_axis_of_a_study(tmp_path):
    (tmp_path / "study.toml").write_text(
        'schemes = ["ra"]\nepisodes = 2\nblocks = 4\n[grid]\nfeedback.every_blocks = [1, 4]'
    )
    rows = irsemu.sweep(tmp_path / "study.toml", out=tmp_path / "out", workers=1).rows()
    overheads_us = {row["feedback.every_blocks"]: row["overhead_us"] for row in rows if row["size"]}
    assert overheads_us[1] > 400
    assert 100 < overheads_us[4] < 126


def test_an_agents_step_lasts_from_sounding_to_sounding():
    env = DpicEnv({"feedback.every_blocks": 4}, blocks=2)
    env.reset(seed=0)
    steps = [env.step(np.zeros(10)) for _ in range(2)]
    assert [truncated for *_, truncated, _ in steps] == [False, True]
    info = steps[0][-1]
    assert 1 - info["effective_rate_mbps"] / info["rate_mbps"] == pytest.approx(111 / 2e4, rel=0.3)
