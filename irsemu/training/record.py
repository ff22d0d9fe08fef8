"""A training's record, and the files of its folder."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from bs_node.policy import Policy, PolicyInfo
from channel_node.sources.own import OwnChannel
from irs_link.errors import InputError
from irs_link.limits import FIRST_TRAINING_EPISODE
from irs_link.model import checked_fields
from irs_link.scenario.settings import Scenario
from irs_link.stopping import uninterrupted
from irs_link.storage import stamp, unstamp
from irs_link.v1.channel_pb2 import ChannelResponse
from irsemu.inputs.text import read_text
from irsemu.results import kinds
from irsemu.results.folders import (
    CURVE_FILE,
    CURVE_PLOT_FILE,
    POLICY_FILE,
    READINGS_FILE,
    TRAINING_FILE,
)
from irsemu.results.holding import Folder, Replacement
from irsemu.results.readings import ReadingsLog
from irsemu.results.versions import versions
from irsemu.runs.notes import Announcer, measured_notes
from irsemu.runs.own_notes import channel_notes, server_notes
from irsemu.runs.radio_notes import phase_notes
from irsemu.runs.schemes import measuring
from irsemu.stack.nodes import Connect, Nodes, RunningNodes

TRAINING_VERSION = 1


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
    notes: list[str] = field(default_factory=list)
    instrument: dict[str, Any] | None = None
    channel_model: dict[str, Any] | None = None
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
    path = folder / TRAINING_FILE
    record = unstamp(read_text(path), "training", TRAINING_VERSION, path)
    record["folder"], source = str(folder), f"{path}: the record is damaged"
    values = checked_fields(Training, record, source, curve=dict[str, list[float | None]])
    if len(set(map(len, values["curve"].values()))) > 1:
        raise InputError(f"{source}: curve: its columns differ in length")
    return Training(**values)


def refuse_users_training(folder: Folder, is_comparisons: Callable[[Path], bool]) -> None:
    """Keep a comparison from overwriting a training in its folder that it did not make."""
    if folder.holds_own(TRAINING_FILE) and not is_comparisons(folder.path):
        raise InputError(
            f"{folder.path} holds a training of yours. Move it, or give it as --policy"
        )


def replacement(folder: Folder, scenario: Scenario, resume: bool, overwrite: bool) -> Replacement:
    """Check a folder in which a training starts from the beginning."""
    folder.claim(kinds.TRAINING)
    checked = Replacement(folder, scenario, spares=[READINGS_FILE] if resume else [])
    if resume and folder.holds_own(TRAINING_FILE):
        raise InputError(
            f"the training in {folder.path} has ended, and left no checkpoint to go on from"
        )
    if not (resume or overwrite):
        folder.check_unused()
    return checked


def training_notes(info: PolicyInfo, own: OwnChannel | None, instrument: str = "") -> list[str]:
    """Return where a training's scenario leaves the model's assumptions."""
    if instrument:
        return measured_notes(instrument, info.scenario)
    episodes = range(FIRST_TRAINING_EPISODE, FIRST_TRAINING_EPISODE + info.settings["episodes"])
    notes = channel_notes(own, info.scenario, info.seed, episodes, info.settings["blocks"])
    return [*notes, *phase_notes("the training", info.scenario)]


@contextmanager
def connected(
    nodes: Nodes, scheme: str, info: PolicyInfo, folder: Folder, take_folder: Callable[[], None]
) -> Iterator[tuple[Connect, RunningNodes, ReadingsLog]]:
    """Bring the nodes up for a training. An instrument's readings go to the folder at once."""
    readings = ReadingsLog(info.scenario)
    with nodes.running(info.scenario.irs.states) as link, measuring(scheme), ExitStack() as stack:
        Announcer()(training_notes(info, link.own, link.instrument))

        def listen(response: ChannelResponse) -> None:
            readings.take(response)
            open_log()

        @cache
        def open_log() -> None:
            take_folder()
            readings.open(folder, stack)

        yield partial(link, listener=listen), link, readings


@uninterrupted()
def conclude(policy: Policy, folder: Folder, link: RunningNodes, **measured: Any) -> Training:
    """Write a finished training's files."""
    info = policy.info
    training = Training(
        **measured,
        seed=info.seed,
        command=info.command,
        notes=training_notes(info, link.own, link.instrument) + server_notes(link.channel_model),
        channel_model=link.channel_model,
        settings=info.settings,
        versions=versions(),
        folder=str(folder.path),
    )
    folder.remove_report()
    with folder.making(POLICY_FILE) as path:
        policy.save(path)
    if training.curve:
        from irsemu.results.figures import finish, learning_axes, render

        rows = [list(training.curve), *zip(*training.curve.values(), strict=True)]
        lines = (",".join("" if value is None else str(value) for value in row) for row in rows)
        folder.write(CURVE_FILE, "\n".join(lines) + "\n")
        figure = finish(learning_axes({"MDPIC": training.curve}), columns=2)
        folder.write(CURVE_PLOT_FILE, render(figure))
    folder.write(TRAINING_FILE, json.dumps(training.summary()) + "\n")
    return training
