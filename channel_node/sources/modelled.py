"""A channel that is worked out, from any model that yields it block by block."""

from collections.abc import Iterator

import numpy as np

from channel_node.bias import Bias
from channel_node.sources.base import Source
from channel_node.sources.blocks import BlockChannel
from channel_node.sources.own import OwnChannel
from channel_node.sources.paths import Air, block_channels
from irs_link.arrays import Codes, Complexes, Ints
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2
from irs_link.v1 import channel_pb2 as pb


class ModelledSource(Source):
    """Its blocks come from `air`: by default those of the user's `own` channel, or the built-in."""

    def __init__(
        self,
        setup: pb.ChannelSetup,
        scenario: Scenario,
        own: OwnChannel | None = None,
        air: Air | None = None,
    ) -> None:
        _check(setup, scenario, own)
        self._scenario, self._seed, self._air = scenario, setup.seed, air or air_of(own)
        self._bias, self._own = Bias(scenario), own
        self.lane_entries = own.lane_entries if own else 0

    def connect(self, board: board_pb2.BoardDescription, ready: pb.ChannelReady) -> None:
        ready.extra_reply_ms += round(1000 * self._own.extra_reply_s) if self._own else 0

    def start(self, episodes: Ints, blocks: int) -> None:
        self._channels = self._air(self._scenario, self._seed, episodes)
        self._coming: BlockChannel | None = None
        self._lane = np.arange(len(episodes))

    def prepare(self) -> None:
        if self._coming is None:
            self._coming = next(self._channels)
            self._coming.prepare()

    def sound(self, block: int, words: Codes, settled: Iterator[int]) -> Complexes:
        self._move_on()
        self._words, self._heard = words, self._effective(words)
        return self._heard

    def carry_data(self, words: Codes) -> Complexes:
        same = (self._words == words[:, None]).all(axis=2)
        h_eff: Complexes = self._heard[self._lane, same.argmax(axis=1)]
        if (is_new := ~same.any(axis=1)).any():
            h_eff[is_new] = self._effective(words[:, None])[is_new, 0]
        return h_eff

    def hold(self, block: int, words: Codes) -> Complexes:
        self._move_on()
        return self._effective(words[:, None])[:, 0]

    def _move_on(self) -> None:
        self._channel, self._coming = self._coming or next(self._channels), None

    def _effective(self, words: Codes) -> Complexes:
        return self._channel.effective(self._bias.capacitance_pf(words))


def air_of(own: OwnChannel | None) -> Air:
    return block_channels if own is None else own.air


def _check(setup: pb.ChannelSetup, scenario: Scenario, own: OwnChannel | None) -> None:
    if setup.model != (own.identity if own else ""):
        has = own.source if own else "the built-in models"
        expects = "another --channel-model" if setup.model else "the built-in models"
        raise ProtocolError(
            Refusal.SETUP, f"this channel has {has}, and the base station expects {expects}"
        )
    try:
        if own is not None:
            own.check(scenario)
    except InputError as error:
        raise ProtocolError(Refusal.SETUP, str(error)) from None
