"""A table of patterns and what was read with each: our readings.csv, or a laboratory's."""

import hashlib
import re
from pathlib import Path

import numpy as np

from channel_node.sources.table import Measurements
from irs_link import limits
from irs_link.arrays import Codes, Complexes
from irs_link.errors import InputError
from irs_link.protocol.codebook import dac_words, outputs_of
from irs_link.scenario.settings import Scenario
from irsemu.inputs import codebook_rows
from irsemu.inputs.codebook import codes_of
from irsemu.inputs.sheet import Sheet, find_header, plain_name, read_under, table_lines

# A level that was received: not the one that was sent, nor a noise, an SNR or a loss.
_LEVEL = re.compile(
    r"(?!p?_?(tx|in|input|source)_|.*(noise|std|err|loss))"
    r"((.*_)?dbm|(.*(gain|s21|s12|mag|ampl|level|power).*_)?db)"
)
# Rows that differ in one of these are of different channels, and no repeats.
_CONDITION = re.compile(r"(.*_)?(freq|frequency|angle|theta|phi|azimuth|elevation|distance)(_.*)?")
_PHASE = re.compile(r"(s21_)?phase_(deg|rad)")
_PART = re.compile(r"(s21_)?(re|real|im|imag)(_\d+){0,2}")
_GROUP = re.compile(r"[a-z_]+\d+")


def read_measurements(path: Path, scenario: Scenario) -> Measurements:
    sheet = _sheet(path)
    codes = _codes(sheet, scenario)
    words = dac_words(codes, scenario.dac_knots()) if scenario.dac.bits else codes
    gains, has_phase = _gains(sheet, scenario)
    outputs = outputs_of(codes, words, scenario.irs.states)
    return Measurements(outputs, gains, has_phase, hashlib.sha256(path.read_bytes()).hexdigest())


def measured_codebook(path: Path, scenario: Scenario) -> tuple[Codes, int]:
    """Return each of a table's patterns once, [patterns, G], and the most rows that one has.

    A log's control is left out.
    """
    sheet = _sheet(path)
    codes = _codes(sheet, scenario)
    roles = np.array(sheet.columns.get("codeword", [""] * len(codes)))
    if (roles != "rest").any():
        codes = codes[roles != "rest"]
    _, first_rows, counts = np.unique(codes, axis=0, return_index=True, return_counts=True)
    if len(counts) > (most := min(limits.MAX_SIZE, limits.MAX_BLOCK_ENTRIES // codes.shape[1])):
        raise InputError(
            f"{path}: it has {len(counts)} patterns, and a sweep may have {most}. "
            "Give some of them as --codebook, or give a --scheme"
        )
    return codes[np.sort(first_rows)], int(counts.max())


def _is_reading(name: str) -> bool:
    return any(form.fullmatch(name) for form in (_LEVEL, _PHASE, _PART))


def _is_known(heading: str) -> bool:
    name = plain_name(heading)
    is_pattern = codebook_rows.PATTERN_HEADING.fullmatch(name) or _GROUP.fullmatch(name)
    return bool(is_pattern) or _is_reading(name)


def _sheet(path: Path) -> Sheet:
    lines = table_lines(path)
    if (header := find_header(lines, _is_known)) is None:
        raise InputError(
            f"{path}: found no header. A table of readings needs a column pattern, or one for each "
            "group, and a column power_dbm or gain_db"
        )
    names = [plain_name(heading) for heading in header.headings]
    if "phase" in names:
        raise InputError(f"{path}: name the column phase phase_deg or phase_rad, to give its unit")
    conditions = [name for name in names if _CONDITION.fullmatch(name) and not _is_known(name)]
    kept = [name if _is_known(name) or name in ("codeword", *conditions) else "" for name in names]
    sheet = read_under(path, lines, header, kept)
    for name in conditions:
        for row, text in enumerate(cells := sheet.columns[name]):
            if text != cells[0]:
                raise sheet.error(
                    row,
                    f"{name} changes, and a table is of one channel. Keep the rows of one value, "
                    "or if it is the reading's phase, name it phase_deg",
                )
    return sheet


def _codes(sheet: Sheet, scenario: Scenario) -> Codes:
    """Return each row's pattern, [rows, G]. Numbers without a unit are a driver's outputs."""
    names = [name for name in sheet.columns if codebook_rows.PATTERN_HEADING.fullmatch(name)][:1]
    names = names or [n for n in sheet.columns if _GROUP.fullmatch(n) and not _is_reading(n)]
    if not names:
        raise InputError(f"{sheet.path}: it has no column pattern, nor one for each group")
    rows: list[codebook_rows.Row] = []
    for at, line in enumerate(sheet.lines):
        cells = [word for name in names for word in codebook_rows.words(sheet.columns[name][at])]
        if not cells or (rows and len(cells) != len(rows[0].cells)):
            raise sheet.error(at, "the pattern is empty, or not as long as those above")
        rows.append(codebook_rows.Row(line, cells))
    values, unit = codebook_rows.values_of(sheet.path, names, rows, scenario)
    if unit != "hex" and values.shape[1] == 1 < scenario.irs.groups and scenario.irs.states:
        raise sheet.error(0, "if these digits are hex, name the column pattern_hex or write 0x")
    return codes_of(
        values, scenario, "state" if unit == "hex" else unit or "output", str(sheet.path)
    )


def _gains(sheet: Sheet, scenario: Scenario) -> tuple[Complexes, bool]:
    """Return h_eff [rows, sub-bands·antennas], and whether it has a phase."""
    _, subbands, antennas = scenario.h_eff_shape
    if parts := [name for name in sheet.columns if _PART.fullmatch(name)]:
        gains = _complex_gains(sheet, parts)
    else:
        gains = _levels(sheet, scenario)
        if not (phase := _only(sheet, [name for name in sheet.columns if _PHASE.fullmatch(name)])):
            return np.pad(gains, ((0, 0), (0, antennas - 1))), False
        angles = sheet.numbers([phase])
        gains = gains * np.exp(1j * (angles if phase.endswith("rad") else np.radians(angles)))
    # Without a second number, a column's is of the antenna, or else of one antenna's sub-band.
    measured = len({name.split("_")[-2] for name in parts if re.search(r"_\d+_\d+$", name)})
    if (measured := measured or (gains.shape[1] if antennas == 1 < subbands else 1)) != subbands:
        raise InputError(
            f"{sheet.path}: it has gains for {measured} sub-bands, but radio.subbands is "
            f"{subbands}. Their columns are real_S_A and imag_S_A, for sub-band S and antenna A"
        )
    if gains.shape[1] != subbands * antennas:
        found = gains.shape[1] // subbands
        raise InputError(
            f"{sheet.path}: it has gains for {found} antennas, but bs.antennas is "
            f"{antennas}. Set bs.antennas = {found}"
        )
    return gains, True


def _complex_gains(sheet: Sheet, parts: list[str]) -> Complexes:
    real = [name for name in parts if "re" in name]
    real.sort(key=lambda name: [*map(int, re.findall(r"_(\d+)", name))])
    imaginary = [name.replace("real", "imag").replace("re", "im") for name in real]
    if set(parts) != {*real, *imaginary}:
        raise InputError(f"{sheet.path}: the columns {', '.join(parts[:8])} are not in pairs")
    gains = sheet.numbers(real) + 1j * sheet.numbers(imaginary)
    for row in np.flatnonzero((abs(gains) >= 1e9).any(axis=1))[:1]:
        raise sheet.error(row, "a gain of 10⁹ or more is a failed reading. Take the row out")
    return gains


def _levels(sheet: Sheet, scenario: Scenario) -> Complexes:
    """Return the gains' magnitudes, [rows, 1]."""
    names = [name for name in sheet.columns if _LEVEL.fullmatch(name)]
    if not (name := _only(sheet, [n for n in names if n in ("power_dbm", "gain_db")] or names)):
        raise InputError(
            f"{sheet.path}: it has no readings. Name their column power_dbm or gain_db, "
            "or give real and imag"
        )
    levels_db = sheet.numbers([name])
    for row in np.flatnonzero((levels_db < -300) | (levels_db > 200))[:1]:
        raise sheet.error(row, f"{name}: {levels_db[row, 0]:g} is not from −300 to 200")
    sent_db = scenario.radio.tx_power_dbm if name.endswith("dbm") else 0
    return np.asarray(10 ** ((levels_db - sent_db) / 20), complex)


def _only(sheet: Sheet, names: list[str]) -> str | None:
    if len(names) > 1:
        raise InputError(
            f"{sheet.path}: the reading could be {names[0]} or {names[1]}. Take one of them out"
        )
    return names[0] if names else None
