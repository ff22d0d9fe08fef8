"""One run: the BS's main loop."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any

import numpy as np

from bs_node.station import BaseStation, BlockRecord
from channel_node.sources.own import OwnChannel
from irs_link.errors import InputError, RunError
from irs_link.protocol.frames import Command
from irs_link.scenario.site import served_in_turn
from irs_link.stopping import uninterrupted
from irsemu.results.holding import Folder
from irsemu.results.readings import ReadingsLog
from irsemu.results.recorder import Recorder
from irsemu.results.result import Result
from irsemu.results.versions import versions
from irsemu.runs import leaders
from irsemu.runs.built_in import IMPROVED
from irsemu.runs.folder import RunFolder, digests_of
from irsemu.runs.notes import board_notes, clock_notes, measured_notes, reading_notes, scheme_notes
from irsemu.runs.own_notes import channel_notes, fitting_notes, server_notes
from irsemu.runs.plan import Plan
from irsemu.runs.references import ReferenceStation
from irsemu.runs.schemes import BuiltScheme, measuring
from irsemu.runs.time_scale import needed_scale
from irsemu.stack.nodes import RunningNodes
from irsemu.stack.reconnecting import StartOver

Station = BaseStation | ReferenceStation
OnProgress = Callable[[int, int], None]


def check_own(built: BuiltScheme, own: OwnChannel | None) -> None:
    """Raise InputError unless a scheme or a reference can run on the user's own channel."""
    if own is not None:
        own.check(built.scheme.scenario)
        if built.is_reference:
            own.check_reference(built.name)


class Job:
    """A run that has been checked as far as it can be without the other nodes.

    `request` is kept with its progress, for a resumed run to fall back on.
    """

    def __init__(
        self,
        built: BuiltScheme,
        plan: Plan,
        folder: Folder | None = None,
        overwrite: bool = False,
        resume: bool = False,
        request: Mapping[str, Any] | None = None,
        own: OwnChannel | None = None,
    ) -> None:
        self.built, self.plan, self._own = built, plan, own
        scenario = built.scheme.scenario
        built.check(plan.seed)
        check_own(built, own)
        self.model_notes = channel_notes(
            own, scenario, plan.seed, range(plan.episodes), plan.blocks
        )
        with built.running(InputError):
            self._scheme_notes = [*scheme_notes(built), *fitting_notes(own, built, plan)]
        self._provenance: dict[str, Any] = {
            "policy": built.policy.provenance() if built.policy else None,
            "code": built.code_provenance(),
            "weights_sha256": built.weights_sha256(),
            "variant_of": built.variant_of,
        }
        # What has been saved, in words.
        self.kept: str | None = None
        self._folder, self.resume_notes = None, []
        if folder is not None:
            asked = {**(request or {}), "plan": plan.model_dump()}
            self._folder = RunFolder(folder, scenario, self._identity(), asked, overwrite, resume)
            self.resume_notes = self._folder.notes
        self._scheme_notes += self.resume_notes

    @property
    def finished(self) -> Result | None:
        """The result, if the run was resumed and had ended already."""
        return self._folder.finished if self._folder else None

    def notes(self, instrument: str = "") -> list[str]:
        if instrument:
            return self._scheme_notes + measured_notes(instrument, self.built.scheme.scenario)
        return self._scheme_notes + self.model_notes

    def _identity(self) -> dict[str, Any]:
        built, plan = self.built, self.plan
        return {
            "scheme": built.name,
            "improved": IMPROVED.get(built.built_in or ""),
            "codebook_size": built.size,
            "options": built.options,
            "option_sha256": built.option_sha256,
            **digests_of(self._provenance),
            "variant_of": built.variant_of,
            "channel_model": self._own and self._own.record(),
            "blocks_per_episode": plan.blocks,
            **plan.model_dump(include={"episodes", "seed", "clock", "time_scale"}),
        }

    def execute(self, link: RunningNodes, progress: OnProgress | None) -> Result:
        """Run the episodes. If that fails, what has been done is saved before the error rises."""
        if self.finished is not None:
            return self.finished
        deque(self.steps(link, progress), maxlen=0)
        return self.result

    def steps(self, link: RunningNodes, progress: OnProgress | None) -> Iterator[None]:
        """Do what `execute` does, pausing after each block. `result` is set at the end."""
        scenario, folder = self.built.scheme.scenario, self._folder
        self._link = link
        with ExitStack() as stack:
            self._readings = ReadingsLog(scenario, is_kept=folder is not None)
            self._reread: ReadingsLog | None = None
            session = stack.enter_context(ExitStack())
            self._station = station = self._connect(link, session)
            self._recorder = recorder = Recorder(scenario, self.plan.blocks, station.layout)
            self._began = time.perf_counter()
            self._began -= folder.restore(recorder, station.ready) if folder else 0.0
            try:
                with self.built.running(RunError):
                    yield from self._episodes(stack, progress)
                if station.ready.instrument and not station.ready.table_sha256:
                    # An instrument serves one session at a time.
                    session.close()
                    self._read_leaders_again(link, stack)
            except BaseException as error:
                if folder is not None and folder.is_open:
                    self._keep_unfinished(folder, error)
                raise
            self.result = self._conclude(None)

    @property
    def _wall_s(self) -> float:
        return time.perf_counter() - self._began

    def _connect(self, link: RunningNodes, stack: ExitStack) -> Station:
        plan, built = self.plan, self.built
        if built.is_reference:
            return ReferenceStation(
                built.name, built.scheme.scenario, plan.seed, plan.wanted_lanes, link.air, self._own
            )
        channel = stack.enter_context(
            closing(link(may_start_over=True, listener=self._readings.take))
        )
        scale = plan.time_scale if plan.clock == "wall" else None
        with built.running(RunError), measuring(built.name):
            return BaseStation(
                channel, built.scheme, plan.seed, plan.wanted_lanes, scale, name=built.name
            )

    def _episodes(self, stack: ExitStack, progress: OnProgress | None) -> Iterator[None]:
        plan, folder, recorder, ready = self.plan, self._folder, self._recorder, self._station.ready

        def take_folder() -> None:
            if folder is not None and not folder.is_open:
                folder.open(recorder, self._readings, stack, self._wall_s)

        # An earlier result stays until one block has worked, unless that would make a block late
        # or lose a reading.
        if plan.clock == "wall" or ready.instrument or recorder.episodes:
            take_folder()
        if 0 < recorder.episodes < plan.episodes and not self.built.built_in:
            self._check_memory()
        while (first := recorder.episodes) < plan.episodes:
            lanes = min(ready.lanes, plan.episodes - first)
            try:
                with closing(self._batch(first, lanes, take_folder)) as blocks:
                    for block in blocks:
                        if progress is not None:
                            done = first * plan.blocks + block * lanes
                            progress(done, plan.episodes * plan.blocks)
                        yield
            except StartOver:
                recorder.abandon()
                continue
            recorder.end()
            if folder is not None:
                folder.save_if_due(recorder, self._wall_s)

    def _batch(
        self, first: int, lanes: int, worked: Callable[[], None]
    ) -> Generator[int, None, None]:
        """Play a batch, and yield the number of blocks done after each."""
        station, recorder, paced = self._station, self._recorder, self.plan.clock == "wall"
        coherence_ns = self.built.scheme.scenario.channel.coherence_ns
        unbooked: list[tuple[Command, BlockRecord, int, int]] = []

        def book() -> None:
            """Record the last block, which can wait until the next one's frames are away."""
            while unbooked:
                command, record, compute_ns, took_ns = unbooked.pop()
                if not record.is_held:
                    recorder.compute.add(compute_ns)
                if paced and not record.is_held:
                    recorder.lateness.add(record.outcome.lateness_ns)
                    recorder.needed_scale.add(needed_scale(record, took_ns, coherence_ns))
                recorder.add(command, record)

        recorder.begin(lanes)
        station.start(first, lanes, self.plan.blocks)
        answered_ns = time.perf_counter_ns()
        try:
            for block in range(1, self.plan.blocks + 1):
                sounded_ns = time.perf_counter_ns()
                command = station.decide()
                compute_ns = time.perf_counter_ns() - sounded_ns
                record = station.send(command, book)
                took_ns = time.perf_counter_ns() - answered_ns
                answered_ns += took_ns
                if block == 1 and not paced:
                    worked()
                unbooked.append((command, record, compute_ns, took_ns))
                yield block
        finally:
            book()

    def _read_leaders_again(self, link: RunningNodes, stack: ExitStack) -> None:
        scenario, folder = self.built.scheme.scenario, self._folder
        log = ReadingsLog(scenario, is_kept=folder is not None)
        if folder is not None:
            folder.log_leaders(log, stack)
        began_s = time.perf_counter()
        if leaders.read_again(link, scenario, self._readings.levels, log):
            self._reread = log
        # That was no time of the run's blocks.
        self._began += time.perf_counter() - began_s

    def _check_memory(self) -> None:
        """Play the last finished batch again, to see if a user's scheme needs those before it."""
        plan, station, done = self.plan, self._station, self._recorder.episodes
        if plan.clock == "wall" or station.ready.instrument:
            return
        station.start(done - (lanes := min(done, station.ready.lanes)), lanes)
        total = sum(station.send(station.decide()).effective_rate_bps for _ in range(plan.blocks))
        stored_mbps = self._recorder.last_effective_mbps(lanes)
        if not np.allclose(total / plan.blocks / 1e6, stored_mbps, rtol=1e-9):
            self._scheme_notes.append(
                f"the run was resumed after {done} episodes, and what {self.built.name} carries "
                "from batch to batch began afresh, so the numbers are not those of an unbroken run"
            )

    @uninterrupted()
    def _keep_unfinished(self, folder: RunFolder, error: BaseException) -> None:
        with suppress(OSError, RunError):
            folder.save(self._recorder, self._wall_s)
        with suppress(OSError, RunError):
            self._recorder.stop()
            if self._recorder.episodes:
                self._conclude(str(error) or "interrupted")

    @uninterrupted()
    def _conclude(self, error: str | None) -> Result:
        built, station, folder = self.built, self._station, self._folder
        ready, slowness_us = station.ready, self._recorder.reconfiguration.microseconds()
        scenario = built.scheme.scenario
        channel_model = self._link.channel_model
        is_traced = not (ready.instrument or (self._own and self._own.is_file))
        site = scenario.channel.site if is_traced else None
        measured, instrument = self._recorder.measurements(), self._readings.summary(self._reread)
        notes = (
            self.notes(ready.instrument) + board_notes(ready, slowness_us) + clock_notes(measured)
        )
        notes += server_notes(channel_model)
        if instrument is not None:
            failures = self._readings.failures + (self._reread.failures if self._reread else [])
            notes += reading_notes(built.name, instrument, failures)
        result = Result(
            **measured,
            **self._provenance,
            transport="inproc" if built.is_reference else self._link.transport,
            wall_s=self._wall_s,
            error=error,
            scheme=built.name,
            codebook_size=built.size,
            every_blocks=built.every_blocks,
            rule=None if built.is_reference else built.scheme.rule,
            options=built.options,
            option_sha256=built.option_sha256,
            feedback_bits=station.layout.bits,
            seed=self.plan.seed,
            direction_seed=built.scheme.scenario.codebook.direction_seed,
            lanes=ready.lanes,
            clock=self.plan.clock,
            time_scale=self.plan.time_scale if self.plan.clock == "wall" else None,
            board=ready.board_name,
            reconfig_us=ready.reconfig_ns / 1000,
            users=served_in_turn(site, scenario.ue.count, measured["episodes"]) if site else [],
            _scenario=built.scheme.scenario,
            instrument=instrument,
            channel_model=channel_model,
            notes=notes,
            versions=versions(),
            folder=str(folder.path) if folder else None,
        )
        if folder is not None:
            best_csv = None
            if instrument and (self._reread or (ready.table_sha256 and error is None)):
                best_csv = leaders.best_csv(instrument["best_pattern"], built.scheme.scenario)
            folder.conclude(result, best_csv)
            self.kept = (
                f"Kept {result.episodes} of {self.plan.episodes} episodes, of "
                f"{result.blocks_per_episode} blocks each, in {result.folder}."
            )
        return result
