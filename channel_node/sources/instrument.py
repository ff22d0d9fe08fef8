"""An instrument in the fading's place: h_eff is read from it, a pattern at a time."""

import time

import numpy as np
from numpy.typing import ArrayLike

from channel_node.sources.measured import MeasuredSource, OnReading
from irs_link.arrays import Array, Codes, Complexes
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.hardware import OPEN_S, OVERDUE_S, Hardware, Worker
from irs_link.model import shown
from irs_link.protocol.frames import AT_REST
from irs_link.scenario.settings import Scenario
from irs_link.v1 import board_pb2
from irs_link.v1 import channel_pb2 as pb

# Before each further try at a reading that failed.
_RETRY_PAUSES_S = (0.0, 0.2, 1.0)


class Instrument:
    """Measures the real channel. Define `gain` or `power_dbm`, and name it with `--instrument`.

    The constructor takes no arguments and opens the hardware. Each reading is asked for once the
    surface has settled. If one fails, the instrument is closed, made again and asked again, and the
    fourth failure in a row ends the session. All of this happens in one thread, which is not the
    main one.
    """

    #: The longest that any one call may take.
    timeout_s: float = 10.0

    def set_up(self, scenario: Scenario) -> None:
        """Optional: prepare for a session, such as by tuning to `scenario.radio.carrier_ghz`.

        Args:
            scenario: The session's settings.
        """

    def gain(self) -> ArrayLike:
        """Return the complex gain from the UE to each of the BS's antennas, as S21: [antennas].

        With `radio.subbands`, return one for each of `scenario.radio.subband_ghz`, as a VNA's
        sweep has them: [sub-bands, antennas], or [sub-bands] for one antenna.
        """
        raise NotImplementedError

    def power_dbm(self) -> float:
        """Return the power received by all antennas together, with `radio.tx_power_dbm` sent."""
        raise NotImplementedError

    def close(self) -> None:
        """Release the hardware. Called after a failure, and when the server stops."""


class OpenInstrument(Hardware[Instrument]):
    """An instrument for a server's life, in the thread `worker` that made it."""

    def __init__(self, instrument: Instrument, worker: Worker) -> None:
        kind, timeout_s = type(instrument), worker.call(lambda: instrument.timeout_s)
        name, self.has_phase = kind.__name__, kind.gain is not Instrument.gain
        if not self.has_phase and kind.power_dbm is Instrument.power_dbm:
            raise InputError(f"{name} must define gain() or power_dbm()")
        if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= 600:
            raise InputError(
                f"{name}.timeout_s should be above 0 and at most 600, not {shown(timeout_s)}"
            )
        super().__init__(instrument, worker, Refusal.INSTRUMENT_LOST, float(timeout_s))
        # To close it, open it again, set it up and take a reading.
        try_s = OVERDUE_S + 3 * self.timeout_s + max(self.timeout_s, OPEN_S)
        self.retries_s = sum(try_s + pause_s for pause_s in _RETRY_PAUSES_S)
        self.set_up_s = try_s + self.retries_s

    def source(
        self, setup: pb.ChannelSetup, scenario: Scenario, on_reading: OnReading
    ) -> "InstrumentSource":
        return InstrumentSource(setup, scenario, self, on_reading)

    def prepare(self, scenario: Scenario) -> None:
        """Make it ready to read, anew if it has failed."""
        self.open()
        self.call("set_up", lambda instrument: instrument.set_up(scenario))

    def read(self, scenario: Scenario) -> Complexes:
        """Return h_eff [sub-bands·antennas]. A power alone stands at the first antenna."""
        return self._gain(scenario) if self.has_phase else self._power(scenario)

    def _gain(self, scenario: Scenario) -> Complexes:
        returned = self.call("gain", lambda instrument: np.asarray(instrument.gain()))
        values, (_, subbands, antennas) = returned.ravel(), scenario.h_eff_shape
        if values.dtype.kind != "c":
            raise self._wrong(values, "complex numbers. For a level alone, define power_dbm")
        wanted = (subbands, antennas) if antennas > 1 else (subbands,)
        if subbands > 1 and returned.squeeze().shape != wanted:
            raise ProtocolError(
                Refusal.INSTRUMENT,
                f"{self.name}.gain returned {list(returned.shape)}, but radio.subbands and "
                f"bs.antennas need [{subbands}, {antennas}]. Measure at scenario.radio.subband_ghz",
            )
        if len(values) != subbands * antennas:
            raise ProtocolError(
                Refusal.INSTRUMENT,
                f"{self.name}.gain returned {len(values)} gains, but bs.antennas is "
                f"{antennas}. Set bs.antennas = {len(values)}, or return one for each",
            )
        # SCPI instruments write a failed reading as 9.91e37.
        if not (abs(values) < 1e9).all():
            raise self._wrong(values, "finite gains, below 10⁹")
        return np.asarray(values, np.complex128)

    def _power(self, scenario: Scenario) -> Complexes:
        values = self.call("power_dbm", lambda instrument: np.ravel(instrument.power_dbm()))
        if values.dtype.kind not in "iuf" or len(values) != 1 or not -300 <= values[0] <= 200:
            raise self._wrong(values, "one real number from −300 to 200")
        gain = np.zeros(scenario.bs.antennas, np.complex128)
        gain[0] = 10 ** ((float(values[0]) - scenario.radio.tx_power_dbm) / 20)
        return gain

    def _wrong(self, values: Array, wanted: str) -> ProtocolError:
        self.has_failed = True
        method = "gain" if self.has_phase else "power_dbm"
        returned = shown(values.tolist()[0] if len(values) == 1 else values.tolist())
        return ProtocolError(
            Refusal.INSTRUMENT_REPLY,
            f"{self.name}.{method} returned {returned}; it must return {wanted}",
        )


class InstrumentSource(MeasuredSource):
    """It begins with a reading of the surface in its safe state, and repeats any that fails."""

    def __init__(
        self,
        setup: pb.ChannelSetup,
        scenario: Scenario,
        instrument: OpenInstrument,
        on_reading: OnReading,
    ) -> None:
        super().__init__(setup, scenario, instrument.name, instrument.has_phase, on_reading)
        self._instrument = instrument
        self.reading_s = self._average * instrument.timeout_s + instrument.retries_s

    def connect(self, board: board_pb2.BoardDescription, ready: pb.ChannelReady) -> None:
        if not board.steps:
            raise self._refusal(
                f"measures between reconfigurations, and the board ({board.name}) cannot be "
                "stepped. Give --irs a driver or an FPGA"
            )
        super().connect(board, ready)
        self._instrument.prepare(self._scenario)
        self._take_reading(np.full(self._scenario.irs.groups, board.safe_word), AT_REST)

    def _measure(self, outputs: Codes, reading: pb.Reading) -> Complexes:
        for pause_s in (None, *_RETRY_PAUSES_S):
            try:
                if pause_s is not None:
                    time.sleep(pause_s)
                    # On the old connection, a late answer would be taken for the next reading.
                    self._instrument.prepare(self._scenario)
                return self._instrument.read(self._scenario)
            except ProtocolError as error:
                if error.refusal == Refusal.INSTRUMENT:
                    raise
                failure = error
                reading.failures.append(error.detail)
        tries = 1 + len(_RETRY_PAUSES_S)
        raise ProtocolError(failure.refusal, f"{failure.detail} (the last of {tries} tries)")
