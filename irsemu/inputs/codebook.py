"""A fixed codebook of anyone's: a row for each codeword, and a column for each group."""

import re
from pathlib import Path

import numpy as np

from irs_link.arrays import Array, Codes, Floats
from irs_link.errors import InputError, Unfit
from irs_link.protocol.codebook import MAX_CODE
from irs_link.scenario.cell import cell_of
from irs_link.scenario.settings import Scenario
from irsemu.inputs.sheet import read_matrix

UNITS = ("code", "pf", "state", "deg", "rad")
_UNIT = re.compile(rf"(^|_)({'|'.join(UNITS)})s?\d*($|_)")


def read_codebook(path: Path, scenario: Scenario, unit: str | None) -> Codes:
    """Return the codes [M, G]. The unit is `unit`, the headings', or the only one that fits."""
    headings, sheet = read_matrix(path)
    columns = dict(zip(sheet.columns, headings or [""] * len(sheet.columns), strict=True))
    units = {name: found[2] for name, text in columns.items() if (found := _UNIT.search(text))}
    if len(named := {*units.values(), *filter(None, [unit])}) > 1:
        raise InputError(f"{path}: its values cannot be in both {' and '.join(sorted(named))}")
    # Beside columns with a unit, the others are remarks. Headings may number the groups.
    names = list(units or columns)
    numbers = [re.findall(r"\d{1,9}", columns[name]) for name in names]
    if all(len(found) == 1 for found in numbers):
        names.sort(key=lambda name: int(re.findall(r"\d{1,9}", columns[name])[0]))
    return codes_of(sheet.numbers(names), scenario, named.pop() if named else None, str(path))


def codes_of(values: Array, scenario: Scenario, unit: str | None, source: str) -> Codes:
    """Turn a matrix [M, G] in some unit into codes."""
    irs = scenario.irs
    if (
        values.ndim != 2
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise InputError(f"{source}: a codebook is a matrix of finite numbers, [codewords, groups]")
    if values.shape[1] != irs.groups:
        raise Unfit(
            f"{source}: a row has {values.shape[1]} values, but irs.groups is {irs.groups}. "
            "Give a row for each codeword, and nothing but a value for each group"
        )
    values = values.astype(float)
    low, high, whole = values.min(), values.max(), not (values % 1).any()
    fits = {
        "code": whole and low >= 0 and high <= MAX_CODE,
        "pf": not irs.states
        and irs.c_min_pf * (1 - 1e-6) <= low
        and high <= irs.c_max_pf * (1 + 1e-6),
        "state": whole and low >= 0 and high < irs.states,
        "deg": True,
        "rad": True,
    }
    # Phases are never assumed. Small whole numbers are hardly codes, and so need their unit too.
    likely = [u for u in ("code", "pf", "state") if fits[u] and (u != "code" or high > 360)]
    if unit is None and len(likely) != 1:
        raise InputError(
            f"{source}: its values, from {low:g} to {high:g}, could be in more than one unit. Put "
            f"it in the headings, as in deg_0, deg_1, or give "
            f"--option unit= one of {', '.join(UNITS)}"
        )
    unit = unit or likely[0]
    if not fits[unit]:
        allowed = {
            "code": f"whole numbers from 0 to {MAX_CODE}",
            "pf": f"from {irs.c_min_pf:g} to {irs.c_max_pf:g} pF, and not for a state cell",
            "state": f"whole numbers below the cell's {irs.states} states",
        }
        raise InputError(
            f"{source}: its values are from {low:g} to {high:g}, but must be {allowed[unit]}"
        )
    if unit == "pf":
        values = np.clip((values - irs.c_min_pf) / (irs.c_max_pf - irs.c_min_pf), 0, 1) * MAX_CODE
    elif unit == "state":
        values = irs.state_codes[values.astype(int)]
    elif unit != "code":
        values = _nearest_phase(np.radians(values) if unit == "deg" else values, scenario)
    return np.rint(values).astype(np.uint16)


def _nearest_phase(phases_rad: Floats, scenario: Scenario) -> Floats:
    """Return the codes whose Γ at normal incidence is nearest to each phase."""
    codes = np.arange(8.0, MAX_CODE, 16)
    gamma = cell_of(scenario).gamma(scenario.irs.capacitance_pf(codes), np.zeros(1))[:, 0]
    order = np.argsort(np.angle(gamma), kind="stable")
    rising = np.angle(gamma)[order]
    rising = np.concatenate(([rising[-1] - 2 * np.pi], rising, [rising[0] + 2 * np.pi]))
    places = np.searchsorted((rising[1:] + rising[:-1]) / 2, np.angle(np.exp(1j * phases_rad)))
    nearest: Floats = codes[order[(places - 1) % len(order)]]
    return nearest
