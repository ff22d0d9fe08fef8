"""The log of what an instrument read, and what a result says of it."""

import math
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from typing import Any, BinaryIO

import numpy as np

from irs_link.arrays import C128, U16, Complexes, power, unpack
from irs_link.errors import Refusal, printable
from irs_link.protocol.frames import AT_REST, DATA
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb
from irsemu.results import folders
from irsemu.results.holding import Folder
from irsemu.results.levels import Levels, noise_db

_NAMES = {DATA: "data", AT_REST: "rest"}


def _flat_gain(scenario: Scenario, h_eff: Complexes) -> float:
    """Return the power gain that would give the band's rate if all sub-bands had it."""
    gains, snr_per_gain = power(h_eff[0]), scenario.radio.snr_per_gain
    if len(gains) == 1:
        return float(gains[0])
    return float(np.expm1(np.log1p(gains * snr_per_gain).mean()) / snr_per_gain)


class ReadingsLog:
    """Takes the readings that sessions bring. They wait in memory until it is opened."""

    def __init__(self, scenario: Scenario, is_kept: bool = True) -> None:
        self._scenario, self._is_kept = scenario, is_kept
        self._waiting: list[str] = []
        self._file: BinaryIO | None = None
        self.ready = pb.ChannelReady()
        self._rest_mbps: float | None = None
        self.levels = Levels()
        self.failures: list[str] = []
        # The power of all readings, before and after they were averaged.
        self._power_before = self._power_after = 0.0

    def take(self, response: pb.ChannelResponse) -> None:
        if response.HasField("ready"):
            self.ready = response.ready
        for reading in response.readings:
            row = self._row(reading)
            self._count(row)
            self.failures += map(printable, reading.failures)
            if self._is_kept:
                self._waiting.append(row)
        self._flush()

    def open(self, folder: Folder, stack: ExitStack, name: str = folders.READINGS_FILE) -> None:
        """Write to the folder from now on, after any readings that are there."""
        path = stack.enter_context(folder.making(name))
        stack.enter_context(folders.writing(path))
        self._file = file = stack.enter_context(path.open("a+b"))
        length = file.seek(0)
        # A killed command may have left half a row.
        for row in (row for row in file if row.endswith(b"\n")):
            length += len(row)
            with suppress(ValueError):
                self._count(row.decode())
        file.truncate(file.seek(length))
        self._flush()

    def summary(self, again: "ReadingsLog | None" = None) -> dict[str, Any] | None:
        """Return a result's `instrument` field. `again` has new readings of the leaders."""
        if not self.ready.instrument:
            return None
        logs = [self] if again is None else [self, again]
        levels = logs[-1].levels
        best = next(iter(levels.ranked()), "")
        # A table's repeats are replayed, and no new draws of its noise.
        is_replay = bool(self.ready.table_sha256)
        noise = None if is_replay else noise_db([r for log in logs for r in log.levels.repeats])
        return {
            "name": self.ready.instrument,
            "reads": "gain" if self._has_phase else "power",
            "table_sha256": self.ready.table_sha256 or None,
            "average": self.ready.average or 1,
            "averaging_loss_db": self._averaging_loss_db,
            "failed_readings": sum(len(log.failures) for log in logs),
            "noise_db": noise,
            "step_db": None if noise is None else self.levels.step_db(noise),
            "rest_rate_mbps": self._rest_mbps,
            f"best_{self._level}": levels.mean_db(best) if best else None,
            "best_pattern": list(map(int, best.split())),
            "best_rereadings": 0 if again is None else levels.count(best),
        }

    @property
    def _averaging_loss_db(self) -> float:
        before, after = self._power_before, self._power_after
        return round(10 * math.log10(before / after), 6) if before > after > 0 else 0.0

    @property
    def _has_phase(self) -> bool:
        return self.ready.measures == pb.MEASUREMENT_GAIN

    @property
    def _level(self) -> str:
        return "gain_db" if self._has_phase else "power_dbm"

    def _count(self, row: str) -> None:
        """Add a row of the log to `levels`. Raises ValueError for any other line."""
        block, codeword, pattern, level = row.split(",")[2:6]
        if codeword != "rest":
            sounded = None if codeword == "data" else int(codeword)
            self.levels.add(pattern, float(level), int(block), sounded)

    def _flush(self) -> None:
        if self._file is None or not self._waiting:
            return
        if not self._file.tell():
            columns = ["time_utc", "episode", "block", "codeword", "pattern", self._level]
            _, subbands, antennas = self._scenario.h_eff_shape
            places = np.ndindex((subbands, antennas) if subbands > 1 else (antennas,))
            for place in places if self._has_phase else ():
                columns += ["_".join((part, *map(str, place))) for part in ("real", "imag")]
            self._waiting.insert(0, ",".join(columns) + "\n")
        self._file.write("".join(self._waiting).encode())
        self._file.flush()
        self._waiting = []

    def _row(self, reading: pb.Reading) -> str:
        scenario, wrong = self._scenario, Refusal.CHANNEL_REPLY
        gain = unpack(reading.gain, C128, scenario.h_eff_shape, "a reading's gain", wrong)
        outputs = unpack(reading.outputs, U16, (scenario.irs.groups,), "its outputs", wrong)
        self._power_before += reading.mean_power
        self._power_after += float(power(gain.ravel()))
        is_rest = reading.codeword == AT_REST
        if is_rest:
            self._rest_mbps = float(scenario.objective.rate_bps(gain)) / 1e6
        gain_db = 10 * math.log10(max(_flat_gain(scenario, gain), 1e-300))
        level = round(gain_db + (0 if self._has_phase else scenario.radio.tx_power_dbm), 6)
        pattern = " ".join(map(str, outputs.tolist()))
        moment = datetime.fromtimestamp(reading.unix_time_ns / 1e9, UTC)
        cells = [
            moment.isoformat(timespec="milliseconds"),
            *(("", "") if is_rest else (reading.episode, reading.block)),
            _NAMES.get(reading.codeword, reading.codeword),
            pattern,
            level,
            *(gain.ravel().view(np.float64).tolist() if self._has_phase else ()),
        ]
        return ",".join(map(str, cells)) + "\n"
