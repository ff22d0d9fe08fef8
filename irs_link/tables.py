"""Tables of numbers that travel inside a scenario."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from irs_link import limits
from irs_link.arrays import Floats
from irs_link.model import Model

CIRCUIT_COLUMNS = ("angle_deg", "l_t_nh", "c_t_pf", "r_t_ohm", "l_b_nh")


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


def check_cell(cell: Table, c_min_pf: float, c_max_pf: float) -> None:
    """Raise ValueError unless the table describes a meta-atom."""
    if cell.columns != CIRCUIT_COLUMNS:
        raise ValueError(f"irs.cell: the columns must be {', '.join(CIRCUIT_COLUMNS)}")
    values = cell.array()
    angles = values[:, 0]
    if angles[0] < 0 or angles[-1] > 90 or (np.diff(angles) <= 0).any():
        raise ValueError("irs.cell: angle_deg must lie from 0 to 90, each angle once")
    if (values < 0).any() or (values > 1e9).any() or (values[:, [2, 4]] < 1e-9).any():
        raise ValueError("irs.cell: no element may be negative, and c_t_pf and l_b_nh not zero")
