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

from bs_node.policy import Policy
from irs_link.errors import InputError, missing_extra
from irs_link.rpc.network import Tls
from irs_link.scenario.settings import Scenario
from irs_link.storage import stamp, unstamp, write_text
from irsemu.inputs.scenario import SCENARIO_FILES, ScenarioSource, save_scenario
from irsemu.inputs.text import read_text
from irsemu.results import folders
from irsemu.runs.running import OnProgress
from irsemu.runs.schemes import LEARNED, POLICY_FILE
from irsemu.stack.nodes import Nodes, Transport
from irsemu.training import fitting
from irsemu.training.request import Request

if TYPE_CHECKING:
    from bs_node.training.loop import Trainer

TRAINING_VERSION = 1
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
    if LEARNED.get(scheme) in ("static", "track"):
        info = request.resolve()
        _check_new(folder, resume, overwrite)
        with nodes.running() as connect:
            policy, measured = fitting.fit(info, connect, progress)
        _claim(folder, info.scenario, overwrite or resume)
        return conclude(policy, folder, scheme=scheme, **measured)
    with closing(_trainer(request, folder, resume, overwrite, device, threads)) as trainer:
        total = trainer.recipe.rounds * trainer.recipe.lanes
        with nodes.running() as connect:
            if not trainer.progress.curve:
                _claim(folder, trainer.info.scenario, overwrite or resume)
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


def _check_new(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a folder in which a training cannot start from the beginning."""
    checkpoint = folder / CHECKPOINT_FILE
    if resume and (folder / folders.TRAINING_FILE).exists():
        raise InputError(
            f"the training in {folder} has ended, and left no checkpoint to go on from"
        )
    # A training that was killed before its first checkpoint has left only its scenario.
    names = [name for name in _FILES if not (resume and name in SCENARIO_FILES)]
    folders.check_folder(folder, names, overwrite, ", or add --resume" * checkpoint.exists())


def _claim(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    folders.claim_folder(folder, _FILES, overwrite, SCENARIO_FILES[0])
    save_scenario(scenario, folder)


def _trainer(
    request: Request, folder: Path, resume: bool, overwrite: bool, device: str, threads: int | None
) -> "Trainer":
    checkpoint = folder / CHECKPOINT_FILE
    resuming = resume and checkpoint.exists()
    if not resuming:
        info = request.resolve()
        _check_new(folder, resume, overwrite)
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
    from irsemu.results.figures import finish, learning_axes, save_figure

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
        save_figure(
            finish(learning_axes({"MDPIC": training.curve}), columns=2), folder / "curve.png"
        )
    write_text(folder / folders.TRAINING_FILE, json.dumps(training.summary()) + "\n")
    return training
