"""Tables of numbers that travel inside a scenario."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from irs_link import limits
from irs_link.arrays import Floats
from irs_link.model import Model

CIRCUIT_COLUMNS = ("angle_deg", "l_t_nh", "c_t_pf", "r_t_ohm", "l_b_nh")
MEASURED_COLUMNS = ("capacitance_pf", "angle_deg", "real", "imag")
STATE_COLUMNS = ("state", "angle_deg", "real", "imag")

_MAX_CELL_ANGLES = 361


class Table(Model):
    """Named columns of finite numbers."""

    columns: Annotated[tuple[str, ...], Strict(False), Field(min_length=1, max_length=16)]
    rows: Annotated[
        tuple[Annotated[tuple[float, ...], Strict(False), Field(max_length=16)], ...],
        Strict(False),
        Field(min_length=1, max_length=limits.MAX_TABLE_ROWS),
    ]

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError(f"every row must have {len(self.columns)} values")
        return self

    def array(self) -> Floats:
        """Return the values, [rows, columns]."""
        return np.array(self.rows, np.float64)


def cell_angles_deg(cell: Table) -> Floats:
    """Return a cell's distinct angles, rising."""
    return np.unique(cell.array()[:, cell.columns.index("angle_deg")])


def state_count(cell: Table) -> int:
    """Return the states of a checked cell, whose last row is of its last state, or else 0."""
    return int(cell.rows[-1][0]) + 1 if cell.columns == STATE_COLUMNS else 0


def check_cell(cell: Table) -> None:
    """Raise ValueError unless the table describes a meta-atom."""
    if cell.columns not in (kinds := (CIRCUIT_COLUMNS, MEASURED_COLUMNS, STATE_COLUMNS)):
        raise ValueError(f"the columns must be {' or '.join(map(str, kinds))}")
    values, angles = cell.array(), cell_angles_deg(cell)
    if np.abs(angles).max() > 90 or len(angles) > _MAX_CELL_ANGLES:
        raise ValueError(f"there may be {_MAX_CELL_ANGLES} angles, within 90° of the normal")
    if cell.columns == CIRCUIT_COLUMNS:
        if (np.diff(values[:, 0]) <= 0).any():
            raise ValueError("angle_deg must rise from row to row")
        if (values < 0).any() or (values > 1e9).any() or (values[:, [2, 4]] < 1e-9).any():
            raise ValueError("no value may be negative or huge, and c_t_pf and l_b_nh not zero")
        return
    if cell.columns == STATE_COLUMNS:
        _check_states(values, angles)
        return
    if values[:, 0].min() <= 0 or np.abs(values).max() > 1e6:
        raise ValueError("capacitance_pf must be positive, and no value huge")
    for angle in angles:
        capacitances = values[values[:, 1] == angle, 0]
        if len(capacitances) < 2 or (np.diff(capacitances) <= 0).any():
            raise ValueError(f"at {angle:g}° it needs two or more capacitances, rising")


def _check_states(values: Floats, angles_deg: Floats) -> None:
    states = len(np.unique(values[:, 0]))
    if not 2 <= states <= limits.MAX_STATES or np.abs(values).max() > 1e6:
        raise ValueError(f"it needs 2 to {limits.MAX_STATES} states, and no huge value")
    for angle in angles_deg:
        if (found := np.count_nonzero(values[:, 1] == angle)) != states:
            raise ValueError(f"at {angle:g}° it has {found} of its {states} states")
    if (values[:, 0] != np.arange(len(values)) % states).any() or (np.diff(values[:, 1]) < 0).any():
        raise ValueError("rows must be sorted by angle, with the states counted from 0 at each")


def check_cover(cell: Table, range_pf: tuple[float, float], incident_deg: Floats) -> None:
    """Raise ValueError unless a cell spans these capacitances and, if it has several, angles."""
    angles, values = cell_angles_deg(cell), cell.array()
    for angle in angles if cell.columns == MEASURED_COLUMNS else ():
        low, high = values[values[:, 1] == angle, 0][[0, -1]]
        if low > range_pf[0] * (1 + 1e-6) or high < range_pf[1] * (1 - 1e-6):
            raise ValueError(
                f"at {angle:g}° it covers {low:.7g} to {high:.7g} pF, but irs.c_min_pf and "
                f"irs.c_max_pf span {range_pf[0]:g} to {range_pf[1]:g} pF"
            )
    needed = incident_deg if angles[0] < 0 else np.abs(incident_deg)
    if len(angles) > 1 and (needed.min() < angles[0] or needed.max() > angles[-1]):
        raise ValueError(
            f"it covers {angles[0]:g}° to {angles[-1]:g}°, but paths arrive from "
            f"{needed.min():.4g}° to {needed.max():.4g}°. Add angles, keep just one, "
            "or narrow channel.incident_deg"
        )
