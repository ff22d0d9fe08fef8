"""A study's folder: its index, and one file for each finished point."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from irs_link.errors import InputError
from irs_link.model import Model, validate
from irs_link.scenario.settings import Scenario
from irs_link.storage import stamp, unstamp, write_file
from irsemu.inputs.text import read_text
from irsemu.inputs.used import not_an_input
from irsemu.results.folders import STUDY_FILE
from irsemu.results.result import PER_EPISODE, RESULT_VERSION, Result, result_from

STUDY_VERSION = 1
# Begins the key of a point that the study did not ask for: the plate, which every report shows.
CONTROL = "control-"


class Entry(Model):
    """A point: its file's name, its setting, and the training that it ran, if any."""

    key: str
    labels: dict[str, Any]
    training: str | None = None
    training_seed: int | None = None
    # The scheme's name in this study, which may not be that of its stored result.
    scheme: str | None = None
    atoms: int | None = None


class Index(Model):
    """The contents of study.json."""

    name: str
    spec: dict[str, Any]
    scenario: Scenario
    points: list[Entry]
    controls: list[Entry] = Field(default=[])
    skipped: list[str] = Field(default=[])

    def text(self) -> str:
        record = stamp("study", STUDY_VERSION, self.model_dump(mode="json"))
        return json.dumps(record, indent=1) + "\n"


class Store:
    """Every file is written whole or not at all, so a file that exists is a finished one.

    A point's name is a digest, which no user's file has, so the folder's record leaves it out.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def point_path(self, key: str) -> Path:
        kind = "controls" if key.startswith(CONTROL) else "points"
        return self.folder / kind / f"{Path(key).name}.json"

    def training_path(self, key: str) -> Path:
        return self.folder / "trainings" / Path(key).name

    def index(self) -> Index:
        path = self.folder / STUDY_FILE
        with not_an_input():
            text = read_text(path)
        return validate(Index, unstamp(text, "study", STUDY_VERSION, path), str(path))

    def save_point(self, key: str, result: Result) -> None:
        arrays = {name: getattr(result, name).tolist() for name in PER_EPISODE}
        self.point_path(key).parent.mkdir(parents=True, exist_ok=True)
        write_file(self.point_path(key), json.dumps(result.summary() | arrays))

    def point(self, key: str) -> Result:
        path = self.point_path(key)
        return result_from(unstamp(read_text(path), "run", RESULT_VERSION, path), path)

    def result(self, entry: Entry) -> Result:
        stored = self.point(entry.key)
        return replace(stored, scheme=entry.scheme or stored.scheme)

    def has_point(self, key: str) -> bool:
        try:
            self.point(key)
        except InputError:
            return False
        return True
