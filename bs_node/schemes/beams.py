"""A fixed sweep of beams, from the geometry and the cell alone."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes import levels
from bs_node.schemes.static import Fixed
from irs_link.arrays import Floats
from irs_link.scenario import site
from irs_link.scenario.sections import AngleRange
from irs_link.scenario.settings import Scenario

_OFFSETS = np.exp(2j * np.pi * np.arange(16) / 16)


class Beams(Fixed):
    """Codeword m is the phase gradient that turns a wave from one direction towards the BS.

    The M directions divide `sector_deg`, and ± `elevation_deg`, evenly. By default it is told the
    simulator's own, which a real BS would have to find out. Nothing is trained or measured.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        sector_deg: AngleRange | None = None,
        elevation_deg: Annotated[float | None, Field(ge=0, le=90)] = None,
    ) -> None:
        irs, size, channel = scenario.irs, scenario.codebook.size, scenario.channel
        low, high = sector = sector_deg or levels.true_sector(scenario)
        if elevation_deg is None:
            elevation_deg = 0.0 if channel.site else channel.elevation_deg
        # As many elevations as make the beams about evenly spaced.
        tiers = round(math.sqrt(size * 2 * elevation_deg / max(high - low, 1)))
        tiers = 1 if irs.bands == 1 else min(size, max(1, tiers))
        spread_deg = elevation_deg * (2 * (np.arange(size) % tiers) + 1 - tiers) / tiers
        sweep_deg = levels.sector_deg(scenario, -(-size // tiers), sector)[np.arange(size) // tiers]
        arriving = site.cosines(sweep_deg, spread_deg, 0.0)
        _, along, up = arriving + _towards_bs(scenario)[:, None]
        band, column = np.divmod(np.arange(irs.groups), irs.across)
        width, height = irs.group_shape
        turns = irs.spacing_wavelengths * (
            np.outer(along, column * width) + np.outer(up, band * height)
        )
        codes = levels.even_levels(scenario, 6, sector)
        gammas = levels.gamma_of(scenario, codes, site.incidence_deg(arriving)).T
        book = []
        for gamma, phases in zip(gammas, np.exp(2j * np.pi * turns), strict=True):
            # The cell loses more at some phases, so the offset matters: [offsets, G, codes].
            gains = (_OFFSETS[:, None, None] * phases[:, None] * gamma).real
            book.append(codes[gains[gains.max(axis=2).sum(axis=1).argmax()].argmax(axis=1)])
        super().__init__(scenario, np.array(book))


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
