"""A result belongs to the code that made it."""

import importlib
import os
import sys

import pytest

import irsemu
from irsemu.reports.dataset import load_dataset

# At M = 4, T_p is 402 µs on the last codeword and 502 µs on any other.
SCHEME = """
import numpy as np
import irsemu
{top}
class S(irsemu.Scheme):
    rule = "fixed"
    def select(self, seen):
        {inside}
        return np.full(len(seen.codes), PICK)
"""
WAYS = {
    "at the top": {"top": "from helper import PICK", "inside": ""},
    "in a method": {"top": "", "inside": "from helper import PICK"},
    "by name": {"top": "PICK = __import__('helper').PICK", "inside": ""},
    "from a package": {"top": "from pack.inner import PICK", "inside": ""},
    "by sys.path": {
        "top": "import sys; sys.path.insert(0, __file__[:-4] + 'lib')",
        "inside": "from far import PICK",
    },
}
SMALL = {"episodes": 2, "blocks": 2, "transport": "inproc"}


def write(folder, pick, way="at the top"):
    """Write a scheme. Every version has one size and date, which fools cached bytecode."""
    files = {"s.py": SCHEME.format(**WAYS[way]), "pack/inner.py": "from .deep import PICK"}
    files |= dict.fromkeys(("helper.py", "pack/deep.py", "lib/far.py"), f"PICK = {pick}")
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, (1e9, 1e9))
    return f"{folder / 's.py'}:S"


def study(folder, *schemes):
    (folder / "t.toml").write_text(f"schemes = {list(schemes)}\nepisodes = 2\nblocks = 2")
    return folder / "t.toml"


def rows(folder):
    return {point.series: point.mean("overhead_us") for point in load_dataset(folder).points}


def test_files_of_one_name_are_told_apart(cli, monkeypatch):
    for version, pick in (("v1", 3), ("v2", 0)):
        write(cli.folder / version, pick, "in a method")
    words = (
        "--scheme",
        "v1/s.py:S",
        "--scheme",
        "v2/s.py:S",
        "-M",
        4,
        "--episodes",
        2,
        "--transport",
        "inproc",
    )
    printed = cli("compare", *words, "--out", "c").stdout
    lines = [line.split() for line in printed.splitlines() if "s.py" in line]
    assert [(line[0], line[-1]) for line in lines] == [
        ("v1/s.py:S", "402.0"),
        ("v2/s.py:S", "502.0"),
    ]
    assert rows(cli.folder / "c") == {"v1/s.py:S": 402, "v2/s.py:S": 502}
    monkeypatch.chdir(cli.folder)
    irsemu.sweep(study(cli.folder, "v1/s.py:S", "v2/s.py:S"), workers=2)
    assert rows(cli.folder / "results/t") == {"v1/s.py:S": 402, "v2/s.py:S": 502}


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_to_an_imported_module_is_run_and_noticed(tmp_path, way):
    modules, path, digests = set(sys.modules), list(sys.path), []
    for pick, overhead_us, computed in ((3, 402, 1), (0, 502, 1), (0, 502, 0)):
        name = write(tmp_path, pick, way)
        result = irsemu.run(scheme=name, **SMALL)
        assert result.overhead_us == overhead_us
        digests.append(result.code["sha256"])
        done = irsemu.sweep(study(tmp_path, name), out=tmp_path / "out", workers=1)
        assert done.computed == computed
    assert digests[0] != digests[1] == digests[2]
    assert sys.path == path
    assert not {"s", "helper", "pack", "far"} & (set(sys.modules) - modules)
    assert irsemu.sweep(tmp_path / "t.toml", out=done.folder, workers=1, force=True).computed == 1


def test_a_module_that_the_program_imported_is_used_until_its_file_changes(tmp_path, monkeypatch):
    write(tmp_path, 3)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        module = importlib.import_module("s")
        module.PICK = 0
        assert irsemu.run(scheme="s:S", **SMALL).overhead_us == 502
        # A study's points are stored by their code, so they take nothing from memory.
        irsemu.sweep(study(tmp_path, "s:S"), out=tmp_path / "out", workers=1)
        assert rows(tmp_path / "out") == {"S": 402}
        (tmp_path / "helper.py").write_text("PICK = 1 + 2")
        edited = irsemu.run(scheme="s:S", **SMALL)
        assert edited.overhead_us == 402
        assert "was read afresh" in edited.notes[0]
        assert sys.modules["s"] is module
    finally:
        del sys.modules["s"], sys.modules["helper"]


def test_a_file_may_have_a_librarys_name(tmp_path):
    (tmp_path / "random.py").write_text(
        SCHEME.format(top="import random", inside="PICK = random.choice([3])")
    )
    assert irsemu.run(scheme=f"{tmp_path}/random.py:S", **SMALL).overhead_us == 402
