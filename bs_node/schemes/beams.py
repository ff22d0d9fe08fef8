"""A fixed sweep of beams, from the geometry and the cell alone."""

import math

import numpy as np

from bs_node.schemes.levels import even_levels, gamma_of, sector_deg
from bs_node.schemes.static import Fixed
from irs_link.arrays import Floats
from irs_link.scenario import site
from irs_link.scenario.settings import Scenario

_OFFSETS = np.exp(2j * np.pi * np.arange(16) / 16)


class Beams(Fixed):
    """Codeword m is the phase gradient that turns a wave from one direction towards the BS.

    The M directions divide the UE's sector evenly. Nothing is trained or measured beforehand.
    """

    def __init__(self, scenario: Scenario) -> None:
        irs, size = scenario.irs, scenario.codebook.size
        tiers = _tiers(scenario)
        spread_deg = (
            scenario.channel.elevation_deg * (2 * (np.arange(size) % tiers) + 1 - tiers) / tiers
        )
        sweep_deg = sector_deg(scenario, -(-size // tiers))[np.arange(size) // tiers]
        arriving = site.cosines(sweep_deg, spread_deg, 0.0)
        _, along, up = arriving + _towards_bs(scenario)[:, None]
        band, column = np.divmod(np.arange(irs.groups), irs.across)
        width, height = irs.group_shape
        turns = irs.spacing_wavelengths * (
            np.outer(along, column * width) + np.outer(up, band * height)
        )
        codes = even_levels(scenario, 6)
        gammas = gamma_of(scenario, codes, site.incidence_deg(arriving)).T
        book = []
        for gamma, phases in zip(gammas, np.exp(2j * np.pi * turns), strict=True):
            # The cell loses more at some phases, so the offset matters: [offsets, G, codes].
            gains = (_OFFSETS[:, None, None] * phases[:, None] * gamma).real
            book.append(codes[gains[gains.max(axis=2).sum(axis=1).argmax()].argmax(axis=1)])
        super().__init__(scenario, np.array(book))


def _tiers(scenario: Scenario) -> int:
    """Return how many elevations the sweep has, so that its beams are about evenly spaced."""
    low, high = scenario.channel.incident_deg
    if scenario.irs.bands == 1 or scenario.channel.site:
        return 1
    size, aspect = scenario.codebook.size, 2 * scenario.channel.elevation_deg / max(high - low, 1)
    return min(size, max(1, round(math.sqrt(size * aspect))))


def _towards_bs(scenario: Scenario) -> Floats:
    """Return the BS's direction from the surface, [3]. In a site, that of the strongest path."""
    if scenario.channel.site is None:
        offset_m = complex(*scenario.bs.position_m) - complex(*scenario.irs.position_m)
        azimuth_deg, elevation_deg = np.degrees(np.angle(offset_m)), 0.0
    else:
        paths = scenario.channel.site.array()
        paths = paths[paths[:, 1] == site.REFLECTED]
        azimuth_deg, elevation_deg = paths[np.hypot(paths[:, 2], paths[:, 3]).argmax(), 4:6]
    return site.cosines(np.array(azimuth_deg), np.array(elevation_deg), scenario.irs.facing_deg)
