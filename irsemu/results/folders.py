"""Result folders: never overwritten unasked, and never lost to a run that fails to start."""

import errno
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

from irs_link import __version__
from irs_link.errors import InputError, RunError

# The file that says what kind of result a folder holds.
RUN_FILE = "summary.json"
TRAINING_FILE = "training.json"
STUDY_FILE = "study.json"


def safe_name(label: str) -> str:
    """Return a label as a file name that every system takes."""
    name = re.sub(r"[^\w-]+", "-", re.sub(r"(?<=\d)\.(?=\d)", "p", label)).strip("-")
    if len(name.encode()) <= 120:
        return name
    return f"{name[:30]}-{hashlib.sha256(label.encode()).hexdigest()[:8]}"


def fresh_folder(label: str, parent: Path = Path("results")) -> Path:
    """Make and return a new folder that is named for the time."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe_name(label)}"
    for attempt in count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir()
        except OSError as error:
            if not os.path.lexists(folder):
                raise _unwritable(folder, error) from None
        else:
            break
    return folder


def check_folder(folder: Path, names: Iterable[str], overwrite: bool, advice: str = "") -> None:
    """Make the folder. Refuse it if it holds a result, or a file of one of these names."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".probe-{os.getpid()}"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(folder, error) from None
    own = set(names)
    for name in (RUN_FILE, TRAINING_FILE, STUDY_FILE, *sorted(own)):
        if (folder / name).exists() and not (overwrite and name in own):
            choices = f"Choose another --out{advice}" + (", or add --overwrite" * (name in own))
            raise InputError(f"{folder} already holds {name}. {choices}")


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool, lock: str) -> None:
    """Clear the earlier result if asked to, and create `lock`, which only one run can."""
    try:
        for name in names if overwrite else ():
            (folder / name).unlink(missing_ok=True)
        (folder / lock).touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"another run is writing to {folder}. Choose another --out") from None
    except OSError as error:
        raise _unwritable(folder, error) from None


def _unwritable(folder: Path, error: OSError) -> InputError:
    reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
    return InputError(f"cannot write results to {folder}: {reason}")


def versions() -> dict[str, str]:
    """Return the versions of what a result depends on."""
    packages = ["numpy", "grpcio", *(["torch"] if "torch" in sys.modules else [])]
    return {
        "irsemu": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in packages},
        "platform": f"{platform.system()} {platform.machine()}",
    }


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
