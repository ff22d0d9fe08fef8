"""DPIC's path: the recipe, the checkpoint and the learning curve."""

import math
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bs_node.policy import PolicyInfo
from bs_node.schemes.base import Scheme
from bs_node.station import codebook_setup
from bs_node.training.recipe import RECIPES, Recipe
from irs_link.errors import missing_extra
from irs_link.model import validate
from irsemu.inputs.scenario import load_scenario
from irsemu.runs.running import OnProgress
from irsemu.stack.nodes import Nodes
from irsemu.training.record import CHECKPOINT_FILE, Training, check_new, claim, conclude
from irsemu.training.request import Request

if TYPE_CHECKING:
    from bs_node.training.loop import Trainer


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
    codebook_setup(Scheme(scenario), 0)
    options: dict[str, object] = {"recipe": recipe.name}
    for size in ("agents", "episodes", "blocks", "lanes"):
        if getattr(recipe, size) != getattr(RECIPES[recipe.name], size):
            options[size] = getattr(recipe, size)
    return request.info(scenario, recipe, options, {"codebook.size": recipe.agents})


def train(
    request: Request,
    folder: Path,
    nodes: Nodes,
    resume: bool,
    overwrite: bool,
    progress: OnProgress | None,
    device: str,
    threads: int | None,
) -> Training:
    """Train DPIC's agents into `folder`."""
    with closing(_trainer(request, folder, resume, overwrite, device, threads)) as trainer:
        total = trainer.recipe.rounds * trainer.recipe.lanes
        with nodes.running() as connect:
            if not trainer.progress.curve:
                claim(folder, trainer.info.scenario, overwrite or resume)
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
            scheme=request.scheme,
            updates=done.curve[-1].updates,
            wall_s=done.wall_s,
            episodes=total,
            best_episodes=done.best_round.episodes,
            validation_effective_rate_mbps=done.best_round.validation_effective_rate_mbps,
            curve=_columns(done.curve[0]._fields, done.curve),
        )


def _trainer(
    request: Request, folder: Path, resume: bool, overwrite: bool, device: str, threads: int | None
) -> "Trainer":
    checkpoint = folder / CHECKPOINT_FILE
    resuming = resume and checkpoint.exists()
    if not resuming:
        info = resolve(request)
        check_new(folder, resume, overwrite)
    try:
        from bs_node.training.loop import Trainer
    except ModuleNotFoundError as error:
        raise missing_extra(error, "train") from None
    threads = threads or usable_cores()
    if not resuming:
        return Trainer(info, device, threads)
    return Trainer.resume(checkpoint, partial(resolve, request), device, threads)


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
