"""What a scheme may know of the cell, and the few codes worth naming in a frame."""

import numpy as np

from bs_node.schemes.linear_model import LEVEL_CODES
from irs_link.arrays import Array, Codes, Complexes, Floats
from irs_link.protocol.frames import index_bits
from irs_link.scenario import geometry
from irs_link.scenario.cell import across_band_ghz, assumed_cell_of
from irs_link.scenario.settings import Scenario

Sector = tuple[float, float]
ALL_ANGLES: Sector = (-90.0, 90.0)


def true_sector(scenario: Scenario) -> Sector:
    """Return the angles that the UE's paths come from. Of a site, they are not known."""
    if scenario.channel.is_rician:
        area_m = geometry.user_area_m(scenario.ue)
        angles_deg = geometry.angles_deg(scenario.irs, area_m, scenario.radio.wavelength_m)
        return float(angles_deg.min()), float(angles_deg.max())
    return ALL_ANGLES if scenario.channel.site else scenario.channel.incident_deg


def sector_deg(scenario: Scenario, count: int, sector: Sector | None = None) -> Floats:
    """Return the middles of `count` equal parts of a sector, by default the true one."""
    low, high = sector or true_sector(scenario)
    return low + (high - low) * (np.arange(count) + 0.5) / count


def gamma_of(scenario: Scenario, codes: Array, angles_deg: Floats) -> Complexes:
    """Return the assumed cell's data: [codes] and [angles] -> Γ [codes, angles]."""
    return assumed_cell_of(scenario).gamma(scenario.irs.capacitance_pf(codes), angles_deg)


def band_gamma_of(scenario: Scenario, angles_deg: Floats) -> Complexes:
    """Return it at LEVEL_CODES, and at a few frequencies across the band: [levels, F·angles]."""
    cell = assumed_cell_of(scenario, across_band_ghz(scenario))
    return cell.gamma(scenario.irs.capacitance_pf(LEVEL_CODES), angles_deg)


def even_levels(scenario: Scenario, bits: int | None = None, sector: Sector | None = None) -> Codes:
    """Return 2^bits codes, evenly spaced along the curve that Γ traces over a sector.

    A state cell gives its states, repeated to fill a power of two, or evenly chosen among if
    `bits` cannot name them all. Without `bits`, any other cell gives eight codes.
    """
    if states := scenario.irs.states:
        count = 1 << min(bits or 8, index_bits(states))
        chosen = (
            np.arange(count) % states if count >= states else np.arange(count) * states // count
        )
        return scenario.irs.state_codes.take(chosen)
    gamma, count = band_gamma_of(scenario, sector_deg(scenario, 16, sector)), 1 << (bits or 3)
    along = np.append(0, np.linalg.norm(np.diff(gamma, axis=0), axis=1).cumsum())
    # Γ runs most of the way round a circle, so the curve's two ends are neighbours too. Each
    # level stands in the middle of its share of the whole loop, as far as the ends allow.
    gap = float(np.linalg.norm(gamma[-1] - gamma[0]))
    margin = max(0.0, ((along[-1] + gap) / count - gap) / 2)
    places = np.linspace(margin, along[-1] - margin, count)
    return np.asarray(np.interp(places, along, LEVEL_CODES).round(), np.uint16)
