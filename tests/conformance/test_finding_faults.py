"""Faults that show only at a board's limits, on its serial line or on its pins."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import needs_simulator
from hypothesis import given
from hypothesis import strategies as st
from test_conformance import failed, serving
from wrong_boards import Board

from irs_node.fpga.compiler import HERE
from irs_node.fpga.line import wrap
from irsemu.conformance import reference
from irsemu.conformance.serial_session import on_the_wire, with_crc

ROOT = Path(__file__).parents[2]
needs_node = pytest.mark.skipif(
    not shutil.which("node") or not (ROOT / "examples/js-board/node_modules").exists(),
    reason="needs Node, and npm ci in examples/js-board",
)


class Forgetful(Board):
    """It has room for the initial codes of only 37 entries."""

    def set_up(self, setup):
        codes = setup.codebook.initial_codes
        setup.codebook.initial_codes = codes[:74] + bytes(len(codes[74:]))
        return super().set_up(setup)


class SharesItsKnots(Board):
    """All its sessions use the DAC's knots of the latest."""

    def set_up(self, setup):
        reconfig_ns = super().set_up(setup)
        SharesItsKnots.latest = self._knots
        return reconfig_ns

    def deliver(self, payload, lost, reply):
        self._knots = SharesItsKnots.latest
        super().deliver(payload, lost, reply)


class Smallest(Board):
    def describe(self):
        limits = super().describe()
        limits.max_size = limits.max_groups = limits.max_directions = 1
        limits.max_lanes = limits.max_level_bits = 1
        return limits


def test_sessions_that_share_something_fail():
    with serving(SharesItsKnots) as server:
        assert list(failed("irs", server.address, ["B26", "B31"])) == ["B26"]


@pytest.mark.slow
def test_a_right_board_with_the_smallest_limits_passes():
    with serving(Smallest) as server:
        assert failed("irs", server.address) == {}


def test_a_failure_is_shrunk_and_the_printed_command_repeats_it(cli):
    with serving(Forgetful) as server:
        words = ("conform", "irs", "--target", server.address)
        printed = cli(*words, "--case", "B44", "--seed", 7, status=1).stdout
        _, *command = shlex.split(re.search("repeat: +(.*)", printed)[1])
        plan = dict(pair.split("=") for pair in command[-1].split(","))
        size, groups = int(plan.pop("size")), int(plan.pop("groups"))
        # Neither can be smaller, and nothing else matters.
        assert max((size - 1) * groups, size * (groups - 1)) <= 37 < size * groups
        assert plan == {"rule": "fixed", "initial": "1"}
        assert "started.codes[37]" in cli(*command, status=1).stdout
        assert cli(*words, "--session", "initial=1,size=9,groups=4").stdout.endswith(" 0 skipped\n")
        assert "limit is 16" in cli(*words, "--session", "size=17", status=1).stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("irs", "--session", "sise=2"), "sise"),
        (("irs", "--session", "size=0"), "size"),
        (("irs", "--session", "size=2", "--case", "B1"), "leave out --case"),
        (("irs", "--case", "L3"), "tests a serial line"),
        (("channel", "--long"), "are for a board"),
    ],
)
def test_options_that_mean_nothing_are_refused(cli, words, message):
    assert message in cli("conform", *words, status=2).stderr


@given(st.binary(max_size=40))
def test_the_suites_packets_are_the_bridges(body):
    assert on_the_wire(with_crc(body)) == wrap(body)


@given(*[st.integers(0, 2**32 - 1)] * 3, st.integers(1, 3))
def test_many_words_at_once_are_the_plain_ones(seed, episode, block, purpose):
    plain = [reference.word(seed, episode, block, purpose, position) for position in range(40)]
    assert reference.words(seed, episode, block, purpose, 40) == plain


# For each fault: the requirement that must fail, the module, and what in it is replaced by what.
VERILOG_FAULTS = {
    "a packet buffer of 511 bytes": ("B45", "irs_board", {"(1 << ENTRY_BITS) + 8": "511"}),
    "a position in 9 bits": ("B44", "codebook_updater", {": position}": ": position & 13'h1ff}"}),
    "T_reconf in 16 bits": ("B45", "settings", {"setup[191:160]": "setup[175:160]"}),
    "a block counter of 12 bits": ("B46", "command_parser", {"block + 32'd1": "block + 1 & 4095"}),
    "a latch at the end of its slot": (
        "L10",
        "sequencer",
        {
            "state == LATCH && driving": "state == LATCH && driving && is_due",
            "LATCH: if (spi_ready)": "LATCH: if (spi_ready && is_due)",
            "    wire maps": "wire is_due = !driving || timer + 2 >= reconfig_cycles; wire maps",
        },
    ),
    "no CRC": ("L3", "packet_rx", {" && crc == RESIDUE": ""}),
    "no detection of a repeat": ("L4", "command_parser", {"= has_answered &&": "= 0 &&"}),
    "no safe state at reset": ("L9", "command_parser", {"{REST, 1'b1}": "{IDLE, 1'b0}"}),
    "no watchdog": ("L8", "command_parser", {"is_deserted = is_set_up": "is_deserted = 0"}),
}


@needs_simulator
@pytest.mark.slow
@pytest.mark.parametrize("fault", VERILOG_FAULTS)
def test_verilog_that_only_looks_right_fails(cli, fault):
    requirement, module, changes = VERILOG_FAULTS[fault]
    path = Path(shutil.copytree(HERE / "rtl", cli.folder / "rtl"), f"{module}.v")
    for right, wrong in changes.items():
        assert right in path.read_text()
        path.write_text(path.read_text().replace(right, wrong))
    words = ("conform", "irs", "--rtl", "rtl", "--fail-fast", "--case", f"B13,{requirement}")
    unshrunk = "from irsemu.conformance import random_sessions as s; s._SHRINKING_S = 0"
    suite = cli.fork(*words, prelude=unshrunk)
    assert suite.wait(240) == 1
    printed = suite.stdout
    assert printed.startswith("pass  B13")
    assert f"\nFAIL  {requirement}" in printed


@needs_node
@pytest.mark.slow
def test_a_javascript_board_whose_crc_length_has_8_bits_fails(cli):
    original = ROOT / "examples/js-board"
    (folder := cli.folder / "examples/js-board").mkdir(parents=True)
    (folder / "node_modules").symlink_to(original / "node_modules")
    (cli.folder / "proto").symlink_to(ROOT / "proto")
    source = (original / "board.js").read_text()
    (folder / "board.js").write_text(source.replace("i < bits;", "i < (bits & 255);"))
    board = cli.listening(cli.start(folder / "board.js", "127.0.0.1:0", command=["node"])).address
    printed = cli("conform", "irs", "--target", board, "--case", "B29,B44", status=1).stdout
    assert printed.startswith("pass  B29")
    assert "crc=1" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "count"),
    [pytest.param("js", 8, marks=needs_node), pytest.param("verilog", 4, marks=needs_simulator)],
)
def test_a_sample_of_mutants_fails_or_is_explained(language, count):
    # Other tests show that the boards pass without a fault, which takes minutes.
    options = [language, f"--count={count}", "--seed=1", "--no-control"]
    done = subprocess.run(
        [sys.executable, ROOT / "scripts/mutants.py", *options], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"^\w{6} .*: (failed|passed)", done.stdout, re.M)) == count
