"""The paths of the three links, block by block: their gains, angles and path loss."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from channel_node.sources.users import is_behind, walk
from irs_link.arrays import Array, Complexes, Floats, Ints
from irs_link.protocol.threefry import Purpose, Words, draw_by_user, to_gaussian, to_uniform
from irs_link.scenario import site
from irs_link.scenario.physics import LIGHT_M_PER_S
from irs_link.scenario.settings import Scenario


class Paths(NamedTuple):
    """Paths over a span of blocks, each field [blocks, lanes·users, paths].

    Gains are amplitudes with path loss in them. Angles are from the array's broadside. IRS–BS
    has one path more than the others: the line of sight, which comes first.
    `incidence_deg` is the angle at which Γ is taken. At the surface, an angle's sine is its
    path's part along the rows, and a `rise` its upward part. Level paths have one rise for all.
    `delay_ns` has an axis for the three links, each with as many paths as IRS–BS; a link with
    fewer has the last. It is empty with one sub-band. Gains are those at the carrier.
    """

    direct_gain: Complexes
    direct_arrival_rad: Floats
    incident_gain: Complexes
    incident_rad: Floats
    reflected_gain: Complexes
    reflected_departure_rad: Floats
    reflected_arrival_rad: Floats
    incidence_deg: Floats
    incident_rise: Floats
    reflected_rise: Floats
    delay_ns: Floats


def fade(scenario: Scenario, seed: int, episodes: Ints, span: int) -> Iterator[Paths]:
    """Yield the episodes' paths from block 0 on, `span` blocks at a time.

    Every block, g ← ρ·g + √(1 − ρ²)·(a fresh CN(0, 1/paths)), and each scattered angle moves by
    a uniform draw. The result does not depend on `span` or on the other episodes. Users fade
    independently, and all have user 0's IRS–BS link.
    """
    channel, users, paths = scenario.channel, scenario.ue.count, scenario.channel.paths
    rho, rows = scenario.correlation, len(episodes) * users

    def draw(purpose: Purpose, blocks: Ints | int, count: int) -> tuple[Words, Words]:
        return draw_by_user(seed, purpose, episodes, blocks, count, users)

    def share(values: Array) -> None:
        """Give every user the first one's values, in [blocks, lanes·users, ...]."""
        for user in range(1, users):
            values[:, user::users] = values[:, ::users]

    # The four sets of angles, in the order of `Paths`.
    scattered = channel.scattered_deg
    low, high = np.radians([scattered, channel.incident_deg, scattered, scattered]).T[..., None]
    gain = np.zeros((rows, 3, paths), np.complex128)
    angle = np.zeros((rows, 4, paths))
    start_m, step_m = walk(scenario, seed, episodes)
    elevations = None
    if channel.elevation_deg:
        uniform = to_uniform(np.stack(draw(Purpose.ELEVATION, 0, paths)))
        share(uniform[1])
        elevations = (2 * uniform - 1) * np.radians(channel.elevation_deg)
    later_ns = None
    if scenario.radio.subbands > 1:
        uniform = to_uniform(draw(Purpose.DELAY, 0, 3 * paths)[0]).reshape(1, rows, 3, paths)
        share(uniform[:, :, 2])
        # Exponential, which has a mean as large as its spread. The line of sight is not late.
        later_ns = np.insert(-channel.delay_spread_ns * np.log(uniform), 0, 0.0, axis=-1)
    for first in count(0, span):
        blocks = first + np.arange(span)
        gains = to_gaussian(draw(Purpose.GAIN, blocks, 3 * paths))
        gains = gains.reshape(span, rows, 3, paths) * paths**-0.5
        words = np.concatenate(draw(Purpose.ANGLE, blocks, 2 * paths), axis=-1)
        uniform = to_uniform(words).reshape(span, rows, 4, paths)
        share(gains[:, :, 2])
        share(uniform[:, :, 2:])
        angles = (2 * uniform - 1) * np.radians(channel.drift_deg)
        innovations = gains * np.sqrt(1 - rho * rho)
        if first == 0:
            innovations[0], angles[0] = gains[0], low + (high - low) * uniform[0]
        for index in range(span):
            gains[index] = gain = rho * gain + innovations[index]
        angles[0] += angle
        angles = angles.cumsum(axis=0)
        angle = angles[-1]
        level = _with_geometry(scenario, gains, angles, ue_m := start_m + blocks[:, None] * step_m)
        if later_ns is not None:
            level = level._replace(delay_ns=_flight_ns(scenario, ue_m)[..., None] + later_ns)
        made = level if elevations is None else _elevated(level, *elevations)
        yield _with_aperture(scenario, made) if scenario.irs.aperture_gain else made


def _flight_ns(scenario: Scenario, ue_m: Complexes) -> Floats:
    """Return each link's straight time of flight: [...] -> [..., 3]."""
    bs_m, irs_m = complex(*scenario.bs.position_m), complex(*scenario.irs.position_m)
    offsets_m = np.broadcast_arrays(ue_m - bs_m, ue_m - irs_m, irs_m - bs_m)
    return np.asarray(abs(np.stack(offsets_m, axis=-1)) * (1e9 / LIGHT_M_PER_S))


def aperture(scenario: Scenario, cosine: Floats) -> Floats:
    """Return the amplitude gain of an atom's area, √(4π·d²·cos θ)/λ, for each cos θ."""
    gain: Floats = np.sqrt(4 * np.pi * abs(cosine)) * scenario.irs.spacing_wavelengths
    return gain


def _with_aperture(scenario: Scenario, paths: Paths) -> Paths:
    def gain(along_rad: Floats, rise: Floats) -> Floats:
        return aperture(scenario, np.sqrt(np.maximum(np.cos(along_rad) ** 2 - rise**2, 0)))

    return paths._replace(
        incident_gain=paths.incident_gain * gain(paths.incident_rad, paths.incident_rise),
        reflected_gain=paths.reflected_gain
        * gain(paths.reflected_departure_rad, paths.reflected_rise),
    )


def _elevated(paths: Paths, incident_rad: Floats, reflected_rad: Floats) -> Paths:
    """Raise the scattered paths at the surface by these elevations, [1, lanes·users, paths]."""
    reflected_rad = np.insert(reflected_rad, 0, 0.0, axis=-1)
    arriving, leaving = (
        site.cosines(np.degrees(np.arcsin(np.sin(azimuth))), np.degrees(up) + 0 * azimuth, 0.0)
        for azimuth, up in (
            (paths.incident_rad, incident_rad),
            (paths.reflected_departure_rad, reflected_rad),
        )
    )
    return paths._replace(
        incident_rad=np.arcsin(arriving[1]),
        incidence_deg=site.incidence_deg(arriving),
        incident_rise=arriving[2],
        reflected_departure_rad=np.arcsin(leaving[1]),
        reflected_rise=leaving[2],
    )


def _off_broadside(towards_m: complex, facing_deg: float) -> float:
    return float(np.angle(towards_m * np.exp(-1j * np.radians(facing_deg))))


def _with_geometry(scenario: Scenario, gains: Complexes, angles: Floats, ue_m: Complexes) -> Paths:
    """Add path loss and the line of sight to [blocks, lanes·users, link, paths]."""
    channel = scenario.channel
    bs_m, irs_m = complex(*scenario.bs.position_m), complex(*scenario.irs.position_m)

    def amplitude(offset_m: Complexes | complex, exponent: float, gain_db: float | None) -> Floats:
        distance_m = np.maximum(np.abs(offset_m), 1.0)[..., None]
        result: Floats = scenario.amplitude_at_1_m(gain_db) * distance_m ** (-exponent / 2)
        return result

    def with_sight(value: float, scattered: Complexes | Floats) -> Complexes:
        return np.concatenate((np.full((*ue_m.shape, 1), value), scattered), axis=-1)

    sight_m = irs_m - bs_m
    reflected = with_sight(np.sqrt(channel.rician_k), gains[:, :, 2])
    loss = amplitude(sight_m, channel.irs_bs_exponent, channel.irs_bs_gain_db)
    reflected *= loss / np.sqrt(channel.rician_k + 1)
    departure_rad = with_sight(
        _off_broadside(-sight_m, scenario.irs.facing_deg), angles[:, :, 3]
    ).real
    incident = gains[:, :, 1] * amplitude(
        ue_m - irs_m, channel.ue_irs_exponent, channel.ue_irs_gain_db
    )
    (panel,) = scenario.irs.all_panels
    incident[is_behind(panel, ue_m) | is_behind(panel, np.array(bs_m))] = 0
    direct = (
        amplitude(ue_m - bs_m, channel.ue_bs_exponent, channel.ue_bs_gain_db) * channel.direct_link
    )
    return Paths(
        direct_gain=gains[:, :, 0] * direct,
        direct_arrival_rad=angles[:, :, 0],
        incident_gain=incident,
        incident_rad=angles[:, :, 1],
        # An angle that drifts past grazing comes back, as its sine does.
        incidence_deg=np.degrees(np.arcsin(np.sin(angles[:, :, 1]))),
        incident_rise=np.zeros((*ue_m.shape, 1)),
        reflected_rise=np.zeros((*ue_m.shape, 1)),
        delay_ns=np.zeros((*ue_m.shape, 0)),
        reflected_gain=reflected,
        reflected_departure_rad=departure_rad,
        reflected_arrival_rad=with_sight(
            _off_broadside(sight_m, scenario.bs.facing_deg), angles[:, :, 2]
        ).real,
    )
