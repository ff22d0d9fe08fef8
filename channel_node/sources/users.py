"""Where the users are, as x + jy: each starts in the disc or at its place, and walks straight."""

import numpy as np

from irs_link.arrays import Complexes, Ints
from irs_link.protocol.threefry import Purpose, draw_by_user, to_uniform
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
