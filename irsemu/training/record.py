"""A training's record, and the files of its folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from bs_node.policy import Policy
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irs_link.storage import stamp, unstamp, write_text
from irsemu.inputs.scenario import SCENARIO_FILES, save_scenario
from irsemu.inputs.text import read_text
from irsemu.results import folders
from irsemu.runs.schemes import POLICY_FILE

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


def check_new(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a folder in which a training cannot start from the beginning."""
    checkpoint = folder / CHECKPOINT_FILE
    if resume and (folder / folders.TRAINING_FILE).exists():
        raise InputError(
            f"the training in {folder} has ended, and left no checkpoint to go on from"
        )
    # A training that was killed before its first checkpoint has left only its scenario.
    names = [name for name in _FILES if not (resume and name in SCENARIO_FILES)]
    folders.check_folder(folder, names, overwrite, ", or add --resume" * checkpoint.exists())


def claim(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    folders.claim_folder(folder, _FILES, overwrite, SCENARIO_FILES[0])
    save_scenario(scenario, folder)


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
