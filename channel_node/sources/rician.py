"""The textbook's channel: on each link, a line of sight plus independent Rayleigh entries.

The line of sight has the true distance between its two ends, so the near field is right.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from channel_node.sources.blocks import AtomChannel, BlockChannel, Links, PathChannel
from channel_node.sources.fading import aperture
from channel_node.sources.users import points_m, walk
from irs_link.arrays import Complexes, Floats, Ints, phasors
from irs_link.protocol.threefry import Draws, Purpose, to_gaussian
from irs_link.scenario import geometry
from irs_link.scenario.cell import Cell
from irs_link.scenario.settings import Scenario

# Of two ends that coincide, which gets a note.
_LEAST_WAVELENGTHS = 1e-3


class Matrices(NamedTuple):
    """One block. `ue_bs` is [lanes, users, antennas] and `irs_bs` [lanes, atoms, antennas].

    `ue_irs` is [lanes, users, atoms], and so are the angles of its lines of sight, `ue_irs_deg`.
    """

    ue_bs: Complexes
    ue_irs: Complexes
    ue_irs_deg: Floats
    irs_bs: Complexes

    def links(self) -> Links:
        """Return those of the first lane."""
        return Links(self.ue_irs[0, ..., None], self.ue_irs_deg[0, ..., None], self.irs_bs[0].T)


@dataclass
class _Link:
    """A link's entries are amplitude·(√K·exp(−2πj·d/λ) + g)/√(K + 1), where g fades."""

    k_factor: float
    amplitude_at_1_m: float
    exponent: float
    draws: Draws
    # The line of sight, the amplitude of the scattering, and g.
    _sight: Complexes = field(init=False)
    _spread: Floats = field(init=False)
    _faded: Complexes = field(init=False)

    def place(self, distance_m: Floats, wavelength_m: float, gain: Floats | float) -> None:
        distance_m = np.maximum(distance_m, _LEAST_WAVELENGTHS * wavelength_m)
        self._spread = gain * self.amplitude_at_1_m * distance_m ** (-self.exponent / 2)
        self._spread /= np.sqrt(self.k_factor + 1)
        turns = distance_m / -wavelength_m
        self._sight = self._spread * np.sqrt(self.k_factor) * phasors(turns - np.rint(turns))

    def at(self, block: int, rho: float) -> Complexes:
        """Move on to a block, and return the entries, [lanes, ...]."""
        fresh = self.draws.at(block).reshape(-1, *self._sight.shape[1:])
        self._faded = rho * self._faded + np.sqrt(1 - rho * rho) * fresh if block else fresh
        return np.asarray(self._sight + self._spread * self._faded)


def matrices(scenario: Scenario, seed: int, episodes: Ints) -> Iterator[Matrices]:
    """Yield the links of `episodes` [lanes] in block 0, 1 and so on."""
    channel, irs, wavelength_m = scenario.channel, scenario.irs, scenario.radio.wavelength_m
    users, antennas_m = scenario.ue.count, geometry.antennas_m(scenario.bs, wavelength_m)

    def link(name: str, k_factor: float, purpose: Purpose, entries: int) -> _Link:
        amplitude = scenario.amplitude_at_1_m(getattr(channel, f"{name}_gain_db"))
        draws = Draws(seed, purpose, episodes, entries, to_gaussian)
        return _Link(k_factor, amplitude, getattr(channel, f"{name}_exponent"), draws)

    ue_bs = link("ue_bs", channel.ue_bs_k, Purpose.UE_BS_ENTRY, users * len(antennas_m))
    ue_irs = link("ue_irs", channel.ue_irs_k, Purpose.UE_IRS_ENTRY, users * irs.atoms)
    irs_bs = link("irs_bs", channel.rician_k, Purpose.IRS_BS_ENTRY, irs.atoms * len(antennas_m))
    distance_m, angle_deg = geometry.from_atoms(irs, wavelength_m, antennas_m[None])
    irs_bs.place(distance_m.mT, wavelength_m, _atom_gain(scenario, angle_deg.mT))
    start_m, step_m = walk(scenario, seed, episodes)
    rho = scenario.correlation
    for block in count():
        if block == 0 or scenario.ue.speed_kmh:
            users_m = points_m(scenario.ue, start_m + block * step_m)
            distance_m, angle_deg = geometry.from_atoms(irs, wavelength_m, users_m)
            ue_irs.place(distance_m, wavelength_m, _atom_gain(scenario, angle_deg))
            distance_m = np.linalg.norm(users_m[:, :, None] - antennas_m, axis=-1)
            ue_bs.place(distance_m, wavelength_m, float(channel.direct_link))
        yield Matrices(
            ue_bs.at(block, rho), ue_irs.at(block, rho), angle_deg, irs_bs.at(block, rho)
        )


def _atom_gain(scenario: Scenario, angle_deg: Floats) -> Floats:
    """Return an atom's amplitude gain. Nothing passes through its back."""
    is_in_front = abs(angle_deg) < 90
    if not scenario.irs.aperture_gain:
        return np.asarray(is_in_front, float)
    return np.asarray(is_in_front * aperture(scenario, np.cos(np.radians(angle_deg))))


def channel_of(scenario: Scenario, cell: Cell, block: Matrices) -> BlockChannel:
    """Return a block's channel."""
    irs, direct, lanes = scenario.irs, block.ue_bs[:, :, None], len(block.ue_bs)
    # [lanes, G, a group's atoms, users or antennas]
    incident, onward = (geometry.by_group(irs, at) for at in (block.ue_irs.mT, block.irs_bs))
    if not irs.cell_has_angles:
        # A group's atoms then have one Γ, so they are summed once for all codewords.
        cascade = (incident.mT @ onward).reshape(lanes, irs.groups, -1)
        return PathChannel(cell, direct, cascade, cell.at_angles(np.zeros((lanes, 1))))
    cascade = np.moveaxis(incident, -1, 1)[..., None] * onward[:, None]
    angles_deg = np.moveaxis(geometry.by_group(irs, block.ue_irs_deg.mT), -1, 1)
    return AtomChannel(cell, direct, cascade, cell.at_angles(angles_deg))
