"""A driver's calls: when they come, what they hold, and what follows a failure."""

import json
import signal
import time
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import pytest
from conftest import wait_for

import irsemu
from irsemu.conformance.suites import SUITES, conform
from irsemu.stack.boards import BoardChoice
from irsemu.stack.nodes import serve_board

LOGGER = """
import json, irsemu
class Logger(irsemu.Driver):
    max_groups, safe_word = 256, 1
    def __init__(self):
        print("a driver may print")
        self.log = open("calls", "a", buffering=1)
    def apply(self, words):
        print(json.dumps(words), file=self.log)
    def close(self):
        print('"closed"', file=self.log)
"""


def calls(cli):
    path = cli.folder / "calls"
    return list(map(json.loads, path.read_text().split("\n")[:-1])) if path.exists() else []


def recording(**attributes):
    class Recording(irsemu.Driver):
        def apply(self, words):
            made.append((time.monotonic(), words))

    made = []
    return type("Recording", (Recording,), attributes), made


@pytest.mark.parametrize("scheme", ["ra", "greedy"])
def test_on_a_wall_clock_the_data_codeword_is_held_until_the_next_block(tmp_path, scheme):
    driver, made = recording(reconfig_us=10_000, safe_word=7)
    scenario, trace = irsemu.load_scenario(None, {"channel.coherence_ms": 500}), tmp_path / "trace"
    options = {"scheme": scheme, "episodes": 1, "blocks": 4, "seed": 1}
    result = irsemu.run(scenario, irs=driver, clock="wall", trace=trace, **options)
    assert made[0][1] == made[-1][1] == [7] * 10
    lines = list(map(json.loads, trace.read_text().splitlines()[1:]))
    data = [line["message"]["codes"] for line in lines if line["kind"] == "applied"]
    longest = sorted(pairwise(made[1:]), key=lambda pair: pair[0][0] - pair[1][0])[:4]
    assert [words for (_, words), _ in sorted(longest)] == data
    for block, (_, (replaced, _)) in enumerate(sorted(longest), 1):
        assert replaced - made[0][0] >= 0.5 * block
    times = [line["time_ns"] for line in lines]
    assert times == sorted(times)
    slow = irsemu.load_scenario(scenario, {"irs.reconfig_us": 10_000})
    assert result.by_block == irsemu.run(slow, transport="inproc", **options).by_block


def test_a_state_cells_driver_is_handed_states_through_run(cli):
    (cli.folder / "mine.py").write_text(LOGGER)
    patterns = np.random.default_rng(0).integers(2, size=(3, 256))
    np.savetxt(cli.folder / "patterns.csv", patterns, "%d", ",")
    words = ("--codebook", "patterns.csv", "--option", "unit=state", "--episodes", 1, "--blocks", 1)
    assert cli.json("run", "one-bit", "--irs", "mine.py:Logger", *words)["blocks"] == 1
    assert calls(cli)[:3] == patterns.tolist()
    assert calls(cli)[-2:] == [[1] * 256, "closed"]


@pytest.mark.parametrize(
    ("victim", "stop"),
    [
        ("bs", signal.SIGKILL),
        ("channel", signal.SIGKILL),
        ("irs", signal.SIGTERM),
        ("irs", signal.SIGHUP),
    ],
)
def test_however_a_session_ends_the_surface_is_left_safe(cli, victim, stop):
    (cli.folder / "mine.py").write_text(LOGGER.replace('print("a driver may print")', ""))
    # The tests themselves may run under nohup.
    heeding = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    listen = ("--listen", "127.0.0.1:0")
    nodes = {"irs": cli.fork("serve", "irs", *listen, "--board", "mine:Logger", prelude=heeding)}
    nodes["channel"] = cli.fork("serve", "channel", *listen, "--irs", nodes["irs"].address)
    nodes["bs"] = cli.fork("run", "--channel", nodes["channel"].address)
    wait_for(lambda: len(calls(cli)) > 20)
    nodes[victim].kill(stop)
    ending = [[1] * 10, "closed"] if victim == "irs" else [[1] * 10]
    wait_for(lambda: calls(cli)[-len(ending) :] == ending, 20)
    assert calls(cli).count([1] * 10) == 1


@pytest.mark.parametrize("fault", ["raises", "hangs"])
def test_a_driver_that_failed_is_made_safe_and_opened_again(fault):
    class Flaky(irsemu.Driver):
        def __init__(self):
            self.calls = []
            opened.append(self)

        def apply(self, words):
            if self is opened[0] and len(self.calls) == 5:
                time.sleep(3 * (fault == "hangs"))
                raise OSError("unplugged")
            self.calls.append(words)

        def close(self):
            self.calls.append("closed")

    opened = []
    with ExitStack() as stack:
        address = serve_board(BoardChoice(Flaky, timeout_s=0.5), stack)()
        with pytest.raises(irsemu.RunError, match=r"Flaky.apply (raised|did not return)"):
            irsemu.run(irs=address, episodes=1)
        assert [driver.calls[-1] for driver in opened] == ["closed", [0] * 10]
        assert irsemu.run(irs=address, episodes=1).blocks == 30
    assert len(opened) == 2


class Right(irsemu.Driver):
    reconfig_us, safe_word = 0, 9

    def apply(self, words):
        self.held = words

    def read_back(self):
        return self.held


class DoesNothing(Right):
    held = (9,) * 16

    def apply(self, words):
        pass


class SwapsTwoGroups(Right):
    def apply(self, words):
        self.held = words[1::-1] + words[2:]


@pytest.mark.parametrize(
    ("driver", "failures"),
    [(Right, []), (DoesNothing, ["B41", "B42", "B43"]), (SwapsTwoGroups, ["B41", "B42"])],
)
def test_the_suite_checks_the_outputs_of_a_driver_that_reads_back(driver, failures):
    with ExitStack() as stack:
        address = serve_board(BoardChoice(driver), stack)()
        verdicts = conform("irs", address, SUITES["irs"].select(["B40,B41,B42,B43"]), 20)
        assert [v.case.requirement for v in verdicts if v.outcome != "pass"] == failures


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"reconfig_us": "fast"}, "reconfig_us should be a number"),
        ({"states": 2, "safe_word": 2}, "safe_word should be a whole number from 0 to 1"),
        ({"states": 2}, "is for a cell of 2 states"),
    ],
)
def test_a_driver_that_cannot_serve_is_refused(attributes, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.run(irs=recording(**attributes)[0], episodes=1)
