"""The keys that a cell or a varactor's curve needs, all at once."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import tomli_w

from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.scenario.dac import Varactor
from irs_link.scenario.sections import Channel, Irs, Radio
from irs_link.scenario.settings import Scenario, incident_angles_deg
from irs_link.scenario.tables import MEASURED_COLUMNS, Table, cell_angles_deg, is_at

_USUAL_BITS = 12


def with_keys(error: InputError, data: Mapping[str, Any]) -> InputError:
    """Add the keys that would make a refused scenario work, if there are such."""
    with suppress(ValueError, TypeError, AttributeError):
        keys = needed_keys(data)
        validate(Scenario, {**data, **{s: {**data.get(s, {}), **k} for s, k in keys.items()}}, "")
        flags = (f"--set {s}.{key}={_text(v)}" for s, own in keys.items() for key, v in own.items())
        error = InputError(f"{error}. It works with {' '.join(flags)}")
        error.add_note(f"\nOr in the scenario's file:\n\n{as_toml(keys)}")
    return error


def _text(value: object) -> str:
    return f'"{value}"' if isinstance(value, list) else str(value)


def as_toml(keys: Mapping[str, Mapping[str, object]]) -> str:
    def line(key: str, value: object) -> str:
        return f"{key} = {value}\n" if isinstance(value, list) else tomli_w.dumps({key: value})

    sections = (f"[{s}]\n" + "".join(map(line, own, own.values())) for s, own in keys.items())
    return "\n".join(sections).rstrip()


def needed_keys(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return, by section, what must change for a scenario's cell and curve to fit it."""
    irs = Irs.model_construct(**data.get("irs", {}))
    cell = irs.cell if isinstance(irs.cell, Table) else None
    keys: dict[str, dict[str, Any]] = {"radio": {}, "irs": {}, "dac": {}, "channel": {}}
    carrier_ghz = validate(Radio, data.get("radio", {}), "").carrier_ghz
    if cell and cell.frequency_ghz and not is_at(cell.frequency_ghz, carrier_ghz):
        keys["radio"]["carrier_ghz"] = cell.frequency_ghz
    spans_pf = []
    if cell and cell.columns == MEASURED_COLUMNS:
        cuts = (cell.array()[cell.array()[:, 1] == angle, 0] for angle in cell_angles_deg(cell))
        spans_pf += [(cut.min(), cut.max()) for cut in cuts]
    dac = validate(Varactor, dict(data.get("dac", {})), "")
    if dac.changed:
        low_v, high_v = dac.known_v
        wanted = {"bits": dac.bits or _USUAL_BITS}
        wanted_v = {"v_min_v": max(low_v, dac.v_min_v), "v_max_v": min(high_v, dac.v_max_v)}
        keys["dac"] = {k: v for k, v in (wanted | wanted_v).items() if v != getattr(dac, k)}
        reach_pf = dac.model_copy(update=keys["dac"]).capacitances_pf()
        spans_pf.append((reach_pf.min(), reach_pf.max()))
    if spans_pf:
        low_pf, high_pf = max(low for low, _ in spans_pf), min(high for _, high in spans_pf)
        if low_pf > irs.c_min_pf * (1 + 1e-6) or high_pf < irs.c_max_pf * (1 - 1e-6):
            keys["irs"] = {"c_min_pf": float(f"{low_pf:.7g}"), "c_max_pf": float(f"{high_pf:.7g}")}
    channel = validate(Channel, data.get("channel", {}), "")
    has_sector = channel.site is None and not channel.is_rician
    if cell and has_sector and len(angles := cell_angles_deg(cell)) > 1:
        needed = incident_angles_deg(channel, irs.facing_deg)
        needed = needed if angles[0] < 0 else abs(needed)
        if needed.min() < angles[0] or needed.max() > angles[-1]:
            low_deg = angles[0] or -angles[-1]
            keys["channel"]["incident_deg"] = np.clip(
                channel.incident_deg, low_deg, angles[-1]
            ).tolist()
    return {section: own for section, own in keys.items() if own}
