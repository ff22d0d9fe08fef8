"""Scenario files, overrides, and writing a resolved scenario back."""

import csv
import io
import logging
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
from irs_link.model import Model, keys, shown, suggest, validate
from irs_link.scenario.dac import Varactor
from irs_link.scenario.sections import DEFAULT, IDEAL, Radio
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import SITE_COLUMNS
from irs_link.scenario.tables import Table
from irsemu.inputs.advice import with_keys
from irsemu.inputs.cell import read_bias, read_cell_by
from irsemu.inputs.sheet import NOTE
from irsemu.inputs.site import read_site, site_rows
from irsemu.inputs.text import check_toml, read_toml

ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str] | None

# The keys that name a file, whose table is then carried inside the scenario.
_TABLES = ("irs.cell", "dac.bias", "channel.site", "bs.assumed_cell")
# The words that a cell's key takes in a file's place.
_CELL_WORDS = {"irs.cell": (IDEAL,), "bs.assumed_cell": (IDEAL, DEFAULT)}
BUILT_IN = (
    "paper",
    "off-specular",
    "rough",
    "repeater",
    "one-bit",
    "large",
    "three-users",
    "downlink",
    "near-field",
    "wideband",
)
SCENARIO_FILE = "scenario.toml"
SCENARIO_FILES = (SCENARIO_FILE, *(f"{key.partition('.')[2]}.csv" for key in _TABLES))


def load_scenario(
    source: ScenarioSource = None, overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A TOML file; a built-in name, such as "off-specular"; a Scenario; or a dict of
            overrides, in which the key "scenario" names what they override. None is the paper's.
        overrides: Values for dotted keys, which take the place of the source's.

    Returns:
        The scenario, which cannot be changed. Its attributes are the keys of its file.

    Raises:
        InputError: The message names the file, the key and the cause.

    Examples:
        >>> irsemu.load_scenario("off-specular", {"channel.correlation": 0.9}).channel.correlation
        0.9
    """
    name, data, origins = _gathered(source, overrides or {})
    _read_table(data, "dac.bias", read_bias)
    _read_table(data, "channel.site", read_site)
    if any(isinstance(_given(data, key), Path) for key in _CELL_WORDS):
        radio, varactor = _cell_needs(data, name, origins)

        def cell_of(path: Path) -> Table:
            cell, by_voltage = read_cell_by(path, radio.carrier_ghz, varactor)
            if by_voltage and not varactor.bits:
                # The curve has done its work, and there is no DAC for it to describe.
                data.pop("dac", None)
            return cell

        for key in _CELL_WORDS:
            _read_table(data, key, cell_of)
    try:
        return validate(Scenario, data, name, origins)
    except InputError as error:
        raise with_keys(error, data) from None


def own_size(source: ScenarioSource) -> Any:
    """Return a scenario's M, unchecked, without reading its tables."""
    size = _given(_gathered(source, {})[1], "codebook.size")
    return Scenario().codebook.size if size is None else size


def stated_keys(source: ScenarioSource) -> dict[str, Any]:
    """Return the dotted keys that a scenario gives, unchecked, without reading its tables."""
    sections = _gathered(source, {})[1].items()
    return {
        f"{s}.{k}": v for s, keys in sections if isinstance(keys, dict) for k, v in keys.items()
    }


def load_for_cell(
    source: ScenarioSource, overrides: Mapping[str, object]
) -> tuple[Radio, Varactor, dict[str, Any]]:
    """Return all that reading a cell needs of a scenario, which need not yet fit that cell.

    The last part is the scenario's unchecked keys, by section.
    """
    name, data, origins = _gathered(source, overrides)
    _read_table(data, "dac.bias", read_bias)
    if isinstance(data.get("channel"), dict) and data["channel"].pop("site", None):
        data["channel"]["incident_deg"] = (0.0, 0.0)
    known = list(keys(Scenario))
    for key in (key for key in origins if key not in known):
        raise InputError(f"override: {printable(key, 100)}: unknown key{suggest(key, known)}")
    return *_cell_needs(data, name, origins), data


class _ForCell(Model):
    radio: Radio = Radio()
    dac: Varactor = Varactor()


def _cell_needs(data: dict[str, Any], name: str, origins: dict[str, str]) -> tuple[Radio, Varactor]:
    needs = validate(_ForCell, {k: data[k] for k in ("radio", "dac") if k in data}, name, origins)
    return needs.radio, needs.dac


def _gathered(
    source: ScenarioSource, overrides: Mapping[str, object]
) -> tuple[str, dict[str, Any], dict[str, str]]:
    """Return a name for messages, the keys by section with tables as paths, and keys' origins."""
    if isinstance(source, Mapping):
        given = {key: value for key, value in source.items() if key != "scenario"}
        return _gathered(source.get("scenario"), {**given, **overrides})
    name, data = "scenario", dict[str, Any]()
    if isinstance(source, Scenario):
        data = {key: _stated(part) if isinstance(part, Model) else part for key, part in source}
    elif isinstance(source, str | PathLike):
        name, path = str(source), scenario_path(source)
        data = read_toml(path)
        for key in _TABLES:
            if (value := _given(data, key)) is not None:
                _assign(data, key, value, path.parent)
    elif source is not None:
        raise InputError(
            f"a scenario is a file, a name, a dict of overrides or a Scenario, not {shown(source)}"
        )
    origins = {}
    for key, value in overrides.items():
        is_section = key in Scenario.model_fields and isinstance(value, Mapping)
        leaves = value.items() if is_section else [("", value)]  # type: ignore[attr-defined]
        for leaf, own in leaves:
            origins[dotted := f"{key}.{leaf}" if is_section else key] = "override"
            _assign(data, dotted, own, Path())
    return name, data, origins


def _stated(section: Model) -> dict[str, Any]:
    """Return the keys that were given, so that a derived scenario still knows which they are."""
    return {key: value for key, value in section if key in section.model_fields_set}


def _given(data: dict[str, Any], key: str) -> object:
    section, _, leaf = key.partition(".")
    return data[section].get(leaf) if isinstance(data.get(section), dict) else None


def _read_table(data: dict[str, Any], key: str, read: Callable[[Path], Table]) -> None:
    if not isinstance(path := _given(data, key), Path):
        return
    try:
        table = read(path)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    for note in table.notes:
        logging.getLogger("irsemu").warning("note: %s: %s", key, note)
    _assign(data, key, table, Path())


def built_in_path(name: str) -> Path:
    return Path(__file__).with_name("builtin") / f"{name}.toml"


def scenario_path(source: str | PathLike[str], folder: Path = Path()) -> Path:
    """Return a scenario's file, from `folder`. A built-in one's name serves if no file has it."""
    path, name = folder / source, os.fspath(source)
    if name.lower() in BUILT_IN and not os.path.isfile(path):
        return built_in_path(name.lower())
    if re.fullmatch(r"[\w-]{1,40}", name) and not os.path.lexists(path):
        raise InputError(
            f"{name} is neither a file nor one of the built-in scenarios "
            f"({', '.join(BUILT_IN)}){suggest(name, BUILT_IN)}"
        )
    return path


def _names_file(key: str, value: object) -> bool:
    return key in _TABLES and value not in _CELL_WORDS.get(key, ())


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
            value = folder / Path(value).expanduser()
        except (RuntimeError, ValueError):
            raise InputError(f"{key}: {shown(value)} names no known home folder") from None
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
    """Return a table as the CSV file that reads back to it."""
    columns, text = list(table.columns), io.StringIO()
    text.writelines(f"{NOTE}{note}\n" for note in table.notes)
    is_site = table.columns[: len(SITE_COLUMNS)] == SITE_COLUMNS
    rows: Iterable[Iterable[object]] = site_rows(table) if is_site else table.array().tolist()
    if table.sweeps is not None:
        swept = table.sweeps.array()
        places = np.tile(table.array()[:, :2], (len(swept) // len(table.array()), 1))
        columns, rows = (
            [*columns, "frequency_ghz"],
            np.hstack((places, swept[:, [1, 2, 0]])).tolist(),
        )
    elif table.frequency_ghz:
        columns, rows = [*columns, "frequency_ghz"], ([*row, table.frequency_ghz] for row in rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(rows)
    return text.getvalue()


def scenario_files(scenario: Scenario) -> dict[str, str]:
    """Return the texts of files that repeat a scenario: every key, and the tables beside it."""
    data, files = dict[str, Any](version=scenario.version), {}
    for key, value in scenario.flat().items():
        section, _, leaf = key.partition(".")
        if isinstance(value, Table):
            if scenario.radio.subbands == 1:
                value = value.model_copy(update={"sweeps": None})
            files[f"{leaf}.csv"], value = table_text(value), f"{leaf}.csv"
        if key == "irs.panels":
            value = [panel.model_dump() for panel in value]
        if value is not None:
            data.setdefault(section, {})[leaf] = value
    return files | {SCENARIO_FILE: tomli_w.dumps(data)}
