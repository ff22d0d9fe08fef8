"""Sounding a site with random codewords, through the protocol."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from bs_node.schemes.base import Observation
from bs_node.schemes.carrier import UNAMBIGUOUS_S, Carrier
from bs_node.schemes.rvq import Rvq
from bs_node.station import BaseStation
from irs_link import limits
from irs_link.arrays import Bools, Codes, Complexes, Ints
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.scenario.settings import Scenario

_LANES = 250
_TOO_MANY = (Refusal.LIMIT, Refusal.OVERHEAD, Refusal.SETUP)


class Soundings(NamedTuple):
    """`codes` [episodes, blocks, M, G], and the estimates `heard` [..., antennas] over σ/√P.

    Where `is_turning` [episodes], a carrier offset has been taken out within each block.
    """

    codes: Codes
    heard: Complexes
    is_turning: Bools


class _Sounder(Rvq):
    """RVQ, for a fit of what it hears. The data repeats a codeword, which shows a carrier offset.

    That is a late codeword at first, which tells offsets apart, and then the first, which is exact.
    """

    needs_phase = True

    def select(self, seen: Observation) -> Ints:
        feedback_s = self.scenario.feedback_ns(len(seen.time_s).bit_length()) / 1e9
        lags_s = seen.time_s[-1] + seen.time_s[0] + feedback_s - seen.time_s
        late = min(np.count_nonzero(lags_s > UNAMBIGUOUS_S), len(lags_s) - 1)
        return np.full(len(seen.codes), 0 if seen.block else late)


def sound(
    scenario: Scenario,
    seed: int,
    shape: tuple[int, int, int],
    connect: Callable[[], ChannelEndpoint],
    progress: Callable[[int], None],
) -> Soundings:
    """`shape` is the episodes, their blocks, and the most codewords in each."""
    (episodes, blocks, most), batches = shape, []
    with ExitStack() as stack:
        station = _station(scenario.with_holding(1), seed, most, connect, stack)
        for first in range(0, episodes, station.ready.lanes):
            lanes = min(station.ready.lanes, episodes - first)
            station.start(limits.FIRST_TRAINING_EPISODE + first, lanes)
            batches.append(_batch(station, Carrier(scenario, lanes), blocks))
            progress(first + lanes)
    codes, heard, is_turning = map(np.concatenate, zip(*batches, strict=True))
    return Soundings(codes, heard * scenario.radio.objective.snr_per_gain**0.5, is_turning)


def _batch(station: BaseStation, carrier: Carrier, blocks: int) -> Soundings:
    seen = [station.seen]
    # The last block's data comes with a further sounding, which a clean link can do without.
    while len(seen) < blocks + (0 if carrier.is_clean else 1):
        station.send(station.decide())
        carrier.take_data(seen[-1], station.seen)
        seen.append(station.seen)
    codes = np.stack([block.codes for block in seen[:blocks]], axis=1)
    heard = np.stack([block.channel for block in seen[:blocks]], axis=1)
    return Soundings(codes, heard * carrier.undoing(seen[0].time_s)[:, None], carrier.has_offset)


def _station(
    scenario: Scenario,
    seed: int,
    most: int,
    connect: Callable[[], ChannelEndpoint],
    stack: ExitStack,
) -> BaseStation:
    """Set up RVQ with as many codewords, up to `most`, as the block and the board allow."""
    for size in range(most, 0, -1):
        codebook = scenario.codebook.model_copy(update={"size": size})
        scheme = _Sounder(scenario.model_copy(update={"codebook": codebook}))
        channel = stack.enter_context(closing(connect()))
        try:
            return BaseStation(channel, scheme, seed, _LANES)
        except (InputError, ProtocolError) as error:
            channel.close()
            if size == 1 or (isinstance(error, ProtocolError) and error.refusal not in _TOO_MANY):
                raise
    raise AssertionError("most is at least 1")
