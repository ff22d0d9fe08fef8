"""Any result folder as one kind of thing: points, learning curves and a scenario."""

import csv
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bs_node.policy import SHIPPED, Policy, identity_of
from channel_node import genie
from channel_node.bounds import BOUNDS
from channel_node.sources.own import OwnChannel
from irs_link.arrays import Floats
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irsemu.inputs.matrices.loading import load_matrices
from irsemu.inputs.matrices.options import options_of
from irsemu.inputs.scenario import SCENARIO_FILE, load_scenario
from irsemu.reports.naming import scenario_name
from irsemu.results import folders, kinds
from irsemu.results.result import Result, load_result
from irsemu.results.stats import Estimate, estimate
from irsemu.results.titles import title, titles, with_size
from irsemu.results.users import fairness
from irsemu.runs.built_in import LEARNED
from irsemu.runs.notes import OTHER_SCENARIO
from irsemu.runs.plan import OF_EACH_RUN, Plan, counts_of, plan_of
from irsemu.studies.store import Store
from irsemu.studies.tasks import RunGroup, RunTask
from irsemu.training.record import Training, load_training

# The most blocks × (groups + 20) × users × streams at which a report adds the genie, in seconds.
_GENIE_WORK = 5_000_000
# The same for trying a training's policy.
_TRIAL_WORK, _FEWEST_EPISODES = 300_000, 10

Curve = dict[str, list[Any]]
T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Group items, in the order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def describe(labels: dict[str, Any]) -> str:
    """Return a setting as text."""
    return ", ".join(str(v) if key == "case" else f"{key} = {v}" for key, v in labels.items())


@dataclass(eq=False)
class Point:
    """One scheme at one M, N and setting. Its runs, one for each seed, are pooled."""

    series: str
    labels: dict[str, Any]
    runs: list[Result]
    # T_c, where a study has changed it.
    coherence_ms: float | None = None
    atoms: int | None = None

    @property
    def scheme(self) -> str:
        return self.runs[0].scheme

    @property
    def size(self) -> int:
        return self.runs[0].codebook_size

    @property
    def every_blocks(self) -> int:
        return self.runs[0].every_blocks

    @property
    def name(self) -> str:
        return with_size(self.series, self.size, self.every_blocks)

    @property
    def is_bound(self) -> bool:
        return self.scheme in BOUNDS

    @cached_property
    def rate(self) -> Estimate:
        return estimate(np.concatenate([run.episode_rate_mbps for run in self.runs]))

    @cached_property
    def effective(self) -> Estimate:
        return estimate(self._effective_mbps)

    @property
    def _effective_mbps(self) -> Floats:
        return np.concatenate([run.episode_effective_rate_mbps for run in self.runs])

    @property
    def users_mbps(self) -> Floats:
        """Several users' own effective rates, [episodes, users]."""
        return np.concatenate([run.episode_user_effective_rate_mbps for run in self.runs])

    @property
    def fairness(self) -> Estimate:
        return estimate(fairness(self.users_mbps))

    @property
    def weakest(self) -> Estimate:
        return estimate(self.users_mbps.min(axis=1))

    def mean(self, name: str) -> float:
        """Return the mean over the seeds of a Result's field."""
        return float(np.mean([getattr(run, name) for run in self.runs]))

    def by_block(self) -> tuple[Floats, Floats]:
        """Return the mean rate in each block and its interval's half-width, both [blocks]."""
        means, widths = (
            np.array([run.by_block[name] for run in self.runs], float)
            for name in ("rate_mbps", "rate_ci95_mbps")
        )
        return means.mean(axis=0), np.sqrt((widths**2).sum(axis=0)) / len(self.runs)

    def minus(self, other: "Point") -> Estimate | None:
        """Return the paired difference in effective rate, if the two ran the same episodes."""
        mine, theirs = ([(r.seed, r.episodes, r.blocks) for r in p.runs] for p in (self, other))
        if mine != theirs or other is self:
            return None
        return estimate(self._effective_mbps - other._effective_mbps)


def best_of_each(points: Iterable[Point]) -> list[Point]:
    """Return each series' point with the highest effective rate."""
    series = grouped(points, lambda point: point.series).values()
    return [max(group, key=lambda point: point.effective.mean) for group in series]


def best_at_each_size(points: Iterable[Point]) -> list[Point]:
    """Return each series' point with the best N, at each M."""
    alike = grouped(points, lambda point: (point.series, point.size)).values()
    return [max(group, key=lambda point: point.effective.mean) for group in alike]


def any_holding(points: Iterable[Point]) -> bool:
    """Say whether N must be shown."""
    return any(point.every_blocks > 1 for point in points)


def ranked(points: Iterable[Point]) -> list[Point]:
    """Return each series' best point, the highest effective rate first."""
    return sorted(best_of_each(points), key=lambda point: -point.effective.mean)


@dataclass
class Dataset:
    """What a folder holds. `controls` are references that were added, such as the plate."""

    subject: str
    scenario: Scenario
    points: list[Point] = field(default_factory=list)
    controls: list[Point] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)
    trainings: dict[str, Training] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        """What was done, and on which channel."""
        where = scenario_name(self.scenario)
        if self.benches:
            return f"{self.subject}, measured by {self.benches[0].get('name')}"
        if names := {str(model.get("name")) for model in self.channel_models}:
            where = ", ".join(sorted(names))
        return f"{self.subject}, on {where}"

    @property
    def benches(self) -> list[dict[str, Any]]:
        """The `instrument` of each run and training that was measured."""
        results: list[Result | Training] = [run for point in self.points for run in point.runs]
        return [r.instrument for r in (*results, *self.trainings.values()) if r.instrument]

    @property
    def channel_models(self) -> list[dict[str, Any]]:
        """The `channel_model` of each run and training that has one."""
        results: list[Result | Training] = [run for point in self.points for run in point.runs]
        return [r.channel_model for r in (*results, *self.trainings.values()) if r.channel_model]

    @cached_property
    def stored(self) -> OwnChannel | None:
        """The one file of matrices that all were on, if it is still there. No code is ever run."""
        identities = {identity_of(record) for record in self.channel_models}
        if len(identities) == 1:
            record = self.channel_models[0]
            with suppress(InputError):
                options = options_of(f"{record.get('name')}{record.get('reading')}")
                if options and (own := load_matrices(options, {})).identity in identities:
                    own.check(self.scenario)
                    return own
        return None

    @property
    def has_references(self) -> bool:
        """Whether the plate and the genie can be worked out here."""
        return not self.benches and (not self.channel_models or self.stored is not None)

    @property
    def settings(self) -> dict[str, list[Point]]:
        return grouped(self.points + self.controls, lambda point: describe(point.labels))


def load_dataset(folder: Path) -> Dataset:
    """Read a study, a training, a run, or a folder of runs on one scenario."""
    kind = kinds.marked_kind(folder)
    if kind is kinds.STUDY:
        data = _study(Store(folder))
    elif kind is kinds.TRAINING:
        data = _training(folder)
    else:
        data = _runs(folder)
    data.curves |= {label: t.curve for label, t in data.trainings.items() if t.curve}
    data.notes += _notes(data)
    return data


def _first_three(texts: list[str], more: str = "more") -> str:
    return "; ".join([*texts[:3], f"and {len(texts) - 3} {more}"] if texts[3:] else texts)


def _notes(data: Dataset) -> Iterator[str]:
    """Yield each note of the runs and trainings once, with its settings unless all have it."""
    places: dict[str, dict[str, None]] = defaultdict(dict)
    for setting, points in data.settings.items():
        for run in (run for point in points if point not in data.controls for run in point.runs):
            stopped = [f"a run stopped early: {run.error}"] if run.error else []
            for note in run.notes + stopped:
                places[note][setting] = None
    retrained = [note for note in places if note.startswith(OTHER_SCENARIO)]
    keys = {key for note in retrained for key in note.removeprefix(OTHER_SCENARIO).split(", ")}
    if len(data.settings) <= 1:
        of_trainings = (note for training in data.trainings.values() for note in training.notes)
        places |= {note: dict.fromkeys(data.settings) for note in of_trainings}
    for note, settings in places.items():
        if note not in retrained:
            some = list(settings) if len(settings) < len(data.settings) else []
            yield f"With {_first_three(some)}: {note}." if some else f"Note: {note}."
    if keys:
        yield f"In some runs, {OTHER_SCENARIO}{', '.join(sorted(keys))}."


def _control(name: str, data: Dataset, plan: Plan) -> Point:
    task = RunTask(name, data.scenario, plan, own=data.stored)
    return Point(name, {}, [*RunGroup({name: task}).perform().values()])


def _work_a_block(scenario: Scenario) -> int:
    return (scenario.irs.groups + 20) * scenario.ue.count * scenario.streams


def _training(folder: Path) -> Dataset:
    """Run the policy beside RA and the references, on as many of a run's episodes as are quick."""
    training, scenario = load_training(folder), load_scenario(folder / SCENARIO_FILE)
    is_fit = LEARNED.get(training.scheme) != "dpic"
    data = Dataset(f"A {'fit' if is_fit else 'training'} of {title(training.scheme)}", scenario)
    data.trainings[title(training.scheme)] = training
    if not data.has_references:
        return data
    plan = plan_of({}, counts_of(data.stored, True), None)
    quick = max(_FEWEST_EPISODES, _TRIAL_WORK // (plan.blocks * _work_a_block(scenario)))
    plan = plan.model_copy(update={"episodes": min(plan.episodes, quick)})
    learned = dict.fromkeys([training.scheme, "static"] if is_fit else [training.scheme])
    for name in (*learned, "ra", "plate", "genie"):
        try:
            policy = Policy.load(folder) if name in learned else None
            task = RunTask(name, scenario, plan, policy, own=data.stored)
            point = Point(title(name), {}, [*RunGroup({name: task}).perform().values()])
        except InputError as error:
            data.notes.append(f"{title(name)} is left out: {error}.")
        else:
            (data.controls if point.is_bound else data.points).append(point)
    return data


def _runs(folder: Path) -> Dataset:
    summaries = [*folder.glob(folders.RUN_FILE)] or sorted(folder.glob(f"*/{folders.RUN_FILE}"))
    if not summaries and (folder / folders.SCORE_RUNS).is_dir():
        raise InputError(f"{folder} holds a score that was stopped. Give its command again")
    if not summaries:
        raise InputError(f"{folder} holds no finished run, training or study")
    scenarios = [load_scenario(path.with_name(SCENARIO_FILE)) for path in summaries]
    return _compared(str(folder), [load_result(path.parent) for path in summaries], scenarios)


def dataset_of(results: list[Result]) -> Dataset:
    """Do as `load_dataset` for runs that may be in memory alone."""
    scenarios = [r._scenario or load_scenario(Path(r.folder or "", SCENARIO_FILE)) for r in results]
    return _compared("the list", list(results), scenarios)


def _compared(folder: str, runs: list[Result], scenarios: list[Scenario]) -> Dataset:
    flats = [scenario.flat() | OF_EACH_RUN for scenario in scenarios]
    distinct = len({(run.scheme, run.codebook_size, run.every_blocks) for run in runs}) == len(runs)
    if not distinct or any(flat != flats[0] for flat in flats):
        raise InputError(f"{folder} holds runs that are not one comparison; name one of them")
    runs.sort(key=lambda run: (run.codebook_size == 0, run.codebook_size, run.every_blocks))
    names = titles(run.scheme for run in runs)
    points = [Point(names[run.scheme], {}, [run]) for run in runs]
    subject = ", ".join(names.values()) if len(names) <= 3 else "A comparison"
    subject = points[0].name if len(points) == 1 else subject
    data = Dataset(subject, min(scenarios, key=lambda s: s.feedback.every_blocks), points)
    if data.benches and len(data.benches) < len(runs):
        raise InputError(f"{folder} holds both measured and emulated runs; name one of them")
    if len({identity_of(run.channel_model) for run in runs}) > 1:
        raise InputError(f"{folder} holds runs on several channels; name one of them")
    if data.channel_models and not data.has_references and "plate" not in names:
        data.notes.append(
            f"The channel is {data.channel_models[0].get('name')}, which a report cannot work out "
            "again, so the plate is missing. irsemu compare runs it where the channel has one."
        )
    if data.has_references:
        # A run that was stopped has fewer episodes, and is then not paired with it.
        most = max(runs, key=lambda run: run.blocks)
        plan = Plan(episodes=most.episodes, blocks=most.blocks_per_episode, seed=most.seed)
        # A site's users are shown beside what they would get with no surface.
        wanted = ["plate", "no-surface"] if most.users else ["plate"]
        work = most.blocks * _work_a_block(scenarios[0])
        if work <= _GENIE_WORK and genie.fits_memory(scenarios[0]):
            wanted.append("genie")
        data.controls = [_control(name, data, plan) for name in wanted if name not in names]
    return data


def _study(store: Store) -> Dataset:
    index = store.index()
    data = Dataset(f"The study {index.name}", index.scenario)
    finished = [entry for entry in index.points if store.point_path(entry.key).exists()]
    if not finished:
        raise InputError(f"{store.folder}: no point of the study has finished")
    if len(finished) < len(index.points):
        data.notes.append(f"Only {len(finished)} of {len(index.points)} points have finished.")
    several = len({entry.training_seed for entry in finished} - {None}) > 1
    points: dict[tuple[str, str, int], Point] = {}
    runs = [store.result(entry) for entry in finished]
    names = titles(run.scheme for run in runs)
    for entry, run in zip(finished, runs, strict=True):
        series, setting = names[run.scheme], describe(entry.labels)
        if entry.training is not None:
            if several:
                series += f" (seed {entry.training_seed})"
            training = load_training(store.training_path(entry.training))
            label = f"{title(training.scheme)}, seed {entry.training_seed}, {setting}"
            data.trainings[label.rstrip(", ")] = training
        case = index.spec.get("cases", {}).get(entry.labels.get("case"), {})
        changes = index.spec.get("set", {}) | entry.labels | case
        point = Point(series, entry.labels, [], changes.get("channel.coherence_ms"), entry.atoms)
        points.setdefault((setting, series, run.codebook_size), point).runs.append(run)
    data.points = list(points.values())
    shown = {describe(point.labels) for point in data.points}
    controls = [entry for entry in index.controls if store.point_path(entry.key).exists()]
    for setting, entries in grouped(controls, lambda entry: describe(entry.labels)).items():
        if setting in shown:
            plates = [store.point(entry.key) for entry in entries]
            data.controls.append(Point("plate", entries[0].labels, plates, atoms=entries[0].atoms))
    if not (data.controls or data.channel_models) and "plate" not in names:
        data.notes.append("Run the study again to add the metal plate, the trivial control.")
    if index.skipped:
        listed = _first_three(index.skipped, "more in study.json")
        data.notes.append(f"Some points could not run: {listed}.")
    if index.spec.get("paper_curve"):
        data.curves["MDPIC, M = 8"] = paper_curve()
        data.notes.append(
            "The learning curve is the shipped record of irsemu train --recipe paper, "
            "whereas the shipped policy is of the quick recipe. "
            "The study paper-training makes it again."
        )
    return data


def paper_curve() -> Curve:
    """Return the shipped learning curve of the paper's recipe."""
    with (SHIPPED / "paper_curve.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    columns = zip(header, zip(*rows, strict=True), strict=True)
    return {name: [float(text) if text else None for text in column] for name, column in columns}
