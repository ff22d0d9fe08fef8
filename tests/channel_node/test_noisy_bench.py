"""A bench that is noisy, and whose readings fail."""

import csv
import re
import runpy
import shlex
import signal
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from conftest import wait_for

import irsemu

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
SMALL = {"irs.groups": 16, "irs.reconfig_us": 1}
PATTERNS = np.unpackbits(np.arange(1, 129, dtype=">u2").view(np.uint8)).reshape(128, 16)
AS_STATES = {"options": {"unit": "state"}}


def scenario(**changes):
    return irsemu.load_scenario("one-bit", SMALL | changes)


def bench(power_dbm, max_groups=16):
    """Return `irs` and `instrument`. `power_dbm` takes the states that are on the surface."""

    class Surface(irsemu.Driver):
        reconfig_us = 1

        def apply(self, words):
            Surface.words = np.array(words)

    class Meter(irsemu.Instrument):
        def power_dbm(self):
            return power_dbm(Surface.words)

    Surface.max_groups = max_groups
    return {"irs": Surface, "instrument": Meter}


def noisy(step_db, noise_db=0.3):
    """Each group that is on adds `step_db`."""
    rng = np.random.default_rng(1)
    return bench(lambda words: -60 + step_db * words.sum() + noise_db * rng.normal())


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("step_db", "average", "warns"), [(0.1, 1, True), (0.2, 16, False)])
def test_the_noise_is_measured_and_steps_below_it_get_a_note(step_db, average, warns):
    options = {"scheme": "greedy", "size": 4, "blocks": 40, "average": average}
    result = irsemu.run(scenario(), **options, **noisy(step_db))
    assert result.instrument["noise_db"] == pytest.approx(0.3 / average**0.5, rel=0.2)
    assert result.instrument["average"] == average
    assert any("lost in the noise" in note for note in result.notes) == warns


def test_powers_are_averaged_in_watts_and_gains_as_complex_numbers():
    turn = count()
    options = {"codebook": PATTERNS[:1], "blocks": 1, "average": 2, **AS_STATES}
    nodes = bench(lambda _: (-50, -60)[next(turn) % 2])
    measured = irsemu.run(scenario(), **options, **nodes).instrument
    assert measured["best_power_dbm"] == pytest.approx(10 * np.log10((1e-5 + 1e-6) / 2))
    gain = {"gain": lambda _: (3e-3 + 0j, 4e-3j)[next(turn) % 2]}
    nodes["instrument"] = type("Vna", (irsemu.Instrument,), gain)
    result = irsemu.run(scenario(), **options, **nodes)
    assert result.instrument["best_gain_db"] == pytest.approx(20 * np.log10(2.5e-3))
    assert "--average took 3.0 dB off the readings" in result.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"average": 4}, "is for an instrument"), ({"average": 0}, "from 1 to 10000, not 0")],
)
def test_an_average_that_means_nothing_is_refused(options, message, servers):
    for where in ({}, {"channel": servers[1]}):
        with pytest.raises(irsemu.InputError, match=message):
            irsemu.run(episodes=1, **options, **where)


def test_a_lucky_reading_does_not_name_the_best_and_best_csv_runs_as_a_codebook(tmp_path):
    luck = iter([9.0])

    def power_dbm(words):
        is_first = (words == PATTERNS[0]).all()
        return -60 + words.sum() + (next(luck, 0) if is_first else 0)

    options = {"codebook": PATTERNS[:7], "blocks": 1, "out": tmp_path / "a", **AS_STATES}
    measured = irsemu.run(scenario(), **options, **bench(power_dbm)).instrument
    assert max(float(row["power_dbm"]) for row in rows(tmp_path / "a/readings.csv")) == -50
    assert (measured["best_pattern"], measured["best_power_dbm"]) == (PATTERNS[6].tolist(), -57)
    again = [row["pattern"] for row in rows(tmp_path / "a/leaders.csv")]
    assert again.count(" ".join(map(str, PATTERNS[6]))) == measured["best_rereadings"] >= 8
    best = irsemu.run(scenario(), codebook=tmp_path / "a/best.csv", blocks=1, **bench(power_dbm))
    assert best.instrument["best_pattern"] == PATTERNS[6].tolist()


def test_a_sweep_ends_though_one_reading_in_ten_fails(tmp_path):
    rng = np.random.default_rng(3)

    def power_dbm(words):
        if (chance := rng.random()) < 0.05:
            raise TimeoutError("no answer")
        return 9.91e37 if chance < 0.1 else -60 + words.sum()

    options = {"codebook": PATTERNS, "blocks": 1, "out": tmp_path, **AS_STATES}
    result = irsemu.run(scenario(), **options, **bench(power_dbm))
    levels = [float(row["power_dbm"]) for row in rows(tmp_path / "readings.csv")[1:-1]]
    assert levels == (PATTERNS.sum(axis=1) - 60.0).tolist()
    failed = result.instrument["failed_readings"]
    assert 8 < failed < 40
    assert any(f"{failed} of the instrument's readings failed" in note for note in result.notes)


def test_each_reading_is_in_the_log_before_the_sounding_ends(tmp_path):
    def power_dbm(words):
        if (words == PATTERNS[120]).all():
            wait_for(lambda: len(rows(tmp_path / "readings.csv")) == 121, 8)
            raise OSError("switched off")
        return -60

    options = {"codebook": PATTERNS, "blocks": 1, "out": tmp_path, **AS_STATES}
    with pytest.raises(irsemu.RunError, match=r"switched off.*the last of 4 tries"):
        irsemu.run(scenario(), **options, **bench(power_dbm))
    codewords = [row["codeword"] for row in rows(tmp_path / "readings.csv")]
    assert codewords == ["rest", *map(str, range(120))]
    assert not (tmp_path / "best.csv").exists()


def test_a_run_whose_leaders_could_not_be_read_resumes_with_them(tmp_path):
    taken = count()

    def power_dbm(words):
        if 12 <= next(taken) < 16:
            raise OSError("switched off")
        return -60 + words.sum()

    options = {"codebook": PATTERNS[:7], "blocks": 1, "out": tmp_path, **AS_STATES}
    with pytest.raises(irsemu.RunError, match="switched off"):
        irsemu.run(scenario(), **options, **bench(power_dbm))
    assert "not measured again" in irsemu.load_result(tmp_path).notes[-1]
    measured = irsemu.run(out=tmp_path, resume=True, **bench(power_dbm)).instrument
    assert (measured["best_power_dbm"], measured["best_rereadings"]) == (-57, 16)


def test_a_users_best_csv_is_left_alone_and_ours_is_known_in_a_copy(tmp_path):
    measured = {"codebook": PATTERNS[:2], "blocks": 1, **AS_STATES, **noisy(1)}
    emulated = {"episodes": 1, "blocks": 1, "transport": "inproc"}
    there = {"out": tmp_path, "overwrite": True}
    irsemu.run(scenario(), **measured, **there)
    (tmp_path / ".irsemu-files").unlink()
    irsemu.run(scenario(), **emulated, **there)
    assert not (tmp_path / "best.csv").exists()
    (tmp_path / "best.csv").write_text(own := "code_0,code_1\n1,2\n")
    (tmp_path / ".irsemu-files").unlink()
    irsemu.run(scenario(), **emulated, **there)
    with pytest.raises(irsemu.InputError, match=r"best\.csv was not written there"):
        irsemu.run(scenario(), **measured, **there)
    assert (tmp_path / "best.csv").read_text() == own
    assert irsemu.load_result(tmp_path).instrument is None


DRIVER = """
import irsemu
class Surface(irsemu.Driver):
    safe_word = 7
    def apply(self, words):
        with open("applied", "a") as file:
            print(*words, file=file)
"""


@pytest.mark.parametrize("served", [False, True])
def test_apply_holds_a_pattern_until_ctrl_c_and_then_goes_safe(cli, served):
    (cli.folder / "lab.py").write_text(DRIVER)
    (cli.folder / "scenario.toml").write_text("[irs]\ngroups = 2\n[dac]\nbits = 12\n")
    (cli.folder / "best.csv").write_text("word_0,word_1\n500,3000\n")
    board = "lab.py:Surface"
    if served:
        board = cli.fork("serve", "irs", "--listen=127.0.0.1:0", "--board", board).address
    holding = cli.fork("apply", ".", "--irs", board)
    wait_for(lambda: "Holding" in holding.stdout or holding.poll() is not None)
    assert (cli.folder / "applied").read_text() == "7 7\n500 3000\n"
    assert holding.kill(signal.SIGINT) == 0
    assert (cli.folder / "applied").read_text() == "7 7\n500 3000\n7 7\n"


def test_apply_refuses_what_it_cannot_hold_and_says_when_the_board_is_lost(cli):
    (cli.folder / "lab.py").write_text(DRIVER)
    (cli.folder / "two.csv").write_text("code_0,code_1\n1,2\n3,4\n")
    words = ("apply", "two.csv", "--set", "irs.groups=2")
    assert "give the surface's board" in cli(*words, status=2).stderr
    assert "--row from 0 to 1" in cli(*words, "--irs", "software", status=2).stderr
    assert "cannot hold" in cli(*words, "--row", 1, "--irs", "software", status=2).stderr
    board = cli.fork("serve", "irs", "--listen=127.0.0.1:0", "--board", "lab.py:Surface")
    holding = cli.fork(*words, "--row", 1, "--irs", board.address)
    wait_for(lambda: "Holding" in holding.stdout or holding.poll() is not None)
    assert (cli.folder / "applied").read_text().endswith("3 4\n")
    board.kill()
    assert holding.wait(30) == 1
    assert "no longer held" in holding.stderr


@pytest.fixture
def mock(monkeypatch):
    mock = runpy.run_path(str(EXAMPLES / "mock_bench.py"))["Bench"]()
    for name, value in (mock.serve() | {"PYVISA_LIBRARY": "@py"}).items():
        monkeypatch.setenv(name, value)
    return mock


def test_the_example_vna_waits_for_its_sweep_and_reads_the_error_queue(mock, monkeypatch):
    monkeypatch.setitem(mock.analyser.sweep.__globals__, "SWEEP_S", 0.3)
    with closing(runpy.run_path(str(EXAMPLES / "scpi_vna.py"))["Vna"]()) as vna:
        vna.set_up(scenario())
        for states in np.random.default_rng(0).integers(2, size=(2, 256)):
            mock.states = states
            assert vna.gain() == pytest.approx(mock.s21(states), rel=0.2)
        mock.states = 1 - states
        stale = vna.vna.query(":CALC1:DATA:SDAT?")
        assert vna.vna.query(":INIT1:IMM;*OPC?;:CALC1:DATA:SDAT?") == f"1;{stale}"
        with pytest.raises(OSError, match="-113"):
            vna.do(":SENS1:FRQ 5E9")
        mock.analyser.failure_rate = 1
        with pytest.raises(OSError, match="Trigger ignored"):
            vna.gain()


@pytest.mark.slow
def test_the_documented_command_ends_within_1_5_db_of_the_mocks_best(tmp_path, mock, monkeypatch):
    manual = (ROOT / "docs/bench.md").read_text().replace("\\\n", "")
    _, _, *words = shlex.split(re.search("^python examples/mock_bench.py.*", manual, re.M)[0])
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.setenv("MOCK_FAILURES", "0.01")
    command = [sys.executable, "examples/mock_bench.py", sys.executable, "-m", *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    [folder] = (tmp_path / "results").iterdir()
    measured = irsemu.load_result(folder).instrument
    # No pattern passes the sum of the projections on the best direction.
    turns = np.exp(2j * np.pi * np.arange(3600) / 3600)
    best = (abs((turns[:, None] * mock.atoms).real).sum(axis=1) + (turns * mock.direct).real).max()
    short_db = 20 * np.log10(best / abs(mock.s21(np.array(measured["best_pattern"]))))
    assert short_db < 1.5
    assert f"is {short_db:.2f} dB below" in done.stderr
    assert measured["noise_db"] == pytest.approx(0.3, rel=0.15)
    assert measured["failed_readings"] > 10
    assert "lost in the noise" not in done.stderr


@pytest.mark.slow
def test_the_example_board_is_left_safe(cli, mock):
    words = ("conform", "irs", "--target", f"{EXAMPLES / 'hex_board.py'}:HexBoard", "--case", "B43")
    assert "1 passed" in cli(*words).stdout
    assert not mock.states.any()
