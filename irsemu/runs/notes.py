"""Notes: what a reader must know before trusting a result."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from irs_link.scenario.sections import DEFAULT
from irs_link.scenario.settings import Scenario
from irs_link.v1.channel_pb2 import ChannelReady
from irsemu.runs.radio_notes import phase_notes
from irsemu.runs.schemes import BuiltScheme

OTHER_SCENARIO = "the policy was trained with another "

_announcing = ContextVar("announcing", default=True)
_SAID_WHEN_READ = ("irs.cell: ", "bs.assumed_cell: ", "channel.site: ")
_AVERAGING_LOSS_DB = 0.5


class Announcer:
    """Logs each note once, as a warning."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                if _announcing.get() and not note.startswith(_SAID_WHEN_READ):
                    logging.getLogger("irsemu").warning("note: %s", note)


@contextmanager
def unannounced() -> Iterator[None]:
    """Span a part of a larger work, whose notes the whole has announced."""
    token = _announcing.set(False)
    try:
        yield
    finally:
        _announcing.reset(token)


def scheme_notes(built: BuiltScheme) -> list[str]:
    """Return where a scheme does not follow its scenario."""
    scheme, notes = built.scheme, list(built.notes)
    if built.policy is not None and (differences := built.policy.differences(scheme.scenario)):
        notes.append(OTHER_SCENARIO + ", ".join(differences))
    key, step_codes = scheme.scenario.codebook.step(scheme.rule)
    if scheme.rule in ("ra", "direction") and scheme.step_codes != step_codes:
        notes.append(
            f"{built.name} takes steps of {scheme.step_codes} codes, "
            f"so codebook.{key} has no effect"
        )
    if scheme.needs_phase and not built.is_reference:
        notes += phase_notes(built.name, scheme.scenario)
    if built.policy is not None:
        notes += _policy_notes(built.policy.info.scenario, scheme.scenario)
    if built.built_in == "csm" and not scheme.scenario.channel.direct_link:
        notes.append(
            "csm lines the groups up with the direct link, so it learns little without one"
        )
    if built.built_in == "beams" and scheme.scenario.channel.is_rician:
        notes += _aim_notes(scheme.scenario)
    if scheme.rule == "write" and scheme.scenario.feedback.resync_blocks:
        notes.append("feedback.resync_blocks has no effect under the write rule")
    return notes


def _aim_notes(scenario: Scenario) -> Iterator[str]:
    if not (scenario.channel.ue_irs_k and scenario.channel.rician_k):
        yield (
            "beams aims along the lines of sight, and channel.ue_irs_k or channel.rician_k is 0, "
            "so one of them carries nothing"
        )
    served = np.count_nonzero(scenario.objective.weights)
    if scenario.ue.positions_m and scenario.codebook.size < served:
        yield f"beams has fewer codewords than the {served} users, so some get no beam"


def _policy_notes(trained: Scenario, scenario: Scenario) -> Iterator[str]:
    if any(phase_notes("", trained)):
        yield "the policy was trained through a receiver that left too little phase to learn from"
    told = trained.bs.assumed_cell or trained.irs.cell or DEFAULT
    if scenario.bs.assumed_cell not in (None, told):
        yield (
            "the policy keeps the cell that it was trained with, so bs.assumed_cell hardly touches "
            "it and the rate may be too high. Train one for this scenario"
        )


def measured_notes(instrument: str, scenario: Scenario) -> list[str]:
    """Return what takes the place of `model_notes` where an instrument takes the model's."""
    notes = [
        f"the channel was measured by {instrument}, not emulated. Rates are worked out from its "
        "readings and the scenario's power, noise and bandwidth. The time that a reading takes is "
        "not charged, and episodes repeat one bench, so their intervals show only its spread"
    ]
    for key in ("pilot_symbols", "cfo_hz", "phase_noise_deg"):
        if getattr(scenario.bs, key):
            notes.append(f"bs.{key} adds no noise to an instrument's readings")
    return notes


def reading_notes(scheme: str, instrument: Mapping[str, Any], failures: list[str]) -> list[str]:
    """Return what to know of a result's `instrument`, once its readings are in."""
    notes = []
    noise_db, step_db = instrument["noise_db"], instrument["step_db"]
    # A scheme compares two readings, whose difference has √2 times the noise of one.
    if step_db is not None and step_db < 2**0.5 * noise_db:
        notes.append(
            f"the steps of {scheme} are lost in the noise: its codewords differ by about "
            f"{step_db:.2f} dB, and one reading varies by {noise_db:.2f} dB, so it chooses largely "
            "by chance. --average N divides the noise by √N, and csm takes far larger steps"
        )
    if (loss_db := instrument["averaging_loss_db"]) > _AVERAGING_LOSS_DB:
        notes.append(
            f"--average took {loss_db:.1f} dB off the readings, so their phase is not steady, or "
            "they are mostly noise. In the first case, leave it out, or define power_dbm instead"
        )
    if failures:
        notes.append(
            f"{len(failures)} of the instrument's readings failed and were taken again. "
            f"The last time, {failures[-1]}"
        )
    if instrument["table_sha256"]:
        notes.append(
            "a table cannot be measured again, so its best pattern may only be its luckiest"
        )
    elif instrument["best_pattern"] and not instrument["best_rereadings"]:
        notes.append("the best pattern was not measured again, so it may only be the luckiest")
    return notes


def clock_notes(measured: Mapping[str, Any]) -> list[str]:
    """Return a note if a wall clock missed blocks. `measured` has a Result's fields."""
    if not measured["missed_blocks"] or not (needed := measured["timing"]["needed_time_scale"]):
        return []
    return [
        f"the wall clock missed {measured['missed_blocks']} of {measured['blocks']} blocks, which "
        f"count as a rate of 0. By the time that each took, --time-scale {needed['max']:g} would "
        "have held them all, though another run may stall for longer. --time-scale auto chooses "
        "one by a short trial"
    ]


def board_notes(ready: ChannelReady, measured_us: dict[str, float] | None) -> list[str]:
    """Return a note if the board's hardware is slower than it declares."""
    if measured_us is None or measured_us["p50"] <= 1.02 * ready.reconfig_ns / 1000:
        return []
    return [
        f"the board ({ready.board_name}) took {measured_us['p50']:.0f} µs to reconfigure, as a "
        f"median, but is charged {ready.reconfig_ns / 1000:g} µs, so the effective rate is too "
        "high. Raise its reconfig_us"
    ]
