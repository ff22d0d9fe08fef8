"""What a file's name says of its measurement. A value is read only if it has one meaning."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from irs_link.errors import InputError, printable
from irs_link.scenario.dac import Varactor
from irsemu.inputs import headings as h

_UNITS = {
    h.CAPACITANCE: "[pfn]f",
    h.VOLTAGE: "m?v(?:olts?|dc)?",
    h.ANGLE: "deg(?:rees?)?|°",
}
# A number and its unit, with what comes before and, as in 2V5, the decimals after.
_VALUE = r"(?P<number>(?:\d+[.,p]|\.)?\d+(?:e[-+]?\d+)?)[ _]?(?P<unit>{})(?P<tail>\d*)(?![a-z])"
_STATE = re.compile(r"(?<![a-z])(?:state[ _=-]?([^\W_]+)|(on|off)(?![a-z]))")


def settings_of(
    path: Path, varactor: Varactor, roles: Sequence[str] | None = None
) -> dict[str, float | str]:
    """Read 1.2pF, 1p2pF, 400fF, 2V5, 500mV, theta=-30deg, state3 and on or off."""
    if len(path.name) > 255 or "\n" in path.name:
        raise InputError(f"{printable(str(path))}: the name is too long, or is not one line")
    name = path.stem.casefold().replace("−", "-")
    settings: dict[str, float | str] = {}
    for role in roles or _UNITS:
        meanings = [
            [value for value in _meanings(role, name, found) if _is_possible(role, value, varactor)]
            or list(_meanings(role, name, found))[:1]
            for found in _values(role, name)
        ]
        if len(values := {value for some in meanings for value in some}) > 1:
            shown = " or ".join(f"{value:g}" for value in sorted(values)[:3])
            raise InputError(
                f"{path}: its name can be read as more than one {role}, {shown}. Rename it as in "
                "cell_1.2pF_-30deg, or list the files in a CSV"
            )
        if values:
            settings[role] = values.pop()
    states = {found[1] or found[2] for found in _STATE.finditer(name)}
    if len(states) == 1 and not roles and not settings.keys() & {h.CAPACITANCE, h.VOLTAGE}:
        state = states.pop()
        settings[h.STATE] = float(state) if state.isascii() and state.isdigit() else state
    return settings


def _values(role: str, name: str) -> list[re.Match[str]]:
    found = list(re.finditer(_VALUE.format(_UNITS[role]), name, re.ASCII))
    if role != h.ANGLE:
        return found
    # An azimuth or a temperature is not the incident angle.
    other = r"(phi|az|azimuth|pol|rot|temp)[ _=-]*$"
    found = [value for value in found if not re.search(other, name[: value.start()])]
    bare = r"(?:theta|aoi|angle)[ _=]*-?(?P<number>\d+(?:[.,p]\d+)?)(?P<unit>)(?P<tail>)(?![a-z\d])"
    return found or list(re.finditer(bare, name, re.ASCII))


def _meanings(role: str, name: str, found: re.Match[str]) -> Iterator[float]:
    """Yield every value that a match may stand for, the likeliest first."""
    before, number, tail = name[: found.start("number")], found["number"], found["tail"]
    unit = h.unit_of(found["unit"]) or "deg"
    spellings = [re.sub("[,p]", ".", number)]
    if tail:
        spellings = [f"{number}.{tail}"] if number.isdigit() else spellings
    elif whole := re.search(r"(?<![a-z\d.])(\d+)[-_]$", before) if number.isdigit() else None:
        spellings.append(f"{whole[1]}.{number}")
    elif re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        spellings.append(number.replace(",", ""))
    elif role != h.ANGLE and number.isdigit() and re.search(r"(?<![a-z])p$", before):
        spellings.append(f"0.{number}")
    signs = [1.0]
    if re.search(r"(^|[_ =(,-])-$|(?<![a-z])(m|neg|minus)$|(neg|minus)[_ ]$", before):
        signs = [-1.0]
    elif re.search(r"-$|(?<![a-z])n$", before):
        signs = [1.0, -1.0]
    for spelling in spellings:
        for sign in signs:
            yield float(f"{sign * float(spelling) * h.UNITS[role][unit]:.13g}") + 0.0


def _is_possible(role: str, value: float, varactor: Varactor) -> bool:
    if role == h.VOLTAGE:
        low_v, high_v = varactor.known_v if varactor.bias else (min(varactor.v_min_v, 0), 1e4)
        return low_v <= value <= high_v
    return value > 0 if role == h.CAPACITANCE else abs(value) <= 90
