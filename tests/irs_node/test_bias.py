"""The DAC and the varactor, and boards that are a driver."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import irsemu
from channel_node.sources.paths import block_channels

EXAMPLE = Path(__file__).parents[2] / "examples/my_driver.py"


def first_sounding(tmp_path, overrides):
    """Return the codes, the words and the h_eff of block 0."""
    scenario, trace = irsemu.load_scenario(None, overrides), tmp_path / "trace"
    irsemu.run(scenario, size=8, episodes=1, blocks=1, transport="inproc", trace=trace)
    board, pilots = (json.loads(line)["message"] for line in trace.read_text().splitlines()[7:9])
    heard = np.array(pilots["received"]).view(complex) / 0.1**0.5
    return np.array(board["codes"]), np.array(board["words"]), heard


@pytest.mark.parametrize("bits", [2, 6, 12])
def test_the_channel_sees_the_capacitance_that_the_word_gives(tmp_path, bits):
    codes, words, heard = first_sounding(tmp_path, {"dac.bits": bits})
    by_word_pf = 2.6 / (1 + np.linspace(0, 20, 2**bits) / 1.5) ** 0.85 + 0.1
    wanted_pf = 0.4 + 2.3 * codes / 65535
    nearest_pf = abs(by_word_pf - wanted_pf[:, None]).min(axis=1)
    # A knot is 0.009 pF from the next, and no word is further than that from being the best.
    assert np.all(abs(by_word_pf[words] - wanted_pf) <= nearest_pf + 0.018)
    ideal = irsemu.Scenario()
    channel = next(block_channels(ideal, 0, np.arange(1)))
    np.testing.assert_allclose(
        heard, channel.effective(by_word_pf[words].reshape(1, 8, 10)).ravel()
    )


def test_a_measured_curve_takes_the_formulas_place(tmp_path):
    (tmp_path / "cv.csv").write_text("Voltage (V);Capacitance (pF)\n10;0,4\n0;2,7\n")
    overrides = {"dac.bits": 16, "dac.v_max_v": 10, "dac.bias": tmp_path / "cv.csv"}
    codes, words, _ = first_sounding(tmp_path, overrides)
    assert abs(words - (65535 - codes)).max() <= 1
    with pytest.raises(irsemu.InputError, match=r"covers 0 to 10 V, but .* span 0 to 12 V"):
        irsemu.load_scenario(None, overrides | {"dac.v_max_v": 12})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"dac.bits": 8, "dac.v_max_v": 5}, "does not cover irs.c_min_pf"),
        ({"dac.c_j0_pf": 3}, "no effect until dac.bits is set"),
    ],
)
def test_a_dac_that_cannot_work_is_refused(overrides, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(None, overrides)


@pytest.mark.slow
def test_the_example_driver_passes_conformance_and_gets_every_word(cli, monkeypatch):
    (bus := cli.folder / "bus").touch()
    monkeypatch.setitem(os.environ, "DAC_DEVICE", str(bus))
    board = cli.serve("irs", "--board", f"{EXAMPLE}:SpiDacs").address
    scenario = irsemu.load_scenario(None, {"dac.bits": 12})
    result = irsemu.run(scenario, irs=board, episodes=1, blocks=9, trace=cli.folder / "t")
    assert result.reconfig_us == 150
    expected = []
    for line in map(json.loads, (cli.folder / "t").read_text().splitlines()[5:]):
        if line["from"] == "irs":
            reply = line["message"]
            expected += reply["words"] * any(reply.get("final_ns", [1]))
            expected += reply.get("next", {}).get("words", [])
    sent = np.frombuffer(bus.read_bytes(), [("channel", "u1"), ("word", ">u2")])
    assert sent["word"][sent["channel"] != 255].tolist() == [*expected, *[0] * 10]
    # The long sessions are the software board's own arithmetic.
    cases = ",".join(f"B{number}" for number in range(1, 44) if number not in (32, 38))
    printed = cli("conform", "irs", "--target", board, "--timeout", 30, "--case", cases).stdout
    assert "The outputs were not checked" in printed
    assert printed.endswith(" 0 failed, 3 skipped\n")


def test_a_drivers_exception_ends_the_run_and_not_the_server(cli):
    (cli.folder / "mine.py").write_text(
        "import irsemu\nclass Broken(irsemu.Driver):\n def apply(self, words): raise OSError('bus')"
    )
    board = cli.serve("irs", "--board", "mine:Broken")
    with pytest.raises(irsemu.RunError, match=r"Broken.apply raised OSError\('bus'\)"):
        irsemu.run(irs=board.address)
    assert board.poll() is None
    assert (
        "no subclass of irsemu.Driver called Absent"
        in cli("serve", "irs", "--board", "mine:Absent", status=2).stderr
    )
