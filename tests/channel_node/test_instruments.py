"""An instrument in the fading's place, on a bench whose truth the test knows."""

import csv
import json
import time

import numpy as np
import pytest

import irsemu

WEIGHTS = 1e-5 * np.exp(1j * np.arange(20).reshape(10, 2))
TWO_ANTENNAS = irsemu.load_scenario(None, {"bs.antennas": 2, "bs.pilot_symbols": 4})
SOURCE = """
import irsemu
class Surface(irsemu.Driver):
    def apply(self, words):
        open("surface", "w").write(str(sum(words)))
class Meter(irsemu.Instrument):
    def power_dbm(self):
        return -80 + int(open("surface").read()) / 20000
"""


def truth(words):
    return np.cos(np.array(words) / 9000) @ WEIGHTS


def bench(reconfig_us=100, **members):
    """Return `irs` and `instrument` for a run."""

    class Surface(irsemu.Driver):
        def apply(self, words):
            Surface.words, Surface.since = words, time.monotonic()

    def gain(self):
        assert time.monotonic() - Surface.since > 0.9 * reconfig_us / 1e6
        return truth(Surface.words)

    Surface.reconfig_us = reconfig_us
    return {
        "irs": Surface,
        "instrument": type("Vna", (irsemu.Instrument,), {"gain": gain} | members),
    }


def readings(folder):
    with (folder / "readings.csv").open() as file:
        return list(csv.DictReader(file))


def rate_mbps(gain):
    return 10 * np.log2(1 + np.sum(abs(gain) ** 2) * 0.1 / 1e-11)


@pytest.mark.parametrize("scheme", ["ra", "greedy"])
def test_rates_come_from_the_readings_and_each_is_logged_with_its_pattern(tmp_path, scheme):
    result = irsemu.run(TWO_ANTENNAS, scheme=scheme, episodes=2, blocks=3, out=tmp_path, **bench(2))
    rows = readings(tmp_path)
    assert [row["codeword"] for row in rows] == ["rest", *["0", "1", "2", "3", "data"] * 6]
    assert [(row["episode"], row["block"]) for row in rows[1::5]] == [
        (e, b) for e in "01" for b in "012"
    ]
    gains = np.array([truth(list(map(int, row["pattern"].split()))) for row in rows])
    logged = [[complex(float(r[f"real_{n}"]), float(r[f"imag_{n}"])) for n in "01"] for r in rows]
    np.testing.assert_allclose(logged, gains)
    assert result.rate_mbps == pytest.approx(np.mean(list(map(rate_mbps, gains[5::5]))))
    blocks = np.genfromtxt(tmp_path / "blocks.csv", delimiter=",", names=True)
    share = 1 - blocks["overhead_us"] / 5000
    np.testing.assert_allclose(
        blocks["effective_rate_mbps"], blocks["rate_mbps"] * share, atol=1e-5
    )
    assert blocks["overhead_us"].min() >= 300 + result.feedback_bits
    strongest = np.linalg.norm(gains[1:], axis=1).max()
    assert result.instrument["best_gain_db"] == pytest.approx(20 * np.log10(strongest))
    assert result.instrument["rest_rate_mbps"] == pytest.approx(rate_mbps(truth([0] * 10)))
    assert "measured by Vna" in irsemu.load_result(tmp_path).notes[0]


@pytest.mark.slow
def test_a_slow_bench_sweeps_128_patterns(tmp_path):
    # Only the first 32 readings take their 250 ms, which is past every usual time-out already.
    def gain(self, slow=iter(range(32))):  # noqa: B008
        time.sleep(0.25 * (next(slow, None) is not None))
        return truth(nodes["irs"].words)

    nodes = bench(10_000, gain=gain)
    patterns = np.random.default_rng(0).integers(65536, size=(128, 10))
    scenario = irsemu.load_scenario(TWO_ANTENNAS, {"channel.coherence_ms": 2000})
    result = irsemu.run(scenario, codebook=patterns, blocks=1, out=tmp_path, **nodes)
    rows = readings(tmp_path)[1:]
    assert [list(map(int, row["pattern"].split())) for row in rows[:-1]] == patterns.tolist()
    assert result.rate_mbps == pytest.approx(max(rate_mbps(truth(p)) for p in patterns), rel=0.02)
    assert result.overhead_us >= 1_280_000


@pytest.mark.slow
def test_a_power_meter_runs_what_needs_no_phase_and_refuses_the_rest_by_name(cli):
    (cli.folder / "lab.py").write_text(SOURCE)
    board = cli.fork("serve", "irs", "--listen=127.0.0.1:0", "--board", "lab.py:Surface").address
    words = ("--listen=127.0.0.1:0", "--irs", board, "--instrument", "lab:Meter")
    channel = ("--channel", cli.fork("serve", "channel", *words).address)
    done = cli.json("compare", "-M", 2, "--blocks", 2, "--out", "c", *channel)
    assert {run["episodes"] for run in done["runs"]} == {1}
    assert cli.json("run", "--blocks", 2, *channel)["episodes"] == 1
    ran = {run["scheme"]: run for run in done["runs"]}
    assert set(ran) == {"rvq", "ra", "beams", "hierarchical", "greedy", "csm", "static"}
    reasons = {skip["scheme"]: skip["reason"] for skip in done["skipped"]}
    assert "track cannot run: the instrument Meter reads power alone" in reasons["track"]
    assert "this channel is measured" in reasons["plate"]
    for row in readings(cli.folder / "c/ra-M2"):
        level = -80 + sum(map(int, row["pattern"].split())) / 20000
        assert float(row["power_dbm"]) == pytest.approx(level)
    assert ran["ra"]["instrument"]["rest_rate_mbps"] == pytest.approx(10)
    refusal = cli("train", "--scheme", "static", *channel, status=2).stderr
    assert "static cannot run: the instrument Meter reads power alone" in refusal
    page = irsemu.report(cli.folder / "c/ra-M2").read_text()
    assert "Measured by Meter" in page
    assert "Emulated" not in page
    assert "<td>plate" not in page


def test_a_fit_on_a_bench_says_so_and_logs_its_readings(tmp_path, monkeypatch):
    monkeypatch.setattr("bs_node.validation.score.__defaults__", (2, 2))
    options = {"scheme": "static", "episodes": 10, "out": tmp_path}
    training = irsemu.train(TWO_ANTENNAS, **options, **bench(2))
    assert training.instrument["name"] == "Vna"
    assert len(readings(tmp_path)) > 10 * 2 * 40
    assert json.loads((tmp_path / "training.json").read_text())["notes"] == training.notes != []


@pytest.mark.parametrize(
    ("members", "kind", "message"),
    [
        ({"gain": lambda _: [-35.0, -36.0]}, irsemu.RunError, "define power_dbm"),
        ({"gain": lambda _: [1j, 9.91e37]}, irsemu.RunError, "finite gains"),
        ({"gain": lambda _: [1j, np.nan]}, irsemu.RunError, "finite gains"),
        ({"gain": lambda _: 1j}, irsemu.InputError, "Set bs.antennas = 1"),
        ({"gain": lambda _: time.sleep(0.6), "timeout_s": 0.2}, irsemu.RunError, "within 0.2 s"),
        ({"gain": irsemu.Instrument.gain}, irsemu.InputError, "must define gain"),
    ],
)
def test_a_reading_that_means_nothing_is_refused(members, kind, message):
    with pytest.raises(kind, match=message):
        irsemu.run(TWO_ANTENNAS, **bench(**members))


def test_an_instrument_is_refused_where_no_surface_would_move(servers):
    with pytest.raises(irsemu.InputError, match="cannot be stepped"):
        irsemu.run(TWO_ANTENNAS, irs=servers[0], instrument=bench()["instrument"])
    with pytest.raises(irsemu.InputError, match="worked out from the channel's model"):
        irsemu.run(scheme="genie", **bench())


def test_after_four_failures_in_a_row_wait_has_the_episode_redone(tmp_path):
    def gain(self):
        if 9 <= next(counted) < 13:
            raise OSError("the cable")
        return truth(nodes["irs"].words)

    counted, closed = iter(range(1000)), []
    nodes = bench(gain=gain, close=lambda self: closed.append(self))
    options = {"episodes": 2, "blocks": 3}
    result = irsemu.run(TWO_ANTENNAS, wait=30, out=tmp_path, **options, **nodes)
    assert len(closed) == 5
    assert result.by_block == irsemu.run(TWO_ANTENNAS, **options, **bench()).by_block
    assert (tmp_path / "blocks.csv").read_text().count("\n") == 7
