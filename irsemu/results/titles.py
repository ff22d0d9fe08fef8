"""Schemes' names as people read them."""

import re
from collections import Counter
from collections.abc import Iterable


def short_name(scheme: str) -> str:
    """Return a scheme's name without its file or module."""
    return re.sub(r"^(?:\S*|.*\.py):(?=\w+$)", "", scheme)


def title(scheme: str) -> str:
    """Return a scheme's name as figures and tables print it."""
    name, bracket, options = scheme.partition("(")
    if name in ("rvq", "ra", "sdpic", "mdpic"):
        return name.upper() + bracket + options
    return short_name(scheme)


def titles(schemes: Iterable[str]) -> dict[str, str]:
    """Return each scheme's title. Users' classes of one name are told apart by their files."""
    short = {scheme: title(scheme) for scheme in schemes}
    uses = Counter(short.values())
    return {s: s if uses[name] > 1 and ":" in s else name for s, name in short.items()}


def with_size(name: str, size: int, every_blocks: int = 1) -> str:
    """Add M to a scheme's name, and N if it holds. A reference has neither."""
    sized = f"{name}, M = {size}" if size else name
    return sized if every_blocks == 1 else f"{sized}, N = {every_blocks}"
