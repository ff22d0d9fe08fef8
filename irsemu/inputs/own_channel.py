"""`--channel-model`: opening a user's own channel, and filling a scenario in from it."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any

from channel_node.sources.own import OwnChannel
from channel_node.sources.stored import StoredChannel
from channel_node.sources.user_class import ChannelModel
from irs_link import limits
from irs_link.errors import InputError
from irs_link.model import shown, validate
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table, cell_angles_deg
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.channel_class import ClassChannel
from irsemu.inputs.matrices.loading import load_matrices
from irsemu.inputs.matrices.options import options_of
from irsemu.inputs.scenario import ScenarioSource, stated_keys

ModelChoice = str | PathLike[str] | type[ChannelModel] | None


def open_own_channel(
    choice: ModelChoice | OwnChannel, scenario: ScenarioSource = None
) -> OwnChannel | None:
    """Read a file or load a class. Sizes that the scenario states help to read a file."""
    if choice is None or isinstance(choice, OwnChannel):
        return choice
    if isinstance(choice, type) and issubclass(choice, ChannelModel):
        return ClassChannel(choice)
    if isinstance(choice, str | PathLike):
        if options := options_of(text := os.fspath(choice)):
            return load_matrices(options, stated_sizes(scenario))
        if text.rpartition(":")[2].isidentifier() and ":" in text:
            return ClassChannel(text)
    raise InputError(
        "--channel-model should be a .npz or .mat file, file.py:Class, module:Class or, in Python, "
        f"a subclass of irsemu.ChannelModel, not {shown(choice)}"
    )


def open_stored(choice: ModelChoice, scenario: ScenarioSource) -> StoredChannel | None:
    """Do the same where only matrices will do."""
    own = open_own_channel(choice, scenario)
    if own is None or isinstance(own, StoredChannel):
        return own
    raise InputError(f"{own.about.name} is a class, which gives h_eff and has no links to hand out")


def stated_sizes(scenario: ScenarioSource) -> dict[str, int]:
    """Return the lengths of a file's axes that a scenario gives."""
    stated = stated_keys(scenario)
    keys = {"antenna": "bs.antennas", "user": "ue.count", "subband": "radio.subbands"}
    sizes = {axis: stated.get(key) for axis, key in keys.items()}
    for key in ("ue.positions_m", "ue.weights"):
        if sizes["user"] is None and isinstance(stated.get(key), list | tuple):
            sizes["user"] = len(stated[key])
    if all(type(stated.get(key)) is int for key in ("irs.columns", "irs.rows")):
        sizes["atom"] = stated["irs.columns"] * stated["irs.rows"] * _panels(stated)
    return {axis: size for axis, size in sizes.items() if type(size) is int}


def _panels(stated: Mapping[str, Any]) -> int:
    further = stated.get("irs.panels")
    return 1 + len(further) if isinstance(further, list | tuple) else 1


def filled_in(scenario: ScenarioSource, own: OwnChannel | None) -> ScenarioSource:
    """Return a scenario with a file's values for the keys that it does not state."""
    if own is None or not own.is_file:
        return scenario
    about, stated = own.about, stated_keys(scenario)
    keys: dict[str, Any] = {
        "channel.paths": about.paths,
        "channel.correlation": round(about.correlation, 3),
        "channel.incident_deg": (about.least_deg, about.most_deg),
    }
    if about.scenario_json:
        keys = _exported_keys(about)
    keys |= {"ue.count": about.users, "radio.subbands": about.subbands}
    keys["bs.antennas"] = about.antennas
    if "ue.positions_m" in stated:
        del keys["ue.count"]
    keys |= _layout(about, keys | stated, stated)
    return {"scenario": scenario} | {key: v for key, v in keys.items() if key not in stated}


def _exported_keys(about: pb.ChannelModelDescription) -> dict[str, Any]:
    """Return the keys in which an export's scenario is not the default. None names a file."""
    try:
        data = json.loads(about.scenario_json)
    except (ValueError, RecursionError):
        raise InputError(f"{about.name}: scenario_json is not JSON") from None
    source, default = f"{about.name}: scenario_json", Scenario().flat()
    try:
        exported = validate(Scenario, data, source)
    except InputError:
        # It is without its site, and its cell may lack the angles of the default in that place.
        with suppress(KeyError, TypeError, ValueError):
            angles_deg = cell_angles_deg(Table.model_validate(data["irs"]["cell"]))
            data["channel"]["incident_deg"] = angles_deg[[0, -1]].tolist()
        exported = validate(Scenario, data, source)
    return {key: value for key, value in exported.flat().items() if value != default[key]}


def _layout(
    about: pb.ChannelModelDescription, keys: Mapping[str, Any], stated: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keys that lay a file's atoms out: in one row, each a group, unless `keys` do."""
    default, atoms = Scenario().irs, about.atoms // _panels(keys)
    columns, rows = keys.get("irs.columns", default.columns), keys.get("irs.rows", default.rows)
    if (
        not (type(columns) is type(rows) is int and min(columns, rows) > 0)
        or columns * rows == atoms
    ):
        return {}
    if "irs.columns" in stated:
        rows = max(atoms // columns, 1)
    else:
        rows = rows if "irs.rows" in stated else 1
        columns = max(atoms // rows, 1)
    if "irs.groups" not in stated and about.atoms > limits.MAX_GROUPS:
        raise InputError(
            f"{about.name}: its {about.atoms} atoms are too many to be a group each. Set "
            "irs.groups, and irs.rows if they stand in rows"
        )
    return {"irs.columns": columns, "irs.rows": rows, "irs.groups": about.atoms}
