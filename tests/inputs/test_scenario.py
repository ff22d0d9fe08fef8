"""Scenario files as people write them, good and bad."""

import re
from pathlib import Path

import pytest

from irs_link.scenario.cell import DEFAULT_CELL
from irsemu import InputError, Scenario, load_scenario, run

ROOT = Path(__file__).parents[2]
TEXT = "# Größe\n[channel]\ncorrelation = 0.9\n\n[codebook]\nsize = 3\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[channel]\ncorelation = 0.9",
            "channel.corelation: unknown key; did you mean channel.correlation?",
        ),
        ("[chanel]\npaths = 2", "did you mean channel.paths?"),
        ("paths = 2", "did you mean channel.paths?"),
        ('[channel]\npaths = "ten"', "channel.paths: should be a valid integer, not 'ten'"),
        ("[channel]\npaths = true", "channel.paths: should be a valid integer"),
        ("[radio]\nnoise_dbm = nan", "radio.noise_dbm: should be a finite number"),
        ("[ue]\ncentre_m = [nan, 0]", "ue.centre_m.0: should be a finite number"),
        ("[irs]\ngroups = 7", "irs.groups = 7 does not divide irs.columns = 50"),
        ("[irs]\nreconfig_us = 999.6", "the overhead fills the block"),
        ("[channel]\ncorrelation = 0,9", "write decimals with a point"),
        ("version = 2", "this irsemu reads version 1"),
        ("irs = 3", "irs: should be a section"),
    ],
)
def test_bad_scenarios_get_one_clear_line(tmp_path, text, message):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as error:
        load_scenario(tmp_path / "lab.toml")
    assert "lab.toml" in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "irs.group=2"], "did you mean irs.groups?"),
        (["absent.toml"], "absent.toml: No such file"),
        (["--episodes", "0"], "episodes: should be greater than or equal to 1"),
        (["--scheme", "mdpc"], "did you mean mdpic?"),
        (
            ["--scheme", "mdpic", "--set", "bs.antennas=4"],
            "bs.antennas is 4 in the scenario, but the policy was trained with 5",
        ),
        (["--irs", "nowhere"], "is not HOST:PORT"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, words, message):
    done = cli("run", *words, status=2)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(cli.folder.glob("results/*"))


def test_overhead_just_short_of_the_block_is_allowed():
    assert load_scenario(None, {"irs.reconfig_us": 999.599}).irs.reconfig_ns == 999_599


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    expected = load_scenario(None, {"channel.correlation": 0.9, "codebook.size": 3})
    assert load_scenario(tmp_path / "s.toml") == expected


def test_a_cell_file_is_found_beside_its_scenario_and_kept_with_the_result(tmp_path):
    table = DEFAULT_CELL.read_text().split("\n", 2)[2]
    (tmp_path / "same.csv").write_text(table.replace(",", ";").replace(".", ","), "utf-16")
    (tmp_path / "lossy.csv").write_text(table.replace(",1,", ",9,"))
    rates = {}
    for name in ("same", "lossy"):
        (tmp_path / "s.toml").write_text(f"irs.cell = '{name}.csv'")
        result = run(tmp_path / "s.toml", episodes=20, transport="inproc", out=tmp_path / name)
        rates[name] = result.rate_mbps
        assert load_scenario(tmp_path / name / "scenario.toml") == load_scenario(
            tmp_path / "s.toml"
        )
    assert rates["lossy"] < rates["same"] == run(episodes=20, transport="inproc").rate_mbps


def test_the_reference_lists_every_key_with_its_default():
    page = (ROOT / "docs/scenario.md").read_text()
    for key, value in Scenario().flat().items():
        default = "" if value is None else str(value).lower().replace("(", "[").replace(")", "]")
        assert f"| `{key}` | {default} |" in page
