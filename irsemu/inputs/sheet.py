"""CSV as spreadsheets and instruments write it."""

import csv
import operator
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irs_link import limits
from irs_link.arrays import Floats
from irs_link.errors import InputError
from irs_link.model import suggest
from irs_link.scenario.tables import Table
from irsemu.inputs.text import MAX_LINE_LENGTH, read_lines

if TYPE_CHECKING:
    from _csv import Reader

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# Sums and differences of numbers up to this are still finite.
_LARGEST = 1e300
# A spreadsheet's errors, such as #N/A and #DIV/0!, or ### for a narrow column, are not comments.
_COMMENT = re.compile(r'[" ]*#(?![A-Z/0]+[!?]|N/?[AVD]\b|[A-Z/0]*"?[,;\t|]|#+"?[,;\t|])')
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Sheet:
    """A file's columns as text under their names, and the line number of each row."""

    path: Path
    lines: list[int]
    columns: dict[str, list[str]]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}: {cause}")

    def numbers(self, names: Sequence[str]) -> Floats:
        """Return these columns, [rows, names]. Decimal commas are read where they are certain."""
        if missing := [name for name in names if name not in self.columns]:
            raise InputError(f"{self.path}: the column {missing[0]} is missing")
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

    def table(self, names: tuple[str, ...], values: Floats, by: Sequence[int] = ()) -> Table:
        """Return `values` [rows, names] as a table, sorted `by` columns that identify a row."""
        if by:
            order = np.lexsort(values[:, list(reversed(by))].T)
            values = values[order]
            again = ~np.diff(values[:, list(by)], axis=0).any(axis=1)
            for at in np.flatnonzero(again & np.diff(values, axis=0).any(axis=1))[:1]:
                same = " and ".join(names[column] for column in by)
                cause = f"line {self.lines[order[at]]} has the same {same}, but other values"
                raise self.error(order[at + 1], cause)
            values = values[np.append(True, ~again)]
        return Table(columns=names, rows=values.tolist())


def plain_name(heading: str) -> str:
    """Turn a heading such as "Angle (°)" into angle_deg."""
    heading = heading.lower().replace("°", " deg").replace("ω", "ohm")
    return re.sub(r"[\W_]+", "_", heading).strip("_").replace("degrees", "deg")


def read_sheet(path: Path, known: Collection[str], aliases: Mapping[str, str] = {}) -> Sheet:
    """Read the table under the first line that has two or more of the `known` column names.

    Titles above it, empty rows, lines that begin with # and other columns are passed over.
    """
    row_limit = f"a table may have {limits.MAX_TABLE_ROWS} rows"
    lines = read_lines(path, f"; {row_limit}")
    header_at, delimiter, header = _find_header(path, lines, known, aliases)
    for name in header:
        if name in known and header.count(name) > 1:
            raise InputError(f"{path}: line {header_at + 1}: the column {name} comes twice")
    last_named = max(index for index, name in enumerate(header) if name)
    places = {name: index for index, name in enumerate(header) if name in known}
    sheet = Sheet(path, [], {name: [] for name in places})
    for number, cells in _records(path, lines, header_at + 1, delimiter):
        names = (aliases.get(name, name) for name in map(plain_name, cells))
        if len(cells) == len(header) and all(map(operator.eq, names, header)):
            continue
        sheet.lines.append(number)
        if len(sheet.lines) > limits.MAX_TABLE_ROWS:
            raise sheet.error(-1, row_limit)
        # A decimal comma pushes values to the right, perhaps only into a column of remarks.
        spare = last_named + (header[last_named] in known or len(cells) <= len(header))
        if any(cells[spare:]):
            raise sheet.error(
                -1, "there are more values than columns; decimal commas need quotes or ;"
            )
        for name, index in places.items():
            sheet.columns[name].append(cells[index] if index < len(cells) else "")
    if not sheet.lines:
        raise InputError(f"{path}: there are no rows under the header")
    return sheet


def read_matrix(path: Path) -> tuple[list[str], Sheet]:
    """Read rows of one length. Returns their headings, if any, and the numbered columns."""
    lines = read_lines(path)
    sample = [line for line in lines if line.strip() and not _COMMENT.match(line)][-1:] or [""]
    # Commas may be decimal ones, so any other mark that the last line has comes first.
    bare = re.sub(r'"[^"]*"', "0", sample[0]).strip()
    delimiter = next(
        (d for d in ";\t|" if d in bare), " " if re.search(r"\d +[-+.\d]", bare) else ","
    )
    headings: list[str] = []
    sheet = Sheet(path, [], {})
    for number, cells in _records(path, lines, 0, delimiter):
        while not cells[-1]:
            cells.pop()
        if not sheet.lines and all(re.search(r"[^\W\d_eE]", cell) for cell in cells):
            headings = [plain_name(cell) for cell in cells]
            continue
        sheet.lines.append(number)
        if len(sheet.lines) > limits.MAX_SIZE or len(cells) > limits.MAX_GROUPS:
            raise sheet.error(
                -1, f"there may be {limits.MAX_SIZE} rows of {limits.MAX_GROUPS} values"
            )
        if sheet.columns and len(cells) != len(sheet.columns):
            raise sheet.error(-1, f"it has {len(cells)} values, not {len(sheet.columns)} as above")
        for index, cell in enumerate(cells, 1):
            sheet.columns.setdefault(f"column {index}", []).append(cell)
    if not sheet.lines:
        raise InputError(f"{path}: there are no rows of numbers")
    return headings * (len(headings) == len(sheet.columns)), sheet


def _records(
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
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(
    path: Path, lines: list[str], known: Collection[str], aliases: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:200]):
        for delimiter in ",;\t| ":
            cells = next(_rows([line[:10_000].lstrip("#")], delimiter), [])
            names = [aliases.get(name, name) for name in map(plain_name, cells)]
            recognised = sum(name in known for name in names)
            # A comment or a title may well mention two columns.
            prose = delimiter == " " or line.startswith("#")
            if recognised >= (max(3, len(names)) if prose else 2):
                for name in names:
                    _refuse_other_unit(path, name, names, known)
                return number, delimiter, names
    raise InputError(f"{path}: found no header. The columns known here are {', '.join(known)}")


def _refuse_other_unit(path: Path, name: str, names: list[str], known: Collection[str]) -> None:
    """Stop at a heading such as phase_rad: passing over it could change the result."""
    stem = name.rpartition("_")[0] or name
    alike = [other for other in known if (other.rpartition("_")[0] or other) in (stem, name)]
    if name not in known and alike and not set(alike) & set(names):
        raise InputError(f"{path}: the column {name:.60} is unknown{suggest(name, alike)}")
