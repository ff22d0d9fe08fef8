"""How far a wall clock must be slowed for this host to keep up."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing

from bs_node.station import BaseStation, BlockRecord
from irs_link import limits
from irs_link.errors import RunError
from irsemu.results.stats import rounded_up
from irsemu.runs.plan import MOST_SCALE, Plan
from irsemu.runs.schemes import BuiltScheme, measuring
from irsemu.stack.nodes import Nodes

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


def find_time_scale(built: BuiltScheme, nodes: Nodes, plan: Plan) -> float:
    """Return a scale of 1 or more at which a short trial's slowest block had time to spare."""
    scenario, scale = built.scheme.scenario, 1.0
    block_s = scenario.channel.coherence_ms / 1000
    for _ in range(_TRIALS):
        with (
            nodes.running(scenario.irs.states, scale * block_s) as link,
            closing(link()) as channel,
            built.running(RunError),
            measuring(built.name),
        ):
            station = BaseStation(channel, built.scheme, plan.seed, plan.wanted_lanes, scale)
            needed = max(_trial(station, plan, scenario.channel.coherence_ns))
        has_held = needed <= scale
        scale = max(scale, rounded_up(_MARGIN * needed))
        scale = min(scale, MOST_SCALE, limits.MAX_WALL_BLOCK_S / block_s)
        if has_held:
            break
    logging.getLogger("irsemu").warning("--time-scale auto has chosen %g", scale)
    return scale


def _trial(station: BaseStation, plan: Plan, coherence_ns: int) -> Iterator[float]:
    """Play the plan's first blocks, and yield the scale that each needed."""
    deadline, lanes = time.monotonic() + _TRIAL_S, station.ready.lanes
    for played in range(min(_TRIAL_BLOCKS, plan.episodes // lanes * plan.blocks)):
        batch, block = divmod(played, plan.blocks)
        if block == 0:
            station.start(batch * lanes, lanes, plan.blocks)
        began_ns = time.perf_counter_ns()
        record = station.send(station.decide())
        yield needed_scale(record, time.perf_counter_ns() - began_ns, coherence_ns)
        if played >= 2 and time.monotonic() > deadline:
            return
