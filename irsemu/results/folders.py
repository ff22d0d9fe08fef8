"""Result folders: their names, and the names of their files."""

import errno
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from bs_node import policy
from irs_link.errors import InputError, RunError

RUN_FILE = "summary.json"
TRAINING_FILE = "training.json"
STUDY_FILE = "study.json"
BLOCKS_FILE = "blocks.csv"
EPISODES_FILE = "episodes.csv"
PLOT_FILE = "rate.png"
READINGS_FILE = "readings.csv"
LEADERS_FILE = "leaders.csv"
BEST_FILE = "best.csv"
PROGRESS_FILE = "progress.json"
COMPARISON_FILE = "comparison.json"
SCORE_FILE, SCORE_RUNS = "score.json", "score-runs"
POLICY_FILE = policy.POLICY_FILE
CHECKPOINT_FILE = "checkpoint.safetensors"
CURVE_FILE, CURVE_PLOT_FILE = "curve.csv", "curve.png"
PAGE_FILE, TABLE_FILE, FIGURES = "report.html", "results.csv", "figures"


def safe_name(label: str) -> str:
    """Return a label as a file name that every system takes."""
    name = re.sub(r"[^\w-]+", "-", re.sub(r"(?<=\d)\.(?=\d)", "p", label)).strip("-")
    if len(name.encode()) <= 120:
        return name
    return f"{name[:30]}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"


def is_report(name: str) -> bool:
    """Say whether a file of a result folder belongs to its report."""
    return name in (PAGE_FILE, TABLE_FILE) or name.startswith(f"{FIGURES}/")


def distinct(names: Iterable[str]) -> Iterator[str]:
    """Number the names that would be one file, even where case is ignored."""
    taken: set[str] = set()
    for name in names:
        candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
        free = next(candidate for candidate in candidates if candidate.casefold() not in taken)
        taken.add(free.casefold())
        yield free


@contextmanager
def made(folder: Path, exist_ok: bool = True) -> Iterator[Path]:
    """Make a folder and its parents, and afterwards remove those of them that are still empty."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=exist_ok)
        except OSError as error:
            raise unwritable(folder, error) from None
        yield folder
    finally:
        for path in new:
            remove_if_empty(path)


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def fresh_folder(label: str, parent: Path = Path("results")) -> Iterator[Path]:
    """Yield a new folder that is named for the time."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe_name(label)}"
    with ExitStack() as stack:
        for attempt in count(1):
            folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                stack.enter_context(made(folder, exist_ok=False))
                break
            except InputError:
                if not os.path.lexists(folder):
                    raise
        yield folder


def unwritable(folder: Path, error: OSError) -> InputError:
    reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write results to {folder}: {reason}")


def is_full_disk(error: Exception) -> bool:
    """Say whether an exception is a disk that is full or failing."""
    codes = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
    return isinstance(error, OSError) and error.errno in codes


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write, such as a full disk, into an error that names the file."""
    try:
        yield
    except OSError as error:
        if not is_full_disk(error):
            raise
        raise RunError(f"cannot write {path}: {error.strerror}") from None
