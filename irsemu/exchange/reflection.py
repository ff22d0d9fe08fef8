"""The cell's Γ, for a user's own program."""

import numpy as np
from numpy.typing import ArrayLike

from irs_link.arrays import Complexes, Floats
from irs_link.errors import InputError
from irs_link.model import shown
from irs_link.scenario.cell import cell_of
from irs_link.scenario.sections import DEFAULT
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import MEASURED_COLUMNS, Table, cell_angles_deg
from irsemu.inputs.scenario import ScenarioSource, load_scenario


def _numbers(values: ArrayLike, name: str, low: float, high: float, reason: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} should be real numbers, not {shown(values)}")
    slack = 1e-6 * max(abs(low), abs(high) if high < np.inf else 0)
    if (outside := ~((low - slack <= array) & (array <= high + slack))).any():
        raise InputError(f"{name} has {array[outside][0]:g}; {reason} {low:g} to {high:g}")
    return np.asarray(np.clip(array, low, high), np.float64)


def checked_capacitances_pf(scenario: Scenario, values: ArrayLike) -> Floats:
    """Refuse capacitances of which the cell says nothing."""
    irs = scenario.irs
    span_pf = irs.c_min_pf, irs.c_max_pf
    if isinstance(irs.cell, Table) and irs.cell.columns == MEASURED_COLUMNS:
        span_pf = irs.cell.array()[:, 0].min(), irs.cell.array()[:, 0].max()
    elif irs.cell != "ideal" and not irs.states:
        span_pf = 1e-6, np.inf
    return _numbers(values, "capacitance_pf", *span_pf, "the cell is known from")


def reflection(
    scenario: ScenarioSource,
    capacitance_pf: ArrayLike,
    angle_deg: ArrayLike,
    *,
    assumed: bool = False,
) -> Complexes:
    """Return the meta-atom's reflection coefficient Γ(C, θ), just as the channel uses it.

    Args:
        scenario: Gives the cell and the carrier. None is the paper's.
        capacitance_pf: C, of any shape. Of a cell with S states, state s is the s-th of S equal
            parts of the range from `irs.c_min_pf` to `irs.c_max_pf`.
        angle_deg: θ, from the surface's normal, of any shape that broadcasts with C.
        assumed: Whether to take `bs.assumed_cell` where there is one, as a scheme should.

    Returns:
        Γ, complex, in the broadcast shape.

    Raises:
        InputError: A value is outside what the cell's table covers.

    Examples:
        >>> irsemu.reflection(None, [[0.4], [2.7]], [0, 30, 60]).shape
        (2, 3)
    """
    resolved = load_scenario(scenario)
    if assumed and (told := resolved.bs.assumed_cell) is not None:
        resolved = load_scenario(resolved, {"irs.cell": None if told == DEFAULT else told})
    table, span_deg = resolved.irs.cell, (-90.0, 90.0)
    if isinstance(table, Table) and len(known := cell_angles_deg(table)) > 1:
        span_deg = known[0] if known[0] < 0 else -known[-1], known[-1]
    angles = _numbers(angle_deg, "angle_deg", *span_deg, "the cell is known from")
    capacitances = checked_capacitances_pf(resolved, capacitance_pf)
    try:
        np.broadcast_shapes(capacitances.shape, angles.shape)
    except ValueError:
        raise InputError(
            f"capacitance_pf {list(capacitances.shape)} and angle_deg {list(angles.shape)} do not "
            "broadcast. For a grid, give capacitance_pf[:, None]"
        ) from None
    return cell_of(resolved).each_gamma(capacitances, angles)[()]
