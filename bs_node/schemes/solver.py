"""What the schemes share that sound fixed patterns and solve for the channel."""

from abc import ABC, abstractmethod

import numpy as np

from bs_node.schemes.ascent import Ascent, SumRate
from bs_node.schemes.base import Observation
from bs_node.schemes.carrier import Carrier, by_carrier, by_lane, slots_for_a_repeat
from bs_node.schemes.levels import Sector
from bs_node.schemes.linear_model import LEVEL_SHIFT
from bs_node.schemes.writer import Writer
from irs_link.arrays import Codes, Complexes, Ints, power
from irs_link.scenario.settings import Scenario

_MOST_REPEATS, _PATTERNS_FOR_A_REPEAT = 6, 12


def repeats_for(patterns: int) -> int:
    """Return how many repeats a sounding needs: one early one tells the offset only roughly."""
    return min(_MOST_REPEATS, patterns // _PATTERNS_FOR_A_REPEAT)


def with_repeats(patterns: Codes, repeats: int) -> Codes:
    """Add the first few of `patterns` [n, G] again, ever later, and the last at the very end."""
    places = np.geomspace(len(patterns), repeats + 2, repeats)[::-1].round().astype(int)
    return np.insert(patterns, places, patterns[:repeats], axis=0)


class Solver(Writer, ABC):
    """Sounds `patterns` [M − 1, G] as codewords 1 and on, and writes the best codeword.

    It remembers no channel, only the carrier offset. To show that, the first sounding's codeword 0
    is a pattern that comes again soon after it. Repeats among the patterns serve too. `basis` is φ
    [levels, functions].
    """

    def __init__(
        self,
        scenario: Scenario,
        bits: int | None,
        basis: Complexes,
        patterns: Codes,
        sector: Sector | None = None,
    ) -> None:
        super().__init__(scenario, bits, 0, sector)
        self._again = slots_for_a_repeat(scenario, len(patterns))
        self._start = np.vstack((patterns[self._again - 1], patterns))
        # Pairs of codewords that are one pattern.
        self._twins = [
            (1 + first, 1 + int(later))
            for first, pattern in enumerate(patterns[:_MOST_REPEATS])
            for later in np.flatnonzero((patterns == pattern).all(axis=1))[-1:]
            if later > first
        ]
        # Over a long sounding, one noisy repeat would do more harm than none.
        self._follows = bool(self._twins) or not repeats_for(len(patterns))
        at_levels = basis[self.levels[: self.distinct] >> LEVEL_SHIFT]
        self._ascent, self._sum_rate = Ascent(at_levels), SumRate(scenario, at_levels)

    @abstractmethod
    def _solve(self, heard: Complexes) -> Complexes:
        """Return the weights: [rows, patterns, outputs] -> [rows, features, outputs]."""

    def initial_codes(self) -> Codes:
        return self._start

    def reset(self, lanes: int) -> None:
        self._carrier = Carrier(self.scenario, lanes)
        self._last_patterns = np.empty((lanes, 0), np.complex128)

    def write(self, seen: Observation) -> Ints:
        heard = by_carrier(seen.h_eff)
        if self._follows and not self._carrier.is_clean:
            self._follow_carrier(seen, heard)
        weights = self._solve((heard * self._carrier.undoing(seen.time_s))[:, 1:])
        if self.scenario.streams > 1:
            weights = by_lane(weights * self.scenario.radio.snr_per_gain**0.5, seen.h_eff.shape[2:])
            best = self._sum_rate.best(weights, self.level_of(seen.codes[:, :1]), seen.block)
            return best[:, None]
        # Turn the antennas so that the strongest direction comes first.
        weights = weights @ np.linalg.eigh(weights.conj().mT @ weights)[1][..., ::-1]
        weights /= abs(weights).max(axis=(1, 2), keepdims=True) + 1e-300
        return self._ascent.best(weights.astype(np.complex64))[:, None]

    def _follow_carrier(self, seen: Observation, heard: Complexes) -> None:
        carrier, time_s = self._carrier, seen.time_s
        for first, second in self._twins if seen.block else [(0, self._again), *self._twins]:
            carrier.take_repeat(heard[:, first], heard[:, second], time_s[second] - time_s[first])
        patterns = heard[:, 1:].reshape(len(heard), -1)
        if seen.data_h_eff is not None and seen.data_time_s is not None:
            # Codeword 0 repeats the last data, a period less T_p later. The patterns tell the turn
            # in a whole period. The channel has faded meanwhile.
            before = self._last_patterns
            whole_rad, _ = carrier.compare(before, patterns)
            data = by_carrier(seen.data_h_eff[:, None])[:, 0]
            short_rad, variance = carrier.compare(data, heard[:, 0])
            powers = power(before) * power(patterns) + 1e-300
            kept = abs(np.vecdot(before, patterns)) ** 2 / powers
            fading = abs(1 - kept) / np.maximum(kept, 1e-6)
            lag_s = seen.data_time_s.repeat(self.scenario.ue.count)
            carrier.take_phase(whole_rad - short_rad, variance + fading, lag_s)
        self._last_patterns = patterns
