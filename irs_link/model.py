"""The base of everything that users write as TOML, and its error messages."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from irs_link.errors import InputError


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
    nearest += difflib.get_close_matches(word.lower(), known, 1)
    nearest += [name for name in known if name.rpartition(".")[2].startswith(leaf)]
    return f"; did you mean {nearest[0]}?" if nearest else ""


def validate(
    model: type[M], data: object, source: str, origins: Mapping[str, str] | None = None
) -> M:
    """Build a model, or raise one message that names the source, the key and the cause.

    `origins` names the source of keys that came from elsewhere.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"])
    if first["type"] == "extra_forbidden" and isinstance(first["input"], dict) and first["input"]:
        key += f".{next(iter(first['input']))}"
    source = (origins or {}).get(".".join(key.split(".")[:2]), source)
    if first["type"] == "extra_forbidden":
        cause = "unknown key" + suggest(key, list(keys(model)))
    elif first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        cause = "is missing"
    elif first["type"] == "model_type":
        cause = f"should be a section of keys, not {first['input']!r:.60}"
    else:
        wanted = first["msg"].removeprefix("Input ").replace("a valid tuple", "a list")
        cause = f"{wanted}, not {first['input']!r:.60}"
    raise InputError(": ".join(filter(None, (source, key, cause))))
