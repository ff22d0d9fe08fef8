"""DPIC's path: the recipe, the checkpoint and the learning curve."""

import math
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bs_node.policy import Policy, PolicyInfo
from bs_node.schemes.base import Scheme
from bs_node.station import codebook_setup
from bs_node.training.recipe import RECIPES, Recipe
from irs_link.errors import RunError, missing_extra
from irs_link.model import validate
from irs_link.scenario.settings import Scenario
from irs_link.stopping import uninterrupted
from irsemu.inputs.scenario import load_scenario
from irsemu.inputs.used import not_an_input
from irsemu.results import kinds
from irsemu.results.folders import CHECKPOINT_FILE, TRAINING_FILE
from irsemu.results.holding import Folder
from irsemu.runs.job import OnProgress
from irsemu.stack.nodes import Nodes
from irsemu.training.record import (
    Training,
    conclude,
    connected,
    load_training,
    refuse_users_training,
    replacement,
)
from irsemu.training.request import TRAINING_SEED, Request

if TYPE_CHECKING:
    from bs_node.training.loop import Trainer

_SPOT_RECIPE = "minute"


def resolve(request: Request, earlier: PolicyInfo | None = None) -> PolicyInfo:
    """Return the training to do, with defaults from `earlier` if there is one."""
    base = RECIPES[request.recipe or "quick"].model_dump()
    if earlier is not None:
        base = base if request.recipe else earlier.settings
        seed = earlier.seed if request.seed is None else request.seed
        source = earlier.scenario if request.scenario is None else request.scenario
        request = replace(request, scenario=source, seed=seed)
    sizes = ({"agents": 1} if request.scheme == "sdpic" else {}) | request.sizes
    recipe = validate(Recipe, base | sizes, "")
    recipe = recipe.model_copy(update={"lanes": min(recipe.lanes, recipe.episodes)})
    scenario = load_scenario(request.scenario, {"codebook.size": recipe.agents})
    scenario.need_one_stream("DPIC")
    codebook_setup(Scheme(scenario), 0)
    options: dict[str, object] = {"recipe": recipe.name}
    for size in ("agents", "episodes", "blocks", "lanes"):
        if getattr(recipe, size) != getattr(RECIPES[recipe.name], size):
            options[size] = getattr(recipe, size)
    return request.info(scenario, recipe, options, {"codebook.size": recipe.agents})


def train(
    request: Request,
    folder: Folder,
    nodes: Nodes,
    resume: bool,
    overwrite: bool,
    progress: OnProgress | None,
    device: str,
    threads: int | None,
) -> Training:
    """Train DPIC's agents into `folder`."""
    checkpoint, checked = folder.path / CHECKPOINT_FILE, None
    if resume and checkpoint.exists():
        folder.claim(kinds.TRAINING)
        wanted = partial(resolve, request)
        trainer = _trainer_class().resume(checkpoint, wanted, device, threads or usable_cores())
    else:
        info = resolve(request)
        checked = replacement(folder, info.scenario, resume, overwrite)
        trainer = _trainer_class()(info, device, threads or usable_cores())

    def take_folder() -> None:
        nonlocal checked
        if checked is not None:
            checked.begin()
            checked = None

    def save() -> None:
        """Write a checkpoint. An earlier result stays until the first."""
        with uninterrupted():
            take_folder()
            with folder.making(CHECKPOINT_FILE, digest=False) as path:
                trainer.save(path)

    with closing(trainer), _resumable(folder, lambda: checked is None and checkpoint.exists()):
        total = trainer.recipe.rounds * trainer.recipe.lanes
        with connected(nodes, request.scheme, trainer.info, folder, take_folder) as opened:
            connect, link, log = opened
            trainer.run(
                connect,
                save,
                lambda done: progress(done.curve[-1].episodes, total) if progress else None,
            )
            policy = trainer.policy(connect)
        done = trainer.progress
        return conclude(
            policy,
            folder,
            link,
            scheme=request.scheme,
            instrument=log.summary(),
            updates=done.curve[-1].updates,
            wall_s=done.wall_s,
            episodes=total,
            best_episodes=done.best_round.episodes,
            validation_effective_rate_mbps=done.best_round.validation_effective_rate_mbps,
            curve=_columns(done.curve[0]._fields, done.curve),
        )


def on_the_spot(
    scenario: Scenario,
    folder: Folder,
    nodes: Nodes,
    progress: OnProgress,
    overwrite: bool,
    resume: bool,
) -> Policy:
    """Make a short training for a comparison, as `train` would."""
    if not (resume and folder.holds_own(TRAINING_FILE)):
        if overwrite:
            refuse_users_training(folder, is_spot_training)
        # No board changes what is learned, and a real one takes one lane.
        if not (nodes.channel or nodes.instrument):
            nodes = Nodes(transport="inproc", channel_model=nodes.own)
        request = Request(scenario, "mdpic", _SPOT_RECIPE, {}, None, nodes.own)
        train(request, folder, nodes, resume, overwrite, progress, "cpu", None)
    return Policy.load(folder.path)


def is_spot_training(folder: Path) -> bool:
    """Say whether a folder holds what `on_the_spot` makes or has begun, and no user's training."""
    if not (folder / TRAINING_FILE).is_file():
        return (folder / CHECKPOINT_FILE).is_file()
    with not_an_input():
        training = load_training(folder)
    recipe = RECIPES[_SPOT_RECIPE].model_dump(mode="json")
    return (training.settings, training.seed) == (recipe, TRAINING_SEED)


@contextmanager
def _resumable(folder: Folder, has_checkpoint: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, RunError) as error:
        if has_checkpoint():
            out = shlex.quote(str(folder.path))
            error.add_note(f"Kept a checkpoint. To go on: irsemu train --resume --out {out}")
        raise


def _trainer_class() -> type["Trainer"]:
    try:
        from bs_node.training.loop import Trainer
    except ModuleNotFoundError as error:
        raise missing_extra(error, "train") from None
    return Trainer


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
