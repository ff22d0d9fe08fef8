"""The site's file: a list of traced paths."""

from pathlib import Path

import numpy as np

from irs_link.errors import InputError
from irs_link.scenario.site import ALL_USERS, ANGLE_COLUMNS, LINKS, REFLECTED, SITE_COLUMNS
from irs_link.scenario.tables import Table
from irsemu.inputs.cell import read_complex
from irsemu.inputs.sheet import plain_name, read_sheet


def read_site(path: Path) -> Table:
    """Read the paths. Users are numbered from 0 in the order in which they first appear."""
    sheet = read_sheet(path, (*SITE_COLUMNS, "gain", "gain_db", "phase_deg", "phase_rad"))
    for name in ("user", "link"):
        if name not in sheet.columns:
            raise InputError(f"{path}: the column {name} is missing")
    numbers: dict[str, int] = {}
    users, links = [], []
    for row, (user, link) in enumerate(
        zip(sheet.columns["user"], sheet.columns["link"], strict=True)
    ):
        link = plain_name(link).replace("_", "-")
        if link not in LINKS:
            raise sheet.error(row, f"link must be one of {', '.join(LINKS)}, not {link!r:.40}")
        if not user:
            raise sheet.error(row, "user is empty; write all for a path that every user has")
        if "\ufffd" in user:
            raise sheet.error(row, "user is not Unicode text; save the file as UTF-8")
        links.append(LINKS.index(link))
        label = user.casefold()
        users.append(ALL_USERS if label == "all" else numbers.setdefault(label, len(numbers)))
    served = {user for user, link in zip(users, links, strict=True) if link == REFLECTED}
    if ALL_USERS not in served and (bare := set(users) - served - {ALL_USERS}):
        cause = "this user has no irs-bs path; give those paths the user all"
        raise sheet.error(users.index(min(bare)), cause)
    gains = read_complex(sheet, ("gain_real", "gain_imag"), "gain", "gain_db")
    values = np.column_stack((users, links, gains.real, gains.imag, sheet.numbers(ANGLE_COLUMNS)))
    return sheet.table(SITE_COLUMNS, values)


def site_rows(site: Table) -> list[list[str]]:
    """Return a site's rows as its file has them."""
    return [
        ["all" if user == ALL_USERS else f"{user:.0f}", LINKS[int(link)], *map(repr, path)]
        for user, link, *path in site.rows
    ]
