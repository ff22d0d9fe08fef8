"""Sounding a site with random codewords, through the protocol."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from bs_node.schemes.base import Observation
from bs_node.schemes.carrier import UNAMBIGUOUS_S, Carrier, by_carrier, by_lane
from bs_node.schemes.rvq import Rvq
from bs_node.station import BaseStation
from irs_link import limits
from irs_link.arrays import Codes, Complexes, Ints, power
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.scenario.settings import Scenario

_LANES = 250
# Finding an episode's carrier offset takes this many blocks of data, unless the link is clean.
_REPEATS, _LAG_GROWTH = 6, 1.8
# That is costly on a bench, so it goes on past these episodes only if they show an offset.
_TRIAL_EPISODES = 12
_TOO_MANY = (Refusal.LIMIT, Refusal.OVERHEAD, Refusal.SETUP)


class Soundings(NamedTuple):
    """`codes` [episodes, blocks, M, G], and `heard` [..., streams, antennas] over σ/√P.

    A carrier offset has been taken out within each block. Unless the link has shown itself clean,
    the phase `may_turn` from one block to the next.
    """

    codes: Codes
    heard: Complexes
    may_turn: bool


class _Sounder(Rvq):
    """RVQ, for a fit of what it hears. The data repeats a codeword, which shows a carrier offset.

    At first that is a late codeword, which tells all offsets apart. Then it is an ever earlier one,
    which is more exact.
    """

    needs_phase = True

    def select(self, seen: Observation) -> Ints:
        longest_s = UNAMBIGUOUS_S * _LAG_GROWTH ** min(seen.block, _REPEATS)
        # From each codeword to the end of the final reconfiguration.
        lags_s = seen.time_s[-1] + seen.time_s[0] - seen.time_s
        first = min(int(np.count_nonzero(lags_s > longest_s)), len(lags_s) - 1)
        # Of the codewords from `first` on, take the strongest in the earlier half.
        near = slice(first, (first + len(lags_s) + 1) // 2)
        return first + np.asarray(power(seen.h_eff[:, near]).sum(axis=(2, 3)).argmax(axis=1))


def sound(
    scenario: Scenario,
    seed: int,
    shape: tuple[int, int, int],
    connect: Callable[[], ChannelEndpoint],
    progress: Callable[[int], None],
) -> Soundings:
    """`shape` is the episodes, their blocks, and the most codewords in each."""
    episodes, blocks, most = shape
    batches: list[tuple[Codes, Complexes]] = []
    carriers: list[Carrier] = []
    with ExitStack() as stack:
        station = _station(scenario.with_holding(1), seed, most, connect, stack)

        def play(first: int, end: int, seeks_offset: bool) -> None:
            for done in range(first, end, station.ready.lanes):
                lanes = min(station.ready.lanes, end - done)
                station.start(limits.FIRST_TRAINING_EPISODE + done, lanes)
                carriers.append(Carrier(scenario, lanes))
                batches.append(_batch(station, carriers[-1], blocks, seeks_offset))
                progress(done + lanes)

        play(0, trials := min(_TRIAL_EPISODES, episodes), True)
        may_turn = not all(carrier.is_clean for carrier in carriers)
        has_offset = np.concatenate([carrier.has_offset for carrier in carriers])
        play(trials, episodes, bool(has_offset.mean() > 0.25))
    codes, heard = map(np.concatenate, zip(*batches, strict=True))
    return Soundings(codes, heard * scenario.radio.snr_per_gain**0.5, may_turn)


def _batch(
    station: BaseStation, carrier: Carrier, blocks: int, seeks_offset: bool
) -> tuple[Codes, Complexes]:
    seen = [station.seen]
    while len(seen) < blocks or (seeks_offset and len(seen) <= _REPEATS and not carrier.is_clean):
        station.send(station.decide())
        if seeks_offset:
            carrier.take_data(seen[-1], station.seen)
        seen.append(station.seen)
    codes = np.stack([block.codes for block in seen[:blocks]], axis=1)
    undoing, shape = carrier.undoing(seen[0].time_s), seen[0].h_eff.shape[2:]
    heard = [by_lane(by_carrier(block.h_eff) * undoing, shape) for block in seen[:blocks]]
    return codes, np.stack(heard, axis=1).reshape(*codes.shape[:3], -1, shape[-1])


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
