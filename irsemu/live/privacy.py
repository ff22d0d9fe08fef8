"""Keeping paths, modules and addresses off the page. The terminal gets each message whole."""

import re
from collections.abc import Iterable
from pathlib import Path

from irs_link.errors import IrsemuError, ProtocolError, Refusal

_HIDDEN = "…"
_CLASS = re.compile(r"""[^\s'"(]*[A-Za-z_]:([A-Za-z_]\w*)""")
_PLACE = re.compile(
    r"""[^\s'"(]*(?:[/\\]|\.(?:py|toml|csv|jsonl?|safetensors|s\dp|v)\b|"""
    r"""[\w\]]:\d{2,5}\b)[^\s'"),]*(?<![:.])"""
)
# What has a slash and is no path.
_PLAIN = re.compile(r"(?:[kMG]?bit/s|km/h|λ/\d+|[\d.]+/[\d.]+|[\d.]+/f_D)")
# The user's own code can put anything at all in an exception.
_RAISED = re.compile(r" raised (\w+).*", re.S)


class Censor:
    """`given` are the files, devices and classes that the command was given."""

    def __init__(self, given: Iterable[object] = ()) -> None:
        named = [str(name) for name in given if name and re.search(r"[:/\\.]", str(name))]
        folders = [Path(name).absolute().parent for name in named] + [Path.cwd()]
        # Only a name with a space in it needs more than the patterns.
        spaced = (text for text in (*named, *map(str, folders)) if " " in text)
        self._spaced = sorted(spaced, key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for name in self._spaced:
            text = text.replace(name, name.replace(" ", "_"))
        text = _CLASS.sub(r"\1", _RAISED.sub(r" raised \1. The terminal has the details", text))
        return _PLACE.sub(lambda found: found[0] if _PLAIN.fullmatch(found[0]) else _HIDDEN, text)

    def problem(self, error: IrsemuError) -> dict[str, str | None]:
        """Return an error's text, and the protocol's rule if it has one."""
        if isinstance(error, ProtocolError):
            return {"rule": error.refusal.rule, "text": self(error.detail)}
        rule, _, detail = str(error).partition(": ")
        if any(rule == refusal.rule for refusal in Refusal):
            return {"rule": rule, "text": self(detail)}
        return {"rule": None, "text": self(str(error))}
