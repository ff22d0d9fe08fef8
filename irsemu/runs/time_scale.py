"""How far a wall clock must be slowed for this host to keep up."""

import logging
import time
from contextlib import closing

from bs_node.station import BaseStation, BlockRecord
from irs_link import limits
from irs_link.errors import RunError
from irsemu.results.stats import rounded_up
from irsemu.runs.schemes import BuiltScheme, measuring
from irsemu.stack.nodes import Nodes

MOST_SCALE = 10_000
# Processes that have waited are slower to wake than those that never pause.
_WAKING_NS = 2_000_000
_MARGIN = 2.0
_TRIALS, _TRIAL_S, _TRIAL_BLOCKS = 4, 2.0, 300


def needed_scale(record: BlockRecord, took_ns: int, coherence_ns: int) -> float:
    """Return the time scale at which a block that took `took_ns` would just have been in time."""
    # Lateness includes all that earlier blocks fell behind. But a clock that is behind never
    # waits, so the block's whole time is then its own work.
    work_ns = min(record.outcome.lateness_ns, took_ns + _WAKING_NS)
    return work_ns / (coherence_ns - int(record.overhead_ns.max()))


def find_time_scale(built: BuiltScheme, nodes: Nodes, seed: int, lanes: int) -> float:
    """Return a scale of 1 or more at which a short trial's slowest block had time to spare."""
    scenario, scale = built.scheme.scenario, 1.0
    most = min(MOST_SCALE, 1000 * limits.MAX_WALL_BLOCK_S / scenario.channel.coherence_ms)
    for _ in range(_TRIALS):
        with (
            nodes.running(
                scenario.irs.states, scale * scenario.channel.coherence_ms / 1000
            ) as link,
            closing(link()) as channel,
            built.running(RunError),
            measuring(built.name),
        ):
            station = BaseStation(channel, built.scheme, seed, lanes, scale)
            needed = _trial(station, scenario.channel.coherence_ns)
        has_held = needed <= scale
        scale = min(max(scale, rounded_up(_MARGIN * needed)), most)
        if has_held:
            break
    logging.getLogger("irsemu").warning("--time-scale auto has chosen %g", scale)
    return scale


def _trial(station: BaseStation, coherence_ns: int) -> float:
    """Play some blocks, and return the scale that the slowest needed."""
    station.start(0, station.ready.lanes)
    needed, deadline = 0.0, time.monotonic() + _TRIAL_S
    for block in range(_TRIAL_BLOCKS):
        began_ns = time.perf_counter_ns()
        record = station.send(station.decide())
        needed = max(needed, needed_scale(record, time.perf_counter_ns() - began_ns, coherence_ns))
        if block >= 2 and time.monotonic() > deadline:
            break
    return needed
