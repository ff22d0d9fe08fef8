"""The site's file: a list of traced paths."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from irs_link import limits
from irs_link.arrays import Complexes, Floats
from irs_link.errors import InputError, printable
from irs_link.scenario import site
from irs_link.scenario.site import (
    ALL_USERS,
    ANGLE_COLUMNS,
    DELAY,
    DOPPLER,
    LINKS,
    REFLECTED,
    SITE_COLUMNS,
)
from irs_link.scenario.tables import Table
from irsemu.inputs import headings as h
from irsemu.inputs.columns import combined, warn_of_units
from irsemu.inputs.sheet import Sheet, label, plain_name, read_sheet, stored_notes

_GAINS = {
    "gain_real": h.REAL,
    "gain_imag": h.IMAG,
    "gain": h.MAGNITUDE,
    "gain_db": h.DECIBELS,
    "phase_deg": h.PHASE,
    "phase_rad": h.PHASE,
}
_ALIASES = dict.fromkeys(("doppler_shift_hz", "doppler_frequency_hz"), DOPPLER)
_DELAYS = {DELAY: 1.0, "delay_us": 1e3, "delay_s": 1e9}
# What a spreadsheet would take for a formula, or this reader for a comment, gets a ' in front.
_RISKY = re.compile(r"'*[=+@#-]")


def read_site(path: Path) -> Table:
    """Read the paths. Users are numbered from 0 in the order in which they first appear."""
    sheet = read_sheet(path, dict.fromkeys((*SITE_COLUMNS, *_GAINS, DOPPLER)), _ALIASES, _DELAYS)
    for name in ("user", "link"):
        if name not in sheet.columns:
            raise InputError(f"{path}: the column {name} is missing")
    users, names = _users(sheet)
    links = _links(sheet)
    served = {user for user, link in zip(users, links, strict=True) if link == REFLECTED}
    if ALL_USERS not in served and (bare := set(users) - served - {ALL_USERS}):
        cause = "this user has no irs-bs path; give those paths the user all"
        raise sheet.error(users.index(min(bare)), cause)
    gains = _gains(sheet)
    optional = [DOPPLER] if DOPPLER in sheet.columns else []
    others = sheet.numbers([*ANGLE_COLUMNS, *optional])
    notes = stored_notes(sheet)
    try:
        if (delays_ns := _delays_ns(sheet)) is not None:
            optional, others = [*optional, DELAY], np.column_stack((others, delays_ns))
    except InputError as error:
        notes.append(f"the delays are ignored: {str(error).removeprefix(f'{path}: ')}")
    if sheet.ignored:
        ignored = printable(", ".join(sheet.ignored), 200)
        notes.append(f"these columns are ignored: {ignored}")
        if DELAY not in optional and re.search(r"delay|tau|toa|time", ignored, re.IGNORECASE):
            notes[-1] += f". Give delays as {DELAY}, for sub-bands and to have the ranges checked"
    values = np.column_stack((users, links, gains.real, gains.imag, others))
    return site_table(values, optional, names, notes)


def _delays_ns(sheet: Sheet) -> Floats | None:
    """Return the paths' delays, [rows], or None if the file has none."""
    if (name := next((name for name in _DELAYS if name in sheet.columns), None)) is None:
        return None
    delays_ns = sheet.numbers([name])[:, 0] * _DELAYS[name]
    if (is_wrong := (delays_ns < 0) | (delays_ns > 1e9)).any():
        raise sheet.error(int(is_wrong.argmax()), f"{name} is not from 0 to 1 s")
    return delays_ns


def _users(sheet: Sheet) -> tuple[list[int], list[str]]:
    """Return each row's user as a number, and the names as they were first written."""
    numbers, names, by_text = {"all": ALL_USERS}, list[str](), dict[str, int]()
    for row, text in enumerate(sheet.columns["user"]):
        if text in by_text:
            continue
        if not (name := label(text)):
            raise sheet.error(row, "user is empty; write all for a path that every user has")
        if "\ufffd" in name:
            raise sheet.error(row, "user is not Unicode text; save the file as UTF-8")
        name = name[1:] if name[0] == "'" and _RISKY.match(name) else name
        by_text[text] = numbers.setdefault(name.casefold(), len(names))
        if by_text[text] == len(names):
            names.append(printable(name, 200))
    return [by_text[text] for text in sheet.columns["user"]], names


def _links(sheet: Sheet) -> list[int]:
    texts = sheet.columns["link"]
    spelt = {text: plain_name(text).replace("_", "-") for text in dict.fromkeys(texts)}
    for text, link in spelt.items():
        if link not in LINKS:
            cause = f"link must be one of {', '.join(LINKS)}, not {link!r:.40}"
            raise sheet.error(texts.index(text), cause)
    return [LINKS.index(spelt[text]) for text in texts]


def _gains(sheet: Sheet) -> Complexes:
    phase = "phase_rad" if "phase_rad" in sheet.columns else "phase_deg"
    names = ["gain_real", "gain_imag"] if {"gain_real", "gain_imag"} & sheet.columns.keys() else []
    sizes = [name for name in ("gain", "gain_db") if name in sheet.columns]
    if sizes and (not names or phase in sheet.columns):
        names += [*sizes, phase]
    if not names:
        raise InputError(
            f"{sheet.path}: it needs the columns gain_real and gain_imag, "
            "or gain or gain_db with phase_deg"
        )
    given = dict(zip(map(_GAINS.__getitem__, names), sheet.numbers(names).T, strict=True))
    if phase in names:
        given[h.PHASE] = np.degrees(given[h.PHASE]) if phase == "phase_rad" else given[h.PHASE]
        warn_of_units(sheet, given[h.PHASE], phase == "phase_rad")
    return combined(sheet, given, "gain")


def site_table(
    values: Floats,
    optional: Sequence[str],
    names: Sequence[str],
    notes: Sequence[str],
    most_paths: int = limits.MAX_PATHS,
) -> Table:
    """Return a site of `values` [rows, columns], with each user's strongest paths on each link.

    `optional` names the last columns.
    """
    slots, links = site.slots(values), values[:, 1].astype(int)
    counts = np.bincount(slots, minlength=len(LINKS))
    own = np.array([counts[len(LINKS) + link :: len(LINKS)].max(initial=0) for link in range(3)])
    # Paths that all share leave at least half of the room to a user's own.
    shared = np.minimum(counts[: len(LINKS)], np.maximum(most_paths - own, most_paths // 2))
    room = np.where(slots < len(LINKS), shared[links], most_paths - shared[links])
    powers = np.hypot(values[:, 2], values[:, 3]).clip(max=1e100) ** 2
    order = np.lexsort((-powers, slots))
    ranks = np.empty(len(values), int)
    ranks[order] = np.arange(len(values)) - np.searchsorted(slots[order], slots[order])
    if not (kept := ranks < room).all():
        lost = np.bincount(slots, powers * ~kept) / np.maximum(np.bincount(slots, powers), 1e-300)
        worst = int(lost.argmax())
        user = "all users" if worst < len(LINKS) else f"user {names[worst // len(LINKS) - 1]}"
        mean = lost.sum() / max(np.count_nonzero(lost), 1)
        notes = [
            *notes,
            f"a link may have {most_paths} paths for each user, so the strongest were kept, of up "
            f"to {counts.max()}. That drops {100 * lost[worst]:.3g}% of a link's power at most "
            f"({LINKS[worst % len(LINKS)]}, {user}), and {100 * mean:.3g}% "
            "on average where any is dropped",
        ]
    if np.count_nonzero(kept) > limits.MAX_TABLE_ROWS:
        raise InputError(
            f"the site has {np.count_nonzero(kept)} paths, and the limit is "
            f"{limits.MAX_TABLE_ROWS}. Take fewer users, or lower max_paths"
        )
    columns = (*SITE_COLUMNS, *optional)
    return Table.of(columns, values[kept], names=tuple(names), notes=tuple(notes))


def site_rows(table: Table) -> Iterator[list[str]]:
    """Yield a site's rows as its file has them."""
    values = table.array()
    texts = ["all", *(f"'{n}" if _RISKY.match(n) else n for n in site.user_names(table))]
    for slot, row in zip(site.slots(values).tolist(), values[:, 2:], strict=True):
        user, link = divmod(slot, len(LINKS))
        yield [texts[user], LINKS[link], *map(repr, row.tolist())]
