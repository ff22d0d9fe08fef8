"""Where the users are, as x + jy: each starts in the disc or at its place, and walks straight."""

import numpy as np

from irs_link.arrays import Bools, Complexes, Floats, Ints
from irs_link.protocol.threefry import Purpose, draw_by_user, to_uniform
from irs_link.scenario.geometry import point_m
from irs_link.scenario.sections import Panel, Ue
from irs_link.scenario.settings import Scenario


def walk(scenario: Scenario, seed: int, episodes: Ints) -> tuple[Complexes, Complexes]:
    """Return each user's first position and its move in a block, both [lanes·users]."""
    ue = scenario.ue
    words = draw_by_user(seed, Purpose.PLACEMENT, episodes, 0, 3, ue.count)[0][0]
    area, bearing, heading = to_uniform(words).T
    if ue.positions_m is None:
        offset_m = ue.radius_m * np.sqrt(area) * np.exp(2j * np.pi * bearing)
        start_m = complex(*ue.centre_m[:2]) + offset_m
    else:
        start_m = np.tile([complex(*place_m[:2]) for place_m in ue.positions_m], len(episodes))
    stride_m = ue.speed_kmh / 3.6 * scenario.channel.coherence_ms / 1000
    return start_m, stride_m * np.exp(2j * np.pi * heading)


def points_m(ue: Ue, level_m: Complexes) -> Floats:
    """Add the users' heights to their x + jy: [lanes·users] -> [lanes, users, 3]."""
    level_m, heights_m = level_m.reshape(-1, ue.count), [point_m(at_m)[2] for at_m in ue.places_m]
    return np.stack(np.broadcast_arrays(level_m.real, level_m.imag, heights_m), axis=-1)


def _depth_m(panel: Panel, place_m: Complexes) -> Floats:
    """Return how far in front of a panel each x + jy lies. Its plane counts as the front."""
    offset_m = place_m - complex(*panel.position_m[:2])
    depth_m: Floats = (offset_m * np.exp(-1j * np.radians(panel.facing_deg))).real + 1e-6
    return depth_m


def is_behind(panel: Panel, place_m: Complexes) -> Bools:
    """Return whether each x + jy is behind a panel, through which nothing passes."""
    return _depth_m(panel, place_m) < 0


def share_behind(
    scenario: Scenario, panel: Panel, seed: int, episodes: Ints, blocks: int
) -> Floats:
    """Return the share of these episodes' blocks in which each user is behind a panel, [users]."""
    start_m, step_m = walk(scenario, seed, episodes)
    first, last = _depth_m(panel, np.array([start_m, start_m + (blocks - 1) * step_m]))
    behind_m = np.maximum(-first, 0) + np.maximum(-last, 0)
    shares = behind_m / (abs(first) + abs(last) + 1e-300)
    return np.asarray(shares.reshape(len(episodes), -1).mean(axis=0))
