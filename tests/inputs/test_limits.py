"""Input that is huge or deep is refused in one line, and input that is only large still loads."""

import json
import os
import re
import resource
import shutil
from fractions import Fraction
from functools import reduce
from pathlib import Path

import pytest
from importing import import_cell

from bs_node.policy import Policy
from irs_link import limits
from irs_link.scenario.site import SITE_COLUMNS
from irsemu import InputError, load_result, load_scenario
from irsemu.inputs.cell import read_cell
from irsemu.inputs.scenario import parse_overrides
from irsemu.inputs.site import read_site
from irsemu.inputs.text import MAX_LINE_LENGTH, MAX_LINES, read_text
from irsemu.studies.spec import Study
from irsemu.studies.store import Store
from irsemu.training.record import load_training

RELEASED = Path(__file__).parents[1] / "released/v1"
CELL = "capacitance_pf,real,imag\n"
DEEP, DIGITS = "nested over 32 deep", "over 100 digits"


def refused(message, read, *arguments):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        read(*arguments)
    assert str(error.value).isprintable()
    assert len(str(error.value)) < 900
    return str(error.value)


def cases(names, **named):
    return pytest.mark.parametrize(names, named.values(), ids=named)


def two_gigabytes():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))


@cases(
    "name, parts, message",
    key=("s.toml", ("", "a.", 30_000, "a = 1"), f"s.toml: it is {DEEP}"),
    integer=("s.toml", ("[bs]\nantennas = ", "9", 5000, ""), "s.toml: line 2: a number or a key"),
    table=("c.csv", (CELL, "1,0,0\n", 10**7, ""), f"may have {limits.MAX_TABLE_ROWS} rows"),
)
def test_the_command_refuses_under_a_memory_cap(cli, name, parts, message):
    head, unit, times, tail = parts
    (cli.folder / "s.toml").write_text("irs.cell = 'c.csv'")
    (cli.folder / name).write_text(head + unit * times + tail)
    # OpenBLAS reserves address space for each core.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = cli("run", "s.toml", status=2, preexec_fn=two_gigabytes, env=env)
    (cli.folder / name).unlink()
    assert message in done.stderr
    assert name in done.stderr
    assert len(done.stderr.splitlines()) == 1


@cases(
    "text, message",
    dotted=("a." * 5000 + "a = 1", DEEP),
    quoted=('\'=\' . "\\"" .' * 2500 + "a = 1", DEEP),
    header=("[" + "a." * 5000 + "a]", DEEP),
    array_header=("[[" + "a." * 5000 + "a]]", DEEP),
    arrays=("a = " + "[" * 5000 + "]" * 5000, DEEP),
    inline=("a = " + "{a = " * 5000 + "1" + "}" * 5000, DEEP),
    mixed=("a = " + ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30, DEEP),
    decimal=("version = " + "9" * 5000, "over 1000 characters: version = 99"),
    hexadecimal=("version = 0x" + "f" * 5000, "over 1000 characters"),
    octal=("version = 0o" + "7" * 900, f"version: the integer has {DIGITS}"),
    binary=("version = 0b" + "1_" * 20_000 + "1", "over 1000 characters"),
    keys=("[a.b.c.d.e]\n" * 50_001, "over 250000 keys"),
    comments=("#\n" * 250_001, "over 250000 strings and comments"),
    values=("a = [" + "1," * 12 * limits.MAX_INLINE_ROWS + "]", "values or lines"),
    lines=("\n" * 13 * limits.MAX_INLINE_ROWS, "values or lines"),
    long_key=("'" + "a" * 10**5 + "' = 1", "unknown key"),
    long_key_twice=(("['" + "a" * 10**5 + "']\n") * 2, "not valid TOML"),
    key_of_two_lines=('"a\\nb" = 1', "a b: unknown key"),
    key_like_a_place=("['at line 9']\n" * 2, "(at line 2, column"),
)
def test_toml_past_a_limit_is_refused(tmp_path, text, message):
    (path := tmp_path / "s.toml").write_text(text)
    for read in (load_scenario, Study.load):
        assert refused(message, read, path).startswith(str(path))


def test_a_great_many_faults_are_only_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_KEYS", 20)
    (tmp_path / "s.toml").write_text(f"schemes = {[1] * 21}")
    refused("s.toml: 21 keys or values are wrong", Study.load, tmp_path / "s.toml")
    refused("ue: there are over 20 keys", load_scenario, None, {"ue": dict.fromkeys(range(21))})


def test_a_study_does_not_copy_a_long_key_for_each_one_below_it(tmp_path):
    (tmp_path / "s.toml").write_text(f"[set.'{'a' * 5000}']\nb = 1")
    refused("over 200 characters", Study.load, tmp_path / "s.toml")


def test_strings_and_comments_may_hold_anything(tmp_path):
    noise = "a." * 50 + "[{" * 50 + "9" * 2000
    names = [f"'{noise}\\'", f'"\\"{noise}"', f"'''\n'{noise}''''", f'"""\n"{noise}\\""""']
    (tmp_path / "s.toml").write_text(f"# '{noise}\nschemes = [{', '.join(names)}]")
    schemes = Study.load(tmp_path / "s.toml").spec.schemes
    assert schemes == [f"{noise}\\", f'"{noise}', f"'{noise}'", f'"{noise}"']


@cases(
    "setting, message",
    key=("a." * 5000 + "a=1", DEEP),
    arrays=("ue.centre_m=" + "[" * 5000, f"--set ue.centre_m: it is {DEEP}"),
    inline=("ue={" + "a." * 5000 + "a=1}", DEEP),
    integer=("bs.antennas=" + "9" * 5000, "--set bs.antennas: a number"),
    home=("irs.cell=~no such user/c.csv", "names no known home folder"),
    null=('irs.cell="a\\u0000"', "no file can have this name"),
)
def test_a_setting_past_a_limit_is_refused(setting, message):
    refused(message, lambda: load_scenario(None, parse_overrides([setting])))


@cases(
    "overrides, message",
    integer=({"bs.antennas": 10**5000}, f"override: bs.antennas: the integer has {DIGITS}"),
    listed=({"ue.centre_m": (0, -(10**5000))}, f"ue.centre_m.1: the integer has {DIGITS}"),
    fraction=({"bs.antennas": Fraction(10**5000)}, "not a huge Fraction"),
    key=({10**5000: 1}, "a key should be text"),
    deep=({"ue.centre_m": reduce(lambda inner, _: [inner], range(5000), [])}, DEEP),
)
def test_a_python_override_that_cannot_be_printed_is_refused(overrides, message):
    refused(message, load_scenario, None, overrides)


@cases(
    "unit, times, message",
    blank=("\n", MAX_LINES, f"over {MAX_LINES} lines"),
    returns=("\r", MAX_LINES, f"over {MAX_LINES} lines"),
    columns=(",", MAX_LINE_LENGTH + 1, f"line 2: it has over {MAX_LINE_LENGTH} characters"),
    quoted=('"' + "," * 999 + '\n",', 2000, f"the row has over {MAX_LINE_LENGTH} characters"),
    digits=("1" * 100_000 + "x,0,0\n", 1, "is not a plain, finite number"),
    overflow=("1,1.7e308,1.7e308\n", 1, "is not a plain, finite number"),
)
def test_a_table_past_a_limit_is_refused(tmp_path, unit, times, message):
    (tmp_path / "c.csv").write_text(CELL + unit * times)
    refused(message, read_cell, tmp_path / "c.csv")


def test_a_table_loads_up_to_its_last_row(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 50)
    text = ",".join(SITE_COLUMNS) + "\n" + "all,irs-bs,0.1,0,0,0,0,0\n,,,\n" * 50
    (tmp_path / "s.csv").write_text(text)
    assert len(read_site(tmp_path / "s.csv").rows) == 50
    (tmp_path / "s.csv").write_text(text + "1")
    refused("line 102: a table may have 50 rows", read_site, tmp_path / "s.csv")


def test_a_table_may_be_written_inline(tmp_path):
    rows = [[0.4 + n / 1000, 0.0, 0.5, -0.5] for n in range(3000)]
    columns = ["capacitance_pf", "angle_deg", "real", "imag"]
    (tmp_path / "s.toml").write_text(f"irs = {{cell = {{columns = {columns}, rows = {rows}}}}}")
    assert load_scenario(tmp_path / "s.toml").irs.cell.array().tolist() == rows


def test_doubled_returns_end_one_line(tmp_path):
    (tmp_path / "t").write_bytes(b"a\r\r\nb\r\nc\r\rd")
    assert read_text(tmp_path / "t") == "a\nb\nc\n\nd"


@cases(
    "name, text, message",
    ports=("1pF.ts", "[Version] 2.0\n[Number of Ports] 100000\n", "over 9999 ports"),
    suffix=("1pF.s100000p", "", "over 9999 ports"),
    banner=("1pF.s1p", "!" * 500_000, "it has no data"),
    frequency=("1pF.s1p", "5 1 0\nnan 1 0\n6 1 0", "line 2: 'nan' is not a finite number"),
    impedance=("1pF.s1p", "# GHz Z RI R 0\n5 1 0\n6 1 0", "positive reference"),
    listed=("list.csv", "file,voltage_v\n" + "a" * 5000 + ",1", "line 2: file: 'aaa"),
)
def test_touchstone_past_a_limit_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    refused(message, import_cell, [tmp_path / name])


def test_a_name_that_no_file_can_have_is_refused():
    path = Path("1" * 5000 + ".s1p")
    refused("the name is too long", import_cell, [path])
    refused("there is no such file", Policy.load, path)


@cases(
    "value, message",
    deep=("[" * 100_000 + "]" * 100_000, DEEP),
    less_deep=("[" * 500 + "]" * 500, f"seed.0.0: it is {DEEP}"),
    integer=("9" * 5000, f"seed: the integer has {DIGITS}"),
    values=("[" + "[]," * (limits.MAX_JSON_VALUES // 2) + "0]", "values"),
    text=('"0"', "seed: "),
)
@cases(
    "name, read",
    run=("run/summary.json", load_result),
    training=("fit/training.json", load_training),
    study=("study/study.json", lambda folder: Store(folder).index()),
)
def test_a_damaged_record_is_refused(tmp_path, name, read, value, message):
    folder = shutil.copytree((RELEASED / name).parent, tmp_path / "copy")
    path = folder / Path(name).name
    path.write_text(f'{path.read_text().rstrip()[:-1]}, "seed": {value}}}')
    assert refused(message, read, folder).startswith(str(path))


def test_a_result_may_lack_only_fields_that_have_defaults(tmp_path):
    path = shutil.copytree(RELEASED / "run", tmp_path / "run") / "summary.json"
    whole, record = load_result(path.parent), json.loads(path.read_text())
    del record["notes"], record["error"], record["policy"]
    path.write_text(json.dumps(record))
    assert load_result(path.parent) == whole
    del record["seed"]
    path.write_text(json.dumps(record))
    refused("seed: is missing", load_result, path.parent)
