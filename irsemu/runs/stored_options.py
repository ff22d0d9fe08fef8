"""A scheme's options in files: as a result shows them, as digests, and for `--resume`."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike, fspath
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from irs_link.errors import InputError
from irs_link.model import shown
from irsemu.inputs.digests import content_sha256, weights_sha256
from irsemu.results.progress import changed
from irsemu.runs.options import Options

# A larger array is not written out.
_MOST_ENTRIES = 1000
_WEIGHTS = " with weights of SHA-256 "
_NOT_FINITE = ("inf", "-inf", "nan")
_LIKE_A_REPR = re.compile(r"(<|[\w.]*[(\[{]).*([>)\]}]|(?<=.{200}))", re.DOTALL)


def _is_small_array(value: object) -> bool:
    return isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_ENTRIES


def _as_json(options: Options) -> dict[str, Any]:
    """Return those options that JSON can hold."""
    held = {}
    for key, value in options.items():
        plain = value.tolist() if _is_small_array(value) else value
        plain = fspath(plain) if isinstance(plain, PathLike) else plain
        with suppress(TypeError, ValueError):
            held[key] = json.loads(json.dumps(plain, allow_nan=False))
    return held


def recorded(options: Options) -> dict[str, Any]:
    """Return options as a result shows them. What JSON cannot hold is told in a few words."""
    held = _as_json(options)
    return {key: held[key] if key in held else _in_words(value) for key, value in options.items()}


def _in_words(value: Any) -> str:
    if digest := weights_sha256(value):
        return f"<{type(value).__name__}{_WEIGHTS}{digest}>"
    if isinstance(value, FunctionType):
        return f"<function {value.__qualname__} of SHA-256 {content_sha256(value)}>"
    return repr(value.tolist() if _is_small_array(value) else value)[:200]


def digests(options: Options) -> dict[str, str]:
    """Return the SHA-256 of the contents of each option that is recorded only in words."""
    held = _as_json(options)
    return {key: content_sha256(value) for key, value in options.items() if key not in held}


def with_digests(options: Options, sha256: Mapping[str, str]) -> dict[str, Any]:
    """Return recorded options, with a digest in the place of any words that may hide a change."""
    return {k: v if v in _NOT_FINITE else sha256.get(k, v) for k, v in options.items()}


def check_unchanged(folder: Path, was: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Refuse other `options` than a run was begun with. Returns those that cannot be checked.

    Version 0.2.0 kept no `option_sha256`, and a repr may hide a change.
    """
    was_sha256, now_sha256 = was.get("option_sha256", {}), now["option_sha256"]
    for key in was.get("options", {}) | now["options"]:
        # A codebook's own `sha256` decides, and the same codes may now need a `unit`.
        if key == "unit" and "file" in now["options"]:
            continue
        before, after = was["options"].get(key), now["options"].get(key)
        if key in was_sha256 and key in now_sha256:
            if was_sha256[key] != now_sha256[key]:
                raise changed(folder, f"another value of the option {key}")
        # Version 0.2.0 told a network by its repr.
        elif before != after and not (before and _WEIGHTS in str(after)):
            if key == "sha256" and "file" in now["options"]:
                raise changed(folder, "other codewords than its codebook now has")
            if shown(before) == shown(after):
                raise changed(folder, f"another value of the option {key}")
            raise changed(folder, f"the option {key} = {shown(before)}, not {shown(after)}")
    return [k for k in now_sha256 if k not in was_sha256 and now["options"][k] not in _NOT_FINITE]


def exact(options: Options) -> dict[str, Any]:
    """Return JSON from which `restored` makes the options again, of those for which it can."""
    kept = {}
    for key, value in options.items():
        with suppress(TypeError, RecursionError):
            kept[key] = _encoded(value)
    return kept


def _encoded(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    if kind is float:
        return {"float": repr(value)}
    if kind in (list, tuple, dict):
        return {kind.__name__: [*map(_encoded, value.items() if kind is dict else value)]}
    if isinstance(value, Path):
        return {"path": str(value)}
    is_plain = kind is np.ndarray or isinstance(value, np.generic)
    if is_plain and _is_small_array(value) and value.dtype.kind in "biuf":
        return {"array": [_encoded(value.tolist()), value.dtype.str]}
    raise TypeError(kind)


def _decoded(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    [(tag, content)] = record.items()
    if tag == "array":
        return np.array(_decoded(content[0]), content[1])[()]
    if tag in ("float", "path"):
        return float(content) if tag == "float" else Path(content)
    return {"list": list, "tuple": tuple, "dict": dict}[tag](map(_decoded, content))


def restored(
    folder: Path, listed: Options, kept: Mapping[str, Any] | None, given: Options
) -> dict[str, Any]:
    """Return the options that are `given`, and the others as `recorded` and `exact` had them."""
    if kept is None:
        # Version 0.2.0 kept only what a result shows.
        is_repr = {k for k, v in listed.items() if isinstance(v, str) and _LIKE_A_REPR.fullmatch(v)}
        earlier = {k: float(v) if v in _NOT_FINITE else v for k, v in listed.items()}
        kept = exact({key: value for key, value in earlier.items() if key not in is_repr})
    for key in listed.keys() - kept.keys() - given.keys():
        raise InputError(
            f"{folder} was begun with the option {key}, whose value is a large array or an object "
            "and was not kept. To resume it, give that option again"
        )
    try:
        return {key: _decoded(record) for key, record in kept.items()} | dict(given)
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{folder}: the record of its options is damaged") from None
