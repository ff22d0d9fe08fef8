"""Scoring a policy on episodes that neither trainings nor runs use."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from bs_node.schemes.base import Scheme
from bs_node.station import BaseStation
from irs_link import limits
from irs_link.arrays import Floats
from irs_link.protocol.endpoint import ChannelEndpoint

EPISODES = 256


def score(
    scheme: Scheme,
    connect: Callable[[], ChannelEndpoint],
    seed: int,
    episodes: int = EPISODES,
    blocks: int = 30,
) -> tuple[float, Floats]:
    """Return the effective rate in Mbit/s, and each codeword's own summed rate, [M]."""
    total, by_codeword = 0.0, np.zeros(scheme.scenario.codebook.size)
    with closing(connect()) as channel:
        station = BaseStation(channel, scheme, seed, min(episodes, limits.MAX_LANES))
        for first in range(0, episodes, lanes := station.ready.lanes):
            station.start(
                limits.FIRST_VALIDATION_EPISODE + first, min(lanes, episodes - first), blocks
            )
            for _ in range(blocks):
                by_codeword += station.seen.rate_bps.sum(axis=0)
                total += station.send(station.decide()).effective_rate_bps.sum()
    return float(total) / (episodes * blocks) / 1e6, by_codeword
