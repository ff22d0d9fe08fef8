"""What an instrument's levels say: which patterns lead, the noise, and a scheme's steps."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

# Two readings of a pattern show the noise if they are this close, so that drift does not count,
_NEAR_READINGS = 32
# and within this of the strongest level. Noise that is added is larger, in decibels, in a null.
_NEAR_DB = 10.0
_FEWEST_REPEATS = 5


@dataclass
class _Pattern:
    total_db: float = 0.0
    count: int = 0
    last_db: float = 0.0
    last_at: int = 0


class Levels:
    """Readings in decibels, in the order in which they were taken. A pattern is its text."""

    def __init__(self) -> None:
        self._patterns = defaultdict[str, _Pattern](_Pattern)
        self._count, self.last_data = 0, ""
        # Each repeat's level and its change.
        self.repeats: list[tuple[float, float]] = []
        # Each sounding's block and its levels.
        self._soundings: list[tuple[int, list[float]]] = []

    def add(self, pattern: str, level_db: float, block: int, codeword: int | None) -> None:
        """Take a reading of a sounded `codeword`, or with None of the block's data."""
        seen = self._patterns[pattern]
        self._count += 1
        # The data repeats a reading that was chosen for being high, so it says little of noise.
        if codeword is not None and seen.count and self._count - seen.last_at <= _NEAR_READINGS:
            self.repeats.append((level_db, level_db - seen.last_db))
        seen.total_db, seen.count = seen.total_db + level_db, seen.count + 1
        seen.last_db, seen.last_at = level_db, self._count
        if codeword is None:
            self.last_data = pattern
        elif codeword and self._soundings:
            self._soundings[-1][1].append(level_db)
        else:
            self._soundings.append((block, [level_db]))

    def mean_db(self, pattern: str) -> float:
        return self._patterns[pattern].total_db / self._patterns[pattern].count

    def count(self, pattern: str) -> int:
        return self._patterns[pattern].count

    def ranked(self) -> list[str]:
        """Return the patterns, the highest mean first."""
        return sorted(self._patterns, key=self.mean_db, reverse=True)

    def step_db(self, noise_db: float) -> float | None:
        """Return the rms difference of two codewords of a sounding, less the noise.

        It is that of an episode's later half, since a search may begin with large steps.
        """
        half = max((block for block, _ in self._soundings), default=0) // 2
        later = [levels for block, levels in self._soundings if block >= half and len(levels) > 1]
        if not later:
            return None
        variance = float(np.mean([np.var(levels, ddof=1) for levels in later]))
        return math.sqrt(2 * max(variance - noise_db**2, 0))


def noise_db(repeats: list[tuple[float, float]]) -> float | None:
    """Return the standard deviation of one reading, from repeats: each a level and its change."""
    strongest_db = max((level for level, _ in repeats), default=0)
    changes = np.array([change for level, change in repeats if level > strongest_db - _NEAR_DB])
    return math.sqrt(np.mean(changes**2) / 2) if len(changes) >= _FEWEST_REPEATS else None
