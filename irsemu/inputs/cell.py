"""The cell's file, as circuit elements or as measured Γ, and the varactor's."""

import re
from pathlib import Path

import numpy as np

from irs_link.errors import InputError, printable
from irs_link.scenario.dac import BIAS_COLUMNS, Varactor
from irs_link.scenario.sections import Radio
from irs_link.scenario.tables import CIRCUIT_COLUMNS, Table, check_cell, is_at
from irsemu.inputs import headings as h
from irsemu.inputs.columns import Columns
from irsemu.inputs.exports import read_export
from irsemu.inputs.sheet import Sheet, plain_name, stored_notes
from irsemu.inputs.sweeps import CONTROLS, cell_table, is_by_voltage, sweeps_of

# In a circuit, a capacitor this large is a short.
_SHORTED_PF = 1e9


def read_cell(
    path: Path, carrier_ghz: float = Radio().carrier_ghz, varactor: Varactor | None = None
) -> Table:
    """Read any kind of cell file. Rows come out sorted by angle, then capacitance or state."""
    return read_cell_by(path, carrier_ghz, varactor or Varactor())[0]


def read_cell_by(path: Path, carrier_ghz: float, varactor: Varactor) -> tuple[Table, bool]:
    """Return the cell, and whether it took the varactor's curve.

    A table that does not cover the carrier comes out at a frequency that it does cover, for the
    scenario to refuse.
    """
    sheet = read_export(path)
    if elements := _circuit_columns(sheet):
        return _circuit(sheet, elements), False
    columns = Columns(sheet)
    if not any(map(columns.has, CONTROLS)):
        raise columns.unclear("it has no capacitance_pf, voltage_v or state")
    sweeps = list(sweeps_of(columns))
    bands = [sweep.ghz for sweep in sweeps if sweep.ghz is not None]
    if bands:
        low_ghz, high_ghz = max(band[0] for band in bands), min(band[-1] for band in bands)
        if low_ghz <= 0 or not is_at(min(low_ghz, high_ghz), low_ghz):
            raise InputError(f"{path}: its sweeps have no frequency above 0 in common")
        carrier_ghz = float(min(max(carrier_ghz, low_ghz), max(low_ghz, high_ghz)))
    table = cell_table(sweeps, varactor, carrier_ghz, averages=False)
    notes = (*stored_notes(sheet), *table.notes)
    return table.model_copy(update={"notes": notes}), is_by_voltage(sweeps[0])


def _circuit_columns(sheet: Sheet) -> dict[str, str]:
    """Return the heading of each of a circuit's columns, if the table is one."""
    ours = {name.replace("_", ""): name for name in CIRCUIT_COLUMNS[1:]}
    keys = {name: re.sub("_|s$", "", plain_name(name)) for name in sheet.columns}
    found = {ours[key]: name for name, key in keys.items() if key in ours}
    # A datasheet's CT is a varactor's whole capacitance.
    return found if found.keys() - {"c_t_pf"} else {}


def _circuit(sheet: Sheet, elements: dict[str, str]) -> Table:
    columns, rows = Columns(sheet), len(sheet.lines)
    for name in CIRCUIT_COLUMNS[1:]:
        if name not in elements and name != "c_t_pf":
            raise InputError(f"{sheet.path}: the column {name} is missing")
    notes = stored_notes(sheet)
    if "c_t_pf" not in elements:
        if columns.has(h.CAPACITANCE):
            other = printable(columns.heading(h.CAPACITANCE), 60)
            raise InputError(f"{sheet.path}: the column {other} is unknown; did you mean c_t_pf?")
        notes.append("the circuit has no c_t_pf, so its top capacitor is taken as a short")
    given = dict(zip(elements, sheet.numbers(list(elements.values())).T, strict=True))
    given["angle_deg"] = columns.numbers(h.ANGLE)[:, 0] if columns.has(h.ANGLE) else np.zeros(rows)
    values = [given.get(name, np.full(rows, _SHORTED_PF)) for name in CIRCUIT_COLUMNS]
    table = sheet.table(CIRCUIT_COLUMNS, np.column_stack(values))
    try:
        check_cell(table)
    except ValueError as error:
        raise InputError(f"{sheet.path}: {error}") from None
    return table.model_copy(update={"notes": tuple(notes)})


def read_bias(path: Path) -> Table:
    """Read a varactor's measured curve, sorted by voltage."""
    columns = Columns(sheet := read_export(path))
    try:
        values = columns.numbers(h.VOLTAGE, h.CAPACITANCE)
    except InputError as error:
        # `cell import` does not read curves.
        raise InputError(str(error).partition(", or give `irsemu")[0]) from None
    return sheet.table(BIAS_COLUMNS, values)
