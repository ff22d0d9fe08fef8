"""Scenario files, overrides, and writing a resolved scenario back."""

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from irs_link import limits
from irs_link.errors import InputError, printable
from irs_link.model import shown, suggest, validate
from irs_link.scenario.settings import IDEAL, Scenario
from irs_link.scenario.site import SITE_COLUMNS
from irs_link.scenario.tables import Table
from irsemu.inputs.cell import read_bias, read_cell
from irsemu.inputs.site import read_site, site_rows
from irsemu.inputs.text import check_toml, read_toml

ScenarioSource = Scenario | str | PathLike[str] | None

# The keys that name a file, whose table is then carried inside the scenario.
_TABLES: dict[str, Callable[[Path], Table]] = {
    "irs.cell": read_cell,
    "dac.bias": read_bias,
    "channel.site": read_site,
}
BUILT_IN = ("paper", "off-specular", "one-bit")
SCENARIO_FILE = "scenario.toml"
SCENARIO_FILES = (SCENARIO_FILE, *(f"{key.partition('.')[2]}.csv" for key in _TABLES))


def load_scenario(
    source: ScenarioSource = None, overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Return a TOML file's scenario, a built-in one, or the paper's, with dotted keys overridden.

    Raises InputError, which names the file, the key and the cause.

        load_scenario("lab.toml", {"channel.correlation": 0.9})
    """
    name, data = "scenario", {}
    if isinstance(source, Scenario):
        data = source.model_dump()
    elif source is not None:
        name, path = str(source), scenario_path(source)
        data = read_toml(path)
        for key in _TABLES:
            section, _, leaf = key.partition(".")
            if isinstance(data.get(section), dict) and leaf in data[section]:
                _assign(data, key, data[section][leaf], path.parent)
    for key, value in (overrides or {}).items():
        _assign(data, key, value, Path())
    return validate(Scenario, data, name, dict.fromkeys(overrides or {}, "override"))


def scenario_path(source: str | PathLike[str], folder: Path = Path()) -> Path:
    """Return a scenario's file, from `folder`. A built-in one's name serves if no file has it."""
    path, name = folder / source, os.fspath(source)
    if name in BUILT_IN and not os.path.isfile(path):
        return Path(__file__).with_name("builtin") / f"{name}.toml"
    if re.fullmatch(r"[\w-]{1,40}", name) and not os.path.lexists(path):
        raise InputError(
            f"{name} is neither a file nor one of the built-in scenarios "
            f"({', '.join(BUILT_IN)}){suggest(name, BUILT_IN)}"
        )
    return path


def _names_file(key: str, value: object) -> bool:
    return key in _TABLES and (key, value) != ("irs.cell", IDEAL)


def relative_to(folder: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return overrides whose file names are taken from `folder`."""
    return {
        key: folder / os.path.expanduser(value)
        if isinstance(value, str) and _names_file(key, value)
        else value
        for key, value in overrides.items()
    }


def _assign(data: dict[str, Any], key: str, value: object, folder: Path) -> None:
    if not isinstance(key, str):
        raise InputError(f"override: a key should be text, not {shown(key)}")
    if key.count(".") >= limits.MAX_DEPTH:
        raise InputError(f"override: {printable(key, 60)}: {limits.TOO_DEEP}")
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str | PathLike) and _names_file(key, value):
        try:
            path = folder / Path(value).expanduser()
        except (RuntimeError, ValueError):
            raise InputError(f"{key}: {shown(value)} names no known home folder") from None
        try:
            value = _TABLES[key](path)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    *sections, leaf = key.split(".")
    for section in sections:
        if data.get(section) is None:
            data[section] = {}
        data = data[section]
        if not isinstance(data, dict):
            raise InputError(f"{printable(key, 100)}: {printable(section, 100)} is not a section")
    data[leaf] = value


def parse_overrides(settings: Iterable[str], flag: str = "--set") -> dict[str, object]:
    """Parse KEY=VALUE. A value is TOML, or else plain text."""
    overrides: dict[str, object] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(
                f"{flag} {printable(setting, 100)}: write KEY=VALUE, such as "
                + ("channel.correlation=0.9" if flag == "--set" else "bits=3")
            )
        check_toml(text, f"{flag} {printable(key, 100)}")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def table_text(table: Table) -> str:
    """Return a table as the CSV file that reads back to it exactly."""
    is_site = table.columns == SITE_COLUMNS
    rows = site_rows(table) if is_site else [list(map(repr, row)) for row in table.rows]
    return "".join(",".join(row) + "\n" for row in [list(table.columns), *rows])


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """Return the texts of files that repeat a scenario: every key, and the tables beside it."""
    data, files = scenario.model_dump(exclude_none=True), {}
    for key, value in scenario.flat().items():
        if isinstance(value, Table):
            section, _, leaf = key.partition(".")
            data[section][leaf] = f"{leaf}.csv"
            files[f"{leaf}.csv"] = table_text(value)
    return files | {SCENARIO_FILE: tomli_w.dumps(data)}
