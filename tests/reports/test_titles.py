"""What a report says it is of, and what it shows of a fit and of a lone point."""

import csv

import pytest

import irsemu

SHORT = {"episodes": 3, "blocks": 2, "transport": "inproc"}


def test_the_title_has_the_scheme_and_the_scenario(tmp_path):
    irsemu.run({"scenario": "rough", "bs.antennas": 2}, size=3, out=tmp_path, **SHORT)
    title = "<h1>RA, M = 3, on the scenario rough, with bs.antennas = 2</h1>"
    assert title in irsemu.report(tmp_path).read_text()


def test_a_lone_point_does_not_stretch_the_axis():
    done = irsemu.compare(schemes=["ra", "estimate"], sizes=[2, 4], **SHORT)
    (axes,) = irsemu.figures(done)["effective-rate-by-size"].axes
    assert axes.get_xlim()[1] < 5
    assert "estimate, M = 12" in [line.get_label() for line in axes.lines]


@pytest.mark.slow
def test_a_fits_report_runs_it(tmp_path):
    irsemu.train(
        "off-specular", scheme="track-write", episodes=20, transport="inproc", out=tmp_path
    )
    assert "<h1>A fit of track-write, on the scenario off-specular</h1>" in (
        irsemu.report(tmp_path).read_text()
    )
    with (tmp_path / "results.csv").open() as file:
        rows = {row["scheme"]: row for row in csv.DictReader(file)}
    assert set(rows) == {"track-write", "static", "RA"}
    plan = {"episodes": int(rows["static"]["episodes"]), "transport": "inproc"}
    static = irsemu.run("off-specular", scheme="static", policy=tmp_path, **plan)
    assert float(rows["static"]["rate_mbps"]) == pytest.approx(static.rate_mbps)
