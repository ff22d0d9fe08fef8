"""h_eff [lanes, antennas] in each block: with no surface, a plate, or a surface that knows it."""

from collections.abc import Iterator

import numpy as np

from channel_node.sources.paths import BlockChannel
from irs_link.arrays import Complexes, Floats, power

GENIE_LEVELS = 64
_MAX_SWEEPS = 6
_PHASES, _TURNS = 12, 3
_ASCENT_LANES, _ASCENT_ENTRIES = 512, 1 << 21


def no_surface(channels: Iterator[BlockChannel], levels_pf: Floats) -> Iterator[Complexes]:
    """Yield the direct link."""
    return (channel.direct for channel in channels)


def genie(channels: Iterator[BlockChannel], levels_pf: Floats) -> Iterator[Complexes]:
    """Yield the strongest h_eff that a search among `levels_pf` for each group reaches.

    Coordinate ascent tries every level for each group in turn. It starts from the best of many
    codewords that line all groups up. That finds a local optimum, so this is a reference and not a
    proven bound.
    """
    held: list[tuple[Complexes, Complexes, Complexes]] = []
    for channel in channels:
        options = _options(channel, levels_pf)
        held.append((channel.direct[None], options, _lined_up(channel.direct, options)))
        # The ascent loops over the groups, so where few lanes fit it takes several blocks at once.
        if len(held) < min(_ASCENT_LANES // options.shape[1], _ASCENT_ENTRIES // options.size):
            continue
        yield from _best(held)
    if held:
        yield from _best(held)


def _options(channel: BlockChannel, levels_pf: Floats) -> Complexes:
    """Return what each group adds at each level: [groups, lanes, levels, antennas]."""
    lanes, antennas = channel.direct.shape
    gamma = channel.cell.reflect(channel.terms, np.tile(levels_pf, (lanes, 1)))
    groups = channel.cascade.shape[1] // gamma.shape[2]
    return gamma @ channel.cascade.reshape(lanes, groups, -1, antennas).swapaxes(0, 1)


def _best(held: list[tuple[Complexes, Complexes, Complexes]]) -> Complexes:
    """Return [blocks, lanes, antennas] for these blocks, and empty the list."""
    blocks = len(held)
    (direct,), options, start = (np.concatenate(parts, axis=1) for parts in zip(*held, strict=True))
    held.clear()
    best = _ascend(direct, options, np.ascontiguousarray(start))
    return best.reshape(blocks, -1, best.shape[-1])


def _ascend(direct: Complexes, options: Complexes, start: Complexes) -> Complexes:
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
    return np.asarray(total.view(np.complex128))


def _lined_up(direct: Complexes, options: Complexes) -> Complexes:
    """Return what each group adds, [groups, lanes, antennas], in a codeword that lines them up.

    The best codeword lines every group up with its own h_eff. So from several aims, the groups are
    lined up with the aim, and their sum becomes the next.
    """
    groups, lanes, levels, antennas = options.shape
    by_lane = options.swapaxes(0, 1).reshape(lanes, -1, antennas)
    # The aims are the two strongest receive directions, at evenly spaced phases.
    strongest = np.linalg.eigh(by_lane.mT @ by_lane.conj())[1].mT[:, ::-1]
    phases = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)[:, None]
    aims = strongest[:, :1] * phases
    if antennas > 1:
        aims = np.concatenate((aims, strongest[:, 1:2] * phases[::3]), axis=1)
    # Single precision needs numbers near 1.
    scale = np.sqrt(power(by_lane.reshape(lanes, -1)) + power(direct))[:, None, None] + 1e-300
    parts = (by_lane.view(np.float64) / scale).mT.astype(np.float32, order="C")
    firsts = levels * np.arange(lanes * groups).reshape(lanes, 1, groups)
    for _ in range(_TURNS):
        scores = np.ascontiguousarray(aims).view(np.float64).astype(np.float32) @ parts
        chosen = firsts + scores.reshape(lanes, -1, groups, levels).argmax(axis=3)
        # [lanes, aims, groups, antennas]
        added = by_lane.reshape(-1, antennas).take(chosen, axis=0)
        aims = (np.ones(groups) @ added + direct[:, None]) / scale
    return np.asarray(added[np.arange(lanes), power(aims).argmax(axis=1)].swapaxes(0, 1))


def plate(channels: Iterator[BlockChannel], levels_pf: Floats) -> Iterator[Complexes]:
    """Yield h_eff with Γ = −1 at every atom: a sheet of metal in the surface's place."""
    return (channel.direct - channel.cascade.sum(axis=1) for channel in channels)


BOUNDS = {"plate": plate, "genie": genie, "no-surface": no_surface}
