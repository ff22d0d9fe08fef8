"""Turning a study into tasks."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

from bs_node.policy import Policy, shipped_path
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError, Unfit
from irs_link.model import validate
from irsemu.runs.built_in import built_in_name
from irsemu.runs.plan import Plan, counts_of
from irsemu.runs.schemes import SchemeFactory, check_taken, load_policy, tell_apart
from irsemu.studies.spec import Setting, Study
from irsemu.studies.store import CONTROL, Entry, Store
from irsemu.studies.tasks import RunTask, TrainTask
from irsemu.training.request import Request


class Planner:
    """A study's tasks. Users' schemes are read once, here, so an edit cannot split a study.

    `skipped` says which points could not run, in a study that allows that.
    """

    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._spec, self._store = study, study.spec, store
        unique = {json.dumps(setting.labels): setting for setting in study.settings()}
        self._settings = list(unique.values())
        self._load = cache(load_policy)
        self.skipped: dict[str, None] = {}
        bounds = ["no-surface", "genie"] if self._spec.bounds else []
        self._asked = [built_in_name(text) or text for text in self._spec.schemes]
        with self._blaming():
            self._factories = {
                text: SchemeFactory.frozen(study.resolved(text))
                for text in dict.fromkeys(self._asked + bounds)
            }
            tell_apart(list(self._factories.values()))
            keys = {key for setting in self._settings for key in setting.options}
            check_taken(list(self._factories.values()), sorted(keys))
            for scheme, path in self._spec.policies.items():
                name = built_in_name(scheme) or scheme
                named = [f for text, f in self._factories.items() if name in (text, f.name)]
                if not named or not named[0].learned_as:
                    raise InputError(f"policies.{scheme}: not a learned scheme of the study")
                named[0].policy = self._study.path.parent / path

    @contextmanager
    def _blaming(self, *where: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(": ".join((str(self._study.path), *where, str(error)))) from None

    def trainings(self) -> dict[str, TrainTask]:
        pairs = product(self._settings, self._factories.values())
        return {task.key(): task for pair in pairs for task in self._trainings_for(*pair)}

    def _trainings_for(self, setting: Setting, factory: SchemeFactory) -> list[TrainTask]:
        spec, train = self._spec, self._spec.train
        if train is None or not factory.learned_as or factory.policy:
            return []
        scenario = setting.scenario
        if train.ignore:
            base = self._study.base().flat()
            scenario = self._study.derive(scenario, {key: base[key] for key in train.ignore})
        with self._blaming("train"):
            if factory.policy_kind == "dpic":
                # SDPIC is the first agent of MDPIC's training.
                names = {"agents", "episodes", "blocks", "lanes"}
                scheme, sizes = "mdpic", train.model_dump(include=names, exclude_none=True)
            else:
                # A tracker's fit serves the other tracker, and `static`.
                trained = {f.learned_as for f in self._factories.values() if not f.policy}
                scheme = next(
                    name for name in ("track", "track-write", "static") if name in trained
                )
                sizes = {} if train.fit_episodes is None else {"episodes": train.fit_episodes}
                scenario = scenario.with_size(max(spec.sizes or [scenario.codebook.size]))
            options = {"scheme": scheme, "recipe": train.recipe, "device": train.device, **sizes}
            request = Request(scenario, scheme, train.recipe, sizes, None, setting.own)
            task = TrainTask.checked(request, options)
        seeds = dict.fromkeys(train.seeds)
        return [replace(task, options=options | {"seed": seed}) for seed in seeds]

    def _plans(self, setting: Setting) -> list[Plan]:
        spec = self._spec
        counts = counts_of(setting.own, is_fitted=bool(spec.train or spec.policies))
        counts |= spec.model_dump(include={"episodes", "blocks"}, exclude_unset=True)
        seeds = dict.fromkeys(self._spec.seeds)
        return [validate(Plan, counts | {"seed": seed}, str(self._study.path)) for seed in seeds]

    def points(self, trained: bool) -> Iterator[tuple[Entry, RunTask]]:
        """Yield the points, leaving out those that need a training unless it is `trained`."""
        pairs = product(self._settings, self._factories.values())
        for setting, factory, plan in ((s, f, p) for s, f in pairs for p in self._plans(s)):
            scheme, keys = factory.name, set()
            sizes = self._spec.sizes or [setting.scenario.codebook.size]
            for size, (origin, policy) in product(
                [1] if scheme in BOUNDS else sizes, self._policies(setting, factory, trained)
            ):
                where = f"{scheme} at M = {size}"
                where += "".join(f", {key} = {value}" for key, value in setting.labels.items())
                with self._blaming(where):
                    try:
                        scenario = setting.scenario.with_size(size)
                        options = self._options(factory, setting)
                        task = RunTask(
                            factory.source,
                            scenario,
                            plan,
                            policy,
                            factory.code,
                            options,
                            setting.own,
                        )
                        entry = Entry(
                            key=task.key(),
                            labels=setting.labels,
                            scheme=scheme,
                            atoms=scenario.irs.atoms,
                            **origin,
                        )
                    except Unfit as error:
                        # Not every channel has the references that `bounds` adds.
                        is_added = setting.own and scheme in BOUNDS and scheme not in self._asked
                        if not (self._spec.skip_unfit or is_added):
                            raise
                        self.skipped[f"{where}: {str(error).partition(': ')[0]}"] = None
                        continue
                # A scheme that sets its own M is one point.
                if (entry.key, entry.training) not in keys:
                    keys.add((entry.key, entry.training))
                    yield entry, task

    def controls(self) -> Iterator[tuple[Entry, RunTask]]:
        """Yield the plate for each setting and seed, unless it is among the study's schemes."""
        if "plate" in self._factories:
            return
        for setting in self._settings:
            for plan in self._plans(setting):
                task = RunTask("plate", setting.scenario.with_size(1), plan, own=setting.own)
                try:
                    key, atoms = CONTROL + task.key(), task.scenario.irs.atoms
                    yield Entry(key=key, labels=setting.labels, atoms=atoms), task
                except Unfit as error:
                    self.skipped[str(error)] = None

    def _options(self, factory: SchemeFactory, setting: Setting) -> dict[str, Any]:
        options = factory.own(setting.options)
        if factory.built_in == "codebook" and isinstance(options.get("file"), str):
            # A worker is sent the codes, since it may not have the file.
            options["file"] = self._study.path.parent / options["file"]
            codes = factory.build(setting.scenario, None, options).scheme.initial_codes()
            return {"file": codes, "unit": "code"}
        return options

    def _policies(
        self, setting: Setting, factory: SchemeFactory, trained: bool
    ) -> Iterator[tuple[dict[str, Any], Policy | None]]:
        if not factory.learned_as:
            yield {}, None
        elif not (tasks := self._trainings_for(setting, factory)):
            source = factory.policy or shipped_path(factory.learned_as, setting.scenario)
            yield {}, self._load(source)
        else:
            for task in tasks if trained else ():
                policy = self._load(self._store.training_path(task.key()))
                yield {"training": task.key(), "training_seed": task.options["seed"]}, policy
