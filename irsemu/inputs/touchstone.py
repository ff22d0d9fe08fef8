"""A cell from Touchstone files, one for each capacitance or bias, and angle."""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irs_link import limits
from irs_link.errors import InputError, missing_extra, printable
from irs_link.scenario.cell import FREE_SPACE_OHM
from irs_link.scenario.dac import Dac
from irs_link.scenario.interpolation import interpolate
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import MEASURED_COLUMNS, Table, check_cell
from irsemu.inputs.cell import warn_of_gain
from irsemu.inputs.sheet import read_sheet
from irsemu.inputs.text import read_lines

_TOUCHSTONE = re.compile(r"\.(s\d+p|ts)$", re.IGNORECASE)
# scikit-rf allocates by the number of ports before it sees whether the data has as many.
_MANY_PORTS = re.compile(r"(\.[ghsyz]|\[number of ports\]\S*\s+\+?)[0_]*+[\d_]{5}", re.IGNORECASE)
_UNITS = {"capacitance_pf": "pf", "voltage_v": "v", "angle_deg": "deg"}


class Measurement(NamedTuple):
    """A file, and what is known of it under the names in `_UNITS`."""

    path: Path
    settings: dict[str, float]


def import_cell(sources: Sequence[Path], scenario: Scenario, port: int, renormalise: bool) -> Table:
    """Take Γ at the scenario's carrier from each file, folder of files, or CSV list of files."""
    rows: dict[tuple[float, float], tuple[Path, complex]] = {}
    measurements = [found for source in sources for found in _measurements(source)]
    if not 0 < len(measurements) <= limits.MAX_TABLE_ROWS:
        raise InputError(f"a cell is made of 1 to {limits.MAX_TABLE_ROWS} files")
    if len({"angle_deg" in settings for _, settings in measurements}) > 1:
        bare = next(path for path, settings in measurements if "angle_deg" not in settings)
        raise InputError(f"{bare}: its name has no angle such as 30deg, though other files' do")
    for path, settings in measurements:
        place = settings.get("angle_deg", 0.0), _capacitance_pf(path, settings, scenario.dac)
        if place in rows:
            raise InputError(
                f"{path} and {rows[place][0]} are both at {place[1]:g} pF and {place[0]:g}°"
            )
        rows[place] = path, _gamma(path, scenario.radio.carrier_ghz, port, renormalise)
    if scenario.dac == Dac() and any("capacitance_pf" not in m.settings for m in measurements):
        logging.getLogger("irsemu").warning(
            "biases became capacitances by the default, modelled varactor. Set dac.* for your own"
        )
    values = [(c, angle, g.real, g.imag) for (angle, c), (_, g) in sorted(rows.items())]
    table = Table(columns=MEASURED_COLUMNS, rows=tuple(values))
    try:
        check_cell(table)
    except ValueError as error:
        raise InputError(f"these files make no cell: {error}") from None
    warn_of_gain(np.array([gamma for _, gamma in rows.values()]), "the imported cell")
    return table


def _measurements(source: Path) -> Iterator[Measurement]:
    if os.path.isdir(source):
        paths = sorted(path for path in source.iterdir() if _TOUCHSTONE.search(path.name))
        if not paths:
            raise InputError(f"{source} holds no Touchstone files")
        yield from (Measurement(path, _from_name(path)) for path in paths)
    elif _TOUCHSTONE.search(source.name):
        yield Measurement(source, _from_name(source))
    else:
        sheet = read_sheet(source, ("file", *_UNITS), {"bias_v": "voltage_v"})
        if "file" not in sheet.columns:
            raise InputError(f"{source}: the column file is missing")
        names = [name for name in _UNITS if name in sheet.columns]
        for at, row in enumerate(sheet.numbers(names).tolist()):
            if not 0 < len(name := sheet.columns["file"][at]) <= 4096 or "\n" in name:
                raise sheet.error(at, f"file: {name!r:.40} is not a file's name")
            path = source.parent / name.replace("\\", "/")
            yield Measurement(path, dict(zip(names, row, strict=True)))


def _from_name(path: Path) -> dict[str, float]:
    """Read 1.2pF, 1p2pF, 3V and 30deg. A hyphen is a minus only at the start or after _."""
    if len(path.name) > 255 or "\n" in path.name:
        raise InputError(f"{printable(str(path))}: the name is too long, or is not one line")
    settings = {}
    for name, unit in _UNITS.items():
        pattern = rf"(\d[-_])?((?:(?<![^_ ])-)?(?:\d*[.,p])?\d+)[ _]?{unit}(?:rees)?(?![a-z])"
        found = re.findall(pattern, path.stem, re.IGNORECASE)
        if len(found) > 1 or (found and found[0][0] and found[0][1].isdigit()):
            raise InputError(
                f"{path}: its name can be read as more than one {name}. "
                "Rename it, or list the files in a CSV"
            )
        if found:
            settings[name] = float(re.sub("[,pP]", ".", re.sub("^[pP]", "", found[0][1])))
    return settings


def _capacitance_pf(path: Path, settings: dict[str, float], dac: Dac) -> float:
    if "capacitance_pf" in settings:
        return settings["capacitance_pf"]
    if "voltage_v" not in settings:
        raise InputError(
            f"{path}: no capacitance or bias is given. Name files as in cell_1.2pF_30deg.s1p or "
            "cell_4V.s1p, or list them in a CSV with the columns file, capacitance_pf, angle_deg"
        )
    if not dac.v_min_v <= (volts := settings["voltage_v"]) <= dac.v_max_v:
        raise InputError(f"{path}: {volts:g} V is outside dac.v_min_v to dac.v_max_v")
    return float(dac.at_bias_pf(np.array([volts]))[0])


def _gamma(path: Path, carrier_ghz: float, port: int, renormalise: bool) -> complex:
    try:
        from skrf.io.touchstone import Touchstone
    except ModuleNotFoundError as error:
        raise missing_extra(error, "rf") from None
    # Its search for ports' names is quadratic in a line of !, which says nothing that we need.
    lines = [line.partition("!")[0] if line.count("!") > 8 else line for line in read_lines(path)]
    if any(_MANY_PORTS.match(line.lstrip()) for line in (path.suffix, *lines)):
        raise InputError(f"{path}: it has over 9999 ports")
    # skrf.Network would try to unpickle the file first.
    text = io.StringIO("\n".join(lines))
    text.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = Touchstone(text)
        hertz, s = parsed.get_sparameter_arrays()
    except Exception as error:
        raise InputError(f"{path}: not a Touchstone file: {printable(str(error), 200)}") from None
    finite = np.isfinite(s).all() and np.isfinite(hertz).all()
    if not len(hertz) or not finite or (hertz[1:] <= hertz[:-1]).any():
        raise InputError(f"{path}: it must hold finite values at rising frequencies")
    if port > s.shape[1]:
        raise InputError(f"{path}: it has no port {port}")
    ghz, gammas = hertz / 1e9, s[:, port - 1, port - 1]
    if not ghz[0] * (1 - 1e-9) <= carrier_ghz <= ghz[-1] * (1 + 1e-9):
        raise InputError(
            f"{path}: it covers {ghz[0]:g} to {ghz[-1]:g} GHz, "
            f"not radio.carrier_ghz = {carrier_ghz:g}"
        )
    with np.errstate(all="ignore"):
        if renormalise:
            ohms = np.asarray(parsed.z0).real
            if ohms.ndim != 2 or len(ohms) not in (1, len(ghz)) or port > ohms.shape[1]:
                raise InputError(f"{path}: it must give the port's impedance at every frequency")
            scaled, free = ohms[:, port - 1] * (1 + gammas), FREE_SPACE_OHM * (1 - gammas)
            gammas = (scaled - free) / (scaled + free)
        gamma = interpolate(ghz, gammas[:, None], np.array([carrier_ghz]))[0, 0]
    if not np.isfinite(gamma):
        raise InputError(f"{path}: its values give no finite Γ at the carrier")
    return complex(gamma)
