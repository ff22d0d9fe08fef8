"""The meta-atom's reflection coefficient Γ(C, θ), at one frequency or at several."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from irs_link.arrays import Array, Complexes, Floats, phasors
from irs_link.protocol.codebook import MAX_CODE
from irs_link.scenario.interpolation import interpolate
from irs_link.scenario.sections import IDEAL
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import CIRCUIT_COLUMNS, STATE_COLUMNS, Table, sweeps_of_cell

FREE_SPACE_OHM = 376.73
_DEGREES = np.arange(-90.0, 91.0)
DEFAULT_CELL = Path(__file__).with_name("default_cell.csv")


# [lanes, codewords, groups] in pF -> [lanes, codewords, antennas]
Summing = Callable[[Floats], Complexes]


class Cell(ABC):
    """Γ in two steps, because a block's angles serve all of its codewords.

    A cell is made for F frequencies.
    """

    @abstractmethod
    def at_angles(self, angle_deg: Floats) -> Array:
        """Do what does not depend on C: [..., paths] -> [..., F, terms, paths]."""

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
        """Return Γ on a grid: [capacitances] and [angles] -> [capacitances, F·angles]."""
        terms = self.at_angles(angle_deg)
        return np.hstack(tuple(self.reflect(terms, np.tile(capacitance_pf, (len(terms), 1)))))

    def each_gamma(self, capacitance_pf: Floats, angle_deg: Floats) -> Complexes:
        """Return Γ of each pair, for arrays that broadcast to [...], as [..., F]."""
        capacitance_pf, angle_deg = np.broadcast_arrays(capacitance_pf, angle_deg)
        terms = self.at_angles(angle_deg.reshape(-1, 1))
        each_pf = capacitance_pf.reshape(-1, 1).repeat(count := terms.shape[1], axis=0)
        gamma = self.reflect(terms.reshape(-1, *terms.shape[2:]), each_pf)
        return gamma.reshape(*angle_deg.shape, count)


class CircuitCell(Cell):
    """The paper's equivalent circuit, with elements interpolated linearly in |θ|.

    With B = jωL_B and S = R_T + jωL_T + 1/(jωC_T) + 1/(jωC),

        Z = B·S / (B + S),    Γ = (Z − Z_0) / (Z + Z_0).

    That is a Möbius map of 1/C, so it is evaluated as Γ = a + b / (1/C + c).
    `elements` [angles, 5] holds θ (deg), L_T (nH), C_T (pF), R_T (Ω) and L_B (nH).
    """

    def __init__(self, elements: Floats, frequencies_ghz: Floats) -> None:
        self._elements = elements
        self._omega_ghz = 2 * np.pi * frequencies_ghz[:, None]

    def at_angles(self, angle_deg: Floats) -> Array:
        angles, *columns = self._elements.T
        from_normal_deg = abs(angle_deg)[..., None, :]
        l_t_nh, c_t_pf, r_t_ohm, l_b_nh = (np.interp(from_normal_deg, angles, c) for c in columns)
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

    `points` [rows, 2] holds C (pF) and θ (deg), and `gamma` is [F, rows]. A table with no negative
    angle is symmetric. Past its edges the last value holds.
    """

    _LEVELS = 1024

    def __init__(self, points: Floats, gamma: Complexes) -> None:
        angles = np.unique(points[:, 1])
        # Resonances are sharp at small C, so the grid is even in log C.
        self._log_pf = np.log(np.geomspace(points[:, 0].min(), points[:, 0].max(), self._LEVELS))
        cuts = (points[:, 1] == angle for angle in angles)
        by_angle = [interpolate(points[at, 0], gamma.T[at], np.exp(self._log_pf)) for at in cuts]
        wanted = _degrees_for(angles) if len(angles) > 1 else np.zeros(2)
        # [F, angles, levels]
        by_frequency = np.moveaxis(np.array(by_angle), 2, 0)
        self._grid = np.array([interpolate(angles, own, wanted) for own in by_frequency]).ravel()
        self._last_row, self._first_rows = len(wanted) - 1, len(wanted) * np.arange(len(gamma))

    def at_angles(self, angle_deg: Floats) -> Array:
        row = np.clip(angle_deg + 90, 0, 180 - 1e-9) * (self._last_row / 180)
        return np.asarray(row[..., None, None, :] + self._first_rows[:, None, None])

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

    `points` [angles·S, 2] holds the state and θ (deg), sorted by angle, and `gamma` is [F, rows].
    Codes arrive as the capacitances that they stand for in `range_pf`, which mean nothing else.
    """

    def __init__(self, points: Floats, gamma: Complexes, range_pf: tuple[float, float]) -> None:
        angles = np.unique(points[:, 1])
        known = gamma.reshape(len(gamma), len(angles), -1)
        # [degrees, F, S]
        self._grid = np.stack([interpolate(angles, own, _degrees_for(angles)) for own in known], 1)
        self._c_min_pf, self._codes_per_pf = range_pf[0], MAX_CODE / (range_pf[1] - range_pf[0])

    def at_angles(self, angle_deg: Floats) -> Array:
        along, row = np.modf(np.clip(angle_deg + 90, 0, 180 - 1e-9))
        near, far = self._grid[row.astype(int)], self._grid[row.astype(int) + 1]
        gamma = near + (far - near) * along[..., None, None]
        return np.ascontiguousarray(np.moveaxis(gamma, -3, -1))

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        lanes, states, paths = terms.shape
        codes = np.rint((capacitance_pf - self._c_min_pf) * self._codes_per_pf).astype(np.int64)
        rows = (codes * states >> 16) + states * np.arange(lanes)[:, None]
        gamma: Complexes = terms.reshape(-1, paths).take(rows, axis=0)
        return gamma


class IdealCell(Cell):
    """No loss, and a phase that falls evenly from 180° at C_min to −180° at C_max.

    It is the same at any angle and frequency.
    """

    def __init__(self, c_min_pf: float, c_max_pf: float, frequencies: int) -> None:
        self._frequencies = frequencies
        self._middle_pf, self._range_pf = (c_min_pf + c_max_pf) / 2, c_max_pf - c_min_pf

    def at_angles(self, angle_deg: Floats) -> Array:
        return np.ones((*angle_deg.shape[:-1], self._frequencies, 1, angle_deg.shape[-1]))

    def reflect(self, terms: Array, capacitance_pf: Floats) -> Complexes:
        turns = (self._middle_pf - capacitance_pf) / self._range_pf
        gamma: Complexes = phasors(turns)[:, :, None] * terms
        return gamma


def _degrees_for(angles_deg: Floats) -> Floats:
    """Return where to read a table for each degree from −90 to 90."""
    return _DEGREES if angles_deg[0] < 0 else abs(_DEGREES)


@cache
def _default_elements() -> Floats:
    return np.loadtxt(DEFAULT_CELL, delimiter=",", skiprows=3)


def cell_of(scenario: Scenario, frequencies_ghz: Floats | None = None) -> Cell:
    """Return the surface's true cell, by default at the carrier alone."""
    return cell_from(scenario.irs.cell, scenario, frequencies_ghz)


def band_cell_of(scenario: Scenario) -> Cell:
    """Return the true cell at every sub-band."""
    return cell_of(scenario, scenario.radio.subband_ghz)


def assumed_cell_of(scenario: Scenario, frequencies_ghz: Floats | None = None) -> Cell:
    """Return the cell that schemes and fits are told of."""
    return cell_from(scenario.bs.assumed_cell or scenario.irs.cell, scenario, frequencies_ghz)


def across_band_ghz(scenario: Scenario) -> Floats:
    """Return a few frequencies that span the sub-bands."""
    subband_ghz = scenario.radio.subband_ghz
    return np.linspace(subband_ghz[0], subband_ghz[-1], min(len(subband_ghz), 3))


def cell_from(
    given: Table | str | None, scenario: Scenario, frequencies_ghz: Floats | None = None
) -> Cell:
    """Return the cell of a table or a word. A table without sweeps has one Γ at all frequencies."""
    carrier_ghz, range_pf = (
        scenario.radio.carrier_ghz,
        (scenario.irs.c_min_pf, scenario.irs.c_max_pf),
    )
    ghz = np.array([carrier_ghz]) if frequencies_ghz is None else frequencies_ghz
    if not isinstance(given, Table):
        is_ideal = given == IDEAL
        return IdealCell(*range_pf, len(ghz)) if is_ideal else CircuitCell(_default_elements(), ghz)
    if given.columns == CIRCUIT_COLUMNS:
        return CircuitCell(given.array(), ghz)
    sweeps = None if ghz.tolist() == [carrier_ghz] else given.sweeps
    return _tabulated(given, sweeps, tuple(ghz), range_pf)


@lru_cache(maxsize=4)
def _tabulated(
    table: Table,
    sweeps: Table | None,
    frequencies_ghz: tuple[float, ...],
    range_pf: tuple[float, float],
) -> Cell:
    """`sweeps` is the table's if they are to be used. Tables may be equal without them."""
    points, values = table.array()[:, :2], table.array()[:, 2:]
    gamma = np.tile(values[:, 0] + 1j * values[:, 1], (len(frequencies_ghz), 1))
    if sweeps:
        gamma = interpolate(*sweeps_of_cell(table), np.array(frequencies_ghz))
    if table.columns == STATE_COLUMNS:
        return StateCell(points, gamma, range_pf)
    return MeasuredCell(points, gamma)
