"""Sweeps of Γ over frequency, each at one setting, and the cell that they make."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from irs_link.arrays import Complexes, Floats
from irs_link.errors import InputError, printable
from irs_link.scenario.dac import Varactor
from irs_link.scenario.interpolation import interpolate
from irs_link.scenario.tables import (
    MEASURED_COLUMNS,
    STATE_COLUMNS,
    SWEEP_COLUMNS,
    Table,
    check_cell,
    is_at,
)
from irsemu.inputs import headings as h
from irsemu.inputs.columns import Columns
from irsemu.inputs.file_names import Unread
from irsemu.inputs.sheet import Sheet, label

log = logging.getLogger("irsemu")
Settings = Mapping[str, float | str]
# Where a file has several, the first of these sets the cell.
CONTROLS = (h.CAPACITANCE, h.STATE, h.VOLTAGE)
# A cell keeps about this many values of Γ, and if it has more, only this near to the carrier.
_MOST_SWEPT, _NEAR_SHARE = 50_000, 0.1


@dataclass(frozen=True)
class Sweep:
    """Γ at rising frequencies, both [points]. Without `ghz`, it is one value for any carrier.

    `source` is its file, and `line` its first line if the file has several sweeps. `remarks` are
    its other columns, and `unread` is what else its file's name says.
    """

    source: str
    settings: Settings
    ghz: Floats | None
    values: Complexes
    line: int = 0
    remarks: tuple[tuple[str, str], ...] = ()
    unread: Unread | None = None

    @property
    def place(self) -> str:
        return f"{self.source}: line {self.line}" if self.line else self.source

    def at(self, carrier_ghz: float) -> complex:
        ghz = self.ghz
        if ghz is None:
            return complex(self.values[0])
        if not is_at(float(np.clip(carrier_ghz, ghz[0], ghz[-1])), carrier_ghz):
            raise InputError(
                f"{self.place}: it covers {ghz[0]:g} to {ghz[-1]:g} GHz, "
                f"not radio.carrier_ghz = {carrier_ghz:g}"
            )
        with np.errstate(all="ignore"):
            gamma = interpolate(ghz, self.values[:, None], np.array([carrier_ghz]))[0, 0]
        if not np.isfinite(gamma):
            raise InputError(f"{self.place}: its values give no finite Γ at the carrier")
        return complex(gamma)

    def across(self, wanted_ghz: Floats) -> Complexes:
        """Return Γ at frequencies [n]: its own values where it has them, which is quick."""
        assert self.ghz is not None
        own = np.searchsorted(self.ghz, wanted_ghz).clip(max=len(self.ghz) - 1)
        values, is_new = self.values[own], self.ghz[own] != wanted_ghz
        with np.errstate(all="ignore"):
            values[is_new] = interpolate(self.ghz, self.values[:, None], wanted_ghz[is_new])[:, 0]
        return np.asarray(values)


def sweeps_of(columns: Columns) -> Iterator[Sweep]:
    """Yield a table's sweeps. One ends where a setting changes or a frequency comes again."""
    sheet, control = columns.sheet, next(filter(columns.has, CONTROLS), None)
    control = next((role for role in CONTROLS if role in columns.taken), control)
    roles = [r for r in (control, h.ANGLE, h.FREQUENCY) if r and r != h.STATE and columns.has(r)]
    numbers, gamma = columns.gamma(tuple(roles))
    settings = {role: column.tolist() for role, column in zip(roles, numbers.T, strict=True)}
    ghz = np.array(settings.pop(h.FREQUENCY)) if h.FREQUENCY in settings else None
    if control == h.STATE:
        settings[h.STATE] = state_labels(sheet, columns.heading(h.STATE))
    sweeps: list[list[int]] = []
    begun: dict[object, list[list[int]]] = {}
    visits: dict[object, int] = {}
    for row in range(len(gamma)):
        place = tuple(column[row] for column in settings.values())
        point = place, None if ghz is None else ghz[row]
        visit = visits[point] = visits.get(point, -1) + 1
        if visit == len(same := begun.setdefault(place, [])):
            same.append([])
            sweeps.append(same[-1])
        same[visit].append(row)
    unused = [name for name in sheet.columns if name not in columns.taken.values()]
    unused = [name for name in unused if h.parse(name).role not in h.PARTS]
    for rows in sweeps:
        first, order = rows[0], rows if ghz is None else sorted(rows, key=ghz.item)
        yield Sweep(
            str(sheet.path),
            {role: column[first] for role, column in settings.items()},
            None if ghz is None else ghz[order],
            gamma[order],
            sheet.lines[first] if len(sweeps) > 1 else 0,
            tuple((name, sheet.columns[name][first]) for name in unused),
        )


def state_labels(sheet: Sheet, heading: str) -> list[float] | list[str]:
    """Return each row's state: all as numbers, or else all as names."""
    labels = [label(text).casefold() for text in sheet.columns[heading]]
    for row, text in enumerate(labels):
        if text in ("", "total", "sum", "mean", "average") or text.startswith("#"):
            raise sheet.error(row, "state: it is empty, or a spreadsheet's error or summary")
    try:
        return [float(number) for number in sheet.numbers([heading])[:, 0]]
    except InputError:
        return labels


def capacitance_pf(sweep: Sweep, varactor: Varactor) -> float:
    """Return a sweep's capacitance, from its bias if need be."""
    if h.CAPACITANCE in sweep.settings:
        return float(sweep.settings[h.CAPACITANCE])
    volts, (low_v, high_v) = float(sweep.settings[h.VOLTAGE]), varactor.known_v
    if not low_v <= volts <= high_v:
        known = f"dac.bias covers {low_v:g} to {high_v:g} V"
        known = known if varactor.bias else "the curve takes reverse bias as positive"
        raise InputError(f"{sweep.place}: it is at {volts:g} V, but {known}")
    return float(varactor.at_bias_pf(np.array([volts]))[0])


def is_by_voltage(sweep: Sweep) -> bool:
    return next(role for role in CONTROLS if role in sweep.settings) == h.VOLTAGE


def cell_table(
    sweeps: Sequence[Sweep], varactor: Varactor, carrier_ghz: float, averages: bool
) -> Table:
    """Return the cell at the carrier, with its sweeps. With `averages`, settings may repeat."""
    points = [(sweep, sweep.at(carrier_ghz)) for sweep in sweeps]
    frequency_ghz = carrier_ghz if any(sweep.ghz is not None for sweep in sweeps) else None
    by_state = [s for s in sweeps if h.STATE in s.settings and h.CAPACITANCE not in s.settings]
    for role, some in (
        (h.STATE, by_state),
        (h.ANGLE, [s for s in sweeps if h.ANGLE in s.settings]),
    ):
        if 0 < len(some) < len(sweeps):
            bare = next(sweep for sweep in sweeps if not any(sweep is other for other in some))
            raise InputError(f"{bare.place}: it has no {role}, though {some[0].source} has")
    states = list(dict.fromkeys(sweep.settings[h.STATE] for sweep in by_state))
    if all(isinstance(state, float) for state in states):
        states.sort()
    numbers = {state: float(number) for number, state in enumerate(states)}
    places: dict[tuple[float, float], list[tuple[Sweep, complex]]] = {}
    for sweep, gamma in points:
        setting = numbers[sweep.settings[h.STATE]] if states else capacitance_pf(sweep, varactor)
        place = float(sweep.settings.get(h.ANGLE, 0.0)), setting
        places.setdefault(place, []).append((sweep, gamma))
    names = STATE_COLUMNS if states else MEASURED_COLUMNS
    scale = max(abs(gamma) for _, gamma in points) if averages else 0.0
    gammas = np.array([_mean(places[place], names[0], scale) for place in sorted(places)])
    notes = []
    if not varactor.changed and any(map(is_by_voltage, sweeps)):
        notes.append(
            "biases became capacitances by the default, modelled varactor. "
            "Give your own curve as dac.bias"
        )
    values = np.column_stack((np.array(sorted(places))[:, ::-1], gammas.real, gammas.imag))
    source = (
        sweeps[0].source if len({s.source for s in sweeps}) == 1 else "these files make no cell"
    )
    try:
        if not np.isfinite(values).all():
            raise ValueError("a value is not finite")
        by_row = [[sweep for sweep, _ in places[place]] for place in sorted(places)]
        kept = _across_frequency(by_row, carrier_ghz)
        table = Table.of(names, values, frequency_ghz=frequency_ghz, notes=notes, sweeps=kept)
        check_cell(table)
    except ValueError as error:
        raise InputError(f"{source}: {printable(str(error))}") from None
    _warn_of_gain(gammas, sweeps[0].source if not averages else "the imported cell")
    return table


def _across_frequency(by_row: list[list[Sweep]], carrier_ghz: float) -> Table | None:
    """Return a cell's `sweeps`, at those of the first one's frequencies that all cover.

    If that would be very many values, those far from the carrier go first, and then every other.
    """
    bands = [sweep.ghz for repeats in by_row for sweep in repeats if sweep.ghz is not None]
    if len(bands) < sum(map(len, by_row)):
        return None
    low_ghz, high_ghz = max(band[0] for band in bands), min(band[-1] for band in bands)
    ghz = np.unique(np.clip(bands[0], low_ghz, high_ghz))
    most = _MOST_SWEPT // len(by_row)
    if len(ghz) > most + 1:
        ghz = np.unique(
            np.clip(ghz, (1 - _NEAR_SHARE) * carrier_ghz, (1 + _NEAR_SHARE) * carrier_ghz)
        )
        ghz = ghz[np.unique(np.linspace(0, len(ghz) - 1, most).round().astype(int))]
    if len(ghz) < 2:
        return None
    # With the carrier among them, the cell's file reads back to the same rows.
    ghz = np.union1d(ghz, [carrier_ghz])
    gamma = np.array([np.mean([s.across(ghz) for s in repeats], axis=0) for repeats in by_row]).T
    if not np.isfinite(gamma).all():
        return None
    columns = ghz.repeat(len(by_row)), gamma.real.ravel(), gamma.imag.ravel()
    return Table.of(SWEEP_COLUMNS, np.column_stack(columns))


def _mean(repeats: list[tuple[Sweep, complex]], control: str, scale: float) -> complex:
    """Average sweeps of one setting, if they are near enough on a `scale` to be repeats."""
    for one, another in pairwise(sweep.unread for sweep, _ in repeats if sweep.unread):
        one.check_repeat(another)
    (first, gamma), mean = repeats[0], complex(np.mean([gamma for _, gamma in repeats]))
    other, far = max(repeats, key=lambda repeat: abs(repeat[1] - gamma))
    if far == gamma:
        return gamma
    # A solver's variable that differs is a sweep of its own, however little it changes.
    other = next((s for s, own in repeats if own != gamma and _differing(first, s)), other)
    differing = _differing(first, other)
    if abs(far - gamma) > 0.3 * scale or differing:
        earlier = (
            f"line {first.line}" if other.source == first.source and first.line else first.place
        )
        advice = "".join(
            f". They differ in {printable(name, 60)}: choose one with `irsemu cell import "
            f"--where '{printable(name, 60)}={printable(value, 30)}'`"
            for name, value in differing[:1]
        )
        if not advice and not scale:
            advice = ". `irsemu cell import` averages repeated sweeps"
        raise InputError(
            f"{other.place}: {earlier} has the same angle_deg and {control}, but other values"
            + advice
        )
    if abs(far - gamma) > 0.1 * scale:
        log.warning(
            "warning: %s and %s were averaged as repeats, but their Γ are %.2g apart",
            *(first.place, other.place, abs(far - gamma)),
        )
    return mean


def _differing(one: Sweep, other: Sweep) -> list[tuple[str, str]]:
    """Return the headings and values in which one sweep is no repeat of another."""
    pairs = [pair for pair in one.remarks if other.remarks and pair not in other.remarks]
    return [(name, value) for name, value in pairs if not _counts_repeats(name)]


def _counts_repeats(heading: str) -> bool:
    words = ("rep", "run", "sweep", "trial", "index", "sample", "time", "date", "temp", "no", "#")
    return heading.casefold().lstrip("$").startswith((*words, "remark", "comment"))


def _warn_of_gain(gamma: Complexes, source: str) -> None:
    """A passive cell cannot reflect more than it receives."""
    if (largest := float(abs(gamma).max())) > 1 + 1e-5:
        log.warning(
            "warning: %s: |Γ| > 1 in %d of %d rows, up to %.4g. It is used as it is; "
            "check the calibration, and whether magnitudes are linear or in dB",
            *(source, np.count_nonzero(abs(gamma) > 1 + 1e-5), gamma.size, largest),
        )
