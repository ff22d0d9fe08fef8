"""What the true channel allows with no surface, and with a surface that is told the channel."""

import numpy as np

from channel_node.air import BlockChannel
from irs_link.arrays import Floats, power
from irs_link.scenario.settings import Scenario

GENIE_LEVELS = 64
_MAX_SWEEPS = 6


def no_surface(channel: BlockChannel, scenario: Scenario) -> Floats:
    """Return the direct link's power gain, [lanes]."""
    return power(channel.direct)


def genie(channel: BlockChannel, scenario: Scenario) -> Floats:
    """Return the power gain that coordinate ascent over the groups reaches, [lanes].

    It tries 64 capacitances for each group in turn, starting from the direct link alone. That
    finds a local optimum, so this is a reference and not a proven bound.
    """
    irs, (lanes, antennas) = scenario.irs, channel.direct.shape
    levels_pf = np.tile(np.linspace(irs.c_min_pf, irs.c_max_pf, GENIE_LEVELS), (lanes, 1))
    gamma = channel.cell.reflect(channel.terms, levels_pf)
    # What each group adds at each level, as reals: [groups, lanes, levels, 2·antennas].
    cascade = channel.cascade.reshape(lanes, irs.groups, -1, antennas).swapaxes(0, 1)
    options = (gamma @ cascade).view(np.float64)
    half_powers = np.vecdot(options, options) / 2
    total = channel.direct.copy().view(np.float64)
    taken, lane = np.zeros((irs.groups, *total.shape)), np.arange(lanes)
    for _ in range(_MAX_SWEEPS):
        for group in range(irs.groups):
            total -= taken[group]
            scores = (options[group] @ total[..., None])[..., 0] + half_powers[group]
            taken[group] = options[group, lane, scores.argmax(axis=1)]
            total += taken[group]
    return power(total.view(np.complex128))


BOUNDS = {"no-surface": no_surface, "genie": genie}
