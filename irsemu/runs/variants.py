"""A scheme with a label and options of its own, as in coarse=track-write(bits=1)."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from irs_link.errors import InputError
from irs_link.model import shown
from irsemu.inputs.scenario import parse_overrides

_LABELLED = re.compile(r"([^=():/\\]+)=(.+)", re.DOTALL)
_CALLED = re.compile(r"((?:.*?:)?[\w-]+)\s*\((.*)\)", re.DOTALL)


class Variant(NamedTuple):
    """`scheme` is a name, a class or an instance. `text` is all but the label, if it was text."""

    scheme: Any
    options: dict[str, Any]
    label: str | None
    text: str | None


def variant_of(given: object, label: str | None = None) -> Variant:
    """Take a scheme, its text, or a pair of either and a dict of options."""
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Mapping):
        plain = variant_of(given[0], label)
        return plain._replace(options=plain.options | dict(given[1]), text=None)
    if label is not None and (not isinstance(label, str) or not label.strip()):
        raise InputError(f"a scheme's label should be text, not {shown(label)}")
    if not isinstance(given, str):
        return Variant(given, {}, label, None)
    text = given.strip()
    if labelled := _LABELLED.fullmatch(text):
        label, text = label or labelled[1].strip(), labelled[2].strip()
    if (called := _CALLED.fullmatch(text)) is None:
        return Variant(text, {}, label, text)
    pairs = filter(None, map(str.strip, re.split(r",(?=\s*\w+\s*=)", called[2])))
    return Variant(called[1], parse_overrides(pairs, f"{called[1]}:"), label, text)


def with_options(name: str, options: Mapping[str, object]) -> str:
    """Return a variant's name where it has no label. `options` are as a result shows them."""
    listed = ", ".join(f"{key}={value!s:.24}" for key, value in options.items())
    return f"{name}({listed})" if listed else name
