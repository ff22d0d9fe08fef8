"""What the true channel allows with no surface, a metal plate, or a surface that knows it."""

import numpy as np

from channel_node.air import BlockChannel
from irs_link.arrays import Complexes, Floats, power

GENIE_LEVELS = 64
_MAX_SWEEPS = 6
_FEW_LEVELS = 16


def no_surface(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the direct link's power gain, [lanes]."""
    return power(channel.direct)


def genie(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the power gain that coordinate ascent over the groups reaches, [lanes].

    It tries each of `levels_pf` for each group in turn, starting from the direct link alone. That
    finds a local optimum, so this is a reference and not a proven bound. Few levels have many such
    optima, and get a second start.
    """
    lanes, antennas = channel.direct.shape
    gamma = channel.cell.reflect(channel.terms, np.tile(levels_pf, (lanes, 1)))
    groups = channel.cascade.shape[1] // gamma.shape[2]
    # What each group adds at each level: [groups, lanes, levels, antennas].
    options = gamma @ channel.cascade.reshape(lanes, groups, -1, antennas).swapaxes(0, 1)
    best = _ascend(channel.direct, options, np.zeros((groups, lanes, antennas), np.complex128))
    if len(levels_pf) > _FEW_LEVELS:
        return best
    return np.maximum(best, _ascend(channel.direct, options, _lined_up(channel.direct, options)))


def _ascend(direct: Complexes, options: Complexes, start: Complexes) -> Floats:
    """Improve on what each group adds, `start` [groups, lanes, antennas], working in reals."""
    choices, taken = options.view(np.float64), start.view(np.float64)
    half_powers, lane = np.vecdot(choices, choices) / 2, np.arange(len(direct))
    total = (direct + start.sum(axis=0)).view(np.float64)
    for _ in range(_MAX_SWEEPS):
        before = taken.copy()
        for group in range(len(choices)):
            total -= taken[group]
            scores = (choices[group] @ total[..., None])[..., 0] + half_powers[group]
            taken[group] = choices[group, lane, scores.argmax(axis=1)]
            total += taken[group]
        if (taken == before).all():
            break
    return power(total.view(np.complex128))


def _lined_up(direct: Complexes, options: Complexes) -> Complexes:
    """Line all groups up with the best of 16 phases, along the strongest receive direction."""
    strongest = np.linalg.eigh((options.conj().mT @ options).sum(axis=0))[1][..., -1:]
    phases = np.exp(2j * np.pi * np.arange(16) / 16)
    levels = (options @ strongest * phases).real.argmax(axis=2)
    # [groups, lanes, phases, antennas]
    added = np.take_along_axis(options, levels[..., None], axis=2)
    winner = power(added.sum(axis=0) + direct[:, None]).argmax(axis=1)
    return np.ascontiguousarray(added[:, np.arange(len(direct)), winner])


def plate(channel: BlockChannel, levels_pf: Floats) -> Floats:
    """Return the power gain with Γ = −1 at every atom: a sheet of metal in the surface's place."""
    return power(channel.direct - channel.cascade.sum(axis=1))


BOUNDS = {"plate": plate, "genie": genie, "no-surface": no_surface}
