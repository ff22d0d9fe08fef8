"""Turning a study into tasks."""

import json
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

from bs_node.policy import Policy
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError
from irs_link.model import validate
from irsemu.inputs.classes import read_code
from irsemu.inputs.scenario import load_scenario
from irsemu.runs.job import Plan
from irsemu.runs.schemes import LEARNED, load_policy
from irsemu.studies.spec import Setting, Study
from irsemu.studies.store import Entry, Store
from irsemu.studies.tasks import RunTask, TrainTask
from irsemu.training.record import training_notes
from irsemu.training.request import Request
from irsemu.training.train import resolve


class Planner:
    """A study's tasks. Users' schemes are read once, here, so an edit cannot split a study."""

    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._spec, self._store = study, study.spec, store
        unique = {json.dumps(setting.labels): setting for setting in study.settings()}
        self._settings = list(unique.values())
        self._load = cache(load_policy)
        try:
            self._code = {name: read_code(name) for name in self._spec.schemes if ":" in name}
        except InputError as error:
            raise InputError(f"{study.path}: {error}") from None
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
        episodes, notes = info.settings["episodes"], training_notes(info)
        seeds = dict.fromkeys(train.seeds)
        return [TrainTask(info.scenario, options | {"seed": s}, episodes, notes) for s in seeds]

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
                    task = RunTask(scheme, scenario, plan, policy, self._code.get(scheme))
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
