"""The study file, and the settings that it spans."""

import math
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count, product
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from bs_node.schemes.base import Scheme
from channel_node.sources.own import OwnChannel
from channel_node.sources.user_class import ChannelModel
from irs_link import limits
from irs_link.errors import InputError
from irs_link.model import Model, shown, suggest, validate
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irsemu.inputs.matrices.options import options_of
from irsemu.inputs.own_channel import ModelChoice, filled_in, open_own_channel, stated_sizes
from irsemu.inputs.scenario import ScenarioSource, load_scenario, relative_to, scenario_path
from irsemu.inputs.text import read_toml
from irsemu.runs.built_in import built_in_name
from irsemu.runs.variants import variant_of
from irsemu.training.request import TRAINING_SEED

BUILTIN = Path(__file__).with_name("builtin")
STUDIES = sorted(file.stem for file in BUILTIN.glob("*.toml"))
MAX_POINTS = 100_000
_OPTION, _MODEL = "option.", "channel_model"


def _dotted(table: Any, prefix: str = "") -> Any:
    """Make `channel.paths = …` and `"channel.paths" = …` the same key."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        # Every key below this one would get a copy of it.
        if len(prefix + key) > 200:
            raise ValueError(f"the key {prefix + key:.60} has over 200 characters")
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _as_toml_has_it(value: Any, objects: dict[str, Any], depth: int = 0) -> Any:
    """Turn a program's arrays, ranges and paths into the lists and text of a file.

    What has no text, such as a network or a class, is put in `objects` by a name.
    """
    if depth > limits.MAX_DEPTH:
        raise InputError(f"study: {limits.TOO_DEEP}")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_toml_has_it(item, objects, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_toml_has_it(item, objects, depth + 1) for item in value[: MAX_POINTS + 1]]
    if isinstance(value, PathLike):
        return os.fspath(value)
    if isinstance(value, str | int | float | None | Table):
        return value
    if isinstance(value, type) and issubclass(value, Scheme | ChannelModel):
        return _reference_to(value) or _kept(value, value.__name__, objects)
    return _kept(value, getattr(value, "__name__", type(value).__name__), objects)


def _reference_to(kind: type) -> str | None:
    """Return a class's built-in name or module:Class, if it can be imported."""
    module, name = kind.__module__, kind.__name__
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not kind:
        return None
    return built_in_name(kind) or f"{module}:{name}"


def _kept(value: object, name: str, objects: dict[str, Any]) -> str:
    """Put a value in `objects`, unless it is there, and return its key."""
    keys = (f"<{name} {number}>" for number in count(1))
    key = next(key for key in keys if objects.get(key, value) is value)
    objects[key] = value
    return key


def _schemes_as_text(schemes: Any, objects: dict[str, Any]) -> Any:
    """Take `schemes` as `compare` does: a list or a dict by label, which may have pairs."""
    if not isinstance(schemes, Mapping | list | tuple):
        return schemes
    texts = []
    for label, given in (
        schemes.items() if isinstance(schemes, Mapping) else product([None], schemes)
    ):
        if isinstance(given, Scheme):
            raise InputError(
                "study: it makes a scheme for each setting, so give the class "
                f"{type(given).__name__}, and its options. irsemu.compare takes an instance"
            )
        if label is None and not isinstance(given, tuple):
            texts.append(given)
        else:
            variant = variant_of(given, label)
            texts.append(_kept(variant, variant.label or "scheme", objects))
    return texts


Overrides = Annotated[dict[str, Any], BeforeValidator(_dotted)]
Axes = Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)]
Seeds = Annotated[list[Annotated[int, Field(ge=0, lt=1 << 32)]], Field(min_length=1)]


class TrainSpec(Model):
    """Train each learned scheme for every setting and seed, and run those policies."""

    recipe: Literal["minute", "quick", "unranked", "paper"] | None = None
    agents: int | None = None
    episodes: int | None = None
    blocks: int | None = None
    lanes: int | None = None
    device: str = "cpu"
    fit_episodes: int | None = None
    ignore: list[str] = Field(default=[])
    seeds: Seeds = Field(default=[TRAINING_SEED])


class StudySpec(Model):
    """docs/studies.md describes each key."""

    version: Literal[1] = 1
    scenario: str | None = None
    channel_model: str | None = None
    schemes: list[str] = Field(default=["rvq", "ra", "sdpic", "mdpic"], min_length=1)
    sizes: list[int] | None = Field(None, min_length=1)
    seeds: Seeds = Field(default=[0])
    episodes: int = 500
    blocks: int = 30
    bounds: bool = False
    skip_unfit: bool = False
    paper_curve: bool = False
    policies: dict[str, str] = Field(default={})
    set: Overrides = Field(default={})
    grid: Axes = Field(default={})
    vary: Axes = Field(default={})
    cases: dict[str, Overrides] = Field(default={})
    train: TrainSpec | None = None


class Setting(NamedTuple):
    """A scenario, schemes' options, and the values that set them apart ("case" for a name)."""

    labels: dict[str, Any]
    scenario: Scenario
    options: dict[str, Any]
    own: OwnChannel | None = None


@dataclass(frozen=True)
class Study:
    """A study that has been read. One from a dict may bring its `scenario` as an object."""

    path: Path
    spec: StudySpec
    scenario: ScenarioSource = None
    objects: dict[str, Any] = field(default_factory=dict)
    _opened: dict[str, OwnChannel | None] = field(default_factory=dict)

    @classmethod
    def load(cls, source: str | PathLike[str] | Mapping[str, Any]) -> "Study":
        """Read a file, the built-in study of this name, or a dict with a file's keys."""
        if isinstance(source, Mapping):
            data, scenario = dict(source), None
            if isinstance(data.get("scenario"), Scenario | Mapping):
                scenario = data.pop("scenario")
            objects: dict[str, Any] = {}
            if "schemes" in data:
                data["schemes"] = _schemes_as_text(data["schemes"], objects)
            study = cls._checked(Path("study"), _as_toml_has_it(data, objects), scenario)
            return replace(study, objects=objects)
        if not isinstance(source, str | PathLike):
            raise InputError(f"a study is a file, a name or a dict, not {shown(source)}")
        path = Path(source)
        if (name := str(source).lower()) in STUDIES and not path.is_file():
            path = BUILTIN / f"{name}.toml"
        elif not path.exists():
            raise InputError(
                f"{source} is neither a file nor one of the built-in studies "
                f"({', '.join(STUDIES)}){suggest(str(source), STUDIES)}"
            )
        return cls._checked(path, read_toml(path))

    @classmethod
    def _checked(cls, path: Path, data: object, scenario: ScenarioSource = None) -> "Study":
        spec = validate(StudySpec, data, str(path))
        for table in (spec.grid, spec.vary, *spec.cases.values()):
            if "codebook.size" in table:
                raise InputError(f"{path}: codebook.size: list the values of M under sizes")
        for key in set(spec.train.ignore if spec.train else ()) - Scenario().flat().keys():
            raise InputError(f"{path}: train.ignore: {key:.60} is not a scenario key")
        variants = max(1, sum(map(len, spec.vary.values())) + len(spec.cases))
        axes = (*spec.grid.values(), spec.schemes, spec.sizes or [0], spec.seeds)
        if variants * math.prod(map(len, axes)) > MAX_POINTS:
            raise InputError(f"{path}: the study has over {MAX_POINTS} points")
        return cls(path, spec, scenario)

    @property
    def name(self) -> str:
        return self.path.stem

    def resolved(self, value: Any) -> Any:
        """Return a value with the objects that it, or any item of it, stands for."""
        if isinstance(value, list):
            return [self.resolved(item) for item in value]
        return self.objects.get(value, value) if isinstance(value, str) else value

    def with_episodes(self, episodes: int) -> "Study":
        return replace(self, spec=self.spec.model_copy(update={"episodes": episodes}))

    def with_channel_model(self, choice: ModelChoice) -> "Study":
        """Return the study with another `channel_model`, named from the working directory."""
        spec = self.spec
        if any(_MODEL in keys for keys in (spec.set, spec.grid, spec.vary, *spec.cases.values())):
            raise InputError(
                f"{self.path} sets {_MODEL} for its points, so leave out --channel-model"
            )
        text = _from_folder(Path.cwd(), _as_toml_has_it(choice, self.objects))
        return replace(self, spec=self.spec.model_copy(update={_MODEL: text}))

    def base(self) -> Scenario:
        """Return the scenario that settings depart from."""
        return self._on_own_channel(self.spec.set)[0]

    def _on_own_channel(self, overrides: Mapping[str, Any]) -> tuple[Scenario, OwnChannel | None]:
        """Return the study's scenario with overrides, filled in from any file of matrices."""
        source = self.scenario
        try:
            if self.spec.scenario is not None:
                source = scenario_path(self.spec.scenario, self.path.parent)
        except InputError as error:
            raise InputError(f"{self.path}: scenario: {error}") from None
        text = overrides.get(_MODEL, self.spec.channel_model)
        source = {"scenario": source} | self._keys(overrides)
        try:
            if not isinstance(text, str | None):
                raise InputError(f"{_MODEL} should name a file or a class, not {shown(text)}")
            if (key := f"{text} {stated_sizes(source)}") not in self._opened:
                named = _from_folder(self.path.parent, text) if text else None
                self._opened[key] = open_own_channel(self.resolved(named), source)
            if (own := self._opened[key]) and own.is_file and len(set(self.spec.seeds)) > 1:
                raise InputError(
                    f"seeds: {own.about.name} has the same channels at every seed, so pooling "
                    "them would make the intervals too narrow. Give one seed"
                )
            return load_scenario(filled_in(source, own)), own
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def derive(self, source: Scenario, overrides: Mapping[str, Any]) -> Scenario:
        try:
            return load_scenario(source, self._keys(overrides))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _keys(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return scenario keys at the least M, so that M alone makes no setting infeasible."""
        size = {"codebook.size": min(self.spec.sizes)} if self.spec.sizes else {}
        keys = {k: v for k, v in overrides.items() if k != _MODEL and not k.startswith(_OPTION)}
        return size | relative_to(self.path.parent, keys)

    def settings(self) -> Iterator[Setting]:
        """Yield each point of the grid with each varied value and each case, one at a time."""
        spec, base = self.spec, self.base()
        variants = [({key: v}, {key: v}) for key, values in spec.vary.items() for v in values]
        variants += [({"case": name}, overrides) for name, overrides in spec.cases.items()]
        for values in product(*spec.grid.values()):
            point = dict(zip(spec.grid, values, strict=True))
            for labels, overrides in variants or [({}, {})]:
                given = spec.set | point | overrides
                options = {
                    k.removeprefix(_OPTION): self.resolved(v)
                    for k, v in given.items()
                    if k.startswith(_OPTION)
                }
                if spec.channel_model or _MODEL in given:
                    scenario, own = self._on_own_channel(given)
                else:
                    scenario, own = self.derive(base, point | overrides), None
                yield Setting(point | labels, scenario, options, own)


def _from_folder(folder: Path, text: str) -> str:
    """Return a --channel-model whose file is taken from `folder`. A module is left as it is."""
    is_file = options_of(text) or text.rpartition(":")[0].endswith(".py")
    return os.path.join(folder, os.path.expanduser(text)) if is_file and folder != Path() else text
