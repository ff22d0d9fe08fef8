"""Threefry-2x32-20, and the recipe by which every random number of a run follows from it.

A number is named by (seed, episode, block, purpose, position), so it does not depend on what
else was drawn, on how episodes are batched or on NumPy's version.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_link.arrays import Array, Complexes, Floats, Ints, phasors

Words = NDArray[np.uint32]

# Shifts left and right, as arrays: NumPy would convert a Python int anew in every call.
_ROTATIONS = [
    (np.array(turn, np.uint32), np.array(32 - turn, np.uint32))
    for turn in (13, 15, 26, 6, 17, 29, 16, 24)
]
_DRAW_ENTRIES = 4096
_PARITY = np.uint32(0x1BD11BDA)


class Purpose(IntEnum):
    """What a number is for. Boards draw 1 to 3, the channel 16 to 31, and schemes 32."""

    CODEBOOK = 1
    STEP = 2
    DIRECTION = 3
    PLACEMENT = 16
    GAIN = 17
    ANGLE = 18
    PILOT_NOISE = 19
    BIT_ERROR = 20
    FRAME_LOSS = 21
    DATA_NOISE = 22
    ELEVATION = 23
    CARRIER_OFFSET = 24
    PILOT_PHASE = 25
    DATA_PHASE = 26
    UE_BS_ENTRY = 27
    UE_IRS_ENTRY = 28
    IRS_BS_ENTRY = 29
    DELAY = 30
    PATTERN = 32


def threefry(
    key0: ArrayLike, key1: ArrayLike, counter0: ArrayLike, counter1: ArrayLike
) -> tuple[Words, Words]:
    """Encrypt counters under keys. The four arguments broadcast to the two outputs' shape."""
    k0, k1, c0, c1 = (
        np.atleast_1d(np.asarray(word, np.uint32)) for word in (key0, key1, counter0, counter1)
    )
    keys = (k0, k1, k0 ^ k1 ^ _PARITY)
    x0, x1 = np.empty((2, *np.broadcast(k0, k1, c0, c1).shape), np.uint32)
    x0[...], x1[...] = c0 + k0, c1 + k1
    spill = np.empty_like(x1)
    for index in range(20):
        left, right = _ROTATIONS[index % 8]
        x0 += x1
        np.right_shift(x1, right, spill)
        x1 <<= left
        x1 |= spill
        x1 ^= x0
        if index % 4 == 3:
            injection = index // 4 + 1
            x0 += keys[injection % 3]
            x1 += keys[(injection + 1) % 3] + np.uint32(injection)
    return x0, x1


def draw(
    seed: int, purpose: Purpose, episodes: ArrayLike, blocks: ArrayLike, count: int
) -> tuple[Words, Words]:
    """Return both words of positions 0 to count - 1, each [blocks, episodes, count]."""
    return threefry(
        seed,
        np.reshape(episodes, (1, -1, 1)),
        np.reshape(blocks, (-1, 1, 1)),
        np.arange(count, dtype=np.uint32) | np.uint32(purpose << 24),
    )


def draw_by_user(
    seed: int, purpose: Purpose, episodes: ArrayLike, blocks: ArrayLike, count: int, users: int
) -> tuple[Words, Words]:
    """Return `count` positions for each user in turn, each [blocks, episodes·users, count]."""
    first, second = draw(seed, purpose, episodes, blocks, users * count)
    return first.reshape(len(first), -1, count), second.reshape(len(first), -1, count)


class Draws:
    """The numbers of one purpose for a batch of episodes, as `convert` makes them of the words.

    Threefry costs a hundred NumPy calls whatever the size, so small draws are made for many
    blocks at once.
    """

    def __init__(
        self,
        seed: int,
        purpose: Purpose,
        episodes: Ints,
        count: int,
        convert: Callable[[tuple[Words, Words]], Array],
    ) -> None:
        self._draw, self._convert = partial(draw, seed, purpose, episodes, count=count), convert
        self._span = max(1, _DRAW_ENTRIES // max(1, len(episodes) * count))
        self._blocks = range(0)

    def at(self, block: int) -> Array:
        """Return a block's numbers, [episodes, count]."""
        if block not in self._blocks:
            self._blocks = range(block, block + self._span)
            self._values = self._convert(self._draw(np.array(self._blocks)))
        values: Array = self._values[block - self._blocks.start]
        return values


def to_step(words: Words, step_codes: int) -> Ints:
    """Map words to integers uniform in [-step_codes, step_codes]."""
    return ((words.astype(np.int64) * (2 * step_codes + 1)) >> 32) - step_codes


def to_uniform(words: Words) -> Floats:
    """Map words to reals uniform in the open interval (0, 1)."""
    return (words.astype(np.float64) + 0.5) * 2.0**-32


def to_gaussian(words: tuple[Words, Words]) -> Complexes:
    """Map pairs of words to CN(0, 1), by Box and Muller's method."""
    radius = np.sqrt(-np.log(to_uniform(words[0])))
    values: Complexes = radius * phasors(to_uniform(words[1]))
    return values
