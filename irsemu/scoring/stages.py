"""A score's three stages, each over all its tasks at once: training, tuning and scoring."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from bs_node.policy import Policy, Untrained
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError, IrsemuError
from irsemu.comparisons.policies import check_quick
from irsemu.results.result import Result
from irsemu.runs.job import OnProgress
from irsemu.runs.schemes import SchemeFactory
from irsemu.scoring import learning
from irsemu.scoring.record import TaskScore, share_of_gain
from irsemu.scoring.tasks import Task
from irsemu.studies.store import Store
from irsemu.studies.tasks import RunGroup, RunTask, grouped
from irsemu.studies.trainings import train_missing
from irsemu.studies.workers import Workers

# Is told a stage's name, and how much of it is done, of how much.
OnStageProgress = Callable[[str, int, int], None]
# A run's result, or why there is none.
Outcome = Result | str
Name = TypeVar("Name")
_SCHEME, _REFERENCES = "the scheme", ("no-surface", "plate", "genie")
# Of a scenario's keys, those that begin so are a scheme's to choose.
_SCHEMES_OWN = ("codebook.", "feedback.every_blocks", "feedback.crc_bits", "feedback.resync_blocks")


@dataclass(frozen=True)
class Attempt:
    """Runs whose failure is an answer, and not the end of the score."""

    group: RunGroup

    def users_objects(self) -> list[object]:
        return self.group.users_objects()

    def perform(self, progress: OnProgress | None = None) -> dict[str, Outcome]:
        points = self.group.points
        try:
            return {**self.group.perform()}
        except IrsemuError as error:
            if len(points) == 1:
                return dict.fromkeys(points, str(error))
        # Find out which of them failed.
        alone = (Attempt(RunGroup({key: task})).perform() for key, task in points.items())
        return {key: outcome for answer in alone for key, outcome in answer.items()}


class Stages:
    """Scores one scheme. All that has been worked out is kept in `store`, and not done again."""

    def __init__(
        self,
        factory: SchemeFactory,
        store: Store,
        workers: Workers,
        progress: OnStageProgress,
    ) -> None:
        self._factory, self._store = factory, store
        self._workers, self._progress = workers, progress
        # By task: what the scheme has learned for it, or why it cannot run.
        self._policies: dict[Task, Policy] = {}
        self._weights: dict[Task, dict[str, Any]] = {}
        self._reasons: dict[Task, str] = {}

    def score(self, tasks: Sequence[Task], cores: int | None) -> dict[str, TaskScore]:
        """Without `cores`, the workers are a cluster's."""
        if self._factory.has_own_training:
            self._train_own(tasks)
        if self._factory.learned_as:
            self._train_built_in(tasks, cores)
        tuned = self._tune([task for task in tasks if task not in self._reasons])
        runs = {}
        for task, outcomes in tuned.items():
            rates = {c: o.effective_rate_mbps for c, o in outcomes.items() if isinstance(o, Result)}
            if not rates:
                self._reasons[task] = str(outcomes[self._telling_choice(task)])
                continue
            best = self._run_at(task, *max(rates, key=rates.__getitem__))
            runs[task, _SCHEME] = replace(best, plan=task.scoring)
            for name in _REFERENCES:
                runs[task, name] = RunTask(name, task.scenario().with_size(1), task.scoring)
        scored = self._outcomes("scoring", runs)
        return {task.name: self._task_score(task, tuned.get(task, {}), scored) for task in tasks}

    def _train_built_in(self, tasks: Iterable[Task], cores: int | None) -> None:
        factory, trainings = self._factory, {}
        for task in tasks:
            try:
                check_quick(factory, task.scenario())
                trainings[task] = learning.built_in_training(factory.learned_as or "", task)
            except InputError as error:
                self._reasons[task] = str(error)
        by_key = {training.key(): training for training in trainings.values()}
        progress = partial(self._progress, "training")
        train_missing(by_key, self._store, self._workers, cores, progress)
        for task, training in trainings.items():
            path = self._store.training_path(training.key())
            try:
                self._policies[task] = Policy.load(path)
            except InputError as error:
                raise InputError(f"{error}. Delete {path} to train again") from None

    def _train_own(self, tasks: Sequence[Task]) -> None:
        factory, folder = self._factory, self._store.folder
        made = partial(learning.OwnTraining, factory.source, factory.code, factory.code_sha256())
        trainings = {task.name: made(task.scenario()) for task in tasks}
        missing = {name: t for name, t in trainings.items() if not os.path.exists(t.path(folder))}
        failed = {}
        for done, (name, answer) in enumerate(self._workers.run(missing, lambda *_: None), 1):
            if isinstance(answer, str):
                failed[name] = answer
            else:
                learning.save_weights(missing[name].path(folder), answer)
            self._progress("training", done, len(missing))
        for task in tasks:
            if task.name in failed:
                self._reasons[task] = failed[task.name]
            else:
                path = trainings[task.name].path(folder)
                self._weights[task] = {"weights": learning.load_weights(path)}

    def _choices(self, task: Task) -> list[tuple[int, int]]:
        return [(1, 1)] if self._factory.built_in in BOUNDS else task.choices()

    def _telling_choice(self, task: Task) -> tuple[int, int]:
        """Return the M and N whose failure says most, where all have failed."""
        return min(self._choices(task), key=lambda choice: (abs(choice[0] - 4), choice[1]))

    def _run_at(self, task: Task, size: int, every_blocks: int) -> RunTask:
        factory, scenario = self._factory, task.scenario().with_size(size)
        return RunTask(
            factory.source,
            scenario.with_holding(every_blocks),
            task.tuning,
            self._policies.get(task),
            factory.code,
            self._weights.get(task, {}),
        )

    def _tune(self, tasks: Sequence[Task]) -> dict[Task, dict[tuple[int, int], Outcome]]:
        runs = {(t, c): self._run_at(t, *c) for t in tasks for c in self._choices(t)}
        outcomes = self._outcomes("tuning", runs)
        return {task: {c: outcomes[task, c] for c in self._choices(task)} for task in tasks}

    def _outcomes(self, stage: str, runs: Mapping[Name, RunTask]) -> dict[Name, Outcome]:
        store, keys, outcomes = self._store, {}, dict[Name, Outcome]()
        for name, run in runs.items():
            try:
                keys[name] = _checked_key(run)
            except InputError as error:
                outcomes[name] = error.cause if isinstance(error, Untrained) else str(error)
        # A scheme that sets its own M has one run for several choices.
        missing = {key: runs[name] for name, key in keys.items() if not store.has_point(key)}
        groups = grouped(missing, self._workers.count_now())
        attempts = {key: Attempt(group) for key, group in groups.items()}
        failed, done = {}, 0
        for _, answer in self._workers.run(attempts, lambda *_: None):
            for key, outcome in answer.items():
                if isinstance(outcome, str):
                    failed[key] = outcome
                else:
                    store.save_point(key, outcome)
            done += len(answer)
            self._progress(stage, done, len(missing))
        return outcomes | {name: failed.get(key) or store.point(key) for name, key in keys.items()}

    def _task_score(
        self,
        task: Task,
        tuned: Mapping[tuple[int, int], Outcome],
        scored: Mapping[tuple[Task, str], Outcome],
    ) -> TaskScore:
        rows = (_tuning_row(*choice, outcome) for choice, outcome in tuned.items())
        tuning = list({(row["size"], row["every_blocks"]): row for row in rows}.values())
        if task in self._reasons:
            return TaskScore(reason=self._reasons[task], tuning=tuning)
        outcomes = [scored[task, name] for name in (_SCHEME, *_REFERENCES)]
        results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
        if len(results) < len(outcomes):
            return TaskScore(reason=next(o for o in outcomes if isinstance(o, str)), tuning=tuning)
        run, without, plate, genie = results
        share = share_of_gain(*(r.episode_effective_rate_mbps for r in (run, without, genie)))
        return TaskScore(
            score=share.mean,
            score_ci95=share.ci95 or 0.0,
            size=run.codebook_size or None,
            every_blocks=run.every_blocks if run.codebook_size else None,
            effective_rate_mbps=run.effective_rate_mbps,
            no_surface_mbps=without.effective_rate_mbps,
            plate_mbps=plate.effective_rate_mbps,
            genie_mbps=genie.effective_rate_mbps,
            episodes=run.episodes,
            seed=run.seed,
            policy_sha256=run.policy["sha256"] if run.policy else None,
            notes=[*run.notes, *_errors_in(tuned)],
            tuning=tuning,
        )


def _checked_key(run: RunTask) -> str:
    """Return a run's key, or raise InputError if the scheme has not kept to the task's link."""
    job = run.job()
    made, given = job.built.scheme.scenario.flat(), run.scenario.flat()
    for key in given:
        if made[key] != given[key] and not key.startswith(_SCHEMES_OWN):
            raise InputError(f"the scheme made itself for another {key} than the task's")
    return run.key(job)


def _errors_in(tuned: Mapping[tuple[int, int], Outcome]) -> list[str]:
    """Return a note if the scheme's own code failed at some M and N."""
    failed = [(c, o) for c, o in tuned.items() if isinstance(o, str) and " raised " in o]
    if not failed:
        return []
    (size, every_blocks), reason = failed[0]
    return [
        f"{len(failed)} of {len(tuned)} choices failed. At M = {size}, N = {every_blocks}, {reason}"
    ]


def _tuning_row(size: int, every_blocks: int, outcome: Outcome) -> dict[str, Any]:
    row: dict[str, Any] = {"size": size, "every_blocks": every_blocks}
    if isinstance(outcome, str):
        return row | {"reason": outcome}
    # A scheme may have set its own M.
    return row | {"size": outcome.codebook_size, "effective_rate_mbps": outcome.effective_rate_mbps}
