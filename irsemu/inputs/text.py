"""Text and TOML as people really save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from irs_link.errors import InputError, printable
from irsemu.inputs.used import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_BYTES = 64 << 20
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point"),
    ("[“”‘’]", "use straight quotes"),
    ("[−–]", "use the ASCII minus sign"),
    (r'"[^"]*\\', "write a path in 'single quotes' or with /"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?[\d.]+\s*[a-zA-Zµ]+\s*$", "the unit is in the key's name; give the bare number"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_text(path: Path) -> str:
    """Return a file's text with LF line ends, whatever its Unicode encoding.

    Bytes of a legacy code page become U+FFFD. That is harmless in a comment or a title, and
    anywhere else it fails to parse, so nothing is guessed.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: the file is over {_MAX_BYTES >> 20} MiB")
    note_input(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is not a text file; save it as plain text or CSV")
    return re.sub("\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, or show the line at fault with its likely cause."""
    text = read_text(path)
    # No-break spaces come with text that was pasted from a web page.
    lines = [
        line if re.search("[\"']", line) else line.replace("\xa0", " ") for line in text.split("\n")
    ]
    try:
        return tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        message = f"{path}: not valid TOML: {error}"
    if number := re.search(r"at line (\d+)", message):
        line = lines[int(number[1]) - 1].strip()
        hint = next((f" ({hint})" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        message += f": {printable(line, 120)}{hint}"
    raise InputError(message)
