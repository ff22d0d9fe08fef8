"""The meta-atom's reflection coefficient Γ(C, θ)."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from irs_link.arrays import Array, Complexes, Floats
from irs_link.scenario import Scenario

FREE_SPACE_OHM = 376.73
DEFAULT_CELL = Path(__file__).with_name("default_cell.csv")


class Cell(ABC):
    """Γ in two steps, because a block's angles serve all of its codewords."""

    @abstractmethod
    def at_angles(self, angle_deg: Floats) -> Array:
        """Do the work that depends on |θ| alone: [..., paths] -> [..., terms, paths]."""

    @abstractmethod
    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        """Return Γ: [lanes, terms, paths] and [lanes, n] -> [lanes, n, paths]."""

    def gamma(self, capacitance_pf: Floats, angle_deg: Floats) -> Complexes:
        """Return Γ on a grid: [capacitances] and [angles] -> [capacitances, angles]."""
        terms = self.at_angles(np.abs(angle_deg)[None])
        grid: Complexes = self.reflect(terms, capacitance_pf[None])[0]
        return grid


class CircuitCell(Cell):
    """The paper's equivalent circuit, with elements interpolated linearly in |θ|.

    With B = jωL_B and S = R_T + jωL_T + 1/(jωC_T) + 1/(jωC),

        Z = B·S / (B + S),    Γ = (Z − Z_0) / (Z + Z_0).

    That is a Möbius map of 1/C, so it is evaluated as Γ = a + b / (1/C + c).
    `elements` [angles, 5] holds θ (deg), L_T (nH), C_T (pF), R_T (Ω) and L_B (nH).
    """

    def __init__(self, elements: Floats, carrier_ghz: float) -> None:
        self._elements = elements
        self._omega_ghz = 2 * np.pi * carrier_ghz

    def at_angles(self, angle_deg: Floats) -> Array:
        angles, *columns = self._elements.T
        l_t_nh, c_t_pf, r_t_ohm, l_b_nh = (np.interp(angle_deg, angles, c) for c in columns)
        ohm_pf = 1000 / (1j * self._omega_ghz)
        bottom = 1j * self._omega_ghz * l_b_nh
        top = r_t_ohm + 1j * self._omega_ghz * l_t_nh + ohm_pf / c_t_pf
        share = bottom / (bottom + FREE_SPACE_OHM)
        a = 2 * share - 1
        b = share * share * (-2 * FREE_SPACE_OHM / ohm_pf)
        c = (top + FREE_SPACE_OHM * share) / ohm_pf
        return np.stack((a, b, c), axis=-2)

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        gamma: Array = terms[:, 2:3] + (1 / capacitance_pf)[:, :, None]
        np.divide(terms[:, 1:2], gamma, out=gamma)
        gamma += terms[:, 0:1]
        return gamma


def cell_of(scenario: Scenario) -> Cell:
    """Return the scenario's cell."""
    table = scenario.irs.cell
    if table is None:
        elements = np.loadtxt(DEFAULT_CELL, delimiter=",", skiprows=3)
        return CircuitCell(elements, scenario.radio.carrier_ghz)
    return CircuitCell(table.array(), scenario.radio.carrier_ghz)
