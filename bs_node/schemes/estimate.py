"""Full feedback: estimate the channel by least squares, optimise, and write the result."""

from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes.levels import band_gamma_of, sector_deg
from bs_node.schemes.linear_model import LEVEL_CODES, features, leading_basis
from bs_node.schemes.solver import Solver, repeats_for, with_repeats
from bs_node.schemes.writer import Bits
from irs_link.arrays import Codes, Complexes
from irs_link.errors import Unfit
from irs_link.scenario.settings import Scenario


class Estimate(Solver):
    """Solves for the channel from as many patterns as it has unknowns.

    It takes Γ as a constant plus `functions` functions of the capacitance, so it has
    1 + G·functions unknowns at each antenna. M is one more than its patterns, unless the
    scenario's M allows for more of them. `bits` is b.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        bits: Bits = None,
        functions: Annotated[int, Field(ge=1, le=2)] = 1,
    ) -> None:
        basis = leading_basis(band_gamma_of(scenario, sector_deg(scenario, 16)), functions)
        patterns = _patterns(basis, scenario)
        # Repeats take time, which is wasted on a receiver that is said to be ideal.
        if scenario.bs.pilot_symbols or scenario.bs.cfo_hz or scenario.bs.phase_noise_deg:
            patterns = with_repeats(patterns, repeats_for(len(patterns)))
        try:
            scenario = scenario.with_size(1 + len(patterns))
        except Unfit as error:
            raise Unfit(f"{error}. estimate sets M by the groups, so lower irs.groups") from None
        super().__init__(scenario, bits, basis, patterns)
        self._inverse = np.linalg.pinv(features(basis, patterns))

    def _solve(self, heard: Complexes) -> Complexes:
        return np.asarray(self._inverse @ heard)


def _patterns(basis: Complexes, scenario: Scenario) -> Codes:
    """Return codewords [patterns, G] whose features are nearly orthogonal."""
    groups, functions = scenario.irs.groups, basis.shape[1]
    count = max(1 + groups * functions, scenario.codebook.size - 1)
    if scenario.irs.states == 2:
        # Hadamard's signs. Where G is a power of two, one more pattern finds the constant.
        order = 1 << (max(groups, count - 1) - 1).bit_length()
        rows, columns = np.ogrid[:order, 1 : groups + 1]
        signs = np.bitwise_count(rows & (columns % order)) & 1
        signs = np.vstack((signs, 1 - signs[:1])) if order == groups else signs
        return (signs * np.uint16(65535)).astype(np.uint16)
    # The discrete Fourier transform's phases, each as near as the cell comes to it. With two
    # functions those do not tell all unknowns apart, so the best of some shuffles is taken.
    frequencies = 1 + np.arange(groups)
    tries = []
    for seed in range(1 if functions == 1 else 30):
        turns = np.outer(np.arange(count), frequencies) % count / count
        if functions > 1:
            turns = np.random.default_rng(seed).permuted(turns, axis=0)
        phases, which = np.unique(turns, return_inverse=True)
        nearest = (np.exp(-2j * np.pi * phases)[:, None] * basis[:, 0]).real.argmax(axis=1)
        tries.append(LEVEL_CODES[nearest][which.reshape(turns.shape)].astype(np.uint16))
    return max(tries, key=lambda codes: np.linalg.svd(features(basis, codes), compute_uv=False)[-1])
