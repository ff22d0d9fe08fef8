"""What the true channel allows with no surface, a metal plate, or a surface that knows it."""

import numpy as np

from channel_node.air import BlockChannel
from irs_link.arrays import Floats, power

GENIE_LEVELS = 64
_MAX_SWEEPS = 6


def no_surface(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the direct link's power gain, [lanes]."""
    return power(channel.direct)


def genie(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the power gain that coordinate ascent over the groups reaches, [lanes].

    It tries each of `levels_pf` for each group in turn, starting from the direct link alone. That
    finds a local optimum, so this is a reference and not a proven bound.
    """
    lanes, antennas = channel.direct.shape
    gamma = channel.cell.reflect(channel.terms, np.tile(levels_pf, (lanes, 1)))
    groups = channel.cascade.shape[1] // gamma.shape[2]
    # What each group adds at each level, as reals: [groups, lanes, levels, 2·antennas].
    cascade = channel.cascade.reshape(lanes, groups, -1, antennas).swapaxes(0, 1)
    options = (gamma @ cascade).view(np.float64)
    half_powers = np.vecdot(options, options) / 2
    total = channel.direct.copy().view(np.float64)
    taken, lane = np.zeros((groups, *total.shape)), np.arange(lanes)
    for _ in range(_MAX_SWEEPS):
        before = taken.copy()
        for group in range(groups):
            total -= taken[group]
            scores = (options[group] @ total[..., None])[..., 0] + half_powers[group]
            taken[group] = options[group, lane, scores.argmax(axis=1)]
            total += taken[group]
        if (taken == before).all():
            break
    return power(total.view(np.complex128))


def plate(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the power gain with Γ = −1 at every atom: a sheet of metal in the surface's place."""
    return power(channel.direct - channel.cascade.sum(axis=1))


BOUNDS = {"plate": plate, "genie": genie, "no-surface": no_surface}
