"""The work that a study sends out. A task carries all that it needs, so workers share no disk."""

import hashlib
import inspect
import json
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bs_node.policy import Policy
from bs_node.station import BlockRecord
from channel_node.air import block_channels
from channel_node.bounds import BOUNDS, GENIE_LEVELS
from channel_node.cell import cell_of
from irs_link import __version__, limits
from irs_link.errors import RunError
from irs_link.protocol.frames import Command
from irs_link.scenario.settings import Scenario
from irs_link.v1.channel_pb2 import Outcome
from irsemu.results import folders
from irsemu.results.recorder import Recorder
from irsemu.results.result import Result
from irsemu.runs.running import Job, Plan
from irsemu.runs.schemes import build
from irsemu.stack.nodes import Nodes
from irsemu.training.record import CHECKPOINT_FILE
from irsemu.training.train import train

# The last version that changed built-in schemes' numbers. Raising it voids every stored point.
_NUMBERS_VERSION = "0.1.0"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([_NUMBERS_VERSION, *parts]).encode()).hexdigest()[:20]


def perform(task: "RunTask | TrainTask", version: str) -> Any:
    """Do a task on a worker, for a client of this version."""
    if version != __version__:
        raise RunError(f"a worker has irsemu {__version__}, but the study runs on {version}")
    return task.perform()


@dataclass(frozen=True)
class RunTask:
    """One scheme or bound, at one M, setting and seed."""

    scheme: str
    scenario: Scenario
    plan: Plan
    policy: Policy | None = None

    def key(self) -> str:
        """Check the task, and return a digest of everything that its result depends on."""
        learned = code = None
        if self.scheme not in BOUNDS:
            built = Job(build(self.scheme, self.scenario, self.policy), self.plan).built
            learned = built.policy and built.policy.provenance()["sha256"]
            with suppress(OSError, TypeError):
                module = inspect.getmodule(built.scheme)
                code = inspect.getsource(module) if module and ":" in self.scheme else None
        scenario, plan = self.scenario.model_dump_json(), self.plan.model_dump_json()
        return _digest(self.scheme, scenario, plan, learned, code)

    def perform(self) -> Result:
        if self.scheme in BOUNDS:
            with threadpool_limits(1, "blas"):
                return self._bound()
        with Nodes("inproc").running() as connect:
            job = Job(build(self.scheme, self.scenario, self.policy), self.plan)
            return job.execute(connect, "inproc", None)

    def _bound(self) -> Result:
        scenario, plan, began = self.scenario, self.plan, time.perf_counter()
        entries = scenario.irs.groups * GENIE_LEVELS * scenario.bs.antennas + scenario.lane_entries
        lanes = max(1, min(plan.wanted_lanes, limits.MAX_BLOCK_ENTRIES // 4 // entries))
        recorder, cell = Recorder(scenario, plan.blocks, None), cell_of(scenario)
        for first in range(0, plan.episodes, lanes):
            episodes = np.arange(first, min(first + lanes, plan.episodes))
            none = np.zeros(len(episodes), np.int64)
            channels = block_channels(scenario, cell, plan.seed, episodes)
            recorder.begin(len(episodes))
            for _ in range(plan.blocks):
                rate_bps = scenario.radio.rate_bps(BOUNDS[self.scheme](next(channels), scenario))
                record = BlockRecord(none, rate_bps, rate_bps, none, 0.0, b"", Outcome())
                recorder.add(Command(none, none[:, None]), record)
            recorder.end()
        return Result(
            **recorder.measurements(),
            scheme=self.scheme,
            codebook_size=0,
            feedback_bits=0,
            wall_s=time.perf_counter() - began,
            seed=plan.seed,
            direction_seed=scenario.codebook.direction_seed,
            lanes=lanes,
            transport="inproc",
            clock="virtual",
            board="none",
            reconfig_us=0.0,
            versions=folders.versions(),
        )


@dataclass(frozen=True)
class TrainTask:
    """One training. With a `folder` it works there and can resume; without, it returns files."""

    scenario: Scenario
    options: dict[str, Any]
    threads: int = 1
    folder: Path | None = None

    def key(self) -> str:
        return _digest(self.scenario.model_dump_json(), self.options)

    def perform(self) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch:
            folder = self.folder or Path(scratch)
            options = self.options | {"threads": self.threads, "transport": "inproc"}
            train(self.scenario, out=folder, resume=True, **options)
            (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
            return {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
