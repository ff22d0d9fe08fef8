"""A scheme with a label and options of its own, as in coarse=track-write(bits=1)."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from irs_link.errors import InputError
from irs_link.model import shown
from irsemu.inputs.scenario import parse_overrides

_LABELLED = re.compile(r"([^=():/\\]+)=(.+)", re.DOTALL)
_CALLED = re.compile(r"((?:.*?:)?[\w-]+)\s*\((.*)\)", re.DOTALL)
_MOST_CHARACTERS = 24


class Variant(NamedTuple):
    """`scheme` is a name, a class or an instance. `text` is all but the label, if text can be."""

    scheme: Any
    options: dict[str, Any]
    label: str | None
    text: str | None


def variant_of(given: object, label: str | None = None) -> Variant:
    """Take a scheme, its text, or a pair of either and a dict of options."""
    if isinstance(given, Variant):
        return given
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping):
        plain = variant_of(given[0], label)
        options = plain.options | dict(given[1])
        return plain._replace(options=options, text=_text_of(plain.scheme, options))
    if label is not None and (not isinstance(label, str) or not label.strip()):
        raise InputError(f"a scheme's label should be text, not {shown(label)}")
    if not isinstance(given, str):
        return Variant(given, {}, label, None)
    text = given.strip()
    # A folder may be called lr=0.1.
    is_file = os.path.isfile(text.partition(".py:")[0] + ".py")
    if not is_file and (labelled := _LABELLED.fullmatch(text)):
        label, text = label or labelled[1].strip(), labelled[2].strip()
    if (called := _CALLED.fullmatch(text)) is None:
        return Variant(text, {}, label, text)
    pairs = filter(None, map(str.strip, re.split(r",(?=\s*\w+\s*=)", called[2])))
    return Variant(called[1], parse_overrides(pairs, f"{called[1]}:"), label, text)


def _text_of(scheme: object, options: dict[str, Any]) -> str | None:
    """Return text that reads back as this scheme with these options, if there is any."""
    if isinstance(scheme, str):
        with suppress(TypeError, ValueError, InputError):
            listed = ", ".join(f"{key}={json.dumps(value)}" for key, value in options.items())
            text = f"{scheme}({listed})" if listed else scheme
            if repr(variant_of(text).options) == repr(options):
                return text
    return None


def with_options(name: str, options: Mapping[str, object]) -> str:
    """Return a variant's name where it has no label. `options` are as a result shows them."""
    listed = ", ".join(f"{key}={_in_short(value)}" for key, value in options.items())
    return f"{name}({listed})" if listed else name


def _in_short(value: object) -> str:
    """Return a value as it is typed. A long one ends in a digest, which tells it from others."""
    text = value if isinstance(value, str) else json.dumps(value)
    if len(text) <= _MOST_CHARACTERS:
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:6]
    return f"{text[: _MOST_CHARACTERS - 7]}…{digest}"
