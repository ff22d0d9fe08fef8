"""A site's table of traced paths, and their directions as the arrays see them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from irs_link import limits
from irs_link.arrays import Floats, Ints
from irs_link.scenario.tables import DELAY_COLUMN, Table

LINKS = ("ue-bs", "ue-irs", "irs-bs")
DIRECT, INCIDENT, REFLECTED = range(3)
ALL_USERS = -1
ANGLE_COLUMNS = (
    *("departure_azimuth_deg", "departure_elevation_deg"),
    *("arrival_azimuth_deg", "arrival_elevation_deg"),
)
SITE_COLUMNS = ("user", "link", "gain_real", "gain_imag", *ANGLE_COLUMNS)
# A site may have either or both of these columns after those.
OPTIONAL_COLUMNS = DOPPLER, DELAY = "doppler_hz", DELAY_COLUMN


def cosines(azimuth_deg: Floats, elevation_deg: Floats, facing_deg: float) -> Floats:
    """Return a direction's parts along an array's normal, its rows and the vertical: [3, ...]."""
    azimuth, elevation = np.radians(azimuth_deg - facing_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def incidence_deg(parts: Floats) -> Floats:
    """Return the angle from the normal, signed by the side of the rows: [3, ...] -> [...]."""
    angle: Floats = np.copysign(np.degrees(np.arccos(np.clip(parts[0], 0, 1))), parts[1])
    return angle


@lru_cache(maxsize=1)
def most_paths(site: Table) -> int:
    """Return the most paths that any one user has on any one link."""
    counts = np.bincount(slots(site.array()), minlength=2 * len(LINKS))
    counts = np.pad(counts, (0, -len(counts) % len(LINKS))).reshape(-1, len(LINKS))
    return int((counts[0] + counts[1:]).max())


def slots(values: Floats) -> Ints:
    """Number each path's user and link together: [rows, columns] -> [rows].

    Shared paths have the numbers of their links, and user u's come 3·(u + 1) later.
    """
    users = np.unique(np.append(ALL_USERS, values[:, 0]), return_inverse=True)[1][1:]
    return users * len(LINKS) + values[:, 1].astype(np.int64)


@lru_cache(maxsize=1)
def _user_count(site: Table) -> int:
    return max(1, int(slots(site.array()).max()) // len(LINKS))


def user_names(site: Table) -> Sequence[str]:
    """Return the users' names, in the order in which episodes take them."""
    count = _user_count(site)
    return site.names if len(site.names) == count else list(map(str, range(count)))


def users_of(episodes: Ints, count: int, site_users: int) -> Ints:
    """Return which of a site's users each episode serves: [...] -> [..., count].

    They are spread evenly over the table, and each episode moves on by one. If all are served,
    they stay in the table's order, so that a weight stays with its user.
    """
    first = episodes * (count < site_users)
    return (first[..., None] + np.arange(count) * site_users // count) % site_users


def served_names(site: Table, count: int, episodes: Ints) -> list[str]:
    """Return the names of each episode's users, joined by " + "."""
    names = user_names(site)
    return [" + ".join(names[u] for u in own) for own in users_of(episodes, count, len(names))]


def served_in_turn(site: Table, count: int, episodes: int) -> list[str]:
    """Return whom a run's episodes serve, until that comes round again."""
    return served_names(site, count, np.arange(min(episodes, _user_count(site))))


def check_users(site: Table, count: int) -> None:
    """Raise ValueError unless `count` of the site's users can be served at once."""
    if count == 1:
        return
    if count > (known := _user_count(site)):
        raise ValueError(f"ue.count is {count}, but channel.site has only {known}")
    if any(" + " in name for name in user_names(site)):
        raise ValueError(
            'channel.site: " + " joins the users of an episode, so no name may have it'
        )
    users, links = site.array()[:, :2].T
    if (users[links == REFLECTED] != ALL_USERS).any():
        raise ValueError(
            f"ue.count is {count}, and users share the IRS–BS link, but channel.site has irs-bs "
            "paths of single users. List them once, for the user all"
        )


def path_powers(site: Table) -> Floats:
    """Return each path's power gain, [rows]."""
    return site.column("gain_real") ** 2 + site.column("gain_imag") ** 2


def doppler_spread_hz(site: Table) -> float | None:
    """Return the RMS of the Doppler shifts, weighted by power, or None if the site has none."""
    if DOPPLER not in site.columns:
        return None
    return float(np.sqrt(np.average(site.column(DOPPLER) ** 2, weights=path_powers(site) + 1e-300)))


@lru_cache(maxsize=1)
def check_site(site: Table, irs_facing_deg: float) -> Floats:
    """Raise ValueError unless the table is a site. Returns the angles that meet the surface."""
    if site.columns != (*SITE_COLUMNS, *(c for c in OPTIONAL_COLUMNS if c in site.columns)):
        raise ValueError(f"channel.site: the columns must be {', '.join(SITE_COLUMNS)}")
    values = site.array()
    users, links = values[:, 0], values[:, 1]
    if not np.isin(links, range(len(LINKS))).all() or (users % 1).any() or users.min() < ALL_USERS:
        raise ValueError("channel.site: a user or a link is not one")
    if np.abs(values[:, 2:4]).max() > 1:
        raise ValueError("channel.site: a gain is above 1; gains are linear amplitudes")
    if np.abs(values[:, [5, 7]]).max() > 90:
        raise ValueError("channel.site: elevations are from the horizontal, -90 to 90")
    if np.abs(values[:, 4:]).max() > 1e9:
        raise ValueError("channel.site: an azimuth, a Doppler shift or a delay is past 10⁹")
    if (paths := most_paths(site)) > limits.MAX_PATHS:
        raise ValueError(
            f"channel.site: a user has {paths} paths on a link; the limit is {limits.MAX_PATHS}"
        )
    arriving = cosines(values[links == INCIDENT, 6], values[links == INCIDENT, 7], irs_facing_deg)
    leaving = cosines(values[links == REFLECTED, 4], values[links == REFLECTED, 5], irs_facing_deg)
    for link, parts in ((INCIDENT, arriving), (REFLECTED, leaving)):
        if not (parts[0] > 0).any():
            raise ValueError(
                f"channel.site: no {LINKS[link]} path is in front of the surface, "
                f"which has irs.facing_deg = {irs_facing_deg:g}"
            )
    return incidence_deg(arriving[:, arriving[0] > 0])
