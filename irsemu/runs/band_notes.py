"""Notes on the band: where one frequency, or the sub-bands that there are, cannot stand for it."""

import math
from collections.abc import Iterator

import numpy as np

from irs_link.arrays import Floats
from irs_link.scenario import geometry, site
from irs_link.scenario.physics import LIGHT_M_PER_S
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site_links import site_links
from irs_link.scenario.tables import CIRCUIT_COLUMNS, Table

# A band of 1/(5·RMS delay spread) is the usual mark for a correlation of a half across it.
_MOST_SPREAD_TIMES_BAND = 0.2
# `wideband` has 0.45, and ten times the sub-bands lower the genie by 0.6%.
_MOST_SPREAD_TIMES_SUBBAND = 0.5
_ENOUGH_SUBBANDS = 64


def band_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a note if the channel changes too much within the band, or within a sub-band."""
    radio, table = scenario.radio, scenario.channel.site
    if table is not None and site.DELAY not in table.columns:
        return
    spreads_ns = _placed_ns(scenario) if table is None else _traced_ns(scenario, table)
    turns, most_ns = spreads_ns * radio.bandwidth_mhz / 1000, spreads_ns.max()
    needed = min(max(math.ceil(turns.max() / _MOST_SPREAD_TIMES_SUBBAND), 8), _ENOUGH_SUBBANDS)
    if radio.subbands == 1 and (wide := np.count_nonzero(turns > _MOST_SPREAD_TIMES_BAND)):
        whom = "this geometry, whose RMS delay spread is about"
        if table is not None:
            whom = f"{wide} of the site's {len(turns)} users, whose RMS delay spread is up to"
        yield (
            f"{radio.bandwidth_mhz:g} MHz is a wide band for {whom} {most_ns:.3g} ns. One "
            "frequency overstates what the surface gains there, and holds up to about "
            f"{1000 * _MOST_SPREAD_TIMES_BAND / most_ns:.2g} MHz. Set radio.subbands = {needed}"
            + (", and channel.delay_spread_ns" if table is None else "")
        )
    if 1 < radio.subbands < needed and turns.max() / radio.subbands > _MOST_SPREAD_TIMES_SUBBAND:
        yield (
            f"with an RMS delay spread of {most_ns:.3g} ns, {radio.subbands} sub-bands are few. A "
            "scheme can suit just those frequencies, so its rate is too high. Set radio.subbands = "
            f"{needed}"
        )
    if radio.subbands == 1 and scenario.channel.delay_spread_ns and not wide:
        yield "there is one sub-band, so channel.delay_spread_ns has no effect"


def dispersion_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a note if there are sub-bands and the cell's table says nothing of them."""
    cell = scenario.irs.cell
    is_flat = isinstance(cell, Table) and cell.columns != CIRCUIT_COLUMNS and cell.sweeps is None
    if is_flat and scenario.radio.subbands > 1:
        yield (
            "the cell's table has one frequency, so its Γ is taken for all sub-bands, and the "
            "rates leave out its dispersion. `irsemu cell import` keeps sweeps' frequencies"
        )


def _placed_ns(scenario: Scenario) -> Floats:
    """Return about each user's RMS delay spread, from the positions alone."""
    irs, channel = scenario.irs, scenario.channel
    bs_m = geometry.point_m(scenario.bs.position_m)
    users_m = np.array([geometry.point_m(place_m) for place_m in scenario.ue.places_m])
    panels_m = np.array([geometry.point_m(panel.position_m) for panel in irs.all_panels])
    routes_m = np.linalg.norm(users_m[:, None] - panels_m, axis=2)
    routes_m += np.linalg.norm(panels_m - bs_m, axis=1)
    if channel.direct_link:
        routes_m = np.column_stack((routes_m, np.linalg.norm(users_m - bs_m, axis=1)))
    width_m = max(irs.columns, irs.rows) * irs.spacing_wavelengths * scenario.radio.wavelength_m
    # The direct route is the weaker, with about this share of the amplitude.
    spread_m = np.hypot(0.1 * np.ptp(routes_m, axis=1), width_m / 12**0.5)
    return np.asarray(np.hypot(spread_m * 1e9 / LIGHT_M_PER_S, 2**0.5 * channel.delay_spread_ns))


def _traced_ns(scenario: Scenario, table: Table) -> Floats:
    """Return each of a site's users' RMS delay spread."""
    irs = scenario.irs
    (direct, incident, reflected), means_ns, variances_ns2 = (a.T for a in site_links(table)[:3])
    # The two routes: direct, and by way of a surface whose atoms all add up.
    atom_gain = (4 * np.pi * irs.spacing_wavelengths**2) ** 2 if irs.aperture_gain else 1.0
    by_surface = incident * reflected * atom_gain * (irs.columns * irs.rows) ** 2
    share = by_surface / (by_surface + direct * scenario.channel.direct_link + 1e-300)
    later_ns = means_ns[site.INCIDENT] + means_ns[site.REFLECTED] - means_ns[site.DIRECT]
    spreads_ns: Floats = np.sqrt(
        share * (variances_ns2[site.INCIDENT] + variances_ns2[site.REFLECTED])
        + (1 - share) * variances_ns2[site.DIRECT] * scenario.channel.direct_link
        + share * (1 - share) * later_ns**2 * (direct > 0) * scenario.channel.direct_link
    )
    return spreads_ns
