"""The end-to-end channel h_eff of each block, for any capacitances."""

from collections.abc import Callable, Iterator

import numpy as np

from channel_node.sources import rician
from channel_node.sources.blocks import BlockChannel, LinearChannel, Links, PathChannel
from channel_node.sources.fading import Paths, fade
from channel_node.sources.site import trace
from channel_node.sources.subbands import across_band
from irs_link.arrays import Array, Complexes, Floats, Ints, keep_freed_memory, phasors
from irs_link.scenario.cell import Cell, band_cell_of
from irs_link.scenario.settings import Scenario

# Few lanes are worked out for many blocks at once, to spread the cost of NumPy's calls.
_SPAN_ENTRIES = 1 << 15


# What a session takes its channels from: `block_channels`, or a SharedAir.
Air = Callable[[Scenario, int, Ints], Iterator[BlockChannel]]


def steering(
    sine: Floats, elements: int, spacing_wavelengths: Floats | float, gain: Array
) -> Complexes:
    """Return gain·exp(2πj·spacing·n·sine): [..., paths] -> [..., elements, paths]."""
    powers = np.empty((elements, *sine.shape), np.complex128)
    powers[0] = gain
    factor, known = phasors(spacing_wavelengths * sine), 1
    while known < elements:
        more = min(known, elements - known)
        np.multiply(powers[:more], factor, out=powers[known : known + more])
        factor, known = factor * factor, known + more
    return np.moveaxis(powers, 0, -2)


def _row_sum(turns: Floats, rows: int) -> Array | int:
    """Return the sum of exp(2πj·n·turns) for n from 0 to rows − 1."""
    if not turns.any():
        return rows
    turns = turns - np.rint(turns)
    return np.exp(1j * np.pi * (rows - 1) * turns) * (rows * np.sinc(rows * turns) / np.sinc(turns))  # type: ignore[no-any-return]


def path_spans(scenario: Scenario, seed: int, episodes: Ints, span: int) -> Iterator[Paths]:
    """Yield the paths of `episodes` [lanes] from block 0 on, `span` blocks at a time."""
    if site := scenario.channel.site:
        return trace(scenario, site, seed, episodes, span)
    return fade(scenario, seed, episodes, span)


def block_channels(scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
    """Yield the channel of `episodes` [lanes] in block 0, 1 and so on."""
    keep_freed_memory()
    cell = band_cell_of(scenario)
    if scenario.channel.is_rician:
        blocks = rician.matrices(scenario, seed, episodes)
        return (block.channel(scenario, cell) for block in blocks)
    return _path_channels(scenario, cell, seed, episodes)


def _path_channels(
    scenario: Scenario, cell: Cell, seed: int, episodes: Ints
) -> Iterator[BlockChannel]:
    span = max(1, _SPAN_ENTRIES // (len(episodes) * scenario.lane_entries))
    spans = path_spans(scenario, seed, episodes, span)
    channels = list(channels_of(scenario, cell, next(spans)))
    while True:
        # The next span's two steps fall in different blocks, since a wall clock's are short.
        yield from channels[:-1]
        paths = next(spans) if span > 1 else None
        yield channels.pop()
        channels.clear()
        channels += channels_of(scenario, cell, paths or next(spans))


def channels_of(scenario: Scenario, cell: Cell, paths: Paths) -> Iterator[LinearChannel]:
    """Yield the channel of each block of a span."""
    direct, cascade = _combine(scenario, *across_band(scenario, paths))
    direct = direct.reshape(len(direct), -1, *scenario.h_eff_shape)
    terms = cell.at_angles(paths.incidence_deg)
    terms = terms.reshape(len(terms), -1, *terms.shape[3:])
    for parts in zip(direct, cascade, terms, strict=True):
        yield PathChannel(cell, *parts)


def links_of(scenario: Scenario, paths: Paths) -> Links:
    """Return the matrices of a block, whose `paths` are [lanes·users, paths]."""
    bs, irs, one = scenario.bs, scenario.irs, np.ones(())
    paths, stretch = across_band(scenario, paths)
    spacing = irs.spacing_wavelengths * stretch

    def at_atoms(along_rad: Floats, rise: Floats, gain: Array) -> Complexes:
        row = steering(np.sin(along_rad), irs.columns, spacing, gain)
        up = steering(rise, irs.rows, spacing, one)
        return (up[:, :, None] * row[:, None]).reshape(len(row), irs.rows * irs.columns, -1)

    sine = np.sin(paths.reflected_arrival_rad)
    heard = steering(sine, bs.antennas, bs.spacing_wavelengths * stretch, paths.reflected_gain)
    sent = at_atoms(paths.reflected_departure_rad, paths.reflected_rise, one)
    ue_irs = at_atoms(paths.incident_rad, paths.incident_rise, paths.incident_gain)
    ue_irs, heard, sent = (
        rows.reshape(-1, *scenario.h_eff_shape[:2], *rows.shape[1:])
        for rows in (ue_irs, heard, sent)
    )
    angles_deg = paths.incidence_deg.reshape(len(ue_irs), scenario.ue.count, 1, -1)
    return Links(ue_irs, angles_deg, heard[:, 0] @ sent[:, 0].mT)


def _combine(
    scenario: Scenario, paths: Paths, stretch: Floats | float
) -> tuple[Complexes, Complexes]:
    """Sum over everything that no capacitance changes, for [blocks, lanes·users·sub-bands].

    An atom's phase is one for its group times one for its place in the group. The sum over those
    places is then the same in every group, and no array has an entry for each meta-atom.
    """
    bs, irs = scenario.bs, scenario.irs
    (width, height), spacing, one = irs.group_shape, irs.spacing_wavelengths * stretch, np.ones(())
    leaving, arriving = np.sin(paths.reflected_departure_rad), np.sin(paths.incident_rad)

    def at_bs(angle_rad: Floats, gain: Array) -> Array:
        return steering(np.sin(angle_rad), bs.antennas, bs.spacing_wavelengths * stretch, gain)

    # [..., incident paths, reflected paths]
    within = steering(arriving, width, spacing, one).mT @ steering(leaving, width, spacing, one)
    rising, rising_out = spacing * paths.incident_rise, spacing * paths.reflected_rise
    within *= _row_sum(rising[..., None] + rising_out[..., None, :], height)

    def at_groups(sine: Floats, rise: Floats, gain: Array) -> Array:
        """Return [..., groups, paths]."""
        band = steering(sine, irs.across, spacing * width, gain)
        if irs.bands == 1:
            return band
        upwards = steering(rise, irs.bands, spacing * height, one)
        return (upwards[:, :, :, None] * band[:, :, None]).reshape(*sine.shape[:2], irs.groups, -1)

    into = at_groups(arriving, paths.incident_rise, paths.incident_gain)
    out_of = at_groups(leaving, paths.reflected_rise, paths.reflected_gain)
    # [..., reflected paths, groups, antennas]
    onward = out_of.mT[..., None] * at_bs(paths.reflected_arrival_rad, one).mT[..., None, :]
    batch = arriving.shape[:2]
    summed = within @ onward.reshape(*batch, -1, irs.groups * bs.antennas)
    by_group = summed.reshape(*batch, -1, irs.groups, bs.antennas).swapaxes(2, 3)
    cascade = np.multiply(by_group, into[..., None], order="C").reshape(*batch, -1, bs.antennas)
    return at_bs(paths.direct_arrival_rad, paths.direct_gain).sum(axis=-1), cascade
