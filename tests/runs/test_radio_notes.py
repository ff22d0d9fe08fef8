"""Notes on the near field, the noise of a changed band, a site's delays and lost phase."""

import re

import pytest

import irsemu
from irsemu.inputs.scenario import BUILT_IN
from irsemu.runs.model_notes import model_notes

HEADER = (
    "user,link,gain,phase_deg,departure_azimuth_deg,departure_elevation_deg,"
    "arrival_azimuth_deg,arrival_elevation_deg,{}"
)


def notes(scenario, keys=None):
    return " ".join(model_notes(irsemu.load_scenario(scenario, keys), 0, range(500), 30))


def overstated_db(text):
    found = re.search(r"overstate a beam or a plate there by about ([\d.]+) dB", text)
    return found and float(found[1])


def side(atoms):
    return {"irs.columns": atoms, "irs.rows": atoms, "irs.groups": atoms}


def site(tmp_path, *delays, heading="delay_ns"):
    """The BS's path, and then the UE's, all along the surface's normal."""
    rows = [f"all,irs-bs,1e-3,0,90,0,-37,0,{delays[0]}"]
    rows += [f"a,ue-irs,1e-3,0,-90,0,90,0,{delay}" for delay in delays[1:]]
    (path := tmp_path / "site.csv").write_text("\n".join([HEADER.format(heading), *rows]))
    return {"channel.site": path}


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_built_in_scenario_has_a_note(name):
    assert notes(name) == ""


def test_the_near_field_is_noted_with_its_size():
    at_6_m = {"ue.radius_m": 0}
    assert overstated_db(notes("one-bit", at_6_m | side(16))) is None
    assert overstated_db(notes("one-bit", at_6_m | side(32))) == pytest.approx(8.3, abs=0.3)
    plate = side(60) | {"radio.carrier_ghz": 10, "irs.cell": "ideal", "irs.facing_deg": 0}
    plate |= {"bs.position_m": [1.5, 0], "ue.centre_m": [20, 0]}
    assert overstated_db(notes("one-bit", at_6_m | plate)) == pytest.approx(24, abs=1)


@pytest.mark.parametrize(("heading", "scale"), [("delay_ns", 1), ("Delay (s)", 1e-9)])
def test_a_sites_delays_give_its_ranges(tmp_path, heading, scale):
    near = site(tmp_path, 16.7 * scale, 20 * scale, heading=heading)
    assert "the BS 5.01 m and the UE 6 m" in notes("one-bit", near | side(32))
    assert overstated_db(notes("one-bit", near)) is None
    assert overstated_db(notes("one-bit", site(tmp_path, 0, 0) | side(32))) is None


def test_a_band_that_is_wide_against_the_delays_is_noted(tmp_path):
    two_paths = site(tmp_path, 100, 100, 120) | {"radio.noise_dbm_hz": -160}
    assert "wide band" not in notes("one-bit", two_paths | {"radio.bandwidth_mhz": 19})
    text = notes("one-bit", two_paths | {"radio.bandwidth_mhz": 21})
    assert "RMS delay spread is up to 10 ns" in text


def test_delays_are_stored_but_not_sent_and_bad_ones_only_cost_the_checks(tmp_path):
    scenario = irsemu.load_scenario("one-bit", site(tmp_path, 100, 100))
    assert "delay" not in scenario.wire_json()
    irsemu.run(scenario, episodes=1, blocks=1, transport="inproc", out=tmp_path / "run")
    stored = irsemu.load_scenario(tmp_path / "run/scenario.toml").channel.site
    assert stored.column("delay_ns").tolist() == [100, 100]
    # Version 0.2.0 dropped them, and what it began must still be resumed.
    assert stored == irsemu.load_scenario("one-bit", site(tmp_path, 1, 1, heading="x")).channel.site
    for delay in ("", "-1", "n/a"):
        assert "the delays are ignored: line 3" in notes("one-bit", site(tmp_path, 100, delay))
    assert "Give delays as delay_ns" in notes("one-bit", site(tmp_path, 1, 1, heading="delay"))


def test_a_bandwidth_that_left_its_noise_behind_is_noted():
    wide = {"radio.bandwidth_mhz": 400}
    assert "16.0 dB too high. Set radio.noise_dbm_hz = -150" in notes("paper", wide)
    assert "noise_dbm_hz = -160" in notes("one-bit", {"radio.bandwidth_mhz": 20})
    moved = {"radio.carrier_ghz": 5.9, "radio.bandwidth_mhz": 100}
    assert "10.0 dB too high" in notes("one-bit", moved)
    assert notes({"radio.bandwidth_mhz": 10.01}) == ""
    assert "below thermal" in notes({"radio.noise_dbm_hz": -200})
    assert "below thermal" in notes("paper", wide | {"radio.noise_dbm": -97})
    assert "takes its place" in notes({"radio.noise_dbm": -70, "radio.noise_dbm_hz": -150})
    stated, following = wide | {"radio.noise_dbm": -63.9794}, wide | {"radio.noise_dbm_hz": -150}
    assert "noise" not in notes(stated) + notes(following)
    one, other = (irsemu.run(s, episodes=2, transport="inproc") for s in (stated, following))
    assert one.rate_mbps == pytest.approx(other.rate_mbps)


@pytest.mark.parametrize(
    ("scheme", "keys", "note"),
    [
        ("estimate", {"bs.phase_noise_deg": 60}, "leaves it next to none"),
        ("track-write", {"bs.cfo_hz": 5000}, "up to about 1000 Hz"),
        ("track-write", {"bs.cfo_hz": 500, "feedback.latency_us": 999}, "up to about 450 Hz"),
        ("estimate", {"bs.phase_noise_deg": 10, "bs.cfo_hz": 500}, ""),
        ("greedy", {"bs.phase_noise_deg": 180}, ""),
        ("genie", {"bs.phase_noise_deg": 180}, ""),
    ],
)
def test_a_scheme_that_has_lost_its_phase_is_noted(scheme, keys, note):
    result = irsemu.run(keys, scheme=scheme, episodes=1, blocks=1, transport="inproc")
    assert [note in text for text in result.notes] == [True] * bool(note)


def test_a_policy_that_knows_better_than_the_assumed_cell_is_noted():
    for cell, is_noted in (("ideal", True), ("default", False)):
        options = {"scheme": "track", "episodes": 1, "blocks": 1, "transport": "inproc"}
        text = " ".join(irsemu.run({"bs.assumed_cell": cell}, **options).notes)
        assert ("keeps the cell that it was trained with" in text) == is_noted
