"""Running a study: trainings first, then whichever points are not yet on disk."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from bs_node.policy import Policy
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.storage import replacing
from irsemu.inputs.scenario import load_scenario
from irsemu.results import folders
from irsemu.runs.running import OnProgress, Plan
from irsemu.runs.schemes import LEARNED, load_policy
from irsemu.studies import workers as pools
from irsemu.studies.spec import Setting, Study
from irsemu.studies.store import Entry, Index, Store
from irsemu.studies.tasks import RunTask, TrainTask
from irsemu.training.dpic import usable_cores
from irsemu.training.request import Request
from irsemu.training.train import resolve


@dataclass(frozen=True)
class Sweep:
    """A finished study: its folder, its distinct points, and how many of them this call ran."""

    folder: Path
    points: int
    computed: int


def sweep(
    study: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: OnProgress | None = None,
) -> Sweep:
    """Run a study's file, or a built-in study by name, into `out` (results/NAME by default).

    Points that the folder already holds are not run again. Local workers are spawned, so a
    script must call this under `if __name__ == "__main__":`.
    """
    loaded = Study.load(Path(study))
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("--workers must be at least 1, and does not go with --scheduler")
    store = Store(Path("results", loaded.name) if out is None else Path(out))
    planner = _Planner(loaded, store)
    trainings = planner.trainings()
    # Whatever can be refused is refused now, not after hours of training.
    points = list(planner.points(trained=False))
    _open(store, loaded)
    cores = workers or usable_cores()
    with pools.cluster(scheduler) if scheduler else pools.local(cores) as run:
        pending = {
            key: task
            if scheduler
            else replace(
                task, folder=store.training_path(key), threads=max(1, cores // len(trainings))
            )
            for key, task in trainings.items()
            if not (store.training_path(key) / folders.TRAINING_FILE).exists()
        }
        for key, files in run(pending):
            _keep(store.training_path(key), files)
        if trainings:
            points = list(planner.points(trained=True))
        spec = loaded.spec.model_dump(mode="json")
        entries = [entry for entry, _ in points]
        store.save_index(Index(name=loaded.name, spec=spec, scenario=loaded.base(), points=entries))
        tasks = {entry.key: task for entry, task in points}
        missing = {key: task for key, task in tasks.items() if not store.has_point(key)}
        for done, (key, result) in enumerate(run(missing), len(tasks) - len(missing) + 1):
            store.save_point(key, result)
            if progress is not None:
                progress(done, len(tasks))
    return Sweep(store.folder, len(tasks), len(missing))


def _open(store: Store, study: Study) -> None:
    resuming = (store.folder / folders.STUDY_FILE).exists()
    if resuming and (name := store.index().name) != study.name:
        raise InputError(f"{store.folder} holds the study {name}. Choose another --out")
    folders.check_folder(store.folder, [folders.STUDY_FILE] * resuming, overwrite=True)


def _keep(folder: Path, files: dict[str, bytes]) -> None:
    """Write a training's files, with the one that marks it finished last."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in sorted(files, key=lambda name: name == folders.TRAINING_FILE):
        with replacing(folder / Path(name).name) as scratch:
            scratch.write_bytes(files[name])


class _Planner:
    """Turns a study into tasks."""

    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._spec, self._store = study, study.spec, store
        unique = {json.dumps(setting.labels): setting for setting in study.settings()}
        self._settings = list(unique.values())
        self._load = cache(load_policy)
        for scheme in self._spec.policies:
            if scheme not in self._spec.schemes or scheme not in LEARNED:
                raise InputError(
                    f"{study.path}: policies.{scheme}: not a learned scheme of the study"
                )

    def trainings(self) -> dict[str, TrainTask]:
        pairs = product(self._settings, self._spec.schemes)
        return {task.key(): task for pair in pairs for task in self._trainings_for(*pair)}

    def _trainings_for(self, setting: Setting, scheme: str) -> list[TrainTask]:
        train = self._spec.train
        if train is None or scheme not in LEARNED or scheme in self._spec.policies:
            return []
        # SDPIC is the first agent of MDPIC's training.
        scheme = "mdpic" if scheme == "sdpic" else scheme
        sizes = train.model_dump(
            include={"agents", "episodes", "blocks", "lanes"}, exclude_none=True
        )
        try:
            scenario = setting.scenario
            if scheme != "mdpic":
                largest = max(self._spec.sizes or [scenario.codebook.size])
                sizes, scenario = {}, load_scenario(scenario, {"codebook.size": largest})
            info = resolve(Request(scenario, scheme, train.recipe, sizes, None))
        except InputError as error:
            raise InputError(f"{self._study.path}: train: {error}") from None
        options = {"scheme": scheme, "recipe": train.recipe, "device": train.device, **sizes}
        return [TrainTask(info.scenario, options | {"seed": s}) for s in dict.fromkeys(train.seeds)]

    def points(self, trained: bool) -> Iterator[tuple[Entry, RunTask]]:
        """Yield the points, leaving out those that need a training unless it is `trained`."""
        spec = self._spec
        schemes = [*dict.fromkeys(spec.schemes), *(BOUNDS if spec.bounds else ())]
        for setting, scheme, seed in product(self._settings, schemes, dict.fromkeys(spec.seeds)):
            counts = {"episodes": spec.episodes, "blocks": spec.blocks, "seed": seed}
            plan = validate(Plan, counts, str(self._study.path))
            sizes = list(dict.fromkeys(spec.sizes or [setting.scenario.codebook.size]))
            for size, (origin, policy) in product(
                [1] if scheme in BOUNDS else sizes, self._policies(setting, scheme, trained)
            ):
                try:
                    scenario = load_scenario(setting.scenario, {"codebook.size": size})
                    task = RunTask(scheme, scenario, plan, policy)
                    entry = Entry(key=task.key(), labels=setting.labels, **origin)
                except InputError as error:
                    where = "".join(f", {key} = {value}" for key, value in setting.labels.items())
                    raise InputError(
                        f"{self._study.path}: {scheme} at M = {size}{where}: {error}"
                    ) from None
                yield entry, task

    def _policies(
        self, setting: Setting, scheme: str, trained: bool
    ) -> Iterator[tuple[dict[str, Any], Policy | None]]:
        if scheme not in LEARNED:
            yield {}, None
        elif not (tasks := self._trainings_for(setting, scheme)):
            named = self._spec.policies.get(scheme)
            yield {}, self._load(named and self._study.path.parent / named, LEARNED[scheme])
        else:
            for task in tasks if trained else ():
                policy = self._load(self._store.training_path(task.key()), LEARNED[scheme])
                yield {"training": task.key(), "training_seed": task.options["seed"]}, policy
