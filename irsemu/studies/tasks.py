"""The work that a study sends out. A task carries all that it needs, so workers share no disk."""

import copy
import hashlib
import inspect
import json
import tempfile
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bs_node.policy import Policy
from channel_node.sources.own import OwnChannel
from channel_node.sources.sharing import SharedAir
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import DELAY
from irsemu.inputs.digests import content_sha256
from irsemu.inputs.user_code import UserCode
from irsemu.results.folders import CHECKPOINT_FILE
from irsemu.results.result import Result
from irsemu.runs.built_in import IMPROVED
from irsemu.runs.job import Job, OnProgress
from irsemu.runs.notes import unannounced
from irsemu.runs.options import Options
from irsemu.runs.own_notes import channel_notes
from irsemu.runs.plan import Plan
from irsemu.runs.radio_notes import radio_notes
from irsemu.runs.schemes import SchemeFactory
from irsemu.runs.stored_options import with_digests
from irsemu.stack.nodes import Nodes
from irsemu.training.record import training_notes
from irsemu.training.request import Request
from irsemu.training.train import resolve, train

# The last version that changed built-in schemes' numbers. Raising it voids every stored point.
_NUMBERS_VERSION = "0.1.0"
# More would save little, and an interruption loses a whole group.
_GROUP_POINTS = 8
_ENDED = object()


def digest_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([_NUMBERS_VERSION, *parts]).encode()).hexdigest()[:20]


def _copy(value: Any) -> Any:
    """Keep one run's changes to an option from reaching the next, as a worker would."""
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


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
    """One scheme or bound, at one M, setting and seed. `scheme` is its text or its class."""

    scheme: object
    scenario: Scenario
    plan: Plan
    policy: Policy | None = None
    code: UserCode | None = None
    options: Options = field(default_factory=dict)
    own: OwnChannel | None = None

    def notes(self) -> list[str]:
        plan = self.plan
        return channel_notes(self.own, self.scenario, plan.seed, range(plan.episodes), plan.blocks)

    def job(self) -> Job:
        factory, options = SchemeFactory(_copy(self.scheme), self.code), _copy(self.options)
        return Job(factory.build(self.scenario, self.policy, options), self.plan, own=self.own)

    def key(self, job: Job | None = None) -> str:
        """Check the task, and return a digest of everything that its result depends on."""
        job = job or self.job()
        built = job.built
        learned = built.policy and built.policy.provenance()["sha256"]
        code = self.code and _code_digest(self.code)
        if built.text is None:
            code = (code or "") + content_sha256(self.scheme)
        scenario = built.scheme.scenario.wire_json()
        parts: list[Any] = [
            built.text or built.name,
            scenario,
            self.plan.model_dump_json(),
            learned,
            code,
        ]
        options = built.options
        if not built.built_in:
            # An object's repr may hide a change, or hold its address.
            options = with_digests(options, built.option_sha256)
        parts += [options] if options else []
        if not built.built_in and (weights := built.weights_sha256()):
            parts.append(weights)
        parts += [self.own.identity] if self.own else []
        # Version 0.1.0 stored these without their notes, and some of them with wrong numbers.
        if job.model_notes or (built.built_in == "genie" and self.scenario.dac.bits):
            parts.append("mended")
        if built.built_in in IMPROVED:
            parts.append(IMPROVED[built.built_in])
        return digest_of(*parts)


@dataclass(frozen=True)
class RunGroup:
    """Points, by their keys, that run side by side and so work out their channel once."""

    points: dict[str, RunTask]

    def users_objects(self) -> list[object]:
        return [(task.scheme, task.options) for task in self.points.values()]

    def perform(self, progress: OnProgress | None = None) -> dict[str, Result]:
        jobs = {key: task.job() for key, task in self.points.items()}
        own_s, own = dict.fromkeys(jobs, 0.0), next(iter(self.points.values())).own
        with Nodes(transport="inproc", channel_model=own).running() as link:
            link.air = air = SharedAir(link.air)
            running = {key: job.steps(link, None) for key, job in jobs.items()}
            while running:
                for key in list(running):
                    began = time.perf_counter()
                    if next(running[key], _ENDED) is _ENDED:
                        del running[key]
                    own_s[key] += time.perf_counter() - began
                air.end_turn()
        return {k: replace(job.result, _scenario=None, wall_s=own_s[k]) for k, job in jobs.items()}


def grouped(tasks: Mapping[str, RunTask], workers: int) -> dict[str, RunGroup]:
    """Group the points of each setting and seed, leaving every worker several groups.

    A user's scheme runs alone, since it may keep state outside its instance.
    """
    alike: dict[object, list[str]] = {}
    for key, task in tasks.items():
        setting = task.scenario.with_size(1).wire_json(), task.own and task.own.identity
        is_users = task.code or not isinstance(task.scheme, str)
        alike.setdefault(key if is_users else (setting, task.plan), []).append(key)
    most = min(_GROUP_POINTS, max(1, len(tasks) // (4 * workers)))
    groups = {}
    for keys in alike.values():
        # Dealing them out gives each group its share of the costly schemes.
        for first in range(count := -(-len(keys) // most)):
            groups[keys[first]] = RunGroup({key: tasks[key] for key in keys[first::count]})
    return groups


@dataclass(frozen=True)
class TrainTask:
    """One training. With a `folder` it works there and can resume; without, it returns files."""

    scenario: Scenario
    options: dict[str, Any]
    episodes: int
    notes: list[str]
    own: OwnChannel | None = None
    threads: int = 1
    folder: Path | None = None

    @classmethod
    def checked(cls, request: Request, options: dict[str, Any]) -> "TrainTask":
        """Return the task that calls `train` with `options`, or raise InputError."""
        info = resolve(request)
        notes = training_notes(info, request.own)
        return cls(info.scenario, options, info.settings["episodes"], notes, request.own)

    def key(self) -> str:
        # As for a point, by the notes of version 0.2.0, so that its trainings are still found.
        site = self.scenario.channel.site
        was_noted = set(self.notes) - set(radio_notes(self.scenario)) or (
            site and DELAY in site.columns
        )
        parts = ["mended"] if was_noted else []
        parts += [self.own.identity] if self.own else []
        return digest_of(self.scenario.wire_json(), self.options, *parts)

    def users_objects(self) -> list[object]:
        return []

    def perform(self, progress: OnProgress) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch, unannounced():
            folder = self.folder or Path(scratch)
            options = self.options | {"threads": self.threads, "transport": "inproc"}
            options["channel_model"] = self.own
            train(self.scenario, out=folder, resume=True, progress=progress, **options)
            (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
            return {path.name: path.read_bytes() for path in Path(scratch).glob("[!.]*")}
