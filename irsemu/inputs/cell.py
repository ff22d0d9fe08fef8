"""The cell's file, as circuit elements or as measured Γ, and the varactor's."""

import logging
from pathlib import Path

import numpy as np

from irs_link.arrays import Complexes, Floats
from irs_link.errors import InputError
from irs_link.scenario.dac import BIAS_COLUMNS
from irs_link.scenario.tables import (
    CIRCUIT_COLUMNS,
    MEASURED_COLUMNS,
    STATE_COLUMNS,
    Table,
    check_cell,
)
from irsemu.inputs.sheet import Sheet, read_sheet

log = logging.getLogger("irsemu")

_POLAR = ("magnitude", "magnitude_db", "phase_deg", "phase_rad")
_ALIASES = {
    "c_pf": "capacitance_pf",
    "theta_deg": "angle_deg",
    "incident_angle_deg": "angle_deg",
    "re": "real",
    "im": "imag",
    "imaginary": "imag",
    "gamma_real": "real",
    "gamma_imag": "imag",
    "mag": "magnitude",
    "magnitude_linear": "magnitude",
    "mag_db": "magnitude_db",
}


def read_cell(path: Path) -> Table:
    """Read any kind of cell file. Rows come out sorted by angle, then capacitance or state."""
    sheet = read_sheet(
        path, dict.fromkeys((*MEASURED_COLUMNS, *_POLAR, *CIRCUIT_COLUMNS, "state")), _ALIASES
    )
    if set(CIRCUIT_COLUMNS[1:]) & set(sheet.columns):
        table = sheet.table(CIRCUIT_COLUMNS, sheet.numbers(CIRCUIT_COLUMNS), [0])
    else:
        by_state = "state" in sheet.columns and "capacitance_pf" not in sheet.columns
        names = STATE_COLUMNS if by_state else MEASURED_COLUMNS
        numbers = sheet.numbers(names[by_state : 1 + ("angle_deg" in sheet.columns)])
        settings = _states(sheet) if by_state else numbers[:, 0]
        angles_deg = numbers[:, -1] if "angle_deg" in sheet.columns else np.zeros(len(numbers))
        gamma = read_complex(sheet, ("real", "imag"), "magnitude", "magnitude_db")
        values = np.column_stack((settings, angles_deg, gamma.real, gamma.imag))
        table = sheet.table(names, values, [1, 0])
        warn_of_gain(gamma, str(path))
    try:
        check_cell(table)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def _states(sheet: Sheet) -> Floats:
    """Count the states from 0: in their numbers' order, or as their names first appear."""
    labels = [" ".join(label.casefold().split()) for label in sheet.columns["state"]]
    for row, label in enumerate(labels):
        if label in ("", "total", "sum", "mean", "average") or label.startswith("#"):
            raise sheet.error(row, "state: it is empty, or a spreadsheet's error or summary")
    try:
        return np.unique(sheet.numbers(["state"]), return_inverse=True)[1].ravel().astype(float)
    except InputError:
        order = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        return np.array([order[label] for label in labels], float)


def read_complex(sheet: Sheet, parts: tuple[str, str], linear: str, decibels: str) -> Complexes:
    """Return a complex column, given as two parts or as a magnitude and a phase: [rows].

    Where a file has several forms, they must agree.
    """
    forms = []
    if set(parts) & set(sheet.columns):
        forms.append(sheet.numbers(parts) @ np.array([1, 1j]))
    for size in (name for name in (linear, decibels) if name in sheet.columns):
        phase = "phase_rad" if "phase_rad" in sheet.columns else "phase_deg"
        if forms and phase not in sheet.columns:
            continue
        sizes, phases = sheet.numbers([size, phase]).T
        if size == linear and sizes.min() < 0:
            raise sheet.error(
                int(sizes.argmin()), f"{linear} is negative; in dB, call it {decibels}"
            )
        if size == decibels and sizes.max() > 200:
            raise sheet.error(int(sizes.argmax()), f"{decibels} is {sizes.max():g}")
        _warn_of_units(sheet.path, phase, phases)
        phases = np.radians(phases) if phase == "phase_deg" else phases
        forms.append((sizes if size == linear else 10 ** (sizes / 20)) * np.exp(1j * phases))
    if not forms:
        raise InputError(
            f"{sheet.path}: it needs the columns {parts[0]} and {parts[1]}, "
            f"or {linear} or {decibels} with phase_deg"
        )
    for form in forms[1:]:
        if (apart := abs(form - forms[0]) > 0.05 * abs(forms[0]).max()).any():
            raise sheet.error(int(apart.argmax()), "the columns give two different values")
    values: Complexes = forms[0]
    return values


def _warn_of_units(path: Path, name: str, phases: Floats) -> None:
    if name == "phase_deg" and np.ptp(phases) > 1 and abs(phases).max() <= 2 * np.pi:
        log.warning(
            "%s: every phase_deg is within ±2π. If they are radians, call it phase_rad", path
        )
    if name == "phase_rad" and abs(phases).max() > 30:
        log.warning(
            "%s: phase_rad reaches %g. If these are degrees, call it phase_deg",
            path,
            abs(phases).max(),
        )


def warn_of_gain(gamma: Complexes, source: str) -> None:
    """A passive cell cannot reflect more than it receives."""
    if (largest := float(abs(gamma).max())) > 1 + 1e-5:
        log.warning(
            "warning: %s: |Γ| > 1 in %d of %d rows, up to %.4g. It is used as it is; "
            "check the calibration, and whether magnitudes are linear or in dB",
            *(source, np.count_nonzero(abs(gamma) > 1 + 1e-5), gamma.size, largest),
        )


def read_bias(path: Path) -> Table:
    """Read a varactor's measured curve, sorted by voltage."""
    sheet = read_sheet(path, BIAS_COLUMNS, {"bias_v": "voltage_v", "c_pf": "capacitance_pf"})
    return sheet.table(BIAS_COLUMNS, sheet.numbers(BIAS_COLUMNS), [0])
