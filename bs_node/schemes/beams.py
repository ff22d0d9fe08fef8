"""A fixed sweep of beams, from the geometry and the cell alone."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.schemes import levels
from bs_node.schemes.levels import Sector
from bs_node.schemes.static import Fixed
from irs_link.arrays import Complexes, Floats
from irs_link.errors import Unfit
from irs_link.scenario import geometry, site
from irs_link.scenario.sections import AngleRange
from irs_link.scenario.settings import Scenario

_OFFSETS = np.exp(2j * np.pi * np.arange(16) / 16)


class Beams(Fixed):
    """Codeword m is the phase gradient that turns a wave from one direction towards the BS.

    The M directions divide `sector_deg`, and ± `elevation_deg`, evenly. By default it is told the
    simulator's own, which a real BS would have to find out. Nothing is trained or measured.

    Under the rician model it is told where the BS and the users' area are, and with `focus`, which
    is then the default, it lines the atoms up by their true distances.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        sector_deg: AngleRange | None = None,
        elevation_deg: Annotated[float | None, Field(ge=0, le=90)] = None,
        focus: bool | None = None,
    ) -> None:
        if scenario.channel.is_rician:
            targets_m = _targets_m(scenario, sector_deg, elevation_deg or 0.0)
            phases, angles_deg = _placed(scenario, targets_m, focus is not False)
            target_of = np.unique(targets_m, axis=0, return_inverse=True)[1].ravel()
        elif focus:
            raise Unfit('beams can focus only where waves curve: set channel.model = "rician"')
        else:
            phases, angles_deg = _gradients(scenario, sector_deg, elevation_deg)
            target_of = np.arange(len(phases))
        codes, book = levels.even_levels(scenario, 6, sector_deg), []
        for m, (own, angles) in enumerate(zip(phases, angles_deg, strict=True)):
            gamma = levels.gamma_of(scenario, codes, angles).T
            gamma = gamma.repeat(len(own) // len(gamma), axis=0)
            # The cell loses more at some phases, so the offset matters: [offsets, G, codes].
            offsets = _OFFSETS
            if (alike := target_of == target_of[m]).sum() > 1:
                # Beams to one place meet the direct link at evenly spaced phases instead.
                offsets = np.exp([2j * np.pi * alike[:m].sum() / alike.sum()])
            gains = (offsets[:, None, None] * own[:, None] * gamma).real
            book.append(codes[gains[gains.max(axis=2).sum(axis=1).argmax()].argmax(axis=1)])
        super().__init__(scenario, np.array(book))


def _sweep_deg(scenario: Scenario, sector: Sector, elevation_deg: float) -> tuple[Floats, Floats]:
    """Return the beams' azimuths and elevations, both [M]."""
    (low, high), size = sector, scenario.codebook.size
    # As many elevations as make the beams about evenly spaced.
    tiers = round(math.sqrt(size * 2 * elevation_deg / max(high - low, 1)))
    tiers = 1 if scenario.irs.group_shape[1] == scenario.irs.rows else min(size, max(1, tiers))
    spread_deg = elevation_deg * (2 * (np.arange(size) % tiers) + 1 - tiers) / tiers
    azimuths_deg = levels.sector_deg(scenario, -(-size // tiers), sector)
    return azimuths_deg[np.arange(size) // tiers], spread_deg


def _gradients(
    scenario: Scenario, sector: Sector | None, elevation_deg: float | None
) -> tuple[Complexes, Floats]:
    """Return each beam's phasor at each group [M, G], and its incident angle [M, 1]."""
    irs, channel = scenario.irs, scenario.channel
    if elevation_deg is None:
        elevation_deg = 0.0 if channel.site else channel.elevation_deg
    sweep_deg = _sweep_deg(scenario, sector or levels.true_sector(scenario), elevation_deg)
    arriving = site.cosines(*sweep_deg, 0.0)
    _, along, up = arriving + _towards_bs(scenario)[:, None]
    band, column = np.divmod(np.arange(irs.groups), irs.across)
    width, height = irs.group_shape
    turns = irs.spacing_wavelengths * (
        np.outer(along, column * width) + np.outer(up, band * height)
    )
    return np.exp(2j * np.pi * turns), site.incidence_deg(arriving)[:, None]


def _targets_m(scenario: Scenario, sector: Sector | None, elevation_deg: float) -> Floats:
    """Return the places to aim at, [M, 3]: the users' own in turn, or an arc through their disc."""
    ue, size, area_m = scenario.ue, scenario.codebook.size, geometry.user_area_m(scenario.ue)
    if sector is None and not elevation_deg and (ue.positions_m or not ue.radius_m):
        # The heaviest users get a beam first, and those of no weight get none.
        weights = np.array(scenario.objective.weights if ue.positions_m else [1])
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return np.asarray(area_m[np.sort(np.resize(order, size))])
    # The arc is around the first panel that has the users in front of it.
    middle_m, panels = area_m.mean(axis=0), scenario.irs.all_panels
    panel = max(panels, key=lambda panel: bool(geometry.seen_from(panel, middle_m)[0] > 0))
    ahead_m, along_m, _ = geometry.seen_from(panel, area_m)
    seen_deg = np.clip(np.degrees(np.arctan2(along_m, ahead_m)), -90, 90)
    azimuth_deg, spread_deg = _sweep_deg(
        scenario, sector or (seen_deg.min(), seen_deg.max()), elevation_deg
    )
    *level_m, up_m = geometry.seen_from(panel, middle_m)
    spread_deg = spread_deg + np.degrees(np.arctan2(up_m, np.hypot(*level_m)))
    directions = site.cosines(azimuth_deg, spread_deg, -panel.facing_deg).T
    return np.asarray(geometry.point_m(panel.position_m) + math.hypot(*level_m, up_m) * directions)


def _placed(scenario: Scenario, targets_m: Floats, focuses: bool) -> tuple[Complexes, Floats]:
    """Return each beam's phasor at each group [M, G], and its incident angles [M, panels]."""
    irs, wavelength_m = scenario.irs, scenario.radio.wavelength_m
    ends_m = np.vstack((targets_m, geometry.point_m(scenario.bs.position_m)))
    # [3, ends, panels]
    offsets_m = np.stack([geometry.seen_from(panel, ends_m) for panel in irs.all_panels], axis=-1)
    ranges_m = np.linalg.norm(offsets_m, axis=0)
    parts = offsets_m / np.maximum(ranges_m, 1e-9)
    if focuses:
        distances_m = geometry.from_atoms(irs, wavelength_m, ends_m)[0]
    else:
        along_m, up_m = geometry.atom_offsets_m(irs, wavelength_m)
        ahead_m = parts[1, ..., None, None] * along_m + parts[2, ..., None, None] * up_m[:, None]
        distances_m = (ranges_m[..., None, None] - ahead_m).reshape(len(ends_m), -1)
    waves = np.exp(-2j * np.pi * (distances_m[:-1] + distances_m[-1]) / wavelength_m)
    phases = geometry.by_group(irs, waves[..., None]).sum(axis=(2, 3))
    return phases, site.incidence_deg(parts)[:-1]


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
