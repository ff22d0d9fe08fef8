"""The cell file."""

from pathlib import Path

import numpy as np

from irs_link.dac import BIAS_COLUMNS
from irs_link.tables import CIRCUIT_COLUMNS, Table
from irsemu.inputs.sheet import read_sheet


def read_cell(path: Path) -> Table:
    """Read a circuit table, sorted by angle."""
    values = read_sheet(path, CIRCUIT_COLUMNS).numbers(CIRCUIT_COLUMNS)
    return Table(columns=CIRCUIT_COLUMNS, rows=np.unique(values, axis=0).tolist())


def read_bias(path: Path) -> Table:
    """Read a varactor's measured curve, sorted by voltage."""
    values = read_sheet(path, BIAS_COLUMNS).numbers(BIAS_COLUMNS)
    return Table(columns=BIAS_COLUMNS, rows=np.unique(values, axis=0).tolist())
