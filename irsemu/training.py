"""Training a policy: the folder, the checkpoint and the learning curve."""

import json
import math
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bs_node.policy import Policy, PolicyInfo
from bs_node.scheme import Scheme
from bs_node.station import codebook_setup
from bs_node.training.recipe import RECIPES, Recipe
from irs_link.errors import InputError, missing_extra
from irs_link.model import validate
from irs_link.network import Tls
from irs_link.scenario import Scenario
from irs_link.storage import stamp, unstamp, write_text
from irsemu import folders
from irsemu.inputs.scenario import SCENARIO_FILES, ScenarioSource, load_scenario, save_scenario
from irsemu.inputs.text import read_text
from irsemu.nodes import Nodes, Transport
from irsemu.running import OnProgress, Plan
from irsemu.schemes import LEARNED, POLICY_FILE

if TYPE_CHECKING:
    from bs_node.training.loop import Trainer

TRAINING_VERSION = 1
TRAINING_SEED = 1000
CHECKPOINT_FILE = "checkpoint.safetensors"
_FILES = (
    *SCENARIO_FILES,
    *(POLICY_FILE, CHECKPOINT_FILE, folders.TRAINING_FILE, "curve.csv", "curve.png"),
)


@dataclass(frozen=True, kw_only=True)
class Training:
    """What a training did. docs/results.md defines each field."""

    scheme: str
    updates: int
    wall_s: float
    episodes: int
    best_episodes: int
    validation_effective_rate_mbps: float
    seed: int
    command: str
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    curve: dict[str, list[Any]] = field(repr=False)
    folder: str

    @property
    def policy(self) -> Path:
        """The best policy's file, for `run(policy=...)`."""
        return Path(self.folder, POLICY_FILE)

    def summary(self) -> dict[str, Any]:
        """Return the object of training.json and of `irsemu train --json`."""
        return stamp("training", TRAINING_VERSION, asdict(self))


def load_training(folder: Path) -> Training:
    """Read a training's folder back."""
    path = folder / folders.TRAINING_FILE
    record = unstamp(read_text(path), "training", TRAINING_VERSION, path)
    try:
        return Training(**record | {"folder": str(folder)})
    except TypeError as error:
        raise InputError(f"{path}: the record is damaged: {error}") from None


def train(
    scenario: ScenarioSource = None,
    *,
    out: str | PathLike[str],
    scheme: str = "mdpic",
    recipe: str | None = None,
    agents: int | None = None,
    episodes: int | None = None,
    blocks: int | None = None,
    lanes: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "cpu",
    threads: int | None = None,
    transport: Transport = "grpc",
    irs: str | None = None,
    channel: str | None = None,
    tls: Tls | None = None,
    progress: OnProgress | None = None,
) -> Training:
    """Train a policy into the folder `out`, as `irsemu train` does.

    What is left out comes from the recipe ("quick" by default), or with `resume` from the
    checkpoint. `progress` is called with the episodes done and the episodes in all.
    """
    folder, nodes = Path(out), Nodes(transport, irs, channel, tls)
    if threads is not None and threads < 1:
        raise InputError(f"threads: should be at least 1, not {threads}")
    sizes = {"agents": agents, "episodes": episodes, "blocks": blocks, "lanes": lanes}
    request = Request(
        scenario, scheme, recipe, {k: v for k, v in sizes.items() if v is not None}, seed
    )
    with closing(_trainer(request, folder, resume, overwrite, device, threads)) as trainer:
        total = trainer.recipe.rounds * trainer.recipe.lanes
        with nodes.running() as connect:
            if not trainer.progress.curve:
                folders.claim_folder(folder, _FILES, overwrite or resume, SCENARIO_FILES[0])
                save_scenario(trainer.info.scenario, folder)
            trainer.run(
                connect,
                folder / CHECKPOINT_FILE,
                lambda done: progress(done.curve[-1].episodes, total) if progress else None,
            )
            policy = trainer.policy(connect)
        done = trainer.progress
        return conclude(
            policy,
            folder,
            scheme=scheme,
            updates=done.curve[-1].updates,
            wall_s=done.wall_s,
            episodes=total,
            best_episodes=done.best_round.episodes,
            validation_effective_rate_mbps=done.best_round.validation_effective_rate_mbps,
            curve=_columns(done.curve[0]._fields, done.curve),
        )


@dataclass(frozen=True)
class Request:
    """What was asked for. None, and a size that is missing, mean the default."""

    scenario: ScenarioSource
    scheme: str
    recipe: str | None
    sizes: dict[str, int]
    seed: int | None

    def resolve(self, earlier: PolicyInfo | None = None) -> PolicyInfo:
        """Return the training to do, with defaults from `earlier` if there is one."""
        if self.scheme not in LEARNED:
            raise InputError(f"--scheme {self.scheme}: only {', '.join(LEARNED)} can be trained")
        if self.recipe is not None and self.recipe not in RECIPES:
            raise InputError(f"--recipe {self.recipe}: the recipes are {' and '.join(RECIPES)}")
        base = RECIPES[self.recipe or "quick"].model_dump()
        if earlier and not self.recipe:
            base = earlier.settings
        sizes = ({"agents": 1} if self.scheme == "sdpic" else {}) | self.sizes
        recipe = validate(Recipe, base | sizes, "")
        recipe = recipe.model_copy(update={"lanes": min(recipe.lanes, recipe.episodes)})
        source = earlier.scenario if earlier and self.scenario is None else self.scenario
        scenario = load_scenario(source, {"codebook.size": recipe.agents})
        seed = self.seed if self.seed is not None else earlier.seed if earlier else TRAINING_SEED
        codebook_setup(Scheme(scenario), validate(Plan, {"seed": seed}, "").seed)
        return PolicyInfo(
            kind=LEARNED[self.scheme],
            scenario=scenario,
            seed=seed,
            command=_command(self.scheme, recipe, scenario, seed),
            settings=recipe.model_dump(mode="json"),
        )


def _command(scheme: str, recipe: Recipe, scenario: Scenario, seed: int) -> str:
    """Return a command that repeats the training from inside its folder."""
    default = Scenario().flat() | {"codebook.size": scenario.codebook.size}
    words = ["irsemu", "train", *([] if scenario.flat() == default else [SCENARIO_FILES[0]])]
    words += ["--scheme", scheme, "--recipe", recipe.name]
    for size in ("agents", "episodes", "blocks", "lanes"):
        if getattr(recipe, size) != getattr(RECIPES[recipe.name], size):
            words += [f"--{size}", str(getattr(recipe, size))]
    return " ".join([*words, "--seed", str(seed)])


def _trainer(
    request: Request, folder: Path, resume: bool, overwrite: bool, device: str, threads: int | None
) -> "Trainer":
    checkpoint = folder / CHECKPOINT_FILE
    resuming = resume and checkpoint.exists()
    if not resuming:
        info = request.resolve()
        if resume and (folder / folders.TRAINING_FILE).exists():
            raise InputError(f"{checkpoint} is missing, so this training cannot go on")
        # A training that was killed before its first checkpoint has left only its scenario.
        names = [name for name in _FILES if not (resume and name in SCENARIO_FILES)]
        folders.check_folder(folder, names, overwrite, ", or add --resume" * checkpoint.exists())
    try:
        from bs_node.training.loop import Trainer
    except ModuleNotFoundError as error:
        raise missing_extra(error, "train") from None
    threads = threads or usable_cores()
    if not resuming:
        return Trainer(info, device, threads)
    return Trainer.resume(checkpoint, request.resolve, device, threads)


def usable_cores() -> int:
    """Return the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _columns(names: Sequence[str], rows: Sequence[Sequence[float]]) -> dict[str, list[Any]]:
    return {
        name: [None if math.isnan(value) else round(value, 6) for value in column]
        for name, column in zip(names, zip(*rows, strict=True), strict=True)
    }


def conclude(policy: Policy, folder: Path, **measured: Any) -> Training:
    """Write a finished training's files."""
    from irsemu.figures import finish, learning_axes, save_figure

    info = policy.info
    training = Training(
        **measured,
        seed=info.seed,
        command=info.command,
        settings=info.settings,
        versions=folders.versions(),
        folder=str(folder),
    )
    policy.save(training.policy)
    if training.curve:
        rows = [list(training.curve), *zip(*training.curve.values(), strict=True)]
        lines = (",".join("" if value is None else str(value) for value in row) for row in rows)
        write_text(folder / "curve.csv", "\n".join(lines) + "\n")
        save_figure(finish(learning_axes({"MDPIC": training.curve})), folder / "curve.png")
    write_text(folder / folders.TRAINING_FILE, json.dumps(training.summary()) + "\n")
    return training
