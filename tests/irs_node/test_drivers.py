"""A driver's calls: when they come, what they hold, and what follows a failure."""

import json
import signal
import threading
import time
from contextlib import ExitStack, closing
from itertools import count, pairwise

import numpy as np
import pytest
from conftest import slow, wait_for

import irsemu
from irs_link.rpc.client import RemoteBoard
from irs_link.v1 import board_pb2, link_pb2
from irsemu.conformance.board_session import setup_request
from irsemu.conformance.cases import Settings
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
        delay_s = 0

        def apply(self, words):
            made.append((time.monotonic(), words))
            time.sleep(self.delay_s)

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


def test_a_driver_that_raised_is_made_safe_and_opened_again():
    class Flaky(irsemu.Driver):
        def __init__(self):
            self.calls = []
            opened.append(self)

        def apply(self, words):
            if self is opened[0] and len(self.calls) == 5:
                raise OSError("unplugged")
            self.calls.append(words)

        def close(self):
            self.calls.append("closed")

    opened = []
    with ExitStack() as stack:
        address = serve_board(BoardChoice(Flaky, timeout_s=0.5), stack)()
        with pytest.raises(irsemu.RunError, match=r"Flaky.apply raised"):
            irsemu.run(irs=address, episodes=1)
        assert [driver.calls[-1] for driver in opened] == ["closed", [0] * 10]
        assert irsemu.run(irs=address, episodes=1).blocks == 30
    assert len(opened) == 2


def hanging_once():
    """Return a driver whose sixth write lands only once `release` is set, and what has landed."""

    class Hanging(irsemu.Driver):
        release = threading.Event()

        def apply(self, words):
            if next(writes) == 5:
                self.release.wait(60)
                Hanging.late = words
            landed.append(words)

    writes, landed = count(), []
    return Hanging, landed


def test_the_safe_word_follows_a_write_that_timed_out(monkeypatch, caplog):
    monkeypatch.setattr("irs_link.hardware.OVERDUE_S", 60)
    driver, landed = hanging_once()
    with ExitStack() as stack:
        address = serve_board(BoardChoice(driver, timeout_s=0.5), stack)()
        with pytest.raises(irsemu.RunError, match=r"Hanging.apply did not return within 0.5 s"):
            irsemu.run(irs=address, episodes=1)
        assert len(landed) == 5
        driver.release.set()
        wait_for(lambda: len(landed) == 7, 20)
        assert landed[5:] == [driver.late, [0] * 10]
        assert irsemu.run(irs=address, episodes=1).blocks == 30
    assert "safe state" not in caplog.text


@pytest.mark.parametrize("returns", ["between sessions", "in a session", "after the server"])
def test_a_write_that_is_stuck_is_warned_of_and_undone_when_it_lands(monkeypatch, caplog, returns):
    def release(*_):
        driver.release.set()
        wait_for(lambda: hasattr(driver, "late"))

    monkeypatch.setattr("irs_link.hardware.OVERDUE_S", 0.1)
    driver, landed = hanging_once()
    with ExitStack() as stack:
        address = serve_board(BoardChoice(driver, timeout_s=0.5), stack)()
        with pytest.raises(irsemu.RunError, match="did not return"):
            irsemu.run(irs=address, episodes=1)
        wait_for(lambda: "may not stay in its safe state" in caplog.text, 20)
        assert landed[5:] == [[0] * 10]
        if returns == "in a session":
            with pytest.raises(irsemu.RunError, match="came back during this session"):
                irsemu.run(irs=address, progress=release)
        elif returns == "after the server":
            with pytest.raises(irsemu.RunError, match="not known to be in its safe state"):
                stack.close()
        release()
        wait_for(lambda: driver.late in landed[6:] and landed[-1] == [0] * 10, 20)


LATE = """
import itertools, json, threading, time, irsemu
writes, release, landed = itertools.count(), threading.Event(), threading.Event()
class Late(irsemu.Driver):
    def apply(self, words):
        number = next(writes)
        if number == 5:
            {hang}
        print(json.dumps(words), file=open("calls", "a"), flush=True)
        if number == 5:
            landed.set()
        elif number == 6:
            release.set()
            landed.wait(0.3)
            time.sleep(0.1)
"""


@pytest.mark.parametrize("hang", ["time.sleep(1.5)", *slow("release.wait()")])
def test_a_command_ends_safe_though_a_late_write_lands_just_as_it_ends(cli, hang):
    (cli.folder / "mine.py").write_text(LATE.format(hang=hang))
    done = cli("run", "--irs", "mine.py:Late", "--timeout", 0.8, status=1)
    assert "Late.apply did not return within 0.8 s" in done.stderr
    assert sum(map(any, calls(cli))) == 6
    assert calls(cli)[-1] == [0] * 10


def test_a_slow_driver_may_take_its_time_over_a_long_sounding(monkeypatch):
    # 12 writes take as long, beside the usual patience, as 128 of 50 ms do beside the real one.
    monkeypatch.setattr("irs_link.rpc.client.BOARD_REPLY_S", 0.45)
    monkeypatch.setattr("irs_link.rpc.client.CHANNEL_REPLY_S", 0.45)
    driver, made = recording(delay_s=0.05)
    for clock in ("virtual", "wall"):
        assert irsemu.run(irs=driver, size=12, episodes=1, blocks=1, clock=clock).blocks == 1
    assert len(made) > 4 * 12


@pytest.mark.slow
def test_a_driver_of_50_ms_sounds_128_codewords_through_real_processes(cli):
    (cli.folder / "mine.py").write_text(
        "import time, irsemu\n"
        "class Slow(irsemu.Driver):\n"
        "    def apply(self, words): time.sleep(0.05)\n"
    )
    words = ("-M", 128, "--episodes", 1, "--blocks", 1, "--set", "channel.coherence_ms=100")
    assert cli.json("run", "--irs", "mine.py:Slow", *words)["codebook_size"] == 128


@pytest.mark.parametrize("ending", ["closed", "cancelled"])
def test_a_session_waits_for_the_last_one_to_come_to_rest(ending):
    class Sluggish(irsemu.Driver):
        def apply(self, words):
            if not any(words):
                time.sleep(1.6)
            landed.append(words)

    landed, options = [], {"sizes": [1], "episodes": 1, "blocks": 1}
    with ExitStack() as stack:
        address = serve_board(BoardChoice(Sluggish), stack)()
        if ending == "closed":
            assert len(irsemu.compare(schemes=["rvq", "ra"], irs=address, **options).results) == 2
            assert landed[-1] == [0] * 10
            return
        remote = stack.enter_context(closing(RemoteBoard(address)))
        setup = setup_request(link_pb2.CodebookSetup(rule=1, size=1, groups=10))
        stream = remote.open_stream()
        stream.exchange(setup, 20)
        stream.exchange(board_pb2.BoardRequest(start=link_pb2.Start(lanes=1)), 20)
        stream.cancel()
        assert stack.enter_context(closing(remote.session())).call(setup).ready.lanes == 1
        assert landed[-1] == [0] * 10


ONE_THREAD = """
import sqlite3, irsemu
imported = sqlite3.connect(":memory:")
class Checked:
    def __init__(self):
        self.made = sqlite3.connect(":memory:")
    def check(self):
        return imported.execute("select 1").fetchone()[0] + self.made.execute("select 1").rowcount
    def close(self):
        self.check()
        open("closed", "a").write(type(self).__name__)
class Surface(Checked, irsemu.Driver):
    safe_word = property(Checked.check)
    def apply(self, words):
        self.check()
class Meter(Checked, irsemu.Instrument):
    def power_dbm(self):
        return self.check() - 70
"""


def test_hardware_is_imported_made_called_and_closed_in_one_thread(cli):
    (cli.folder / "lab.py").write_text(ONE_THREAD)
    words = ("--irs", "lab.py:Surface", "--instrument", "lab.py:Meter", "--blocks", 2)
    assert cli.json("run", *words)["instrument"]["best_power_dbm"] == -70
    assert (cli.folder / "closed").read_text() == "MeterSurface"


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
        verdicts = conform("irs", address, SUITES["irs"].select(["B40,B41,B42,B43"]), Settings(20))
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
