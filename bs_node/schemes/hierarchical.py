"""A search through ever narrower beams, from received power alone."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from bs_node.schemes.base import Observation, merit
from bs_node.schemes.levels import ALL_ANGLES, gamma_of, sector_deg
from bs_node.schemes.linear_model import leading_basis
from bs_node.schemes.writer import Bits, Writer, need_one_panel, need_probes
from irs_link.arrays import Codes, Floats, Ints
from irs_link.scenario.settings import Scenario

# A beam is five numbers: its centre and its width upwards and along the rows, in turns of phase
# from one group to the next, and the phase of the surface's middle, in turns.
_CENTRE, _WIDTH, _PHASE = slice(0, 2), slice(2, 4), 4
_PHASE_STEPS, _FEWEST_PARTS = 64, 4
# Small moves of the best beam: in beamwidths upwards and along the rows, and in turns of phase.
_MOVES = np.array(
    [[0, 0, 0.25], [0, 0.35, 0], [0.35, 0, 0], [0, 0, 0.1], [0, 0.15, 0], [0.15, 0, 0]]
)

# It yields beams to try, [lanes, n, 5], and is sent their powers, [lanes, n].
Trials = Generator[Floats, Floats, None]


class Hierarchical(Writer):
    """Splits all directions into wide beams, and the strongest of those into narrower ones.

    It knows neither the UE's sector nor where the BS is. A beam is widened by a quadratic phase.
    After the narrowest, it tries small moves of the best beam so far, and then searches afresh.
    Codeword 0 keeps that best beam, and the strongest codeword carries the data. `bits` is b.
    """

    needs_phase = False

    def __init__(self, scenario: Scenario, *, bits: Bits = None) -> None:
        super().__init__(scenario, bits, need_probes("hierarchical", scenario), ALL_ANGLES)
        need_one_panel("hierarchical", scenario)
        irs = scenario.irs
        self._counts = np.array([irs.bands, irs.across])
        # Each group's place from the middle, [2, G].
        places = np.array(np.divmod(np.arange(irs.groups), irs.across))
        self._places = places - (self._counts[:, None] - 1) / 2
        angles_deg = sector_deg(scenario, 16, ALL_ANGLES)
        gamma = gamma_of(scenario, self.levels[: self.distinct], angles_deg)
        phasors = np.exp(-2j * np.pi * (np.arange(_PHASE_STEPS) + 0.5) / _PHASE_STEPS)
        self._level_at = (phasors[:, None] * leading_basis(gamma, 1)[:, 0]).real.argmax(axis=1)
        # Four parts take as many probes as halving twice, and stand out more from the direct link.
        self._most_parts = self.probes * math.ceil(_FEWEST_PARTS / self.probes)
        self._widest = np.array([0, 0, *(self._counts > 1), 0], float)

    def initial_codes(self) -> Codes:
        self.reset(1)
        return np.asarray(self.levels[self._levels_of(self._sounded)[0]])

    def reset(self, lanes: int) -> None:
        self._best = np.tile(self._widest, (lanes, 1))
        self._trials = self._search()
        self._load(next(self._trials))

    def write(self, seen: Observation) -> Ints:
        powers = merit(seen)
        self._best = self._sounded[np.arange(len(powers)), powers.argmax(axis=1)]
        self._load(self._trials.send(powers[:, 1:]))
        return self._levels_of(self._sounded)

    def _load(self, probes: Floats) -> None:
        self._sounded = np.concatenate((self._best[:, None], probes), axis=1)

    def _levels_of(self, beams: Floats) -> Ints:
        """[..., 5] -> [..., G]"""
        bends = self._places**2 / (2 * self._counts[:, None])
        turns = beams[..., _CENTRE] @ self._places + beams[..., _WIDTH] @ bends
        steps = np.floor((turns + beams[..., _PHASE, None]) * _PHASE_STEPS).astype(np.int64)
        return np.asarray(self._level_at.take(steps % _PHASE_STEPS))

    def _search(self) -> Trials:
        rng = np.random.default_rng(self.scenario.codebook.direction_seed)
        moves = np.zeros((len(_MOVES), 5))
        moves[:, _CENTRE], moves[:, _PHASE] = _MOVES[:, :2] / self._counts, _MOVES[:, 2]
        # A single row of groups cannot be steered upwards.
        moves = moves[~moves[:, _CENTRE][:, self._counts == 1].any(axis=1)]
        moves = np.stack((moves, -moves), axis=1).reshape(-1, 5)
        root = self._widest.copy()
        while True:
            beam = np.tile(root, (len(self._best), 1))
            for steps in self._splits():
                beam = yield from self._strongest(beam[:, None] + steps)
            for first in range(0, 2 * len(moves), self.probes):
                these = moves.take(first + np.arange(self.probes), axis=0, mode="wrap")
                yield self._best[:, None] + these
            # Other edges and another phase, so that no search repeats the last one's mistake.
            root[_CENTRE], root[_PHASE] = rng.random(2) * (self._counts > 1), rng.random()

    def _splits(self) -> Iterator[Floats]:
        """Yield each stage's steps from a beam to its parts, [parts, 5]."""
        cells = np.ones(2, int)
        while (cells < self._counts).any():
            parts = np.ones(2, int)
            # Split the side that has further to go, while there is room for more parts.
            while (left := self._counts / (cells * parts)).max() > 1:
                more = parts + (np.arange(2) == left.argmax())
                if math.prod(more) > self._most_parts:
                    break
                parts = more
            steps = np.zeros((math.prod(parts), 5))
            places = np.indices(tuple(parts)).reshape(2, -1).T - (parts - 1) / 2
            steps[:, _CENTRE] = places / (cells * parts)
            steps[:, _WIDTH] = self._width(cells * parts) - self._width(cells)
            cells *= parts
            yield steps
        # The direct link adds to the beam, so the phase matters too.
        count = min(max(self.probes, 2), 8)
        yield np.outer(np.arange(count) / count, np.arange(5) == _PHASE)

    def _width(self, cells: Ints) -> Floats:
        """Return the width that covers one of so many cells. The narrowest beam needs none."""
        return np.where(cells < self._counts, 1 / cells, 0.0)

    def _strongest(self, beams: Floats) -> Generator[Floats, Floats, Floats]:
        """Try beams [lanes, n, 5] in as many soundings as it takes, and return the strongest."""
        heard = []
        for first in range(0, beams.shape[1], self.probes):
            heard.append((yield beams.take(first + np.arange(self.probes), axis=1, mode="wrap")))
        powers = np.concatenate(heard, axis=1)[:, : beams.shape[1]]
        return np.asarray(beams[np.arange(len(beams)), powers.argmax(axis=1)])
