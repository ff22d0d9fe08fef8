"""The base of everything that users write as TOML, and its error messages."""

import difflib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError

from irs_link import limits
from irs_link.errors import InputError, printable


class Model(BaseModel):
    """Immutable, with no unknown keys, no NaN and no silent change of type."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


M = TypeVar("M", bound=Model)


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield the dotted name of every section and key."""
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")


def suggest(word: str, known: Sequence[str]) -> str:
    """Return "; did you mean …?" for the nearest known name, or nothing."""
    leaf = word.rpartition(".")[2].lower()
    nearest = [name for name in known if name.rpartition(".")[2] == leaf]
    nearest += difflib.get_close_matches(word[:200].lower(), known, 1)
    nearest += [name for name in known if name.rpartition(".")[2].startswith(leaf)]
    return f"; did you mean {nearest[0]}?" if nearest else ""


def shown(value: object) -> str:
    """Return the start of any value's repr, on one line."""
    try:
        return printable(repr(value), 60)
    except (ValueError, RecursionError):
        return f"a huge {type(value).__name__}"


def validate(
    model: type[M], data: object, source: str, origins: Mapping[str, str] | None = None
) -> M:
    """Build a model, or raise one message that names the source, the key and the cause.

    `origins` names the source of keys that came from elsewhere.
    """
    if not (fault := limits.excess(data)):
        try:
            return model.model_validate(data)
        except ValidationError as error:
            fault = _first_fault(model, error)
    key, cause = fault
    source = (origins or {}).get(".".join(key.split(".", 2)[:2]), source)
    raise InputError(": ".join(filter(None, (source, printable(key, 100), printable(cause)))))


def _first_fault(model: type[Model], error: ValidationError) -> tuple[str, str]:
    # pydantic lists all of its errors or none, at a kilobyte each.
    if error.error_count() > limits.MAX_KEYS:
        return "", f"{error.error_count()} keys or values are wrong"
    first = error.errors(include_url=False)[0]
    key = ".".join(str(part) for part in first["loc"])
    if first["type"] == "extra_forbidden":
        inner = next(iter(first["input"]), None) if isinstance(first["input"], dict) else None
        key += f".{inner}" if isinstance(inner, str) else ""
        return key, "unknown key" + suggest(key, list(keys(model)))
    if first["type"] == "value_error":
        return key, str(first["ctx"]["error"])
    if first["type"] == "missing":
        return key, "is missing"
    if first["type"] == "model_type":
        return key, f"should be a section of keys, not {shown(first['input'])}"
    wanted = first["msg"].removeprefix("Input ").replace("a valid tuple", "a list")
    return key, f"{wanted}, not {shown(first['input'])}"


_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def checked_fields(
    kind: type[Any], record: Mapping[str, Any], source: str, **types: object
) -> dict[str, Any]:
    """Return a dataclass's arguments from a JSON record, which may lack those with defaults.

    Each must be of its annotated type, or of the one in `types`.
    """
    hints = _hints(kind) | types
    for item in fields(kind):
        if item.name not in record:
            if item.default is MISSING and item.default_factory is MISSING:
                raise InputError(f"{source}: {item.name}: is missing")
        elif not _fits(value := record[item.name], hint := hints[item.name]):
            wanted = hint.__name__ if isinstance(hint, type) else hint
            raise InputError(f"{source}: {item.name}: should be {wanted}, not {shown(value)}")
    return {item.name: record[item.name] for item in fields(kind) if item.name in record}


def _fits(value: Any, hint: Any) -> bool:
    if hint is Any or type(value) is hint or (hint is float and type(value) is int):
        return True
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Literal:
        return value in parts
    if origin in (list, dict) and type(value) is origin:
        return all(_fits(item, parts[-1]) for item in (value if origin is list else value.values()))
    return type(value) is origin
