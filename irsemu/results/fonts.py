"""Users' names in scripts that Matplotlib's own font lacks."""

import logging
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_OWN = "DejaVu Sans"


@cache
def _font(path: str) -> FT2Font:
    return FT2Font(path)


def _installed() -> Iterator[font_manager.FontEntry]:
    """Yield the fonts, and then any that were installed since Matplotlib listed them."""
    manager = font_manager.fontManager
    yield from sorted(manager.ttflist, key=lambda font: (font.name != _OWN, font.weight != 400))
    known = {font.fname for font in manager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        try:
            manager.addfont(path)
        except (OSError, RuntimeError):
            continue
        yield manager.ttflist[-1]


@cache
def _family(character: str) -> str | None:
    """Return the name of a font that has this character."""
    if character.isascii():
        return _OWN
    for font in _installed():
        # Matplotlib's last resort has a box for every character.
        is_usable = not font.name.startswith("Last Resort") and Path(font.fname).is_file()
        if is_usable and _font(font.fname).get_char_index(ord(character)):
            return font.name
    return None


def choose_fonts(figure: Figure) -> bool:
    """Let the texts fall back on installed fonts. Returns whether any needs more than our own."""
    texts = figure.findobj(Text)
    families = {_family(character) for text in texts for character in text.get_text()} - {_OWN}
    for text in texts if families else ():
        text.set_fontfamily([_OWN, *sorted(filter(None, families)), "sans-serif"])
    return bool(families)


def spell_out(figure: Figure) -> None:
    """Write the characters that no font has as their code points, which unlike boxes differ."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            labels = [label.get_text() for label in axis.get_ticklabels()]
            if (spelt := list(map(_spelt, labels))) != labels:
                axis.set_ticks(axis.get_ticklocs(), spelt)
    for text in figure.findobj(Text):
        text.set_text(_spelt(text.get_text()))


@cache
def _spelt(text: str) -> str:
    spelt = "".join(c if _family(c) else f"[{ord(c):X}]" for c in text)
    if spelt != text:
        logging.getLogger("irsemu").warning(
            "no installed font has all of %r, so PNG and PDF figures show it as %s. "
            "Install a font for that script, such as one of the Noto fonts",
            *(text, spelt),
        )
    return spelt
