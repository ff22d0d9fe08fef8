"""What the Verilog's SPI pins carry, and that the conformance suite sees it when it is wrong."""

import shutil
import socket
import struct
from contextlib import closing, contextmanager
from itertools import pairwise

import numpy as np
import pytest
from conftest import needs_simulator

import irsemu
from irs_link.errors import ProtocolError
from irs_link.rpc.server import Server
from irs_node.fpga.bridge import SerialBoard
from irs_node.fpga.compiler import HERE, Design
from irs_node.fpga.line import Command, SerialLine
from irs_node.fpga.simulator import simulated_board
from irs_node.service import board_service
from irsemu.conformance.cases import Settings
from irsemu.conformance.suites import SUITES, conform

pytestmark = needs_simulator

# Our board behind the UP5K's top, so that `rst` is its reset pin. fault.hex says what is wrong.
WRONG_TOP = """
module irs_board (
    input wire clk, rst, serial_rx,
    output wire serial_tx, dac_sclk, dac_mosi, dac_cs_n, dac_latch_n, busy
);
    reg [3:0] fault[0:0];
    initial $readmemh("fault.hex", fault);
    initial $display("a design may print");
    wire sclk, mosi, latch_n, busy_n;
    up5k_top top (
        .clk(clk), .reset_n(!rst), .serial_rx(serial_rx), .serial_tx(serial_tx), .busy_n(busy_n),
        .dac_sclk(sclk), .dac_mosi(mosi), .dac_cs_n(dac_cs_n), .dac_latch_n(latch_n)
    );
    assign busy = !busy_n;
    assign dac_mosi = fault[0] == 1 || (fault[0] == 2 && top.board.surface.spi.halves_left < 5)
        ? 1'b0 : mosi;
    assign dac_sclk = fault[0] == 3 ? !sclk : sclk;
    wire greeted = top.board.parser.command == 1;
    assign dac_latch_n = latch_n || fault[0] == 4 || (fault[0] == 6 && greeted);
endmodule
"""
FAULTS = {
    "none": (0, set()),
    "mosi is tied to 0": (1, {"B41", "B42", "B43"}),
    "a word's last bit is lost": (2, {"B41", "B42", "B43"}),
    "the clock is inverted": (3, {"B41", "B42", "B43"}),
    "nothing is latched": (4, {"B41", "B42", "B43"}),
    "it sounds without being stepped": (5, {"B42", "B43"}),
    "the safe state is sent and not latched": (6, {"B41", "B42", "B43"}),
}


def wrong_rtl(folder, fault):
    rtl = shutil.copytree(HERE / "rtl", folder / "my rtl")
    top = (HERE / "up5k/up5k_top.v").read_text()
    (rtl / "up5k_top.v").write_text(top.replace("irs_board", "our_board"))
    ours = (rtl / "irs_board.v").read_text().replace("module irs_board", "module our_board")
    assert ours.count(": !stepped)") == 1
    (rtl / "ours.v").write_text(
        ours.replace(": !stepped)", ": !stepped || irs_board.fault[0] == 5)")
    )
    (rtl / "irs_board.v").write_text(WRONG_TOP)
    (rtl / "fault.hex").write_text(str(fault))
    return rtl


@contextmanager
def served(design=None):
    """Yield the simulator and its server's address. The test alone reads the pins."""
    with simulated_board(design) as fpga, closing(SerialLine(fpga.url, 30)) as line:
        board = SerialBoard(line, "fpga")
        with closing(Server(board_service(lambda: board), "127.0.0.1:0")) as server:
            yield fpga, server.address


@pytest.mark.slow
def test_the_suite_fails_wrong_verilog_for_what_is_wrong(cli):
    rtl = wrong_rtl(cli.folder, 1)
    words = ("conform", "irs", "--rtl", rtl, "--case", "B10,B41", "--timeout", 30)
    printed = cli(*words, status=1).stdout
    assert "pass  B10" in printed
    assert "FAIL  B41" in printed
    for name, (fault, requirements) in FAULTS.items():
        (rtl / "fault.hex").write_text(str(fault))
        with simulated_board(Design(rtl)) as fpga, closing(SerialLine(fpga.url, 30)) as line:
            board = SerialBoard(line, "fpga", fpga.pulses)
            with closing(Server(board_service(lambda b=board: b), "127.0.0.1:0")) as server:
                cases = SUITES["irs"].select(["B11,B41,B42,B43"])
                verdicts = list(
                    conform("irs", server.address, cases, Settings(30 if fault < 4 else 3))
                )
        assert {v.case.requirement for v in verdicts if v.outcome != "pass"} == requirements, name

    # The reset pin puts all 256 DACs to rest.
    (rtl / "fault.hex").write_text("0")
    with simulated_board(Design(rtl)) as fpga, closing(SerialLine(fpga.url, 30)) as line:
        begin_session(line)
        assert any(fpga.pulses(256)[-1].words)
        fpga.reset()
        [pulse] = fpga.pulses(256)
        assert (pulse.highest_address, pulse.words) == (255, [0] * 256)


def begin_session(line, watchdog_cycles=0):
    """Put one random codeword on ten DACs."""
    line.ask(Command.OPTIONS, struct.pack("<BBBI", 0, 0, 0, watchdog_cycles), 0)
    line.ask(Command.SETUP, struct.pack("<BBBBHHIIII", 1, 0, 0, 9, 0, 0, 5, 0, 0, 1200), 0)
    line.ask(Command.START, bytes(4), 24)


def test_a_board_that_hears_nothing_puts_the_surface_to_rest():
    with simulated_board() as fpga:
        with closing(SerialLine(fpga.url)) as line:
            begin_session(line, watchdog_cycles=20_000)
        assert any(fpga.pulses(10)[-1].words)
        # The simulated clock runs only while the line does: 40 clocks for each of these flags.
        for flags, rests in ((400, []), (200, [[0] * 10])):
            with socket.create_connection(("127.0.0.1", int(fpga.url.rpartition(":")[2]))) as idle:
                idle.sendall(b"\x7e" * flags)
                idle.shutdown(socket.SHUT_WR)
                idle.recv(1)
            assert [pulse.words for pulse in fpga.pulses(10)] == rests
        with (
            closing(SerialLine(fpga.url)) as line,
            pytest.raises(ProtocolError, match="no session"),
        ):
            line.ask(Command.FRAME, b"\0", 0)


def test_on_a_wall_clock_the_pins_hold_the_data_codeword_for_the_data_phase():
    scenario = irsemu.load_scenario(None, {"channel.coherence_ms": 500})
    codebook = np.arange(30).reshape(3, 10) * 2000 + 1

    class Middle(irsemu.Scheme):
        rule = "fixed"

        def initial_codes(self):
            return codebook

        def select(self, seen):
            return np.ones(1, int)

    with served() as (fpga, address):
        fpga.pulses(0)
        options = {"scheme": Middle, "size": 3, "episodes": 1, "blocks": 3, "clock": "wall"}
        assert irsemu.run(scenario, irs=address, **options).missed_blocks == 0
        pulses = fpga.pulses(10)
    rest, sounding = [[0] * 10], codebook.tolist()
    assert [p.words for p in pulses] == rest + [*sounding, sounding[1]] * 3 + sounding + rest
    # Each block's first codeword replaces the data's no sooner than the block begins.
    for block in (1, 2, 3):
        assert pulses[1 + 4 * block].real_ns - pulses[0].real_ns >= block * 500e6
    assert (
        np.median([pulses[5 + 4 * b].real_ns - pulses[4 + 4 * b].real_ns for b in range(3)]) > 400e6
    )


@pytest.mark.slow
def test_shift_registers_get_packed_states_at_the_divided_clock(cli):
    parameters = {"STATES": 5, "SPI_DIVIDER": 3, "SAFE_WORD": 2, "GROUP_BITS": 4, "SIZE_BITS": 3}
    name = "fpga-sim:" + ",".join(f"{key}={value}" for key, value in parameters.items())
    cases = "B13,B23,B35,B41,B42,B43"
    assert " 0 failed, 0 skipped" in cli("conform", "irs", "--target", name, "--case", cases).stdout
    (cli.folder / "five.csv").write_text(
        "state,magnitude,phase_deg\n" + "".join(f"{s},1,{72 * s}\n" for s in range(5))
    )
    scenario = irsemu.load_scenario(None, {"irs.cell": cli.folder / "five.csv", "irs.groups": 5})
    with served(Design(None, parameters)) as (fpga, address):
        assert fpga.pulses(0)[0].bits == "010" * 16
        states = np.array([[4, 0, 1, 2, 3], [1, 1, 4, 4, 0]])
        irsemu.run(
            scenario, codebook=states, options={"unit": "state"}, irs=address, episodes=1, blocks=1
        )
        pulses = fpga.pulses(0)
    assert [p.bits for p in pulses[:2]] == ["100000001010011", "001001100100000"]
    assert pulses[-1].bits == "010" * 5
    assert {p.shortest_half for p in pulses} == {3}
    assert min(b.clock - a.clock for a, b in pairwise(pulses)) >= 1200


@pytest.mark.parametrize(
    ("files", "board", "message"),
    [
        ({}, "fpga-sim", "no .v or .sv file there has the module irs_board"),
        ({"a.v": "module irs_board(input clk);\nwire w = ;\nendmodule"}, "fpga-sim", "mine/a.v:2"),
        ({"a.v": "module irs_board(input clk); endmodule"}, "fpga-sim", "has no port serial_rx"),
        ({"a.v": "module irs_board #(parameter AB = 1)(); endmodule"}, "fpga-sim:A=1", "it has AB"),
        ({}, "fpga-sim:STATES", "is not a parameter and a whole number"),
        ({}, "/dev/null", "--rtl needs the board fpga-sim"),
    ],
)
@pytest.mark.slow
def test_verilog_that_cannot_be_used_is_refused_with_the_cause(cli, files, board, message):
    (cli.folder / "mine").mkdir()
    for name, text in files.items():
        (cli.folder / "mine" / name).write_text(text)
    assert message in cli("serve", "irs", "--board", board, "--rtl", "mine", status=2).stderr
