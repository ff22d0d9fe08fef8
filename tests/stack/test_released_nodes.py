"""Released nodes work with today's, and every mix gives the numbers that the release gave."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import Cli, needs_simulator

import irsemu
from irs_node.fpga.simulator import simulated_board

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "tests/released/v1/numbers.json").read_text())
BASE_STATION = """
import json, sys, irsemu
results = [
    irsemu.run(irsemu.load_scenario(None, case["set"]), channel=sys.argv[1], **case["run"])
    for case in json.load(sys.stdin)
]
class Timid(irsemu.Scheme):
    rule, step_codes = "ra", 100
irsemu.run(scheme=Timid, episodes=1, channel=sys.argv[1])
print(json.dumps([irsemu.__file__, [r.episode_effective_rate_mbps.tolist() for r in results]]))
"""


def checked_out(tmp_path_factory, commit, version):
    """Yield the command of a release: `python -m` prefers the working directory's package."""
    command = ["git", "-C", ROOT, "archive", commit]
    archive = shutil.which("git") and subprocess.run(command, capture_output=True).stdout
    if not archive:
        pytest.skip(f"needs git, and a clone whose history has {commit}")
    cli = Cli(tmp_path_factory.mktemp("released"), forks=False)
    subprocess.run(["tar", "-x"], input=archive, cwd=cli.folder, check=True)
    assert cli("--version").stdout == f"irsemu {version}\n" != f"irsemu {irsemu.__version__}\n"
    yield cli
    cli.close()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    yield from checked_out(tmp_path_factory, "c1e7e90", "0.1.0")


@pytest.fixture(scope="module")
def second_release(tmp_path_factory):
    yield from checked_out(tmp_path_factory, "b664884", "0.2.0")


def assert_stored_numbers(rates, by_todays_bs=True):
    for case, own in zip(CASES, rates, strict=True):
        # Its filters allow for the pilots' noise, and the release's did not.
        if by_todays_bs and case["run"]["scheme"] == "track" and "bs.pilot_symbols" in case["set"]:
            assert np.mean(own) > np.mean(case["effective_rate_mbps"])
        else:
            np.testing.assert_allclose(own, case["effective_rate_mbps"], rtol=1e-7)


def todays_rates(**nodes):
    return [
        irsemu.run(
            irsemu.load_scenario(None, case["set"]), **case["run"], **nodes
        ).episode_effective_rate_mbps
        for case in CASES
    ]


def test_seeds_keep_their_numbers():
    assert_stored_numbers(todays_rates(transport="inproc"))


@pytest.mark.slow
def test_released_nodes_work_with_todays(released, cli, servers):
    old_board = released.serve("irs").address
    assert_stored_numbers(todays_rates(channel=cli.serve("channel", "--irs", old_board).address))

    refusal = cli("run", "--scheme", "greedy", "--irs", old_board, status=2).stderr
    assert "the IRS board does not have the write rule" in refusal
    words = ("--scheme", "greedy", "--scheme", "ra", "-M", 2, "--episodes", 1, "--irs", old_board)
    assert [skip["scheme"] for skip in cli.json("compare", *words)["skipped"]] == ["greedy"]

    old_channel = released.serve("channel", "--irs", servers[0]).address
    assert_stored_numbers(todays_rates(channel=old_channel))
    with pytest.raises(irsemu.InputError, match="the channel does not have the write rule"):
        irsemu.run(scheme="greedy", channel=old_channel)

    holding = {"scenario": {"feedback.every_blocks": 3}, "scheme": "mdpic", "episodes": 2}
    expected = irsemu.run(**holding, transport="inproc").by_block
    assert irsemu.run(**holding, irs=old_board).by_block == expected
    later = dict.fromkeys(("feedback.every_blocks", "bs.cfo_hz", "feedback.latency_us"), 3)
    later |= {"ue.count": 3, "radio.direction": "downlink", "channel.model": "rician"}
    for key, value in later.items():
        with pytest.raises(irsemu.InputError, match=f"{key}: unknown key to this channel"):
            irsemu.run({key: value}, channel=old_channel)
    several = {"scenario": "near-field", "scheme": "ra", "episodes": 2, "blocks": 3}
    assert irsemu.run(**several, irs=old_board).by_block == irsemu.run(**several).by_block

    large = irsemu.load_scenario({"codebook.size": 1891, "channel.coherence_ms": 400})
    for node in ({"irs": old_board}, {"channel": old_channel}):
        with pytest.raises(irsemu.InputError, match="size is 1891; the limit is 1024"):
            irsemu.run(large, episodes=1, blocks=1, **node)

    printed = subprocess.check_output(
        [sys.executable, "-c", BASE_STATION, servers[1]],
        input=json.dumps(CASES).encode(),
        cwd=released.folder,
    )
    source, rates = json.loads(printed)
    assert Path(source).is_relative_to(released.folder)
    assert_stored_numbers(rates, by_todays_bs=False)


BENCH = """
import irsemu
class Surface(irsemu.Driver):
    def apply(self, words):
        open({path!r}, "w").write(str(sum(words)))
class Meter(irsemu.Instrument):
    def power_dbm(self):
        return -80 + int(open({path!r}).read()) / 20000
"""


@pytest.mark.slow
@pytest.mark.parametrize("old", ["irs", "channel", "bs"])
def test_the_second_releases_nodes_write_step_and_measure_with_todays(second_release, cli, old):
    (lab := cli.folder / "lab.py").write_text(BENCH.format(path=str(cli.folder / "surface")))
    irs, channel, bs = (second_release if node == old else cli for node in ("irs", "channel", "bs"))
    board = irs.serve("irs", "--board", f"{lab}:Surface").address
    words = ("run", "--scheme", "greedy", "--episodes", 2, "--blocks", 4)
    for instrument in ((), ("--instrument", f"{lab}:Meter")):
        expected = second_release.json(*words, "--irs", f"{lab}:Surface", *instrument)
        address = channel.serve("channel", "--irs", board, *instrument).address
        assert bs.json(*words, "--channel", address)["by_block"] == expected["by_block"]


STOPPED = """
import irsemu
def stop(done, total):
    if done > total / 2:
        raise KeyboardInterrupt
try:
    irsemu.run("one-bit", scheme="static", episodes=4, blocks=2, lanes=1, transport="inproc",
               out="run", progress=stop)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.slow
def test_a_run_that_the_second_release_stopped_resumes_with_an_improved_fit(second_release):
    subprocess.run([sys.executable, "-c", STOPPED], cwd=second_release.folder, check=True)
    result = irsemu.run(out=second_release.folder / "run", resume=True, transport="inproc")
    assert result.episodes == 4
    assert "static has been improved since" in result.notes[0]


@needs_simulator
@pytest.mark.slow
def test_the_released_verilog_and_bridge_work_with_todays(released, cli):
    words = ("run", "--scheme", "mdpic", "--episodes", 2, "--set", "dac.bits=9")
    words += ("--set", "feedback.every_blocks=2")
    expected = cli.json(*words, "--transport", "inproc")["by_block"]
    assert cli.json(*words, "--rtl", released.folder / "irs_node/fpga/rtl")["by_block"] == expected
    with simulated_board() as fpga:
        board = released.serve("irs", "--board", fpga.url).address
        assert cli.json(*words, "--irs", board)["by_block"] == expected


@needs_simulator
@pytest.mark.slow
@pytest.mark.parametrize("which", ["released", "second_release"])
def test_the_released_boards_pass_the_cases_that_came_after_them(request, cli, which):
    release = request.getfixturevalue(which)
    board = release.serve("irs").address
    assert " 0 failed" in cli("conform", "irs", "--target", board, "--case", "B23,B44").stdout
    cases = "B23,L1,L2,L3,L4,L5,L6,L7,L9,L10,L11"
    rtl = release.folder / "irs_node/fpga/rtl"
    assert " 0 failed" in cli("conform", "irs", "--rtl", rtl, "--case", cases).stdout
