"""The work that a study sends out. A task carries all that it needs, so workers share no disk."""

import hashlib
import inspect
import json
import tempfile
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bs_node.policy import Policy
from bs_node.station import BlockRecord
from channel_node.air import block_channels
from channel_node.bias import reachable_pf
from channel_node.bounds import BOUNDS, GENIE_LEVELS
from irs_link import limits
from irs_link.protocol.frames import Command
from irs_link.scenario.cell import cell_of
from irs_link.scenario.settings import Scenario
from irs_link.v1.channel_pb2 import Outcome
from irsemu.inputs.user_code import UserCode
from irsemu.results.folders import CHECKPOINT_FILE
from irsemu.results.recorder import Recorder
from irsemu.results.result import Result
from irsemu.results.versions import versions
from irsemu.runs.job import Job, OnProgress, Plan
from irsemu.runs.notes import model_notes, unannounced
from irsemu.runs.schemes import build
from irsemu.stack.nodes import Nodes
from irsemu.training.train import train

# The last version that changed built-in schemes' numbers. Raising it voids every stored point.
_NUMBERS_VERSION = "0.1.0"


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([_NUMBERS_VERSION, *parts]).encode()).hexdigest()[:20]


def _code_digest(code: UserCode) -> str:
    """Return a digest of a user's code. Code whose source is unknown never matches a stored one."""
    if code.sources:
        return str(code.provenance()["sha256"])
    try:
        return inspect.getsource(code.load())
    except (OSError, TypeError):
        return uuid.uuid4().hex


@dataclass(frozen=True)
class RunTask:
    """One scheme or bound, at one M, setting and seed."""

    scheme: str
    scenario: Scenario
    plan: Plan
    policy: Policy | None = None
    code: UserCode | None = None

    def notes(self) -> list[str]:
        plan = self.plan
        return model_notes(self.scenario, plan.seed, range(plan.episodes), plan.blocks)

    def key(self) -> str:
        """Check the task, and return a digest of everything that its result depends on."""
        learned = code = None
        if self.scheme not in BOUNDS:
            built = Job(build(self.scheme, self.scenario, self.policy, self.code), self.plan).built
            learned = built.policy and built.policy.provenance()["sha256"]
            code = self.code and _code_digest(self.code)
        parts = [self.scheme, self.scenario.wire_json(), self.plan.model_dump_json(), learned, code]
        # Version 0.1.0 stored these without their notes, and some of them with wrong numbers.
        if self.notes() or (self.scheme == "genie" and self.scenario.dac.bits):
            parts.append("mended")
        return _digest(*parts)

    def perform(self, progress: OnProgress) -> Result:
        if self.scheme in BOUNDS:
            with threadpool_limits(1, "blas"):
                return self._bound()
        with Nodes("inproc").running() as connect:
            job = Job(build(self.scheme, self.scenario, self.policy, self.code), self.plan)
            return job.execute(connect, "inproc", None)

    def _bound(self) -> Result:
        scenario, plan, began = self.scenario, self.plan, time.perf_counter()
        entries = scenario.irs.groups * GENIE_LEVELS * scenario.bs.antennas + scenario.lane_entries
        lanes = max(1, min(plan.wanted_lanes, limits.MAX_BLOCK_ENTRIES // 4 // entries))
        recorder, cell = Recorder(scenario, plan.blocks), cell_of(scenario)
        levels_pf = reachable_pf(scenario, GENIE_LEVELS)
        for first in range(0, plan.episodes, lanes):
            episodes = np.arange(first, min(first + lanes, plan.episodes))
            none = np.zeros(len(episodes), np.int64)
            channels = block_channels(scenario, cell, plan.seed, episodes)
            recorder.begin(len(episodes))
            for _ in range(plan.blocks):
                rate_bps = scenario.radio.rate_bps(BOUNDS[self.scheme](next(channels), levels_pf))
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
            notes=self.notes(),
            versions=versions(),
        )


@dataclass(frozen=True)
class TrainTask:
    """One training. With a `folder` it works there and can resume; without, it returns files."""

    scenario: Scenario
    options: dict[str, Any]
    episodes: int
    notes: list[str]
    threads: int = 1
    folder: Path | None = None

    def key(self) -> str:
        return _digest(self.scenario.wire_json(), self.options, *(["mended"] if self.notes else []))

    def perform(self, progress: OnProgress) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch, unannounced():
            folder = self.folder or Path(scratch)
            options = self.options | {"threads": self.threads, "transport": "inproc"}
            train(self.scenario, out=folder, resume=True, progress=progress, **options)
            (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
            return {path.name: path.read_bytes() for path in Path(scratch).glob("[!.]*")}
