"""One channel for several sessions in a process."""

from collections.abc import Iterator
from typing import Any

from channel_node.sources.blocks import BlockChannel
from channel_node.sources.paths import Air
from irs_link.arrays import Ints
from irs_link.scenario.settings import Scenario


class SharedAir:
    """The Air of sessions that take turns, a block each. Each block is worked out once.

    Sessions share a batch if they begin it in the same turn, and a block is freed when the last
    of them has passed it.
    """

    def __init__(self, air: Air) -> None:
        self._air = air
        self._begun: list[tuple[object, Iterator[BlockChannel], list[Any]]] = []

    def end_turn(self) -> None:
        self._begun.clear()

    def __call__(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        sections = scenario.radio, scenario.bs, scenario.irs, scenario.ue, scenario.channel
        key = seed, episodes.tolist(), [vars(section) for section in sections]
        found = next((batch for batch in self._begun if batch[0] == key), None)
        if found is None:
            self._begun.append(found := (key, self._air(scenario, seed, episodes), []))
        return _follow_chain(*found[1:])


def _follow_chain(source: Iterator[BlockChannel], link: list[Any]) -> Iterator[BlockChannel]:
    """Follow a chain of [channel, next link], and lengthen it where it ends."""
    while True:
        if not link:
            link += next(source), []
        channel, link = link
        yield channel
