"""`irsemu export`: a seed's channels, and what a scheme made of them, as arrays in a file."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from bs_node.station import BaseStation
from channel_node.bias import Bias, reachable_pf
from channel_node.core import ChannelCore
from channel_node.sources.modelled import ModelledSource
from channel_node.sources.stored import StoredChannel
from channel_node.view import atom_groups, episode_of
from irs_link import __version__
from irs_link.arrays import U16, Array
from irs_link.errors import InputError, RunError
from irs_link.scenario.cell import cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import served_in_turn
from irs_link.v1 import board_pb2
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard
from irsemu.exchange.array_files import is_array_file, write_arrays
from irsemu.inputs.matrices.exported import EXPORT_FORMAT, EXPORT_VERSION, FULL_ARRAYS, PLAIN_ARRAYS
from irsemu.results.unrecorded import check_file
from irsemu.runs.job import OnProgress
from irsemu.runs.notes import Announcer, scheme_notes
from irsemu.runs.own_notes import channel_notes, fitting_notes
from irsemu.runs.plan import Plan
from irsemu.runs.schemes import BuiltScheme
from irsemu.stack.provenance import ExpectingSession

_CELL_LEVELS = 256


def export(
    path: Path,
    scenario: Scenario,
    plan: Plan,
    built: BuiltScheme | None,
    stored: StoredChannel | None,
    overwrite: bool,
    progress: OnProgress,
) -> None:
    """Write the file that docs/python.md describes."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out {path}: it must end in .npz or .mat")
    check_file(path, is_array_file, overwrite)
    if stored is not None:
        stored.check(scenario)
    notes = channel_notes(stored, scenario, plan.seed, range(plan.episodes), plan.blocks)
    constants = _constants(scenario, plan, notes, first_group=int(path.suffix.lower() == ".mat"))
    if stored is not None:
        constants["channel_model"] = f"{stored.source} (SHA-256 {stored.about.sha256})"
    if built is not None:
        if built.is_reference:
            raise InputError(f"{built.name} is a reference, with no board. Leave out --scheme")
        built.check(plan.seed)
        Announcer()([*scheme_notes(built), *fitting_notes(stored, built, plan)])
        constants |= {"scheme": built.name, "codebook_size": built.size}
    Announcer()(notes)
    counts = plan.episodes, plan.blocks
    write_arrays(path, constants, _blocks(scenario, plan, built, stored, progress), counts)


def _constants(
    scenario: Scenario, plan: Plan, notes: list[str], first_group: int
) -> dict[str, object]:
    radio, site = scenario.radio, scenario.channel.site
    levels_pf, angles_deg = reachable_pf(scenario, _CELL_LEVELS), np.arange(-90.0, 91)
    constants = {
        "format": EXPORT_FORMAT,
        "version": EXPORT_VERSION,
        "irsemu": __version__,
        "scenario_json": scenario.wire_json(["channel.site"]),
        "notes": ". ".join(notes) or "none",
        "seed": plan.seed,
        "tx_power_w": radio.tx_power_w,
        "noise_w": radio.noise_w,
        "bandwidth_hz": radio.bandwidth_mhz * 1e6,
        "subband_hz": radio.subband_ghz * 1e9,
        "coherence_s": scenario.channel.coherence_ms / 1000,
        "groups": atom_groups(scenario) + first_group,
        "cell_capacitance_pf": levels_pf,
        "cell_angle_deg": angles_deg,
        "cell_gamma": cell_of(scenario).gamma(levels_pf, angles_deg),
    }
    if site is not None:
        constants["users"] = served_in_turn(site, scenario.ue.count, plan.episodes)
    return constants | {"direction": radio.direction, "weights": scenario.objective.weights}


def _blocks(
    scenario: Scenario,
    plan: Plan,
    built: BuiltScheme | None,
    stored: StoredChannel | None,
    progress: OnProgress,
) -> Iterator[dict[str, Array]]:
    cell, played = cell_of(scenario), None if built is None else _played(built, plan, stored)
    episodes = (episode_of(scenario, plan.seed, e, stored) for e in range(plan.episodes))
    made = chain.from_iterable(islice(blocks, plan.blocks) for blocks in episodes)
    has_angles_by_atom = scenario.channel.is_rician or (stored and stored.has_angles_by_atom)
    is_plain = scenario.streams == 1 and not has_angles_by_atom
    names = PLAIN_ARRAYS if is_plain else FULL_ARRAYS
    for done, channel in enumerate(made, 1):
        block = {name: getattr(channel, name) for name in names}
        if played is not None:
            block |= next(played)
            applied_pf = block["applied_pf"]
            if is_plain:
                block["applied_gamma"] = cell.gamma(applied_pf, channel.incident_deg)
            else:
                block["ue_irs_gamma"] = channel.gamma(applied_pf)
                block["user_rates_mbps"] = channel.user_rates_mbps(applied_pf)
        yield block
        progress(done, plan.episodes * plan.blocks)


class _Watched(BoardCore):
    """The software board, and the words that it last applied."""

    def call(self, request: board_pb2.BoardRequest) -> board_pb2.BoardResponse:
        response = super().call(request)
        self.words = np.frombuffer(response.applied.words or response.applied.codes, U16)
        return response


def _played(
    built: BuiltScheme, plan: Plan, stored: StoredChannel | None
) -> Iterator[dict[str, Array]]:
    """Yield each block of a run, an episode after another. It is run in the batches of `run`."""
    board, bias = _Watched(SoftwareBoard()), Bias(built.scheme.scenario)
    core = ChannelCore(board, partial(ModelledSource, own=stored))
    with built.running(RunError):
        channel = ExpectingSession(core, stored.identity if stored else "")
        station = BaseStation(channel, built.scheme, plan.seed, plan.wanted_lanes)
    for first in range(0, plan.episodes, station.ready.lanes):
        lanes, batch = min(station.ready.lanes, plan.episodes - first), []
        with built.running(RunError):
            station.start(first, lanes)
            for _ in range(plan.blocks):
                record = station.send(station.decide())
                rates = record.rate_bps, record.effective_rate_bps, record.overhead_ns
                batch.append((board.words.reshape(lanes, -1), np.array(rates)))
        for lane in range(lanes):
            for words, (rate_bps, effective_bps, overhead_ns) in batch:
                yield {
                    "applied_pf": bias.capacitance_pf(words[lane]),
                    "overhead_s": overhead_ns[lane] / 1e9,
                    "rate_mbps": rate_bps[lane] / 1e6,
                    "effective_rate_mbps": effective_bps[lane] / 1e6,
                }
