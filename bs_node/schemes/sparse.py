"""Compressed sensing: few random patterns, and a channel that is a few plane waves."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes.levels import ALL_ANGLES, band_gamma_of, even_levels, sector_deg
from bs_node.schemes.linear_model import features, leading_basis
from bs_node.schemes.solver import Solver, repeats_for, with_repeats
from bs_node.schemes.writer import Bits, need_one_panel, random_patterns
from irs_link.arrays import Array, Complexes, phasors
from irs_link.errors import Unfit
from irs_link.limits import MAX_BLOCK_ENTRIES
from irs_link.scenario.settings import Scenario

_OVERSAMPLING = 4
_PATTERNS_FOR_A_WAVE = 5
_FEW_RESPONSES = 1 << 16


class Sparse(Solver):
    """Orthogonal matching pursuit over plane waves, from M − 1 random patterns.

    The waves lie on a grid four times as fine as the FFT's across the groups, and cover every
    direction. It takes `waves` of them: by default a fifth as many as patterns. `bits` is b.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        bits: Bits = None,
        waves: Annotated[int | None, Field(ge=1)] = None,
    ) -> None:
        need_one_panel("sparse", scenario)
        irs, count = scenario.irs, scenario.codebook.size - 1
        self._waves = waves or max(1, min(round(count / _PATTERNS_FOR_A_WAVE), irs.groups))
        if count <= self._waves:
            raise Unfit(f"sparse needs M of {self._waves + 2} or more, to solve for its waves")
        gamma = band_gamma_of(scenario, sector_deg(scenario, 16, ALL_ANGLES))
        basis, repeats = leading_basis(gamma, 1), repeats_for(count)
        levels = even_levels(scenario, None, ALL_ANGLES)
        patterns = levels[random_patterns(scenario, len(levels), 0, count - repeats)]
        patterns = with_repeats(patterns, repeats)
        super().__init__(scenario, bits, basis, patterns, ALL_ANGLES)
        # Taking out the mean over the patterns takes out the direct link.
        phi = features(basis, patterns)[:, 1:]
        self._mean_phi, self._phi = phi.mean(axis=0), phi - phi.mean(axis=0)
        self._shape = irs.bands, irs.across
        self._grid = tuple(n * _OVERSAMPLING if n > 1 else 1 for n in self._shape)
        # A wave's power over the patterns, by which its match is divided.
        self._norms = sum(abs(self._spectrum(row.conj())) ** 2 for row in self._phi) + 1e-9
        # A few waves are matched sooner by one product than by an FFT: [patterns, waves].
        self._responses = None
        if count * math.prod(self._grid) <= _FEW_RESPONSES:
            self._responses = self._spectrum(self._phi.conj()).astype(np.complex64)
        lane_entries = math.prod(self._grid) * scenario.bs.antennas
        lane_entries += self._waves * (irs.groups + count)
        self._most_lanes = max(1, MAX_BLOCK_ENTRIES // (lane_entries * scenario.streams))

    def _spectrum(self, by_group: Complexes) -> Complexes:
        """Return the product with each wave: [..., G] -> [..., waves of the grid]."""
        spectrum = np.fft.fft2(by_group.reshape(*by_group.shape[:-1], *self._shape), self._grid)
        return spectrum.reshape(*by_group.shape[:-1], -1)

    def _matches(self, residual: Complexes) -> Array:
        """Return each wave's power in [lanes, patterns, antennas], as [lanes, waves]."""
        if self._responses is None:
            products: Array = self._spectrum(residual.mT @ self._phi.conj())
        else:
            rows = residual.mT.astype(np.complex64, order="C").reshape(-1, residual.shape[1])
            products = (rows @ self._responses).reshape(len(residual), residual.shape[2], -1)
        return np.asarray((abs(products) ** 2).sum(axis=1))

    def _solve(self, heard: Complexes) -> Complexes:
        (lanes, count, _), groups = heard.shape, self._phi.shape[1]
        mean = heard.mean(axis=1, keepdims=True)
        residual = varying = heard - mean
        places = np.divmod(np.arange(groups), self._shape[1])
        waves = np.empty((lanes, self._waves, groups), np.complex128)
        # What each chosen wave gives under each pattern.
        responses = np.empty((lanes, count, self._waves), np.complex128)
        for found in range(self._waves):
            bins = np.divmod((self._matches(residual) / self._norms).argmax(axis=1), self._grid[1])
            turns = sum(
                np.outer(b, p) / n for b, p, n in zip(bins, places, self._grid, strict=True)
            )
            waves[:, found] = phasors(np.asarray(turns))
            responses[..., found] = waves[:, found] @ self._phi.T
            chosen = responses[..., : found + 1]
            adjoint = chosen.conj().mT
            gram = adjoint @ chosen + 1e-9 * groups * np.eye(found + 1)
            gains = np.linalg.solve(gram, adjoint @ varying)
            residual = varying - chosen @ gains
        weights = waves.mT @ gains
        return np.concatenate((mean - self._mean_phi[None] @ weights, weights), axis=1)
