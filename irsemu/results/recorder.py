"""Turning blocks into statistics and CSV rows, in memory that does not grow with the blocks."""

import base64
import math
import os
from array import array
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from bs_node.station import BlockRecord
from irs_link.arrays import F64, Floats
from irs_link.errors import InputError
from irs_link.protocol.codebook import MAX_CODE
from irs_link.protocol.frames import Command, FrameLayout, index_bits
from irs_link.scenario.settings import Scenario
from irs_link.stopping import uninterrupted
from irsemu.results.stats import estimate, half_width, rounded_up
from irsemu.results.users import user_fields

BLOCKS_HEADER = "episode,block,chosen,rate_mbps,effective_rate_mbps,overhead_us,drift_pf,missed\n"

# Rows go out by episode, so a batch of several lanes is held until it ends. This many fit.
BUFFER_ROWS = 1 << 18
_ONE_LANE_ROWS = 1024
_CURVE_BLOCKS = 1000
_CHOSEN, _RATE, _EFFECTIVE, _OVERHEAD, _DRIFT, _MISSED = range(6)


def _encoded(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, F64).tobytes()).decode()


def _decoded(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), F64)


class Percentiles:
    """Percentiles to 1%, of durations in ns or of other numbers above 0.001."""

    def __init__(self) -> None:
        self.counts: Counter[int] = Counter()

    def add(self, value: float) -> None:
        self.counts[round(100 * math.log(max(value, 0.001)))] += 1

    def microseconds(self) -> dict[str, float] | None:
        return self.values(lambda duration_ns: round(duration_ns / 1000, 1))

    def values(self, shown: Callable[[float], float]) -> dict[str, float] | None:
        if not self.counts:
            return None
        bins = sorted(self.counts)
        reached = np.cumsum([self.counts[b] for b in bins]) / self.counts.total()
        return {
            name: shown(math.exp(bins[int(np.searchsorted(reached, share))] / 100))
            for name, share in (("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("max", 1.0))
        }


class Recorder:
    """Collects batches of episodes. Only a batch that has ended counts in `measurements`."""

    def __init__(self, scenario: Scenario, blocks: int, layout: FrameLayout) -> None:
        self._blocks, self._level_bits = blocks, layout.level_bits
        self.rows: TextIO | None = None
        self._held = self._flushed = 0
        # The length of `rows` when the last batch had ended.
        self._rows_bytes = 0
        self._directions = scenario.codebook.directions
        pf_per_code = (scenario.irs.c_max_pf - scenario.irs.c_min_pf) / MAX_CODE
        self._units = np.array([1, 1e-6, 1e-6, 1e-3, pf_per_code, 1])
        self._rates = array("d"), array("d")
        # Only for several users: [episodes, the two rates, users], flat.
        self._users, self._user_rates = scenario.ue.count, array("d")
        self._coherence_ns = scenario.channel.coherence_ns
        self._totals = np.zeros(7)
        # Sums and sums of squares of the two rates in each block.
        self._curve = np.zeros((2, min(blocks, _CURVE_BLOCKS), 2))
        self._example: dict[str, Any] = {}
        self._percentiles = [Percentiles() for _ in range(4)]
        self.compute, self.lateness, self.reconfiguration, self.needed_scale = self._percentiles

    @property
    def episodes(self) -> int:
        return len(self._rates[0])

    def write_to(self, rows: TextIO) -> None:
        """Append to a file from now on, after the batches that have ended."""
        self.rows = rows
        if rows.seek(0, os.SEEK_END) < self._rows_bytes:
            raise InputError(f"{rows.name} has lost rows, so the run cannot be resumed")
        self._cut_rows(rows)

    def _cut_rows(self, rows: TextIO) -> None:
        rows.truncate(rows.seek(self._rows_bytes))
        if not self._rows_bytes:
            rows.write(BLOCKS_HEADER)

    def abandon(self) -> None:
        """Forget the batch that is under way."""
        self._held = self._flushed = 0
        if not self.episodes:
            self._example = {}
        if self.rows is not None:
            self._cut_rows(self.rows)

    def state(self) -> dict[str, Any]:
        """Return the batches that have ended, exactly, as JSON."""
        if self.rows is not None and self.episodes:
            os.fsync(self.rows.fileno())
        arrays: tuple[ArrayLike, ...] = (*self._rates, self._totals, self._curve)
        return {
            "arrays": list(map(_encoded, arrays)),
            "timing": [list(map(list, p.counts.items())) for p in self._percentiles],
            "example": self._example if self.episodes else {},
            "rows_bytes": self._rows_bytes,
            "user_rates": _encoded(self._user_rates),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`. A damaged one raises KeyError, TypeError or ValueError."""
        *rates, totals, curve = map(_decoded, state["arrays"])
        for means, values in zip(self._rates, np.array(rates), strict=True):
            means.extend(values)
        if self._users > 1:
            shape = self.episodes * 2 * self._users
            self._user_rates.extend(_decoded(state["user_rates"]).reshape(shape))
        self._totals += totals.reshape(self._totals.shape)
        self._curve += curve.reshape(self._curve.shape)
        # Version 0.2.0 stored only the first three.
        for percentiles, counts in zip(self._percentiles, state["timing"], strict=False):
            percentiles.counts.update({int(step): int(count) for step, count in counts})
        self._example, self._rows_bytes = dict(state["example"]), int(state["rows_bytes"])

    def last_effective_mbps(self, episodes: int) -> Floats:
        """Return the mean effective rates of the latest episodes, [episodes]."""
        return np.array(self._rates[1][-episodes:])

    def begin(self, lanes: int) -> None:
        held = self._blocks if lanes > 1 else min(self._blocks, _ONE_LANE_ROWS)
        self._buffer = np.empty((held, 6, lanes))
        self._held = self._flushed = 0
        self._sums, self._user_sums = np.zeros((lanes, 7)), np.zeros((lanes, 2, self._users))

    def add(self, command: Command, record: BlockRecord) -> None:
        row, outcome = self._buffer[self._held], record.outcome
        row[_CHOSEN], row[_RATE], row[_EFFECTIVE], row[_OVERHEAD], row[_DRIFT] = record[:5]
        row[_MISSED] = outcome.missed
        if record.user_rates_bps is not None:
            share = 1 - row[_OVERHEAD, :, None] / self._coherence_ns
            self._user_sums[:, 0] += record.user_rates_bps
            self._user_sums[:, 1] += 0 if outcome.missed else record.user_rates_bps * share
        if outcome.measured_reconfig_ns:
            self.reconfiguration.add(outcome.measured_reconfig_ns)
        if not self._example:
            self._example = {
                "sounded_ns": outcome.sounded_ns,
                "delivered_ns": outcome.delivered_ns,
                "overhead_ns": int(record.overhead_ns[0]),
                "chosen": int(record.chosen[0]),
                "directions": command.directions[0].tolist(),
                "direction_bits": index_bits(self._directions),
                "frame_hex": record.frames[: len(record.frames) // len(command.chosen)].hex(),
            }
            if command.levels is not None:
                self._example["levels"] = command.levels[0].tolist()
                self._example["level_bits"] = self._level_bits
        self._held += 1
        if self._held == len(self._buffer):
            self.flush()

    @uninterrupted()
    def flush(self) -> None:
        """Write the rows held so far to `rows`."""
        held, first, self._held = self._held, self._flushed, 0
        if not held:
            return
        # [lanes, columns, blocks]: each sum then runs in one order, whatever the lanes.
        values = np.multiply(self._buffer[:held].T, self._units[:, None], order="C")
        self._flushed += held
        self._sums[:, :6] += values.sum(axis=2)
        self._sums[:, 6] += np.count_nonzero(values[:, _DRIFT], axis=1)
        if not first:
            self._head = values[:, _RATE : _EFFECTIVE + 1, :_CURVE_BLOCKS].mT
        if self.rows is not None:
            self._write(self.rows, values, first)

    def _write(self, rows: TextIO, values: Floats, first_block: int) -> None:
        for episode, lane in enumerate(values, self.episodes):
            rows.writelines(
                f"{episode},{block},{m:.0f},{rate:.6f},{net:.6f},{us:.3f},{pf:.6g},{miss:.0f}\n"
                for block, (m, rate, net, us, pf, miss) in enumerate(lane.T.tolist(), first_block)
            )
        rows.flush()

    @uninterrupted()
    def end(self) -> None:
        self.flush()
        self._totals += self._sums.sum(axis=0)
        self._curve += self._head.sum(axis=0), (self._head**2).sum(axis=0)
        for means, column in zip(self._rates, (_RATE, _EFFECTIVE), strict=True):
            means.extend(self._sums[:, column] / self._blocks)
        if self._users > 1:
            self._user_rates.extend(self._user_sums.ravel() / (1e6 * self._blocks))
        self._held = self._flushed = 0
        if self.rows is not None:
            self._rows_bytes = self.rows.tell()

    def stop(self) -> None:
        """Keep what can be kept. If no episode has ended, those begun count as shorter ones."""
        with suppress(OSError):
            self.flush()
        if not self.episodes and self._flushed:
            self._blocks, self._curve = self._flushed, self._curve[:, : self._flushed]
            self.end()

    def measurements(self) -> dict[str, Any]:
        """Return the measured fields of a Result."""
        episodes, totals = self.episodes, self._totals.tolist()
        blocks = episodes * self._blocks
        means = self._curve[0] / episodes
        variances = (self._curve[1] - episodes * means**2) / max(episodes - 1, 1)
        fields: dict[str, Any] = {"by_block": {}}
        for column, name in enumerate(("rate", "effective_rate")):
            fields[f"episode_{name}_mbps"] = rates = np.array(self._rates[column])
            fields[f"{name}_mbps"], fields[f"{name}_ci95_mbps"] = estimate(rates)
            widths = [half_width(variance, episodes) for variance in variances[:, column]]
            fields["by_block"] |= {
                f"{name}_mbps": means[:, column].round(6).tolist(),
                f"{name}_ci95_mbps": [width and round(width, 6) for width in widths],
            }
        if self._users > 1:
            fields |= user_fields(
                *np.array(self._user_rates).reshape(episodes, 2, -1).swapaxes(0, 1)
            )
        return fields | {
            "episodes": episodes,
            "blocks_per_episode": self._blocks,
            "blocks": blocks,
            "overhead_us": totals[_OVERHEAD] / blocks,
            "missed_blocks": int(totals[_MISSED]),
            "drift_pf": totals[_DRIFT] / blocks,
            "drifted_blocks": int(totals[6]),
            "example_block": self._example,
            "timing": {
                "compute_us": self.compute.microseconds(),
                "lateness_us": self.lateness.microseconds(),
                "needed_time_scale": self.needed_scale.values(lambda s: rounded_up(1.01 * s)),
            },
        }
