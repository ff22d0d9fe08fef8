"""Paths from a site's table, in place of the random geometry."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count

import numpy as np

from channel_node.sources.fading import Paths, aperture
from irs_link.arrays import Floats, Ints
from irs_link.protocol.threefry import Purpose, draw, to_gaussian
from irs_link.scenario import site
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table


@lru_cache(maxsize=1)
def _index(table: Table) -> tuple[Ints, Ints]:
    """Return the rows sorted by `site.slots`, and where each slot's begin, [slots + 1]."""
    slots = site.slots(table.array())
    order = np.argsort(slots, kind="stable")
    every = np.arange((len(site.user_names(table)) + 1) * len(site.LINKS) + 1)
    return order, np.searchsorted(slots[order], every)


def _paths_of(table: Table, episodes: Ints, count: int) -> Floats:
    """Return the episodes' rows from their gains on, [lanes·users, links, paths, columns − 2].

    They are in the table's order, and padded with paths of no gain.
    """
    values, (order, begins), links = table.array(), _index(table), np.arange(len(site.LINKS))
    users, paths = len(begins) // len(links) - 1, site.most_paths(table)
    own = (site.users_of(episodes, count, users).reshape(-1, 1) + 1) * len(links) + links
    found = []
    for slots in (own, own % len(links)):
        places = begins[slots][..., None] + np.arange(paths)
        inside = places < begins[slots + 1][..., None]
        found.append(np.where(inside, order.take(places, mode="clip"), len(values)))
    rows = np.sort(np.concatenate(found, axis=-1), axis=-1)[..., :paths]
    return np.where((rows < len(values))[..., None], values.take(rows, 0, mode="clip")[..., 2:], 0)


def trace(
    scenario: Scenario, table: Table, seed: int, episodes: Ints, span: int
) -> Iterator[Paths]:
    """Yield the episodes' paths from block 0 on, `span` blocks at a time.

    An episode serves `site.users_of` it, and block 0 has the traced gains. A user's own two
    links then fade as g ← ρ·g + √(1 − ρ²)·|traced gain|·CN(0, 1). IRS–BS and all angles stay.
    With a Doppler column nothing fades, and each path of every link turns by exp(2πj·f_D·t).
    """
    own = _paths_of(table, episodes, scenario.ue.count)
    gain = own[..., 0] + 1j * own[..., 1]
    irs_deg, bs_deg = scenario.irs.facing_deg, scenario.bs.facing_deg
    direct, incident, reflected = own.transpose(1, 3, 0, 2)
    arriving = site.cosines(incident[4], incident[5], irs_deg)
    leaving = site.cosines(reflected[2], reflected[3], irs_deg)
    # Nothing passes through the back of the surface.
    gain[:, site.INCIDENT] *= arriving[0] > 0
    gain[:, site.REFLECTED] *= leaving[0] > 0
    if scenario.irs.aperture_gain:
        gain[:, site.INCIDENT] *= aperture(scenario, arriving[0])
        gain[:, site.REFLECTED] *= aperture(scenario, leaving[0])
    gain[:, site.DIRECT] *= scenario.channel.direct_link
    steady = {
        "direct_arrival_rad": np.arcsin(site.cosines(direct[4], direct[5], bs_deg)[1]),
        "incident_rad": np.arcsin(arriving[1]),
        "reflected_gain": gain[:, site.REFLECTED],
        "reflected_departure_rad": np.arcsin(leaving[1]),
        "reflected_arrival_rad": np.arcsin(site.cosines(reflected[4], reflected[5], bs_deg)[1]),
        "incidence_deg": site.incidence_deg(arriving),
        "incident_rise": arriving[2],
        "reflected_rise": leaving[2],
        "delay_ns": own[..., -1] if scenario.radio.subbands > 1 else np.zeros((len(own), 0)),
    }
    steady = {name: np.broadcast_to(value, (span, *value.shape)) for name, value in steady.items()}
    if site.DOPPLER in table.columns:
        turns = own[..., 6] * (scenario.channel.coherence_ms / 1000)
        for first in count(0, span):
            moved = gain * np.exp(2j * np.pi * np.multiply.outer(first + np.arange(span), turns))
            names = ("direct_gain", "incident_gain", "reflected_gain")
            yield Paths(**steady | dict(zip(names, np.moveaxis(moved, 2, 0), strict=True)))
    rho, fading = scenario.correlation, gain[:, : site.REFLECTED]
    spread = np.sqrt(1 - rho * rho) * np.abs(fading)
    for first in count(0, span):
        blocks = first + np.arange(span)
        words = draw(seed, Purpose.GAIN, episodes, blocks, fading.size // len(episodes))
        gains = to_gaussian(words).reshape(span, *fading.shape) * spread
        for index in range(span):
            fading = rho * fading + gains[index] if first + index else fading
            gains[index] = fading
        yield Paths(direct_gain=gains[:, :, 0], incident_gain=gains[:, :, 1], **steady)
