"""Knowing irsemu's files by their contents, where no record lists them.

Version 0.1.0 kept no record, a copy may have lost it, and a single file has none.
"""

import csv
import json
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import tomli_w

from irs_link.errors import InputError
from irsemu.inputs.scenario import SCENARIO_FILE, SCENARIO_FILES
from irsemu.inputs.sheet import NOTE
from irsemu.inputs.used import is_input
from irsemu.results import folders, kinds

_HEAD_BYTES = 1 << 16
_PLOT = rb"\x89PNG.{,99}Software\0(Matplotlib|irsemu)"
_STAMP = rb'\{\s*"format": "irsemu-'
# What shows that a folder holds a result.
_PROOFS = {
    **{kind.outputs[0]: _STAMP for kind in kinds.RESULTS},
    folders.PROGRESS_FILE: _STAMP,
    folders.READINGS_FILE: rb"time_utc,episode,block,codeword,pattern,",
    folders.BLOCKS_FILE: rb"episode,block,chosen,rate_mbps,effective_rate_mbps,",
    folders.CHECKPOINT_FILE: rb".*irsemu-checkpoint",
}
# What a user might also have copied there, and so counts only beside a proof.
_OTHERS = {
    folders.EPISODES_FILE: rb"episode,rate_mbps,effective_rate_mbps[,\n]",
    folders.LEADERS_FILE: _PROOFS[folders.READINGS_FILE],
    folders.POLICY_FILE: rb".*irsemu-policy",
    folders.CURVE_FILE: rb"episodes,updates,noise_variance,",
    folders.CURVE_PLOT_FILE: _PLOT,
    folders.PLOT_FILE: _PLOT,
    folders.PAGE_FILE: rb".*<title>irsemu: ",
    folders.TABLE_FILE: rb"scheme,size,[^\n]*,feedback_bits,overhead_us,drift_pf",
    f"{folders.FIGURES}/users.csv": rb"user,",
}
# The second choice of each is the size of version 0.1.0's plot, which bore no name.
CELL_PLOT = (
    rb"\x89PNG.{,99}Software\0irsemu|\x89PNG.{12}\0\0\x08\x34\0\0\x03\x66.{,99}Matplotlib"
    rb"|%PDF.*(/Creator \(irsemu|/MediaBox \[ 0 0 504 208\.8 \])"
)
JUNIT = rb'<\?xml[^>]*>\s*<testsuites>\s*<testsuite [^>]*name="irsemu conform '


def begins_with(pattern: bytes, path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return bool(re.match(pattern, file.read(_HEAD_BYTES), re.DOTALL))
    except OSError:
        return False


def is_saved_table(path: Path) -> bool:
    """Say whether a file is a table as irsemu writes one, with each number in its shortest form."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            while (first := file.readline(10_000)).startswith(NOTE):
                pass
            header = re.fullmatch(r"[a-z_,]+\n", first)
            # A site's rows begin with a user and a link.
            skipped = 2 if header and header[0].startswith("user,link,") else 0
            cells = (cell for row in csv.reader(file) for cell in row[skipped:])
            return bool(header) and all(repr(float(cell)) == cell for cell in cells)
    except (OSError, ValueError, csv.Error):
        return False


def recognised_files(folder: Path) -> Iterator[str]:
    """Yield the names of the files that irsemu wrote in a folder that has no record."""
    proofs = [name for name, head in _PROOFS.items() if begins_with(head, folder / name)]
    if proofs:
        yield from proofs
        yield from _scenario_files(folder)
    elif not any(begins_with(_STAMP, path) for path in folder.glob(f"*/{folders.RUN_FILE}")):
        return
    others = [name for name, head in _OTHERS.items() if begins_with(head, folder / name)]
    yield from others
    if _is_the_runs_best(folder):
        yield folders.BEST_FILE
    if folders.PAGE_FILE in others:
        page = (folder / folders.PAGE_FILE).read_text(encoding="utf-8", errors="replace")
        for stem in re.findall(rf'class="file">({folders.FIGURES}/[\w-]+)\.pdf', page):
            names = (stem + suffix for suffix in (".pdf", ".png", ".csv"))
            yield from (name for name in names if (folder / name).is_file())


def _is_the_runs_best(folder: Path) -> bool:
    """Whether best.csv has the pattern that a run of 0.3.0 or later names beside it."""
    try:
        instrument = json.loads((folder / folders.RUN_FILE).read_bytes())["instrument"]
        row = ",".join(map(str, instrument["best_pattern"])).encode()
        rows = (folder / folders.BEST_FILE).read_bytes().split()[1:]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False
    return "best_rereadings" in instrument and rows == [row]


def _scenario_files(folder: Path) -> list[str]:
    """Return the scenario, if it is laid out as irsemu writes one, and the tables that it names."""
    with suppress(OSError, ValueError, RecursionError):
        with (folder / SCENARIO_FILE).open(encoding="utf-8", newline="") as file:
            text = file.read(_HEAD_BYTES)
        if text.startswith("version = 1\n\n[radio]") and tomli_w.dumps(tomllib.loads(text)) == text:
            named = (name for name in SCENARIO_FILES if f'"{name}"' in text)
            return [SCENARIO_FILE, *(name for name in named if is_saved_table(folder / name))]
    return []


def check_file(path: Path, is_ours: Callable[[Path], bool], overwrite: bool = True) -> None:
    """Refuse a single file that a command is to write, unless that loses nothing."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if is_input(path):
        raise InputError(f"{path} is an input of this command. Choose another name")
    if not path.exists() and not path.is_symlink():
        return
    if path.is_symlink() or not path.is_file() or (path.stat().st_size and not is_ours(path)):
        raise InputError(
            f"{path} exists and was not written by irsemu, so it will not be replaced. "
            "Move it, or choose another name"
        )
    if not overwrite:
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite")
