"""`--instrument TABLE.csv`: measured patterns, replayed."""

import numpy as np
import pytest

import irsemu
from irsemu.inputs.measurements import read_measurements

SWEEP = "pattern,power_dbm\n0x00ff,-61.5\n0x0f0f,-52.25\n0x3333,-70.0\n0x0f0f,-52.75\n"
SIXTEEN = irsemu.load_scenario("one-bit", {"irs.groups": 16})
FOUR = irsemu.load_scenario("one-bit", {"irs.groups": 4})


def test_a_laboratorys_sweep_needs_no_driver_and_its_repeats_are_averaged(cli):
    (cli.folder / "sweep.csv").write_text(SWEEP)
    words = ("run", "one-bit", "--set", "irs.groups=16", "--instrument", "sweep.csv")
    result = cli.json(*words, "--out", "r")
    measured = result["instrument"]
    assert measured["best_pattern"] == [0, 0, 0, 0, 1, 1, 1, 1] * 2
    assert measured["best_power_dbm"] == pytest.approx(-52.5)
    assert (measured["noise_db"], measured["rest_rate_mbps"]) == (None, None)
    # The two blocks' data get the second row, and then the mean. The noise is at -90 dBm.
    snrs = 10 ** ((np.array([-52.75, -52.5]) + 90) / 10)
    assert result["rate_mbps"] == pytest.approx(np.mean(10 * np.log2(1 + snrs)))
    assert (cli.folder / "r/best.csv").read_text().endswith("\n0,0,0,0,1,1,1,1,0,0,0,0,1,1,1,1\n")

    (cli.folder / "other.txt").write_text("0x00ff\n0x0a0b\n")
    refusal = cli(*words, "--codebook", "other.txt", status=2).stderr
    assert "sweep.csv (replayed) has no reading of the pattern 0x0a0b" in refusal
    assert "needs phase" in cli(*words, "--scheme", "estimate", status=2).stderr
    assert "there is no such file" in cli("run", "--instrument", "absent.csv", status=2).stderr


def test_a_sweep_uses_every_row_and_has_a_limit(tmp_path):
    rows = ["0x00ff,-40"] * 35 + ["0x00ff,-80"] * 65 + ["0x0f0f,-55"]
    (path := tmp_path / "t.csv").write_text("\n".join(["pattern,power_dbm", *rows]))
    assert irsemu.run(SIXTEEN, instrument=path).instrument["best_power_dbm"] == pytest.approx(-55)
    path.write_text("pattern,power_dbm\n" + "".join(f"0x{n:04x},-50\n" for n in range(5000)))
    with pytest.raises(irsemu.InputError, match="5000 patterns, and a sweep may have 4096"):
        irsemu.run(SIXTEEN, instrument=path)


def test_antennas_are_taken_by_their_numbers(tmp_path):
    (path := tmp_path / "t.csv").write_text("pattern,real_1,imag_1,real_0,imag_0\n0x3,1,2,3,4\n")
    table = read_measurements(path, irsemu.load_scenario(FOUR, {"bs.antennas": 2}))
    assert table.gains.tolist() == [[3 + 4j, 1 + 2j]]


@pytest.mark.parametrize("changes", [{}, {"dac.bits": 10}])
def test_a_runs_own_log_replays_it(tmp_path, changes):
    rng = np.random.default_rng(0)

    class Surface(irsemu.Driver):
        def apply(self, words):
            pass

    class Vna(irsemu.Instrument):
        def gain(self):
            return 1e-4 * rng.normal(size=4).view(complex)

    scenario = irsemu.load_scenario(None, {"bs.antennas": 2} | changes)
    options = {"scheme": "greedy", "episodes": 2, "blocks": 5}
    first = irsemu.run(scenario, irs=Surface, instrument=Vna, out=tmp_path, **options)
    log = tmp_path / "readings.csv"
    replayed = irsemu.run(scenario, instrument=log, **options)
    assert replayed.by_block == first.by_block
    assert replayed.instrument["rest_rate_mbps"] == first.instrument["rest_rate_mbps"]
    with pytest.raises(irsemu.InputError, match="is an input of this command"):
        irsemu.run(scenario, instrument=log, out=tmp_path, overwrite=True, **options)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("pattern,power_dbm\n0x3,-30.5\n0xc,-50\n", "utf-8-sig"),
        ("Sweep of Monday\r\nPattern;RSSI (dBm)\r\n0011;-30,5\r\n1100;−50\r\n", "utf-16"),
        ("n\tS21 [dB]\tpattern\n1\t-40.5\t0 0 1 1\n2\t-60\t1 1 0 0\n", "utf-8"),
        ("e1,e2,e3,e4,tx_power_dbm,rx_dbm\n0,0,1,1,10,-30.5\n1,1,0,0,10,-50\n", "utf-8"),
        ("state_3,state_2,state_1,state_0,gain_db\n1,1,0,0,-40.5\n0,0,1,1,-60\n", "utf-8"),
        ("pattern_hex,freq_ghz,power_dbm\n3,5.8,-30.5\nc,5.8,-50\n", "utf-8"),
        ('pattern,power_dbm\n"[0, 0, 1, 1]",-30.5\n"[1, 1, 0, 0]",-50\n', "utf-8"),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    table = read_measurements(path, FOUR)
    assert table.outputs.tolist() == [[0, 0, 1, 1], [1, 1, 0, 0]]
    np.testing.assert_allclose(20 * np.log10(abs(table.gains)), [[-40.5], [-60]])
    assert not table.has_phase


@pytest.mark.parametrize(
    "text",
    ["pattern,s21_db,phase_deg\n0x3,-40,90\n", "pattern,re,im\n0x3,0,0.01\n"],
)
def test_a_table_may_have_phases(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text)
    table = read_measurements(path, FOUR)
    assert table.has_phase
    np.testing.assert_allclose(table.gains, [[0.01j]], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pattern,power\n0x00ff,1\n", "needs a column pattern"),
        ("pattern,snr_db,power\n0x00ff,20,-50\n", "needs a column pattern"),
        ("pattern,path_loss_db\n0x00ff,80\n", "needs a column pattern"),
        ("pattern,Pin (dBm)\n0x00ff,0\n", "needs a column pattern"),
        ("pattern,freq_ghz,gain_db\n0x00ff,5.8,-1\n0x00ff,5.9,-2\n", "line 3: freq_ghz changes"),
        ("pattern,gain_db,phase\n0x00ff,-1,3\n", "phase_deg or phase_rad"),
        ("pattern,gain_db\n3333,-1\n", "name the column pattern_hex"),
        ("pattern,a_dbm,b_dbm\n0x00ff,-1,-2\n", "could be a_dbm or b_dbm"),
        ("pattern,power_dbm\n0x00ff,-1\n0x0f0f,\n", "line 3: power_dbm: it is empty"),
        ("pattern,power_dbm\n0x00ff,9.91e37\n", "line 2: power_dbm: 9.91e\\+37 is not from"),
        ("pattern,power_dbm\n0x00ff,-1\n,-2\n", "line 3: the pattern is empty"),
        ("pattern,power_dbm\n0x00ff00ff,-1\n", "line 2: .* has 8 digits"),
        ("pattern,real\n0x00ff,1\n", "not in pairs"),
    ],
)
def test_a_table_that_is_unclear_is_refused_with_its_line(tmp_path, text, message):
    (path := tmp_path / "t.csv").write_text(text)
    with pytest.raises(irsemu.InputError, match=f"t.csv: .*{message}"):
        read_measurements(path, SIXTEEN)
