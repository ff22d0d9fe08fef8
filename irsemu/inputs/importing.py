"""`irsemu cell import`: a cell from Touchstone files and exported tables."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from irs_link import limits
from irs_link.errors import InputError, printable
from irs_link.scenario.cell import FREE_SPACE_OHM
from irs_link.scenario.dac import Varactor
from irs_link.scenario.tables import Table
from irsemu.inputs import headings as h
from irsemu.inputs.calibration import Calibration
from irsemu.inputs.columns import Choices, Columns
from irsemu.inputs.exports import join, read_export
from irsemu.inputs.file_names import Unread, settings_of, unread_of
from irsemu.inputs.sheet import Sheet, plain_name
from irsemu.inputs.sweeps import (
    CONTROLS,
    Settings,
    Sweep,
    capacitance_pf,
    cell_table,
    is_by_voltage,
    state_labels,
    sweeps_of,
)
from irsemu.inputs.touchstone import SUFFIX, read_touchstone

log = logging.getLogger("irsemu")
_TABLES = (".csv", ".tsv", ".txt", ".tab", ".dat")
_REFUSED_BY_NAME = (".cti", ".citi", ".cit", ".mdf", ".mdif")


@dataclass
class Importer:
    """Reads files into a cell at `carrier_ghz`. `account` says what it took each file for."""

    carrier_ghz: float
    varactor: Varactor = field(default_factory=Varactor)
    choices: Choices = field(default_factory=Choices)
    renormalise: bool = False
    metal: Sequence[Path] = ()
    empty: Sequence[Path] = ()
    gate_ns: tuple[float, float] | None = None
    account: list[str] = field(default_factory=list, init=False)

    def cell(self, sources: Sequence[Path]) -> Table:
        """Take Γ from each file, folder of files, or CSV list of files."""
        if self.renormalise and self.metal:
            raise InputError("--metal gives Γ against free space already, so drop --renormalise")
        self._warned: set[str] = set()
        metal, empty = (
            self._references(self.metal, "the metal plate"),
            self._references(self.empty, "the empty fixture"),
        )
        calibration, sweeps = Calibration(metal, empty, self.gate_ns), self._read(sources)
        if not 0 < len(sweeps) <= limits.MAX_TABLE_ROWS:
            raise InputError(f"a cell is made of 1 to {limits.MAX_TABLE_ROWS} sweeps")
        calibration.warn_of_angles(sweeps)
        if not metal and re.fullmatch(r"s(\d)(?!\1)\d", (self.choices.trace or "").casefold()):
            log.warning(
                "warning: without --metal and --empty, %s holds the horns' path as well as Γ",
                self.choices.trace,
            )
        with np.errstate(all="ignore"):
            sweeps = [calibration.apply(sweep) for sweep in sweeps]
        cell = cell_table(sweeps, self.varactor, self.carrier_ghz, averages=True)
        if (repeats := len(sweeps) - len(cell.array())) > 0:
            self.account.append(f"{repeats} sweeps repeat another's setting, and were averaged")
        return cell

    def _references(self, paths: Sequence[Path], what: str) -> list[Sweep]:
        sweeps = []
        for path in (file for source in paths for file in _files(source)):
            named = settings_of(path, self.varactor, [h.ANGLE])
            sweeps += self._sweeps(path, named)
            self.account.append(f"{path}: {what}" + "".join(f" at {v}°" for v in named.values()))
        return sweeps

    def _read(self, sources: Sequence[Path]) -> list[Sweep]:
        references = {f.resolve() for s in (*self.metal, *self.empty) for f in _files(s)}
        files: dict[Path, Settings | None] = {}
        for path in (file for source in sources for file in _files(source)):
            if not SUFFIX.search(path.name) and (listed := _listed(read_export(path))):
                files |= listed
            elif len(path.name) > 255 or path.resolve() not in references:
                files.setdefault(path, None)
        sweeps: list[Sweep] = []
        halves: dict[tuple[tuple[str, float | str], ...], list[Sheet]] = {}
        unread: dict[Path, Unread] = {}
        for path, given in files.items():
            columns = None if SUFFIX.search(path.name) else self._columns(read_export(path))
            settings = given or self._unsaid(path, columns)
            if not given:
                unread[path] = unread_of(path, settings)
            if columns is None:
                found = self._of_touchstone(path, settings)
            elif columns.is_whole:
                found = self._of_table(columns, settings)
            else:
                halves.setdefault(tuple(settings.items()), []).append(columns.sheet)
                continue
            sweeps += (replace(sweep, unread=unread.get(path)) for sweep in found)
        for place, sheets in halves.items():
            joined = Columns(join(sheets, unread) if sheets[1:] else sheets[0], self.choices)
            sweeps += self._of_table(joined, dict(place))
        return sweeps

    def _columns(self, sheet: Sheet) -> Columns:
        """A file with a part of Γ need not have every --column. Those are checked once joined."""
        columns = Columns(sheet, own := self.choices.within(sheet))
        return Columns(sheet, self.choices) if columns.is_whole and own != self.choices else columns

    def _unsaid(self, path: Path, columns: Columns | None) -> Settings:
        """Return what a file's name says and its columns, if it has any, do not."""
        if columns is None:
            return settings_of(path, self.varactor)
        has_control = any(map(columns.has, CONTROLS))
        if has_control and columns.has(h.ANGLE):
            return {}
        named = settings_of(path, self.varactor, [h.ANGLE] if has_control else None)
        return {role: value for role, value in named.items() if not columns.has(role)}

    def _of_touchstone(self, path: Path, settings: Settings) -> list[Sweep]:
        if not settings.keys() & CONTROLS:
            is_reference = re.search("metal|plate|pec|empty|air|background", path.stem.casefold())
            advice = ". Give references as --metal and --empty" if is_reference else ""
            raise InputError(
                f"{path}: no capacitance or bias is given, nor a state. Name files as in "
                "cell_1.2pF_30deg.s1p, cell_4V.s1p or state0.s1p, or list them in a CSV with the "
                f"columns file, capacitance_pf, angle_deg{advice}"
            )
        sweeps = self._sweeps(path, settings)
        self.account.append(f"{path}: {self.choices.trace or 'S11'} at {self._told(sweeps[0])}")
        return sweeps

    def _of_table(self, columns: Columns, settings: Settings) -> list[Sweep]:
        if not (settings.keys() & CONTROLS or any(map(columns.has, CONTROLS))):
            raise columns.unclear("it has no capacitance_pf, voltage_v or state")
        if self.renormalise:
            raise InputError(f"{columns.sheet.path}: --renormalise needs Touchstone files")
        sweeps = [replace(s, settings={**s.settings, **settings}) for s in sweeps_of(columns)]
        roles = ", ".join(f"{printable(name)!r} as {role}" for role, name in columns.taken.items())
        count = f"{len(sweeps)} sweeps" if sweeps[1:] else self._told(sweeps[0])
        self.account.append(f"{columns.sheet.path}: {count}, with {roles}")
        return sweeps

    def _told(self, sweep: Sweep) -> str:
        settings = sweep.settings
        if h.STATE in settings and h.CAPACITANCE not in settings:
            told = f"state {settings[h.STATE]}".removesuffix(".0")
        else:
            told = f"{capacitance_pf(sweep, self.varactor):.4g} pF"
            told = f"{settings[h.VOLTAGE]:g} V ({told})" if is_by_voltage(sweep) else told
        return told + (f" and {settings[h.ANGLE]:g}°" if h.ANGLE in settings else "")

    def _sweeps(self, path: Path, settings: Settings) -> list[Sweep]:
        if not SUFFIX.search(path.name):
            columns = Columns(sheet := read_export(path), self.choices.for_reference(sheet))
            return [replace(s, settings={**settings, **s.settings}) for s in sweeps_of(columns)]
        trace = self.choices.trace or "S11"
        if not (ports := re.fullmatch(r"[sS](?:(\d)(\d)|\(?(\d{1,4})[,_](\d{1,4})\)?)", trace)):
            raise InputError(f"--parameter {printable(trace, 60)}: write it as S11, S21 or S10,2")
        row, column = (int(port) - 1 for port in ports.groups() if port)
        sweeps = []
        for ghz, s, ohms in read_touchstone(path):
            if not 0 <= min(row, column) <= max(row, column) < s.shape[1]:
                raise InputError(f"{path}: it has {s.shape[1]} ports, so no {trace}")
            values = s[:, row, column]
            if self.renormalise and row != column:
                raise InputError(f"--renormalise is for a reflection, not for {trace}")
            if self.renormalise and ohms is None:
                self._warn_once(
                    path,
                    "its reference impedance is only a placeholder, and it gives no other. So it "
                    "was not renormalised, and is taken to be against free space already",
                )
            elif self.renormalise and ohms is not None:
                scaled, free = ohms[:, row] * (1 + values), FREE_SPACE_OHM * (1 - values)
                with np.errstate(all="ignore"):
                    values = (scaled - free) / (scaled + free)
            sweeps.append(Sweep(str(path), settings, ghz, values))
        return sweeps

    def _warn_once(self, path: Path, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("warning: %s, and any file like it: %s", path, text)


def _files(source: Path) -> Iterator[Path]:
    """Yield a file, or a folder's Touchstone files, or else its tables."""
    if not os.path.isdir(source):
        yield source
        return
    files = sorted(path for path in source.iterdir() if not path.name.startswith("."))
    networks = [path for path in files if SUFFIX.search(path.name)]
    tables = [path for path in files if path.suffix.lower() in _TABLES]
    others = [path for path in files if path.suffix.lower() in _REFUSED_BY_NAME]
    if not (found := networks or tables or others):
        raise InputError(f"{source} holds no Touchstone files or tables")
    yield from found


def _listed(sheet: Sheet) -> dict[Path, Settings]:
    """Return the files that a table lists, each with its settings. Other tables list none."""
    names = [
        name for name in sheet.columns if plain_name(name) in ("file", "filename", "file_name")
    ]
    if not names:
        return {}
    columns = Columns(sheet)
    if columns.is_whole:
        return {}
    roles = [role for role in (h.CAPACITANCE, h.VOLTAGE, h.ANGLE) if columns.has(role)]
    settings = dict(zip(roles, columns.numbers(*roles).T.tolist(), strict=True))
    if columns.has(h.STATE):
        settings[h.STATE] = state_labels(sheet, columns.heading(h.STATE))
    listed: dict[Path, Settings] = {}
    for row, name in enumerate(sheet.columns[names[0]]):
        if not 0 < len(name) <= 4096 or "\n" in name:
            raise sheet.error(row, f"file: {name!r:.40} is not a file's name")
        own = {role: column[row] for role, column in settings.items()}
        if listed.setdefault(sheet.path.parent / name.replace("\\", "/"), own) != own:
            raise sheet.error(row, f"file: {name!r:.40} is listed twice, with other settings")
    return listed
