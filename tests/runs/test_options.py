"""Schemes' options, codebook files, and comparisons that run what they can."""

import csv
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsemu
from irsemu.inputs.codebook import read_codebook
from irsemu.reports.dataset import load_dataset
from irsemu.runs.built_in import COMPARED

SMALL = {"episodes": 2, "blocks": 3, "transport": "inproc"}
WORDS = ("--episodes", 2, "--blocks", 3, "--transport", "inproc")
TWO_GROUPS = irsemu.load_scenario(None, {"irs.groups": 2, "irs.cell": "ideal"})


class Picks(irsemu.Scheme):
    rule = "fixed"

    def __init__(self, scenario, pick=0, label=None):
        super().__init__(scenario)
        self.pick = pick

    def select(self, seen):
        return np.full(len(seen.codes), self.pick)


def test_options_reach_a_class_or_come_with_an_instance():
    by_class = irsemu.run(scheme=Picks, options={"pick": 3}, **SMALL)
    by_instance = irsemu.run(scheme=Picks(irsemu.Scenario(), 3), **SMALL)
    for result in (by_class, by_instance):
        assert (result.overhead_us, result.options) == (402, {"pick": 3, "label": None})
    with pytest.raises(irsemu.InputError, match="has its scenario, M and options already"):
        irsemu.run(scheme=Picks(irsemu.Scenario()), size=2)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        (
            "greedy",
            {"bit": 1},
            "greedy has no option 'bit': its options are bits; did you mean bits",
        ),
        ("greedy", {"bits": 9}, "greedy: option: bits: should be less than or equal to 8"),
        ("ra", {"bits": 1}, "it takes none"),
        (Picks, {"pik": 1}, "did you mean pick"),
    ],
)
def test_a_bad_option_is_refused(scheme, options, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.run(scheme=scheme, options=options)


@pytest.mark.slow
def test_an_option_is_an_axis_of_a_study_for_the_schemes_that_take_it(tmp_path):
    (tmp_path / "b.csv").write_text("pf," * 10 + "\n" + "1," * 10)
    (tmp_path / "s.toml").write_text(
        "schemes = ['ra', 'greedy', 'estimate', 'codebook']\nsizes = [1, 2]\nepisodes = 2\n"
        "blocks = 2\nskip_unfit = true\nscenario = 'off-specular'\n"
        "set.option.file = 'b.csv'\ngrid.option.bits = [1, 3]"
    )
    done = irsemu.sweep(tmp_path / "s.toml", out=tmp_path / "s", workers=1)
    assert done.points == 2 + 2 + 2 + 1
    page = irsemu.report(done.folder).read_text()
    assert "greedy at M = 1, option.bits = 1: greedy needs M of 2 or more" in page
    with (done.folder / "results.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["scheme"] == "greedy"]
    assert [(row["option.bits"], row["feedback_bits"]) for row in rows] == [
        ("1", "20"),
        ("3", "60"),
    ]
    plate = irsemu.run("off-specular", scheme="plate", episodes=2, blocks=2).rate_mbps
    gain = float(rows[0]["effective_rate_mbps"]) - plate
    assert float(rows[0]["over_plate_mbps"]) == pytest.approx(gain)
    assert f"{plate:.2f}" in page
    (tmp_path / "s.toml").write_text("grid.option.bits = [1]")
    with pytest.raises(irsemu.InputError, match="the option bits is not one of any"):
        irsemu.sweep(tmp_path / "s.toml", out=tmp_path / "s")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0,65535\n32768,0", None),
        ("My codebook\ng0;g1\n0,4;2,7\n1,55;0,4\n", None),
        ("# by savetxt\n4.0e-01 2.7e+00\n1.55e+00 4.0e-01", None),
        ("Phase 1 (deg)\tPhase 2 (deg)\n179.9\t-179.9\n0\t179.9", None),
        ("name,code_1,code_0\nleft,65535,0\nright,0,32768", None),
        ("3.14,3.145\n0,3.14", "rad"),
    ],
)
def test_a_codebook_is_read_in_any_unit(tmp_path, text, unit):
    (tmp_path / "b.csv").write_text(text, "utf-16")
    codes = read_codebook(tmp_path / "b.csv", TWO_GROUPS, unit)
    np.testing.assert_allclose(codes, [[0, 65535], [32768, 0]], atol=50)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("0,180\n90,270", None, "could be in more than one unit"),
        ("0,1", "state", "must be whole numbers below the cell's 0 states"),
        ("1,2,3", "code", "a row has 3 values, but irs.groups is 2"),
        ("1,2\n3", "code", "line 2: it has 1 values, not 2"),
        ("1,2\n3,#N/A", "code", "line 2: column 2"),
        ("deg,deg\n1,2", "pf", "cannot be in both deg and pf"),
    ],
)
def test_an_unclear_codebook_is_refused(tmp_path, text, unit, message):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(irsemu.InputError, match=message):
        read_codebook(tmp_path / "b.csv", TWO_GROUPS, unit)


@given(st.text('019e.,;-" \t\n#pf', max_size=30), st.sampled_from([None, "pf", "deg", "code"]))
def test_any_text_is_a_codebook_or_bad_input(tmp_path_factory, text, unit):
    (path := tmp_path_factory.getbasetemp() / "book.csv").write_text(text)
    with suppress(irsemu.InputError):
        assert read_codebook(path, TWO_GROUPS, unit).shape[1] == 2


@pytest.mark.slow
def test_compare_runs_what_it_can_and_says_how_to_train_the_rest(cli):
    (cli.folder / "b.csv").write_text("0.5," * 10)
    words = ("--set", "bs.antennas=2", "--option", "bits=2", "--codebook", "b.csv", "-M", 2, *WORDS)
    done = cli("compare", *words, "--json", "--out", "c")
    runs = {run["scheme"]: run for run in json.loads(done.stdout)["runs"]}
    assert set(runs) == {*COMPARED, "codebook"} - {"sdpic", "mdpic", "sparse"}
    assert "skipped sparse at M = 2: sparse needs M of 3 or more" in done.stderr
    assert "skipped sdpic at M = 2, mdpic at M = 2: " in done.stderr
    assert "`irsemu train --set=bs.antennas=2 --scheme mdpic --out my-mdpic`" in done.stderr
    assert runs["track-write"]["feedback_bits"] == 40
    assert runs["static"]["policy"]["source"] == "c/fit/policy.safetensors"
    assert not any(run["notes"] for run in runs.values())
    again = cli.json(
        "compare", *words[:2], "-M", 2, *WORDS, "--scheme", "track", "--policy", "c/fit"
    )
    assert again["runs"][0]["rate_mbps"] == runs["track"]["rate_mbps"]
    assert len(load_dataset(cli.folder / "c").points) == len(runs)


def test_a_runs_report_has_the_plate_and_the_written_frame(tmp_path):
    irsemu.run(scheme="greedy", size=2, out=tmp_path, **SMALL)
    page = irsemu.report(tmp_path).read_text()
    assert f"{irsemu.run(scheme='plate', **SMALL).rate_mbps:.2f}" in page
    assert "q1[9] = " in page
