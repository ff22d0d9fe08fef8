"""One run: the BS's main loop, and what it leaves in its folder."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, Literal

from pydantic import Field

from bs_node.station import BaseStation
from irs_link import limits
from irs_link.errors import InputError, RunError
from irs_link.model import Model
from irsemu.results import folders
from irsemu.results.holding import Folder, Replacement
from irsemu.results.recorder import BLOCKS_HEADER, BUFFER_ROWS, Recorder
from irsemu.results.result import Result, save_result
from irsemu.results.stopping import uninterrupted
from irsemu.results.versions import versions
from irsemu.runs.notes import board_notes, model_notes, scheme_notes
from irsemu.runs.references import ReferenceStation
from irsemu.runs.schemes import Built
from irsemu.stack.nodes import Connect

Clock = Literal["virtual", "wall"]
Station = BaseStation | ReferenceStation
OnProgress = Callable[[int, int], None]

DEFAULT_LANES = 250
_OUTPUTS = (folders.RUN_FILE, folders.BLOCKS_FILE, folders.EPISODES_FILE, folders.PLOT_FILE)


class Plan(Model):
    """How much to run, and on which clock."""

    episodes: int = Field(500, ge=1, le=limits.FIRST_TRAINING_EPISODE)
    blocks: int = Field(30, ge=1, le=1 << 31)
    seed: int = Field(0, ge=0, lt=1 << 32)
    lanes: int | None = Field(None, ge=1, le=limits.MAX_LANES)
    clock: Clock = "virtual"
    time_scale: float = Field(1.0, ge=0.01, le=10_000)

    @property
    def wanted_lanes(self) -> int:
        lanes = self.lanes or (1 if self.clock == "wall" else DEFAULT_LANES)
        return max(1, min(lanes, self.episodes, BUFFER_ROWS // self.blocks))


class Job:
    """A run that has been checked as far as it can be without the other nodes."""

    def __init__(
        self, built: Built, plan: Plan, folder: Folder | None = None, overwrite: bool = False
    ) -> None:
        self.built, self.plan, self.folder = built, plan, folder
        scenario = built.scheme.scenario
        built.check(plan.seed)
        self.model_notes = model_notes(scenario, plan.seed, range(plan.episodes), plan.blocks)
        with built.running(InputError):
            self.notes = scheme_notes(built) + self.model_notes
        # What has been saved, in words.
        self.kept: str | None = None
        self._replacement = None
        if folder is not None:
            folder.check_kind(folders.RUN_FILE)
            self._replacement = Replacement(folder, scenario, _OUTPUTS)
            if not overwrite:
                folder.check_new(_OUTPUTS, ", or add --overwrite")

    def execute(self, connect: Connect, transport: str, progress: OnProgress | None) -> Result:
        """Run the episodes. If that fails, what has been done is saved before the error rises."""
        plan, scheme = self.plan, self.built.scheme
        with ExitStack() as stack:
            station = self._station(connect, stack)
            transport = "inproc" if self.built.is_reference else transport
            recorder, began = (
                Recorder(scheme.scenario, plan.blocks, station.layout),
                time.perf_counter(),
            )

            def conclude(error: str | None) -> Result:
                wall_s = time.perf_counter() - began
                return self._conclude(
                    station, recorder, transport=transport, wall_s=wall_s, error=error
                )

            try:
                with self.built.running(RunError):
                    self._episodes(station, recorder, stack, progress)
            except BaseException as error:
                with suppress(OSError, RunError), uninterrupted():
                    recorder.stop()
                    if recorder.episodes and recorder.rows is not None:
                        conclude(str(error) or "interrupted")
                raise
            with uninterrupted():
                return conclude(None)

    def _station(self, connect: Connect, stack: ExitStack) -> Station:
        plan, built = self.plan, self.built
        if built.is_reference:
            return ReferenceStation(built.name, built.scheme.scenario, plan.seed, plan.wanted_lanes)
        channel = stack.enter_context(closing(connect()))
        scale = plan.time_scale if plan.clock == "wall" else None
        with built.running(RunError):
            return BaseStation(channel, built.scheme, plan.seed, plan.wanted_lanes, scale)

    @uninterrupted()
    def _take_folder(self, recorder: Recorder, stack: ExitStack) -> None:
        if self._replacement is not None:
            self._replacement.begin()
            path = stack.enter_context(self._replacement.folder.making(folders.BLOCKS_FILE))
            stack.enter_context(folders.writing(path))
            recorder.rows = stack.enter_context(path.open("w", newline=""))
            recorder.rows.write(BLOCKS_HEADER)

    def _episodes(
        self,
        station: Station,
        recorder: Recorder,
        stack: ExitStack,
        progress: OnProgress | None,
    ) -> None:
        plan = self.plan
        paced, total = plan.clock == "wall", plan.episodes * plan.blocks
        # An earlier result stays until one block has worked, unless that would make a block late.
        if paced:
            self._take_folder(recorder, stack)
        for first in range(0, plan.episodes, station.ready.lanes):
            lanes = min(station.ready.lanes, plan.episodes - first)
            recorder.begin(lanes)
            station.start(first, lanes)
            for block in range(1, plan.blocks + 1):
                sounded_ns = time.perf_counter_ns()
                command = station.decide()
                recorder.compute.add(time.perf_counter_ns() - sounded_ns)
                record = station.send(command)
                if paced:
                    recorder.lateness.add(record.outcome.lateness_ns)
                elif block == 1 and not first:
                    self._take_folder(recorder, stack)
                recorder.add(command, record)
                if progress is not None:
                    progress(first * plan.blocks + block * lanes, total)
            recorder.end()

    def _conclude(self, station: Station, recorder: Recorder, **fields: Any) -> Result:
        built, scenario, ready = self.built, self.built.scheme.scenario, station.ready
        result = Result(
            **recorder.measurements(),
            **fields,
            scheme=built.name,
            codebook_size=built.size,
            rule=None if built.is_reference else built.scheme.rule,
            options=built.options,
            feedback_bits=station.layout.bits,
            seed=self.plan.seed,
            direction_seed=scenario.codebook.direction_seed,
            lanes=ready.lanes,
            clock=self.plan.clock,
            board=ready.board_name,
            reconfig_us=ready.reconfig_ns / 1000,
            notes=self.notes + board_notes(ready, recorder.reconfiguration.microseconds()),
            policy=built.policy.provenance() if built.policy else None,
            code=built.code.provenance() if built.code and built.code.sources else None,
            versions=versions(),
            folder=str(self.folder.path) if self.folder else None,
        )
        if self.folder is not None:
            save_result(result, self.folder)
            self.kept = (
                f"Kept {result.episodes} of {self.plan.episodes} episodes, of "
                f"{result.blocks_per_episode} blocks each, in {result.folder}."
            )
        return result
