"""The wall clock, slower boards, and traces."""

import json
import time

import numpy as np
import pytest

import irsemu

# Blocks of 0.25 s, so that a busy machine misses none by accident.
SLOW = {"clock": "wall", "time_scale": 50, "episodes": 1, "blocks": 6}


class Dawdles(irsemu.Scheme):
    """Takes longer than a block over block 2."""

    def steer(self, seen):
        time.sleep(0.26 * (seen.block == 2))
        return np.full(seen.codes.shape[:2], 100 + seen.block)


def column(folder, name):
    return np.genfromtxt(folder / "blocks.csv", delimiter=",", names=True)[name]


def test_a_wall_clock_takes_its_time_and_changes_no_number(cli, servers):
    words = ("--scheme", "mdpic", "--episodes", 1, "--blocks", 6, "--channel", servers[1])
    paced = cli.json("run", *words, "--clock", "wall", "--time-scale", 50)
    assert paced["wall_s"] >= 6 * 0.25
    assert paced["missed_blocks"] == 0
    assert (
        paced["by_block"]
        == irsemu.run(scheme="mdpic", episodes=1, blocks=6, transport="inproc").by_block
    )
    for spread in paced["timing"].values():
        assert 0 < spread["p50"] <= spread["p99"] <= spread["max"]


def test_a_late_frame_costs_its_block_and_leaves_the_mirror_true(tmp_path, servers):
    result = irsemu.run(scheme=Dawdles, channel=servers[1], out=tmp_path, **SLOW)
    assert column(tmp_path, "missed").tolist() == [0, 0, 1, 0, 0, 0]
    assert (column(tmp_path, "effective_rate_mbps") == 0).tolist() == [0, 0, 1, 0, 0, 0]
    assert (result.missed_blocks, result.drifted_blocks) == (1, 0)
    assert result.timing["compute_us"]["max"] >= 255_000


class Slow(irsemu.Scheme):
    """Takes eight blocks over each."""

    rule = "ra"

    def select(self, seen):
        time.sleep(0.04)
        return super().select(seen)


def test_a_clock_that_falls_behind_names_a_scale_and_auto_finds_one(servers, tmp_path):
    options = {"scheme": Slow, "channel": servers[1], "clock": "wall", "episodes": 1, "blocks": 12}
    behind = irsemu.run(**options)
    needed = behind.timing["needed_time_scale"]
    assert behind.missed_blocks == 12
    # 40 ms must fit into the 4.6 ms that a block has to spare. Lateness itself grows to 400 ms.
    assert 40 / 4.6 <= needed["p50"] < behind.timing["lateness_us"]["p50"] / 4600 / 2
    assert any(f"--time-scale {needed['max']:g} would have held" in note for note in behind.notes)
    found = irsemu.run(time_scale="auto", out=tmp_path, **options)
    assert found.time_scale >= 2 * 40 / 4.6
    assert found.missed_blocks < 12
    assert (
        irsemu.run(time_scale="auto", out=tmp_path, resume=True, **options).wall_s == found.wall_s
    )


def test_a_stall_between_two_blocks_counts_in_the_scale_that_is_named(servers):
    def stall(done, _):
        time.sleep(0.5 * (done == 2))

    options = {"channel": servers[1], "clock": "wall", "episodes": 1, "blocks": 6}
    stalled = irsemu.run(time_scale=10, progress=stall, **options)
    assert stalled.timing["needed_time_scale"]["max"] >= 490 / 4.6


def test_a_time_scale_that_means_nothing_is_refused(cli):
    assert "needs --clock wall" in cli("run", "--time-scale", "auto", status=2).stderr
    assert "a number or auto" in cli("run", "--clock=wall", "--time-scale=x", status=2).stderr


def test_a_slower_board_costs_what_the_formula_says(cli):
    board = cli.serve("irs", "--reconfig-us", 400).address
    slow = irsemu.run(irs=board, episodes=9, out=cli.folder / "slow")
    assert slow.reconfig_us == 400
    assert slow.rate_mbps == irsemu.run(episodes=9, transport="inproc").rate_mbps
    rate, chosen = (column(cli.folder / "slow", name) for name in ("rate_mbps", "chosen"))
    overhead_us = 4 * 400 + 2 + 400 * (chosen != 3)
    assert slow.effective_rate_mbps == pytest.approx(np.mean(rate * (1 - overhead_us / 5000)))
    assert "is too slow" in cli("run", "--irs", board, "-M", 12, status=2).stderr


def test_a_trace_has_every_message_with_its_time_and_decoded_frames(cli, servers):
    traces = {}
    for name, where in {
        "grpc": {},
        "inproc": {"transport": "inproc"},
        "far": {"channel": servers[1]},
    }.items():
        path = cli.folder / f"{name}.jsonl"
        irsemu.run(scheme="mdpic", size=8, episodes=2, blocks=2, trace=path, **where)
        header, *traces[name] = map(json.loads, path.read_text().splitlines())
        assert header == {"format": "irsemu-trace", "version": 1}
    lines = traces["grpc"]
    assert lines == traces["inproc"]
    assert traces["far"] == [line for line in lines if "bs" in (line["from"], line["to"])]
    assert [(line["kind"], line["time_ns"] // 1000) for line in lines] == [
        *[("setup", 0)] * 2 + [("ready", 0)] * 2 + [("start", 0)] * 2 + [("started", 800)] * 2,
        *[("frames", 800), ("delivery", 891), ("applied", 5800), ("finished", 5800)],
        *[("frames", 5800), ("delivery", 5891), ("applied", 10800), ("finished", 10800)],
    ]
    frame = lines[8]["message"]["decoded"][1]
    assert frame["bits"] == f"{frame['chosen']:03b}" + "".join(
        f"{k:011b}" for k in frame["directions"]
    )
    assert "File exists" in cli("run", "--trace", "grpc.jsonl", status=2).stderr
