"""A block's three links as matrices, and the channel that they make with a cell."""

from typing import NamedTuple

import numpy as np

from channel_node.sources.blocks import AtomChannel, LinearChannel, Links, PathChannel
from irs_link.arrays import Array, Complexes, Floats
from irs_link.scenario import geometry
from irs_link.scenario.cell import Cell
from irs_link.scenario.sections import Irs
from irs_link.scenario.settings import Scenario


class Matrices(NamedTuple):
    """One block of a batch.

    `ue_bs` is [lanes, users, sub-bands, antennas], `ue_irs` [lanes, users, sub-bands, atoms, paths]
    and `irs_bs` [lanes, sub-bands, atoms, antennas]. Γ is taken at `ue_irs_deg` [lanes, users,
    atoms or 1, paths].
    """

    ue_bs: Complexes
    ue_irs: Complexes
    ue_irs_deg: Floats
    irs_bs: Complexes

    def links(self) -> Links:
        return Links(self.ue_irs, self.ue_irs_deg, self.irs_bs.mT)

    def channel(self, scenario: Scenario, cell: Cell) -> LinearChannel:
        """Return the channel with a cell that was made for the sub-bands."""
        irs, (lanes, users, subbands, _, paths) = scenario.irs, self.ue_irs.shape
        incident, onward = _by_group(irs, self.ue_irs), _by_group(irs, self.irs_bs)[:, None]
        if irs.cell_has_angles and self.ue_irs_deg.shape[2] > 1:
            # [lanes, users, sub-bands, G, a group's atoms, paths, antennas]
            cascade = incident[..., None] * onward[..., None, :]
            angles_deg = _by_group(irs, self.ue_irs_deg).reshape(lanes, users, irs.groups, -1)
            terms = cell.at_angles(angles_deg).swapaxes(2, 3)
            shape = lanes, users * subbands, irs.groups, -1
            cascade = cascade.reshape(*shape, scenario.bs.antennas)
            return AtomChannel(cell, self.ue_bs, cascade, terms.reshape(*shape, terms.shape[-1]))
        # A group's atoms have one Γ for each path, so they are summed once for all codewords.
        cascade = incident.mT @ onward
        if not irs.cell_has_angles and subbands == 1:
            by_lane = np.moveaxis(cascade.sum(axis=4), 3, 1).reshape(lanes, irs.groups, -1)
            return PathChannel(
                cell, self.ue_bs, by_lane, cell.at_angles(np.zeros((lanes, 1)))[:, 0]
            )
        terms = cell.at_angles(self.ue_irs_deg[:, :, 0])
        cascade = cascade.reshape(-1, irs.groups * paths, scenario.bs.antennas)
        return PathChannel(cell, self.ue_bs, cascade, terms.reshape(-1, *terms.shape[3:]))


def _by_group(irs: Irs, values: Array) -> Array:
    """[..., atoms, m] -> [..., G, a group's atoms, m]"""
    grouped = geometry.by_group(irs, values.reshape(-1, *values.shape[-2:]))
    return grouped.reshape(*values.shape[:-2], *grouped.shape[1:])
