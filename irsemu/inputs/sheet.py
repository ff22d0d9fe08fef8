"""CSV as spreadsheets and instruments write it."""

import csv
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from irs_link import limits
from irs_link.arrays import Floats
from irs_link.errors import InputError, printable
from irs_link.model import suggest
from irs_link.scenario.tables import Table
from irsemu.inputs.headings import unit_of
from irsemu.inputs.text import MAX_LINE_LENGTH, read_lines

if TYPE_CHECKING:
    from _csv import Reader

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_PLAIN = re.compile(r"[^-+.\deE]", re.ASCII)
# Sums and differences of numbers up to this are still finite.
_LARGEST = 1e300
# A spreadsheet's errors, such as #N/A and #DIV/0!, or ### for a narrow column, are not comments.
_COMMENT = re.compile(r'[" ]*#(?![A-Z/0]+[!?]|N/?[AVD]\b|[A-Z/0]*"?[,;\t|]|#+"?[,;\t|])')
NOTE = "# irsemu noted: "
_HEADINGS_LOOKED_AT = 100
_WIDE_GAP = r"\s{2,}|\t"
_LONGEST_ALIGNED = 2000
_BRACKETED = re.compile(r"\([^()]*\)|\[[^][]*\]")
_MOST_CELLS = 6_000_000
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Sheet:
    """A file's columns as text under their names, and the line number of each row.

    `ignored` has the headings of the other columns, and `comments` the lines above the header.
    One that `is_swept` has a solver's variables for columns, which may come without units.
    """

    path: Path
    lines: list[int]
    columns: dict[str, list[str]]
    ignored: Sequence[str] = ()
    comments: Sequence[str] = ()
    is_swept: bool = False

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {cause}")

    def numbers(self, names: Sequence[str]) -> Floats:
        """Return these columns, [rows, names]. Decimal commas are read where they are certain."""
        if missing := [name for name in names if name not in self.columns]:
            raise InputError(f"{self.path}: the column {missing[0]} is missing")
        with suppress(ValueError):
            return self._plain_numbers(names)
        cells = [
            (row, name, self.columns[name][row].replace("−", "-").replace("–", "-").lstrip("'"))
            for row in range(len(self.lines))
            for name in names
        ]
        for row, name, text in cells:
            if not _NUMBER.fullmatch(text) or abs(float(text.replace(",", "."))) > _LARGEST:
                found = f"{text!r:.40} is not a plain, finite number" if text else "it is empty"
                raise self.error(row, f"{name}: {found}")
        if commas := [cell for cell in cells if "," in cell[2]]:
            row, name, text = commas[0]
            if point := next((cell[2] for cell in cells if "." in cell[2]), None):
                raise self.error(
                    row,
                    f"{name}: {text:.40} has a comma, but {point:.40} has a point; use one of them",
                )
            if all(_MAYBE_THOUSANDS.fullmatch(cell[2]) for cell in commas):
                raise self.error(
                    row, f"{name}: the comma in {text} may mark decimals or thousands; use a point"
                )
        values = [float(text.replace(",", ".")) for _, _, text in cells]
        return np.array(values).reshape(len(self.lines), len(names))

    def _plain_numbers(self, names: Sequence[str]) -> Floats:
        """Read quickly and in little memory, or raise ValueError if a cell needs a closer look."""
        values = np.empty((len(self.lines), len(names)))
        for at, name in enumerate(names):
            if _NOT_PLAIN.search("".join(self.columns[name])):
                raise ValueError
            values[:, at] = np.fromiter(map(float, self.columns[name]), float)
        if abs(values).max(initial=0) > _LARGEST:
            raise ValueError
        return values

    def table(self, names: tuple[str, ...], values: Floats) -> Table:
        """Return `values` [rows, names] as a table, sorted by the first column."""
        order = np.argsort(values[:, 0], kind="stable")
        changes = np.diff(values[order], axis=0) != 0
        for at in np.flatnonzero(~changes[:, 0] & changes.any(axis=1))[:1]:
            cause = f"line {self.lines[order[at]]} has the same {names[0]}, but other values"
            raise self.error(order[at + 1], cause)
        return Table.of(names, values[order[np.append(True, changes[:, 0])]])


def plain_name(heading: str) -> str:
    """Turn a heading such as "Angle (°)" into angle_deg."""
    heading = heading.lower().replace("°", " deg").replace("ω", "ohm")
    return re.sub(r"[\W_]+", "_", heading).strip("_").replace("degrees", "deg")


def label(text: str) -> str:
    """Return a name as it looks, whatever spaces and forms of letters it was typed with."""
    shown = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(shown).split())


def read_sheet(
    path: Path,
    known: Collection[str],
    aliases: Mapping[str, str] = {},
    dispensable: Collection[str] = (),
) -> Sheet:
    """Read the `known` columns, from under the first line that names two or more of them.

    Titles above it, empty rows, lines that begin with # and other columns are passed over. The
    `dispensable` ones are read too. They change no result, so another unit is no error there.
    """

    def name_of(heading: str) -> str:
        name = plain_name(heading)
        return aliases.get(name, name)

    lines = table_lines(path)
    header = find_header(lines, lambda heading: name_of(heading) in known)
    if header is None:
        raise InputError(f"{path}: found no header. The columns known here are {', '.join(known)}")
    names = list(map(name_of, header.headings))
    for name in names:
        _refuse_other_unit(path, name, names, known)
    read = (name in known or (name in dispensable and names.count(name) == 1) for name in names)
    return read_under(
        path, lines, header, [n if r else "" for n, r in zip(names, read, strict=True)]
    )


def stored_notes(sheet: Sheet) -> list[str]:
    """Return the notes that irsemu wrote above its own copy of a table."""
    found = (line.removeprefix(NOTE) for line in sheet.comments if line.startswith(NOTE))
    return list(map(printable, found))


def table_lines(path: Path) -> list[str]:
    return read_lines(path, f"; a table may have {limits.MAX_TABLE_ROWS} rows")


class Header(NamedTuple):
    """A table's headings. Its rows begin at lines[first].

    A `delimiter` of two spaces is any gap wider than one space. Where columns are only
    `aligned`, an empty cell leaves no trace.
    """

    first: int
    delimiter: str
    headings: list[str]
    aligned: bool = False


def find_header(lines: list[str], is_known: Callable[[str], bool]) -> Header | None:
    """Return the first line with two or more known headings."""
    for number, line in enumerate(lines[:200]):
        if line.startswith(NOTE):
            continue
        aligned = aligned_header(lines, number)
        if aligned and sum(map(is_known, aligned.headings[:_HEADINGS_LOOKED_AT])) >= 2:
            return aligned
        for delimiter in ",;\t| ":
            headings = split_line(line.lstrip("#"), delimiter)
            below = split_line("".join(lines[number + 1 : number + 2]), delimiter)
            recognised = sum(map(is_known, headings[:_HEADINGS_LOOKED_AT]))
            # A comment or a title may well mention two columns.
            prose = delimiter == " " or line.startswith("#")
            fewest = 2 if are_numbers(below) else 3
            if recognised >= (max(fewest, len(headings[:_HEADINGS_LOOKED_AT])) if prose else 2):
                return Header(number + 1, delimiter, headings)
    return None


def aligned_header(lines: list[str], number: int) -> Header | None:
    """Read lines[number] as headings that blanks set over their columns, if the rows agree."""
    line, first, units = lines[number].lstrip("#"), number + 1, ""
    if len(line) > _LONGEST_ALIGNED or re.search("[,;|]", _BRACKETED.sub("", line)):
        return None
    for row in lines[first : first + 4]:
        if row.strip() and not is_rule(row):
            if units or not all(word == "-" or unit_of(word) for word in row[:999].split()):
                break
            units = row
        first += 1
    else:
        return None
    if re.search("[;|]", row) or ("\t" in line and _is_tabbed(line, row)):
        return None
    for delimiter in (" ", "  "):
        cells = _cells(row, delimiter)
        headings = split_aligned(line, len(cells))
        if len(headings) > 1 and any(are_numbers([cell]) for cell in cells):
            if not units:
                return Header(first, delimiter, headings, True)
            if len(units.split()) == len(headings):
                pairs = zip(headings, units.split(), strict=True)
                return Header(first, delimiter, [f"{a} {b}".strip(" -") for a, b in pairs], True)
    return None


def _is_tabbed(line: str, row: str) -> bool:
    """Whether single tabs part the columns, and are not there to line them up."""
    above, below = ([bool(cell.strip()) for cell in text.split("\t")] for text in (line, row))
    return "\t" in row and (above == below or sum(above) != sum(below))


def is_rule(line: str) -> bool:
    """Whether a line only underlines headings."""
    return bool(re.fullmatch(r"[-=_\s|+:#]+", line) and re.search("---|===|___", line))


def are_numbers(cells: Sequence[str]) -> bool:
    return any(cells) and all(_NUMBER.fullmatch(c.replace("−", "-")) for c in cells if c)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split_aligned(line: str, count: int) -> list[str]:
    """Return `count` headings that have spaces in them as well as between them, or else none.

    Wider gaps part them, as in "Bias (V)   Diode C (pF)", or else each ends with its unit.
    """
    for gap in (_WIDE_GAP, r"(?<=[)\]])\s+(?![(\[])|" + _WIDE_GAP):
        cells = [" ".join(cell.split()).strip('"') for cell in re.split(gap, line.strip())]
        if len(cells) == count:
            return cells
    return []


def split_line(line: str, delimiter: str) -> list[str]:
    """Split a line that may be a header. A unit, or a comma in brackets, stays with its name."""
    if delimiter == " ":
        line = re.sub(r"(?<=\S) (?=[(\[])| ?(/) ?", r"\1", " ".join(line.split()))
    joined: list[str] = []
    for cell in _cells(line, delimiter):
        if joined and len(joined[-1]) < 200 and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return joined


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_rows([line], delimiter), [])]
    except csv.Error:
        return []


def read_under(
    path: Path,
    lines: list[str],
    header: Header,
    names: Sequence[str],
    is_known: Callable[[str], bool] | None = None,
) -> Sheet:
    """Read a header's rows. Its columns get these `names`, or are left out if that is empty."""
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise InputError(f"{path}: line {header.first}: the column {name:.60} comes twice")
    headings = header.headings
    last_named = max((index for index, text in enumerate(headings) if text), default=0)
    places = {name: index for index, name in enumerate(names) if name}
    ignored = [text for text, name in zip(headings, names, strict=True) if text and not name]
    sheet = Sheet(path, [], {name: [] for name in places}, ignored, lines[: header.first])
    plain = list(map(plain_name, headings))
    ends_known = is_known(headings[last_named]) if is_known else bool(names[last_named])
    for number, cells in records(path, lines, header.first, header.delimiter):
        if len(cells) == len(plain) and all(map(operator.eq, map(plain_name, cells), plain)):
            continue
        if number == header.first + 1 and is_rule(lines[header.first]):
            continue
        sheet.lines.append(number)
        if header.aligned and len(cells) < len(headings):
            raise sheet.error(-1, f"it has {len(cells)} values, but {len(headings)} columns")
        if len(sheet.lines) > limits.MAX_TABLE_ROWS:
            raise sheet.error(-1, f"a table may have {limits.MAX_TABLE_ROWS} rows")
        if len(sheet.lines) * len(places) > _MOST_CELLS:
            raise sheet.error(-1, f"a table may have {_MOST_CELLS} values")
        # A decimal comma pushes values to the right, perhaps only into a column of remarks.
        spare = last_named + 1 if ends_known or len(cells) <= len(headings) else last_named
        if any(cells[spare:]):
            raise sheet.error(
                -1, "there are more values than columns; decimal commas need quotes or ;"
            )
        for name, index in places.items():
            sheet.columns[name].append(cells[index] if index < len(cells) else "")
    if not sheet.lines:
        raise InputError(f"{path}: there are no rows under the header")
    return sheet


def records(
    path: Path, lines: list[str], first: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows from lines[first] on that are not empty, each after its last line's number."""
    number = length = 0

    def feed() -> Iterator[str]:
        nonlocal number, length
        for number, line in enumerate(lines[first:], first + 1):  # noqa: B007
            # Quotes can join any number of lines into one row.
            if (length := length + len(line)) > MAX_LINE_LENGTH:
                raise csv.Error(f"the row has over {MAX_LINE_LENGTH} characters")
            yield "" if _COMMENT.match(line) else f"{line}\n"

    try:
        for cells in _rows(feed(), delimiter):
            length = 0
            if "".join(cells).strip():
                yield number, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}: line {number}: {error}") from None


def _rows(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    elif delimiter == "  ":
        lines, delimiter = (re.sub(_WIDE_GAP, "\t", line.strip()) for line in lines), "\t"
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _refuse_other_unit(path: Path, name: str, names: list[str], known: Collection[str]) -> None:
    """Stop at a heading such as phase_rad: passing over it could change the result."""
    stem = name.rpartition("_")[0] or name
    alike = [other for other in known if (other.rpartition("_")[0] or other) in (stem, name)]
    if name not in known and alike and not set(alike) & set(names):
        raise InputError(f"{path}: the column {name:.60} is unknown{suggest(name, alike)}")
