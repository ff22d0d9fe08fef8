"""The meta-atom's reflection coefficient Γ(C, θ)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from irs_link.arrays import Array, Complexes, Floats, phasors
from irs_link.protocol.codebook import MAX_CODE
from irs_link.scenario.interpolation import interpolate
from irs_link.scenario.sections import IDEAL
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import CIRCUIT_COLUMNS, STATE_COLUMNS, Table

FREE_SPACE_OHM = 376.73
_DEGREES = np.arange(-90.0, 91.0)
DEFAULT_CELL = Path(__file__).with_name("default_cell.csv")


# [lanes, codewords, groups] in pF -> [lanes, codewords, antennas]
Summing = Callable[[Floats], Complexes]


class Cell(ABC):
    """Γ in two steps, because a block's angles serve all of its codewords."""

    @abstractmethod
    def at_angles(self, angle_deg: Floats) -> Array:
        """Do the work that depends on θ alone: [..., paths] -> [..., terms, paths]."""

    @abstractmethod
    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        """Return Γ: [lanes, terms, paths] and [lanes, n] -> [lanes, n, paths]."""

    def summing(self, terms: Array, direct: Complexes, cascade: Complexes) -> Summing:
        """Return the function direct + Σ Γ·cascade of one block, made ready for many codewords.

        `direct` is [lanes, antennas] and `cascade` [lanes, groups·paths, antennas].
        """

        def summed(capacitance_pf: Floats) -> Complexes:
            lanes, codewords, _ = capacitance_pf.shape
            gamma = self.reflect(terms, capacitance_pf.reshape(lanes, -1))
            return gamma.reshape(lanes, codewords, -1) @ cascade + direct[:, None]

        return summed

    def gamma(self, capacitance_pf: Floats, angle_deg: Floats) -> Complexes:
        """Return Γ on a grid: [capacitances] and [angles] -> [capacitances, angles]."""
        terms = self.at_angles(angle_deg[None])
        grid: Complexes = self.reflect(terms, capacitance_pf[None])[0]
        return grid

    def each_gamma(self, capacitance_pf: Floats, angle_deg: Floats) -> Complexes:
        """Return Γ of each pair, for arrays that broadcast."""
        capacitance_pf, angle_deg = np.broadcast_arrays(capacitance_pf, angle_deg)
        terms = self.at_angles(angle_deg.reshape(-1, 1))
        return self.reflect(terms, capacitance_pf.reshape(-1, 1)).reshape(angle_deg.shape)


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
        l_t_nh, c_t_pf, r_t_ohm, l_b_nh = (np.interp(abs(angle_deg), angles, c) for c in columns)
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

    def summing(self, terms: Array, direct: Complexes, cascade: Complexes) -> Summing:
        """Only 1/(1/C + c) = (d − je)/(d² + e²) is left for each codeword, and is done in reals."""
        (lanes, rows, antennas), paths = cascade.shape, terms.shape[-1]
        a, _, c = np.tile(terms, rows // paths).swapaxes(0, 1)[:, :, None]
        fixed = a @ cascade + direct[:, None]
        weights = cascade.reshape(lanes, -1, paths * antennas) * terms[:, 1:2].repeat(antennas, 2)
        parts, offset, e = weights.reshape(cascade.shape).view(np.float64), c.real.copy(), c.imag
        e, e_squared = e.copy(), e * e

        def summed(capacitance_pf: Floats) -> Complexes:
            d = (1 / capacitance_pf).repeat(paths, axis=2)
            d += offset
            scale = d * d
            scale += e_squared
            d *= np.reciprocal(scale, out=scale)
            scale *= e
            total: Complexes = (d @ parts).view(np.complex128) + fixed
            total -= 1j * (scale @ parts).view(np.complex128)
            return total

        return summed


class MeasuredCell(Cell):
    """A table of Γ, interpolated once onto a fine grid and then read bilinearly.

    `points` [rows, 4] holds C (pF), θ (deg) and Γ's two parts. A table with no negative angle
    is symmetric. Past its edges the last value holds.
    """

    _LEVELS = 1024

    def __init__(self, points: Floats) -> None:
        angles = np.unique(points[:, 1])
        # Resonances are sharp at small C, so the grid is even in log C.
        self._log_pf = np.log(np.geomspace(points[:, 0].min(), points[:, 0].max(), self._LEVELS))
        cuts = (points[points[:, 1] == angle] for angle in angles)
        by_angle = [
            interpolate(cut[:, 0], cut[:, 2:3] + 1j * cut[:, 3:], np.exp(self._log_pf))[:, 0]
            for cut in cuts
        ]
        wanted = _DEGREES if angles[0] < 0 else abs(_DEGREES)
        self._grid = interpolate(angles, np.array(by_angle), wanted).ravel()

    def at_angles(self, angle_deg: Floats) -> Array:
        return np.clip(angle_deg + 90, 0, 180 - 1e-9)[..., None, :]

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        low, high, last = self._log_pf[0], self._log_pf[-1], self._LEVELS - 1
        place = np.clip((np.log(capacitance_pf) - low) / (high - low) * last, 0, last - 1e-9)
        across, level = np.modf(place[:, :, None])
        along, row = np.modf(terms)
        corner = (row * self._LEVELS + level).astype(np.int64)
        near, far = (
            self._grid[at] * (1 - across) + self._grid[at + 1] * across
            for at in (corner, corner + self._LEVELS)
        )
        gamma: Complexes = near + (far - near) * along
        return gamma


class StateCell(Cell):
    """S states, of which code c is number ⌊c·S/65536⌋. Only the angle is interpolated.

    `points` [angles·S, 4] holds the state, θ (deg) and Γ's two parts, sorted by angle. Codes
    arrive as the capacitances that they stand for in `range_pf`, which mean nothing else here.
    """

    def __init__(self, points: Floats, range_pf: tuple[float, float]) -> None:
        angles = np.unique(points[:, 1])
        known = (points[:, 2] + 1j * points[:, 3]).reshape(len(angles), -1)
        # [degrees, S]
        self._grid = interpolate(angles, known, _DEGREES if angles[0] < 0 else abs(_DEGREES))
        self._c_min_pf, self._codes_per_pf = range_pf[0], MAX_CODE / (range_pf[1] - range_pf[0])

    def at_angles(self, angle_deg: Floats) -> Array:
        along, row = np.modf(np.clip(angle_deg + 90, 0, 180 - 1e-9))
        near, far = self._grid[row.astype(int)], self._grid[row.astype(int) + 1]
        return np.ascontiguousarray((near + (far - near) * along[..., None]).mT)

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        lanes, states, paths = terms.shape
        codes = np.rint((capacitance_pf - self._c_min_pf) * self._codes_per_pf).astype(np.int64)
        rows = (codes * states >> 16) + states * np.arange(lanes)[:, None]
        gamma: Complexes = terms.reshape(-1, paths).take(rows, axis=0)
        return gamma


class IdealCell(Cell):
    """No loss, and a phase that falls evenly from 180° at C_min to −180° at C_max, at any angle."""

    def __init__(self, c_min_pf: float, c_max_pf: float) -> None:
        self._middle_pf, self._range_pf = (c_min_pf + c_max_pf) / 2, c_max_pf - c_min_pf

    def at_angles(self, angle_deg: Floats) -> Array:
        return np.ones_like(angle_deg)[..., None, :]

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        turns = (self._middle_pf - capacitance_pf) / self._range_pf
        gamma: Complexes = phasors(turns)[:, :, None] * terms
        return gamma


def cell_from(table: Table, scenario: Scenario) -> Cell:
    """Return the cell of a table, at a scenario's carrier."""
    if table.columns == STATE_COLUMNS:
        return StateCell(table.array(), (scenario.irs.c_min_pf, scenario.irs.c_max_pf))
    if table.columns == CIRCUIT_COLUMNS:
        return CircuitCell(table.array(), scenario.radio.carrier_ghz)
    return MeasuredCell(table.array())


@cache
def _default_elements() -> Floats:
    return np.loadtxt(DEFAULT_CELL, delimiter=",", skiprows=3)


def cell_of(scenario: Scenario) -> Cell:
    """Return the surface's true cell."""
    return _cell(scenario.irs.cell, scenario)


def assumed_cell_of(scenario: Scenario) -> Cell:
    """Return the cell that schemes and fits are told of."""
    return _cell(scenario.bs.assumed_cell or scenario.irs.cell, scenario)


def _cell(given: Table | str | None, scenario: Scenario) -> Cell:
    if isinstance(given, Table):
        return cell_from(given, scenario)
    if given == IDEAL:
        return IdealCell(scenario.irs.c_min_pf, scenario.irs.c_max_pf)
    return CircuitCell(_default_elements(), scenario.radio.carrier_ghz)
