"""What may follow a file's name to say how it is read, as in data.mat:irs_bs=G[atom,antenna]."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from channel_node.sources.stored import SCALES
from irs_link.errors import InputError, printable
from irs_link.model import suggest

# Each role's axes, in the order of `Arrays`.
AXES = {
    "ue_bs": ("episode", "block", "user", "subband", "antenna", "path"),
    "ue_irs": ("episode", "block", "user", "subband", "atom", "path"),
    "ue_irs_deg": ("episode", "block", "user", "atom", "path"),
    "irs_bs": ("episode", "block", "subband", "atom", "antenna", "path"),
}
# Where real and imaginary parts may be stacked.
PART_AXES = {"last": -1, "first": 0}
LINKS = ("ue_bs", "ue_irs", "irs_bs")
_KEYS = (*AXES, "complex", "conj", "scale", "blocks")
_FILE = re.compile(r"(.*?\.(?:npz|mat))((?::.*)?)", re.IGNORECASE | re.DOTALL)


class Use(NamedTuple):
    """A variable, and the names of its axes if they are known."""

    name: str
    axes: tuple[str, ...] | None = None

    def __str__(self) -> str:
        return self.name if self.axes is None else f"{self.name}[{','.join(self.axes)}]"


@dataclass
class Options:
    """What was said of a file. `uses` has None for a role that no variable plays."""

    path: Path
    uses: dict[str, Use | None] = field(default_factory=dict)
    angle_deg: float | None = None
    complex: str | None = None
    conj: tuple[str, ...] | None = None
    scale: str | None = None
    blocks: int | None = None

    def __str__(self) -> str:
        """Return the text after the file's name."""
        said: dict[str, object] = {r: self.uses[r] or "none" for r in AXES if r in self.uses}
        if self.angle_deg is not None:
            said["ue_irs_deg"] = self.angle_deg
        if self.conj is not None:
            said["conj"] = ",".join(self.conj) or "none"
        said |= {"complex": self.complex, "scale": self.scale, "blocks": self.blocks}
        return "".join(f":{key}={value}" for key, value in said.items() if value is not None)


def options_of(text: str) -> Options | None:
    """Return a file and what is said of it, or None if the text names no .npz or .mat file."""
    if (found := _FILE.fullmatch(text)) is None:
        return None
    options, seen = Options(Path(found[1]).expanduser()), set()
    for said in filter(None, found[2].replace(" ", "").split(":")):
        key, _, value = said.partition("=")
        try:
            if key not in _KEYS:
                raise ValueError(f"the options are {', '.join(_KEYS)}{suggest(key, _KEYS)}")
            if key in seen or not value:
                raise ValueError("give it once, with a value")
            seen.add(key)
            _take(options, key, value)
        except ValueError as error:
            raise InputError(f"{options.path}: {printable(said, 100)}: {error}") from None
    return options


def _take(options: Options, key: str, value: str) -> None:
    if key == "conj":
        options.conj = () if value == "none" else tuple(value.split(","))
    elif key == "complex":
        if value not in (*PART_AXES, "none"):
            raise ValueError("it should be first, last or none")
        options.complex = value
    elif key == "scale":
        if value not in SCALES:
            raise ValueError(f"it should be {', '.join(SCALES[:-1])} or {SCALES[-1]}")
        options.scale = value
    elif key == "blocks":
        if not re.fullmatch(r"[1-9]\d{0,8}", value):
            raise ValueError("it should be a whole number from 1 on")
        options.blocks = int(value)
    elif value == "none" and key in ("ue_bs", "ue_irs_deg"):
        options.uses[key] = None
    elif key == "ue_irs_deg" and (angle_deg := _number(value)) is not None:
        if not abs(angle_deg) <= 90:
            raise ValueError("an angle is from −90 to 90")
        options.uses[key], options.angle_deg = None, angle_deg
    else:
        options.uses[key] = _use(key, value)


def _number(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None


def _use(role: str, text: str) -> Use:
    if (found := re.fullmatch(r"([^\[\]]+)(?:\[(.*)\])?", text)) is None:
        raise ValueError("write a variable's name, and perhaps its axes, as in G[antenna,atom]")
    if found[2] is None:
        return Use(found[1])
    axes = tuple(axis.replace("-", "").removesuffix("s") for axis in found[2].split(",") if axis)
    if not set(axes) <= set(AXES[role]) or len(set(axes)) < len(axes):
        raise ValueError(f"its axes may be {', '.join(AXES[role])}, each once")
    return Use(found[1], axes)
