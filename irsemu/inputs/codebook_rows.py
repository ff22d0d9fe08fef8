"""A codebook's file, brought to a row of numbers for each codeword."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irs_link import limits
from irs_link.arrays import Floats
from irs_link.errors import InputError, Unfit
from irs_link.scenario.sections import Irs
from irs_link.scenario.settings import Scenario
from irsemu.inputs import patterns
from irsemu.inputs.sheet import (
    Header,
    Sheet,
    are_numbers,
    is_comment,
    plain_name,
    read_under,
    records,
    split_aligned,
    split_line,
    table_lines,
)

PATTERN_HEADING = re.compile(r"(best_|hex_)?patterns?(_hex)?|hex")
# The first of these that any heading has counts, so "Code word 1" is a code, and "Voltage (mV)"
# is in millivolts.
_UNIT_HEADINGS = (
    re.compile(r"(?:^|_)(code|pf|state|deg|rad)s?\d*(?:$|_)"),
    re.compile(r"(?:^|_)(mv)\d*(?:$|_)"),
    re.compile(r"(?:^|_)(word|v(?=olt))(?:olt|oltage)?s?\d*(?:$|_)"),
    re.compile(r"_(v)\d*(?:$|_)"),
)
# A datasheet calls a DAC's word its code, and v may be short for "value".
_TWO_MEANINGS = re.compile(r"v_?\d*|.*dac.*code.*|.*code.*dac.*")
# What shows that a table's patterns are a driver's outputs.
_LOG_HEADINGS = frozenset(("time_utc", "gain_db", "power_dbm", "best_pattern"))


class Row(NamedTuple):
    line: int
    cells: list[str]


class Rows(NamedTuple):
    """`values` is [codewords, columns], in the `unit` that the file states, if it does.

    The unit "hex" is states from patterns.
    """

    values: Floats
    unit: str | None = None


def read_rows(
    path: Path, scenario: Scenario, given: str | None, bit_order: patterns.BitOrder
) -> Rows:
    """Read a matrix, a list of patterns, or a table with a column of them, such as readings.csv.

    `given` is the unit that the user has named.
    """
    lines, irs, is_log = table_lines(path), scenario.irs, False
    if header := _pattern_header(lines, irs):
        headings = [_pattern_heading(header.headings)]
        rows = _pattern_column(path, lines, header, irs)
        is_log = not _LOG_HEADINGS.isdisjoint(map(plain_name, header.headings))
    else:
        headings, rows = _matrix(path, lines, irs)
    if not rows:
        raise InputError(f"{path}: there are no rows of numbers")
    return values_of(path, headings, rows, scenario, given, bit_order, is_log)


def values_of(
    path: Path,
    headings: list[str],
    rows: list[Row],
    scenario: Scenario,
    given: str | None = None,
    bit_order: patterns.BitOrder = "msb-first",
    is_log: bool = False,
) -> Rows:
    """Turn rows of text into numbers. Those of a log are a driver's outputs."""
    irs = scenario.irs
    named = headings if len(headings) == len(rows[0].cells) else []
    forms = _UNIT_HEADINGS if given in (None, "word", "v", "mv", "output") else _UNIT_HEADINGS[:1]
    unit, places = _named_columns(path, named, forms)
    marked = [at for at, cell in enumerate(rows[0].cells) if patterns.is_marked(cell)]
    if len(marked) == 1 and len(places or rows[0].cells) != irs.groups:
        # A pattern may stand beside a name or a reading.
        unit, places = None, marked
    places = places or list(range(len(rows[0].cells)))
    rows = [Row(line, [cells[at] for at in places]) for line, cells in rows]
    says_hex = given == "hex" or (len(headings) == 1 and "hex" in headings[0].split("_"))
    if len(places) != irs.groups and unit in (None, "state") and _are_patterns(rows, irs, says_hex):
        return Rows(_states(path, rows, irs, bit_order), "hex")
    if scenario.dac.bits and named and all(_TWO_MEANINGS.fullmatch(named[at]) for at in places):
        if given is None:
            raise InputError(
                f"{path}: with a DAC, the heading {named[places[0]]} is ambiguous. Give --option "
                "unit= word or v for the DAC's own, or code or pf"
            )
        unit = None
    if is_log and given is None:
        unit = "output"
    # Without a DAC, a board's word is its code.
    return Rows(
        _numbers(path, rows, places), "output" if unit == "word" and not scenario.dac.bits else unit
    )


def _pattern_heading(headings: list[str]) -> str:
    return next(filter(PATTERN_HEADING.fullmatch, map(plain_name, headings[:100])), "")


def _pattern_header(lines: list[str], irs: Irs) -> Header | None:
    """Find a table in which one column of several has whole patterns."""
    for number, line in enumerate(lines[:200]):
        for delimiter in ",;\t|":
            headings = split_line(line.lstrip("#"), delimiter)
            if len(headings) < 2 or not (name := _pattern_heading(headings)):
                continue
            below = next(filter(_has_values, islice(lines, number + 1, None)), "")
            names, cells = list(map(plain_name, headings)), split_line(below, delimiter)
            has_units = sum(bool(_UNIT_HEADINGS[0].search(text)) for text in names) == irs.groups
            # A remark may have the word too, and so may the label beside a column for each group.
            if has_units or (below and len(cells) != len(headings) and "time_utc" not in names):
                continue
            pieces = words("".join(cells[names.index(name) :][:1]))
            is_listed = "time_utc" in headings or (len(pieces) > 1 and are_numbers(pieces))
            # Beside a column for each group, a single word is only a label.
            if is_listed or (irs.states and pieces and len(cells) < irs.groups):
                return Header(number + 1, delimiter, headings)
    return None


def _has_values(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not is_comment(line)


def words(pattern: str) -> list[str]:
    """Split a cell such as "[0, 1, 1]"."""
    return re.findall(r"[^\s,\[\]]+", pattern)


def _pattern_column(path: Path, lines: list[str], header: Header, irs: Irs) -> list[Row]:
    """Return a table's patterns. Of a log of readings, each comes once, and the control never."""
    name = _pattern_heading(header.headings)
    names = [
        text if text in (name, "codeword") else "" for text in map(plain_name, header.headings)
    ]
    sheet = read_under(path, lines, header, names)
    roles = sheet.columns.get("codeword", [""] * len(sheet.lines))
    is_log, seen = bool({"data", "rest"} & set(roles)), set[tuple[str, ...]]()
    rows: list[Row] = []
    for line, role, text in zip(sheet.lines, roles, sheet.columns[name], strict=True):
        row = Row(line, words(text))
        if not row.cells:
            raise InputError(f"{path}: line {line}: {name}: it is empty")
        if not is_log or (role != "rest" and tuple(row.cells) not in seen):
            seen.add(tuple(row.cells))
            _append(path, rows, row, irs.groups)
    return rows


def _matrix(path: Path, lines: list[str], irs: Irs) -> tuple[list[str], list[Row]]:
    """Return the last line of titles or headings, and the rows."""
    last = re.sub(r'"[^"]*"', "0", next(filter(_has_values, reversed(lines)), "")).strip()
    # Commas may be decimal ones, so any other mark that the last line has comes first.
    is_spaced = re.search(r"\d +[-+.\d]", last) or (" " in last and "," not in last)
    delimiter = next((mark for mark in ";\t|" if mark in last), " " if is_spaced else ",")
    last_width = len(last.strip(delimiter).split(None if delimiter == " " else delimiter))
    headings, rows = list[str](), list[Row]()
    for line, cells in records(path, lines, 0, delimiter):
        while not cells[-1]:
            cells.pop()
        # Under the heading of a list of patterns, even a damaged one is no title.
        is_listing = irs.states and last_width == len(headings) == 1 and _pattern_heading(headings)
        if not rows and not is_listing:
            aligned = split_aligned(lines[line - 1], last_width) if delimiter == " " else []
            names = aligned if len(aligned) > 1 else cells
            if _are_headings(names, irs, last_width):
                headings = list(map(plain_name, names))
                continue
        _append(path, rows, Row(line, cells), irs.groups)
    return headings, rows


def _are_headings(cells: list[str], irs: Irs, last_width: int) -> bool:
    if any(patterns.is_marked(cell) or cell.casefold() in ("nan", "inf") for cell in cells):
        return False
    if irs.states and any(_is_pattern(text, irs) for text in (cells[0], " ".join(cells))):
        return False
    # Where patterns are listed, 00ff is one of them, and so is the mistyped 00fg.
    is_like_hex = all(re.fullmatch(r"(?i)'?(\d\w*|[\da-f_]+h?)", cell) for cell in cells)
    if irs.states and is_like_hex and len(cells) == last_width != irs.groups:
        return False
    return all(re.search(r"[^\W\d_eE]", cell) for cell in cells)


def _is_pattern(text: str, irs: Irs) -> bool:
    # A short word, such as a or b1, is likelier to be a heading.
    try:
        return len(text) >= 4 and bool(patterns.states_of(text, irs.groups, irs.states))
    except ValueError:
        return False


def _append(path: Path, rows: list[Row], row: Row, groups: int) -> None:
    """Add a row that is as long as the others, if there is room."""
    rows.append(row)
    line, cells = row
    if len(cells) != (width := len(rows[0].cells)):
        raise InputError(f"{path}: line {line}: it has {len(cells)} values, not {width} as above")
    if len(rows) > limits.MAX_SIZE:
        raise InputError(f"{path}: line {line}: a codebook may have {limits.MAX_SIZE} codewords")
    if len(rows) * max(len(cells), groups) > limits.MAX_BLOCK_ENTRIES:
        raise InputError(
            f"{path}: line {line}: a codebook may have {limits.MAX_BLOCK_ENTRIES} values in all"
        )


def _named_columns(
    path: Path, headings: list[str], forms: Sequence[re.Pattern[str]]
) -> tuple[str | None, list[int]]:
    """Return the headings' unit, and the columns that have values, in the groups' order."""
    units: dict[int, str] = {}
    for form in forms:
        if units := {at: hit[1] for at, text in enumerate(headings) if (hit := form.search(text))}:
            break
    if len(named := sorted(set(units.values()))) > 1:
        raise InputError(f"{path}: its values cannot be in both {' and '.join(named)}")
    # Beside columns with a unit, the others are remarks. Headings may number the groups.
    places = list(units or range(len(headings)))
    numbers = {at: re.findall(r"\d{1,9}", headings[at]) for at in places}
    if all(len(found) == 1 for found in numbers.values()):
        places.sort(key=lambda at: int(numbers[at][0]))
    return named[0] if named else None, places


def _are_patterns(rows: list[Row], irs: Irs, says_hex: bool) -> bool:
    """Whether rows that do not have a value for each group are patterns, and not decimals."""
    if says_hex or any(map(patterns.is_marked, rows[0].cells)):
        return True
    if not irs.states:
        return False
    texts = ["".join(row.cells).casefold().lstrip("'") for row in rows]
    is_binary = re.fullmatch("[01_]+", texts[0]) and len(rows[0].cells[0]) > 1
    if is_binary and len(texts[0].replace("_", "")) == irs.groups * patterns.bits_of(irs.states):
        return True
    # The e of 1.0e+00 is no sign of hex.
    return any(re.fullmatch(r"[\d_]*[a-f][\da-f_]*h?", text) for text in texts)


def _states(path: Path, rows: list[Row], irs: Irs, bit_order: patterns.BitOrder) -> Floats:
    if not irs.states:
        raise Unfit(
            f"{path}: line {rows[0].line}: a pattern in hex or binary needs an irs.cell with "
            f"states. For this cell, give a value for each of the {irs.groups} groups"
        )
    texts = patterns.with_leading_zeros(
        [" ".join(row.cells) for row in rows], irs.groups, irs.states
    )
    states = []
    for row, text in zip(rows, texts, strict=True):
        try:
            states.append(patterns.states_of(text, irs.groups, irs.states, bit_order))
        except ValueError as error:
            raise Unfit(f"{path}: line {row.line}: {error}") from None
    return np.array(states, float)


def _numbers(path: Path, rows: list[Row], places: list[int]) -> Floats:
    columns = zip(*(map(_decimal, row.cells) for row in rows), strict=True)
    named = {f"column {at + 1}": list(cells) for at, cells in zip(places, columns, strict=True)}
    return Sheet(path, [row.line for row in rows], named).numbers(list(named))


def _decimal(cell: str) -> str:
    is_hex = len(cell) < 20 and not cell.isdigit() and patterns.is_marked(cell)
    number = patterns.hex_number(cell) if is_hex else None
    return cell if number is None else str(number)
