"""Files that are never left half written, and that state their format and version."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from irs_link import limits
from irs_link.arrays import Array
from irs_link.errors import InputError, RunError, printable


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes `path`'s place once it is whole and on disk."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except (OSError, SafetensorError) as error:
        raise RunError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_file(path: Path, content: str | bytes) -> None:
    """Replace a file. Text is written in UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def stamp(kind: str, version: int, record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with its format and version in front."""
    return {"format": f"irsemu-{kind}", "version": version, **record}


def unstamp(text: str, kind: str, version: int, path: Path) -> dict[str, Any]:
    """Parse JSON that must be of this format and version, and return the rest of it."""
    if sum(map(text.count, ",[{")) > limits.MAX_JSON_VALUES:
        raise InputError(f"{path}: the file has over {limits.MAX_JSON_VALUES} values")
    try:
        # An integer that is cut here is still too long, and is refused below with its key.
        record = json.loads(text, parse_int=lambda digits: int(digits[: 2 * limits.MAX_DIGITS]))
    except RecursionError:
        raise InputError(f"{path}: {limits.TOO_DEEP}") from None
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.pop("format", None) != f"irsemu-{kind}":
        raise InputError(f"{path}: this is not an irsemu {kind} file")
    if fault := limits.excess(record):
        raise InputError(": ".join(filter(None, (str(path), printable(fault[0], 100), fault[1]))))
    if (found := record.pop("version", None)) != version:
        raise InputError(
            f"{path}: this {kind} is of version {found!r:.40}, "
            f"and this irsemu reads version {version}"
        )
    return record


def write_tensors(
    path: Path, kind: str, version: int, record: dict[str, Any], tensors: dict[str, Array]
) -> None:
    """Replace a safetensors file."""
    metadata = {"irsemu": json.dumps(stamp(kind, version, record))}
    whole = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
    with replacing(path) as scratch:
        scratch.touch()
        mode = scratch.stat().st_mode
        save_file(whole, scratch, metadata)
        # safetensors makes its files private whatever the umask.
        scratch.chmod(mode)


def read_tensors(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the record and the arrays of a file that `write_tensors` wrote."""
    if not os.path.isfile(path):
        raise InputError(f"{printable(str(path))}: there is no such file")
    try:
        with safe_open(path, "numpy") as file:
            record = unstamp((file.metadata() or {}).get("irsemu", ""), kind, version, path)
            names = file.keys()
            return record, {name: file.get_tensor(name) for name in names}
    except InputError:
        raise
    # The last three come from a type or a shape that numpy does not have.
    except (OSError, SafetensorError, TypeError, AttributeError, ValueError) as error:
        cause = printable(str(error), 200)
        raise InputError(f"{path}: cannot read this {kind} as safetensors: {cause}") from None
