"""A table of measured patterns in the fading's place."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from channel_node.sources.measured import MeasuredSource, OnReading
from irs_link.arrays import U16, Codes, Complexes, pack
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.protocol.frames import AT_REST
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2
from irs_link.v1 import channel_pb2 as pb

# A status's text is cut at 800 characters.
_MOST_SHOWN = 400


class Measurements(NamedTuple):
    """A table's rows: `outputs` [rows, G], and `gains` [rows, sub-bands·antennas]."""

    outputs: Codes
    gains: Complexes
    has_phase: bool
    sha256: str


class MeasuredTable(NamedTuple):
    """A file for a server's life. It is `read` for each session, in that one's scenario."""

    name: str
    read: Callable[[Scenario], Measurements]
    set_up_s: float = 120.0

    def source(
        self, setup: pb.ChannelSetup, scenario: Scenario, on_reading: OnReading
    ) -> "TableSource":
        try:
            return TableSource(setup, scenario, self.name, self.read(scenario), on_reading)
        except InputError as error:
            raise ProtocolError(Refusal.INSTRUMENT, str(error)) from None


class TableSource(MeasuredSource):
    """Gives a pattern's rows in order, so that a run's log replays it, and then their mean."""

    def __init__(
        self,
        setup: pb.ChannelSetup,
        scenario: Scenario,
        name: str,
        table: Measurements,
        on_reading: OnReading,
    ) -> None:
        super().__init__(setup, scenario, name, table.has_phase, on_reading)
        self._table, self._used = table, Counter[bytes]()
        self._rows = defaultdict[bytes, list[int]](list)
        for row, outputs in enumerate(table.outputs):
            self._rows[pack(outputs, U16)].append(row)

    def connect(self, board: board_pb2.BoardDescription, ready: pb.ChannelReady) -> None:
        super().connect(board, ready)
        ready.table_sha256 = self._table.sha256
        safe = np.full(self._scenario.irs.groups, board.safe_word, np.uint16)
        if pack(safe, U16) in self._rows:
            self._take_reading(safe, AT_REST)

    def sound(self, block: int, words: Codes, settled: Iterator[int]) -> Complexes | None:
        # No surface need have settled.
        return super().sound(block, words, iter(range(words.shape[1])))

    def _measure(self, outputs: Codes, reading: pb.Reading) -> Complexes:
        pattern = pack(outputs, U16)
        if pattern not in self._rows:
            raise self._refusal(
                f"has no reading of the pattern {self._shown(outputs)}, which block {self._block} "
                "needs. Without --scheme and --codebook, irsemu run sweeps the table's own patterns"
            )
        gains = self._table.gains[self._rows[pattern]]
        self._used[pattern] += 1
        if self._used[pattern] <= len(gains):
            return np.asarray(gains[self._used[pattern] - 1])
        if self._has_phase:
            return np.asarray(gains.mean(axis=0))
        # Levels are averaged in decibels, as they were written.
        mean: Complexes = np.zeros_like(gains[0])
        mean[0] = np.exp(np.log(gains[:, 0].real).mean())
        return mean

    def _shown(self, outputs: Codes) -> str:
        text = " ".join(map(str, outputs.tolist()))
        if self._scenario.irs.states == 2:
            text = f"0x{int(text.replace(' ', ''), 2):0{-(-len(outputs) // 4)}x}"
        return text if len(text) <= _MOST_SHOWN else f"{text[:_MOST_SHOWN]}…"
