"""Running one scheme: the BS's main loop, and the result folder."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

from pydantic import Field

from bs_node.station import BaseStation, codebook_setup
from irs_link import limits
from irs_link.errors import InputError, RunError
from irs_link.model import Model, validate
from irs_link.rpc.network import Tls
from irsemu.inputs.scenario import SCENARIO_FILES, ScenarioSource, load_scenario, save_scenario
from irsemu.results import folders
from irsemu.results.recorder import BLOCKS_FILE, BLOCKS_HEADER, BUFFER_ROWS, Recorder
from irsemu.results.result import EPISODES_FILE, Result, save_result
from irsemu.runs.schemes import Built, PolicySource, SchemeSource, blaming, build
from irsemu.stack.nodes import Connect, Nodes, Transport

Clock = Literal["virtual", "wall"]
OnProgress = Callable[[int, int], None]

DEFAULT_LANES = 250
OTHER_SCENARIO = "the policy was trained with another "
PLOT_FILE = "rate.png"
_FILES = (*SCENARIO_FILES, BLOCKS_FILE, EPISODES_FILE, folders.RUN_FILE, PLOT_FILE)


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


def run(
    scenario: ScenarioSource = None,
    *,
    scheme: SchemeSource = "ra",
    size: int | None = None,
    episodes: int = 500,
    blocks: int = 30,
    seed: int = 0,
    lanes: int | None = None,
    policy: PolicySource = None,
    transport: Transport = "grpc",
    clock: Clock = "virtual",
    time_scale: float = 1.0,
    trace: str | PathLike[str] | None = None,
    irs: str | None = None,
    channel: str | None = None,
    tls: Tls | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: OnProgress | None = None,
) -> Result:
    """Run a scheme, as `irsemu run` does. `size` is M.

    Files are written only if `out` is given. `progress` is called with the blocks done and the
    blocks in all. Raises InputError for bad input and RunError for a run that failed.
    """
    settings = {"episodes": episodes, "blocks": blocks, "seed": seed, "lanes": lanes}
    plan = validate(Plan, settings | {"clock": clock, "time_scale": time_scale}, "")
    if clock == "virtual" and time_scale != 1:
        raise InputError("--time-scale needs --clock wall")
    resolved = load_scenario(scenario, {} if size is None else {"codebook.size": size})
    nodes = Nodes(transport, irs, channel, tls, None if trace is None else Path(trace))
    job = Job(build(scheme, resolved, policy), plan, None if out is None else Path(out), overwrite)
    block_s = resolved.channel.coherence_ms / 1000 * time_scale if clock == "wall" else 0.0
    with nodes.running(block_s) as connect:
        result = job.execute(connect, transport, progress)
    if out is not None:
        from irsemu.results.figures import rate_by_block, save_figure

        save_figure(rate_by_block([result]), Path(out, PLOT_FILE))
    return result


@dataclass(frozen=True)
class Job:
    """A run that has been checked as far as it can be without the other nodes."""

    built: Built
    plan: Plan
    folder: Path | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        with blaming(self.built.name, InputError):
            codebook_setup(self.built.scheme, self.plan.seed)
        if self.folder is not None:
            folders.check_folder(self.folder, _FILES, self.overwrite)

    def execute(self, connect: Connect, transport: str, progress: OnProgress | None) -> Result:
        """Run the episodes. If that fails, those that ended are saved before the error rises."""
        plan, scheme = self.plan, self.built.scheme
        with ExitStack() as stack:
            channel = stack.enter_context(closing(connect()))
            scale = plan.time_scale if plan.clock == "wall" else None
            station = BaseStation(channel, scheme, plan.seed, plan.wanted_lanes, scale)
            rows = None
            if self.folder is not None:
                folders.claim_folder(self.folder, _FILES, self.overwrite, BLOCKS_FILE)
                save_scenario(scheme.scenario, self.folder)
                stack.enter_context(folders.writing(self.folder / BLOCKS_FILE))
                rows = stack.enter_context((self.folder / BLOCKS_FILE).open("w", newline=""))
                rows.write(BLOCKS_HEADER)
            recorder = Recorder(scheme.scenario, plan.blocks, rows)
            began = time.perf_counter()
            try:
                with blaming(self.built.name, RunError):
                    self._episodes(station, recorder, progress)
            except BaseException as error:
                with suppress(OSError, RunError):
                    recorder.flush()
                    if recorder.episodes:
                        reason = str(error) or "interrupted"
                        self._conclude(station, recorder, transport, began, reason)
                raise
            return self._conclude(station, recorder, transport, began, None)

    def _episodes(
        self, station: BaseStation, recorder: Recorder, progress: OnProgress | None
    ) -> None:
        plan = self.plan
        paced, total = plan.clock == "wall", plan.episodes * plan.blocks
        for first in range(0, plan.episodes, station.ready.lanes):
            lanes = min(station.ready.lanes, plan.episodes - first)
            recorder.begin(lanes)
            station.start(first, lanes)
            for block in range(1, plan.blocks + 1):
                sounded_ns = time.perf_counter_ns()
                command = station.decide()
                recorder.compute.add(time.perf_counter_ns() - sounded_ns)
                record = station.send(command)
                recorder.add(command, record)
                if paced:
                    recorder.lateness.add(record.outcome.lateness_ns)
                if progress is not None:
                    progress(first * plan.blocks + block * lanes, total)
            recorder.end()

    def _conclude(
        self,
        station: BaseStation,
        recorder: Recorder,
        transport: str,
        began: float,
        error: str | None,
    ) -> Result:
        wall_s = time.perf_counter() - began
        name, scheme, policy = self.built
        scenario, notes = scheme.scenario, []
        if policy is not None and (differences := policy.differences(scenario)):
            notes.append(OTHER_SCENARIO + ", ".join(differences))
        result = Result(
            **recorder.measurements(),
            scheme=name,
            codebook_size=scenario.codebook.size,
            feedback_bits=station.layout.bits,
            wall_s=wall_s,
            seed=self.plan.seed,
            direction_seed=scenario.codebook.direction_seed,
            lanes=station.ready.lanes,
            transport=transport,
            clock=self.plan.clock,
            board=station.ready.board_name,
            reconfig_us=station.ready.reconfig_ns / 1000,
            error=error,
            notes=notes,
            policy=None if policy is None else policy.provenance(),
            versions=folders.versions(),
            folder=None if self.folder is None else str(self.folder),
        )
        if self.folder is not None:
            save_result(result, self.folder)
        return result
