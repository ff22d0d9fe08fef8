"""The cell's Γ, for a user's own program."""

import numpy as np
from numpy.typing import ArrayLike

from channel_node.view import checked_capacitances_pf, checked_numbers
from irs_link.arrays import Complexes
from irs_link.errors import InputError
from irs_link.scenario.cell import cell_of
from irs_link.scenario.sections import DEFAULT
from irs_link.scenario.tables import Table, cell_angles_deg, sweeps_of_cell
from irsemu.inputs.scenario import ScenarioSource, load_scenario


def reflection(
    scenario: ScenarioSource,
    capacitance_pf: ArrayLike,
    angle_deg: ArrayLike,
    *,
    assumed: bool = False,
    frequency_ghz: float | None = None,
) -> Complexes:
    """Return the meta-atom's reflection coefficient Γ(C, θ), just as the channel uses it.

    Args:
        scenario: Gives the cell and the carrier. None is the paper's.
        capacitance_pf: C, of any shape. Of a cell with S states, state s is the s-th of S equal
            parts of the range from `irs.c_min_pf` to `irs.c_max_pf`.
        angle_deg: θ, from the surface's normal, of any shape that broadcasts with C.
        assumed: Whether to take `bs.assumed_cell` where there is one, as a scheme should.
        frequency_ghz: The carrier by default. A table without sweeps has one Γ at all frequencies.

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
    angles = checked_numbers(angle_deg, "angle_deg", *span_deg, "the cell is known from")
    capacitances = checked_capacitances_pf(resolved, capacitance_pf)
    try:
        np.broadcast_shapes(capacitances.shape, angles.shape)
    except ValueError:
        raise InputError(
            f"capacitance_pf {list(capacitances.shape)} and angle_deg {list(angles.shape)} do not "
            "broadcast. For a grid, give capacitance_pf[:, None]"
        ) from None
    ghz = None
    if frequency_ghz is not None:
        span_ghz = 1e-3, 1e4
        if isinstance(table, Table) and table.sweeps is not None:
            span_ghz = tuple(sweeps_of_cell(table)[0][[0, -1]])
        ghz = checked_numbers(frequency_ghz, "frequency_ghz", *span_ghz, "the cell is known from")
        if ghz.ndim:
            raise InputError("frequency_ghz should be one number")
    cell = cell_of(resolved, None if ghz is None else ghz[None])
    return cell.each_gamma(capacitances, angles)[..., 0][()]
