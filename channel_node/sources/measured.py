"""A channel that is read a pattern at a time, from an instrument or from a table."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from channel_node.sources.base import Source
from irs_link import limits
from irs_link.arrays import C128, U16, Codes, Complexes, Ints, pack, power
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import outputs_of
from irs_link.protocol.frames import DATA
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2
from irs_link.v1 import channel_pb2 as pb

OnReading = Callable[[pb.Reading], None]


class MeasuredSource(Source):
    """One session's readings. `on_reading` hears of each as it is taken.

    Without phase, the root of the power gain stands at the first antenna.
    """

    is_measured = True

    def __init__(
        self,
        setup: pb.ChannelSetup,
        scenario: Scenario,
        name: str,
        has_phase: bool,
        on_reading: OnReading,
    ) -> None:
        self._scenario, self._name, self._has_phase = scenario, name, has_phase
        self._average, self._on_reading = setup.average or 1, on_reading
        self._readings: list[pb.Reading] = []
        self._episode = self._block = 0
        if scenario.ue.count > 1:
            raise self._refusal(f"reads one user's channel, and ue.count is {scenario.ue.count}")
        if (subbands := scenario.radio.subbands) > 1 and not has_phase:
            raise self._refusal(f"reads one power for the band, and radio.subbands is {subbands}")
        if setup.needs == pb.MEASUREMENT_GAIN and not has_phase:
            raise self._refusal("reads power alone, and the scheme needs phase")
        if setup.needs not in (pb.MEASUREMENT_GAIN, pb.MEASUREMENT_POWER):
            raise self._refusal(
                "takes the fading's place, and the base station expects an emulated channel"
            )
        if self._average > limits.MAX_AVERAGE:
            raise ProtocolError(
                Refusal.LIMIT, f"average is {self._average}; the limit is {limits.MAX_AVERAGE}"
            )

    @abstractmethod
    def _measure(self, outputs: Codes, reading: pb.Reading) -> Complexes:
        """Return h_eff [sub-bands·antennas] under `outputs` [G]. Failures go to `reading`."""

    def connect(self, board: board_pb2.BoardDescription, ready: pb.ChannelReady) -> None:
        ready.instrument, ready.average = self._name, self._average
        ready.measures = pb.MEASUREMENT_GAIN if self._has_phase else pb.MEASUREMENT_POWER

    def start(self, episodes: Ints, blocks: int) -> None:
        self._episode, self._blocks = episodes[0], blocks

    def sound(self, block: int, words: Codes, settled: Iterator[int]) -> Complexes | None:
        self._block = block
        if block == self._blocks > 0:
            return None
        gains = np.array([self._read(words[0, codeword], codeword) for codeword in settled])
        return gains.reshape(1, -1, *self._scenario.h_eff_shape)

    def carry_data(self, words: Codes) -> Complexes:
        return self._read(words[0], DATA).reshape(1, *self._scenario.h_eff_shape)

    def hold(self, block: int, words: Codes) -> Complexes:
        self._block = block
        return self.carry_data(words)

    def take_readings(self) -> list[pb.Reading]:
        readings, self._readings = self._readings, []
        return readings

    def _refusal(self, cause: str) -> ProtocolError:
        return ProtocolError(Refusal.INSTRUMENT, f"the instrument {self._name} {cause}")

    def _read(self, words: Codes, codeword: int) -> Complexes:
        return self._take_reading(outputs_of(words, words, self._scenario.irs.states), codeword)

    def _take_reading(self, outputs: Codes, codeword: int) -> Complexes:
        reading = pb.Reading(episode=self._episode, block=self._block, codeword=codeword)
        gains = np.array([self._measure(outputs, reading) for _ in range(self._average)])
        gain: Complexes = gains[0]
        if self._average > 1:
            gain = gains.mean(axis=0) if self._has_phase else np.sqrt((gains**2).mean(axis=0))
        reading.outputs, reading.gain = pack(outputs, U16), pack(gain, C128)
        reading.mean_power, reading.unix_time_ns = float(power(gains).mean()), time.time_ns()
        self._readings.append(reading)
        self._on_reading(reading)
        return gain
