"""What to type instead, when a command has been given what belongs to another."""

import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irsemu.inputs.classes import with_class
from irsemu.inputs.scenario import BUILT_IN
from irsemu.inputs.text import read_toml
from irsemu.runs.built_in import LEARNED, built_in_name
from irsemu.studies.spec import STUDIES, StudySpec

_SCENARIO_KEYS = Scenario.model_fields.keys() - StudySpec.model_fields.keys()
_STUDY_KEYS = StudySpec.model_fields.keys() - Scenario.model_fields.keys() - {"scenario"}
_TAKING_A_SCHEME = ("run", "compare", "live", "export", "train")


def better_command(command: str, options: Mapping[str, object]) -> str | None:
    """Say what was meant, if a command that failed was given a scheme, a study or a scenario."""
    if not (given := str(options.get("study" if command == "sweep" else "scenario") or "")):
        return None
    word, keys = shlex.quote(given), _keys_of(given)
    name = "" if os.path.isfile(given) else given.lower()
    is_scenario = name in BUILT_IN or bool(keys & _SCENARIO_KEYS)
    is_study = name in STUDIES or bool(keys & _STUDY_KEYS)
    if command == "sweep":
        is_meant = is_scenario and not is_study
        return (
            f"{given} is a scenario, not a study. Type: irsemu compare {word}" if is_meant else None
        )
    if is_study and not is_scenario:
        return f"{given} is a study, not a scenario. Type: irsemu sweep {word}"
    is_scheme = built_in_name(name) or ".py:" in name or given.endswith(".py")
    if is_scheme and command in _TAKING_A_SCHEME:
        scheme = shlex.quote(with_class(given) if given.endswith(".py") else given)
        command = "run" if command == "train" and name not in LEARNED else command
        return f"{given} is a scheme, not a scenario. Type: irsemu {command} --scheme {scheme}"
    return None


def _keys_of(path: str) -> set[str]:
    with suppress(InputError):
        return set(read_toml(Path(path))) if os.path.isfile(path) else set()
    return set()
