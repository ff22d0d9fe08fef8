"""The genie: a search of every group's levels that knows the true channel.

It finds a local optimum, so it is a reference and not a proven bound.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from channel_node.bias import reachable_pf
from channel_node.sources.blocks import BlockChannel, LinearChannel
from irs_link.arrays import Complexes, Floats, power
from irs_link.limits import MAX_LANE_ENTRIES
from irs_link.scenario.cell import across_band_ghz, cell_of
from irs_link.scenario.sections import IDEAL
from irs_link.scenario.settings import Scenario
from irs_link.search import Search

GENIE_LEVELS = 64
_MAX_SWEEPS = 6
_PHASES, _TURNS = 12, 3
_ASCENT_LANES, _ASCENT_ENTRIES = 512, 1 << 21
_MOST_FUNCTIONS, _LEAST_SHARE = 6, 1e-3
# An episode's first block has no codeword of the block before to start from.
_FIRST_STARTS, _STARTS, _STEPS = 12, 3, 24


def genie(channels: Iterator[BlockChannel], scenario: Scenario) -> Iterator[Complexes]:
    """Yield the best h_eff that it finds in each block, [lanes, users, sub-bands, antennas]."""
    levels_pf = reachable_pf(scenario, GENIE_LEVELS)
    # A run refuses the genie for any other kind.
    linear = cast(Iterator[LinearChannel], channels)
    if scenario.streams > 1:
        return _best_rates(linear, levels_pf, scenario)
    return (h_eff[:, None, None] for h_eff in _strongest(linear, levels_pf))


def lane_entries(scenario: Scenario) -> int:
    """Return the entries of its largest array, for one lane."""
    irs, streams, antennas = scenario.irs, scenario.streams, scenario.bs.antennas
    levels = max(len(reachable_pf(scenario, GENIE_LEVELS)), 8)
    if streams == 1:
        return irs.groups * levels * antennas
    gammas = irs.atoms if scenario.channel.is_rician and irs.cell_has_angles else 0
    is_varied = irs.cell_has_angles or (scenario.radio.subbands > 1 and irs.cell != IDEAL)
    sums = (1 + (_MOST_FUNCTIONS if is_varied else 1)) * streams
    # Its scores are reals of single precision.
    scores = irs.groups * levels * _STARTS // 4
    grams = _FIRST_STARTS * streams * scenario.ue.count
    return max(scores, sums * max(gammas, irs.groups * antennas), grams)


def fits_memory(scenario: Scenario) -> bool:
    """Say whether it can run. For one stream and plane waves, the scenario's limits see to that."""
    is_plain = scenario.streams == 1 and not scenario.channel.is_rician
    return is_plain or lane_entries(scenario) <= 2 * MAX_LANE_ENTRIES


def _best_rates(
    channels: Iterator[LinearChannel], levels_pf: Floats, scenario: Scenario
) -> Iterator[Complexes]:
    """Search from the last block's codeword and from random ones.

    The search takes Γ as its mean plus its leading singular vectors over the levels. What is
    yielded is the true h_eff of the codeword that it finds.
    """
    gamma = cell_of(scenario, across_band_ghz(scenario)).gamma(levels_pf, np.arange(-90.0, 91, 2))
    vectors, sizes, _ = np.linalg.svd(gamma - gamma.mean(axis=0), full_matrices=False)
    basis = vectors[:, : np.clip(np.sum(sizes > _LEAST_SHARE * sizes[0]), 1, _MOST_FUNCTIONS)]
    mix = np.vstack((np.full(len(basis), 1 / len(basis)), basis.conj().T))
    search, slope = Search(basis), scenario.objective.in_noise_units.slope
    amplitude, levels = scenario.radio.snr_per_gain**0.5, None
    for block, channel in enumerate(channels):
        lanes, *shape = channel.direct.shape
        # [lanes, G, 1 + functions, outputs]
        added = channel.options(levels_pf, mix).swapaxes(0, 1)
        constant = channel.direct[:, None] + added[:, :, 0].sum(axis=1).reshape(lanes, 1, *shape)
        weights = np.hstack((constant, added[:, :, 1:].reshape(lanes, -1, *shape))) * amplitude
        count = _STARTS if block else _FIRST_STARTS
        starts = search.random_starts(block, lanes, count, scenario.irs.groups)
        if levels is not None:
            starts = np.hstack((levels[:, None], starts))
        levels = search.best(weights, slope, starts, _STEPS)
        yield channel.effective(levels_pf[levels][:, None])[:, 0]


def _strongest(channels: Iterator[LinearChannel], levels_pf: Floats) -> Iterator[Complexes]:
    """Yield one user's strongest h_eff, [lanes, antennas].

    Coordinate ascent tries every level for each group in turn. It starts from the best of many
    codewords that line all groups up.
    """
    held: list[tuple[Complexes, Complexes, Complexes]] = []
    for channel in channels:
        direct, options = channel.direct[:, 0, 0], channel.options(levels_pf)
        held.append((direct[None], options, _lined_up(direct, options)))
        # The ascent loops over the groups, so where few lanes fit it takes several blocks at once.
        if len(held) < min(_ASCENT_LANES // options.shape[1], _ASCENT_ENTRIES // options.size):
            continue
        yield from _best(held)
    if held:
        yield from _best(held)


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
