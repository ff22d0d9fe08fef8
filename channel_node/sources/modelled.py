"""A channel that is worked out, from any model that yields it block by block."""

from collections.abc import Iterator

import numpy as np

from channel_node.bias import Bias
from channel_node.sources.base import Source
from channel_node.sources.blocks import BlockChannel
from channel_node.sources.paths import Air, block_channels
from irs_link.arrays import Codes, Complexes, Ints
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb


class ModelledSource(Source):
    def __init__(
        self, setup: pb.ChannelSetup, scenario: Scenario, air: Air = block_channels
    ) -> None:
        self._scenario, self._seed, self._air = scenario, setup.seed, air
        self._bias = Bias(scenario)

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
