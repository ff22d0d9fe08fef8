"""Notes on the radio: its noise and phase, and where plane waves fail."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bs_node.schemes.carrier import MOST_OFFSET_HZ, UNAMBIGUOUS_S
from irs_link.arrays import Floats
from irs_link.scenario import geometry, site
from irs_link.scenario.physics import LIGHT_M_PER_S
from irs_link.scenario.sections import Radio
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site_links import site_links
from irsemu.runs.band_notes import band_notes

_NEAR_FIELD_DB = 1.0
_USERS_LOOKED_AT = 64
# `one-bit` and `large` have this noise in the default bandwidth. Either key tells that a scenario
# was made from one of them.
_LABORATORY_NOISE_DBM = -90.0
_LABORATORY_KEYS = {"radio.carrier_ghz": 5.8, "channel.ue_bs_exponent": 6.0}
_THERMAL_DBM_HZ, _NOISE_SLACK_DB = -174, 0.5
# About half of a measurement's power then keeps its phase.
_PHASELESS_DEG = 45


class _Source(NamedTuple):
    """Where a wave seems to come from. `parts` [3] is its direction, as `site.cosines` gives."""

    range_m: float
    parts: Floats


def radio_notes(scenario: Scenario) -> list[str]:
    """Return the model's notes on the noise, the near field and the band."""
    return [*_noise(scenario), *near_field_notes(scenario), *band_notes(scenario)]


def phase_notes(name: str, scenario: Scenario) -> Iterator[str]:
    """Yield where the receiver leaves too little phase for `name`, which needs it."""
    bs, advice = scenario.bs, "static, beams, hierarchical, greedy and csm use power alone"
    if bs.phase_noise_deg >= _PHASELESS_DEG:
        yield (
            f"{name} needs phase, and {bs.phase_noise_deg:g}° of phase noise leaves it next to "
            f"none. {advice}"
        )
    # A repeated measurement comes a reconfiguration or a frame later, at the soonest.
    lag_s = max(scenario.irs.reconfig_ns, scenario.feedback_ns(1)) / 1e9
    if bs.cfo_hz > (most_hz := MOST_OFFSET_HZ * min(1, UNAMBIGUOUS_S / lag_s)):
        yield (
            f"{name} needs phase, and bs.cfo_hz is {bs.cfo_hz:g}. With this link's timing, the "
            f"built-in schemes follow an offset only up to about {most_hz:.0f} Hz. {advice}"
        )


def _noise(scenario: Scenario) -> Iterator[str]:
    radio, default, flat = scenario.radio, Radio(), scenario.flat()
    is_laboratory = any(flat[key] == value for key, value in _LABORATORY_KEYS.items())
    is_inherited = radio.noise_dbm == default.noise_dbm or (
        is_laboratory and radio.noise_dbm == _LABORATORY_NOISE_DBM
    )
    density_dbm_hz = 30 + 10 * np.log10(radio.noise_w / (radio.bandwidth_mhz * 1e6))
    wider_db = 10 * np.log10(radio.bandwidth_mhz / default.bandwidth_mhz)
    if radio.noise_dbm_hz is not None and not is_inherited:
        yield f"radio.noise_dbm is {radio.noise_dbm:g}, but radio.noise_dbm_hz takes its place"
    if radio.noise_dbm_hz is None and is_inherited and abs(wider_db) > _NOISE_SLACK_DB:
        yield (
            f"the bandwidth is {radio.bandwidth_mhz:g} MHz, but radio.noise_dbm is "
            f"{radio.noise_dbm:g} as it is for {default.bandwidth_mhz:g} MHz, so the SNR is "
            f"{abs(wider_db):.1f} dB too {'high' if wider_db > 0 else 'low'}. Set "
            f"radio.noise_dbm_hz = {density_dbm_hz + wider_db:g} for the noise to follow the band"
        )
    elif density_dbm_hz < _THERMAL_DBM_HZ - _NOISE_SLACK_DB:
        yield (
            f"over {radio.bandwidth_mhz:g} MHz the noise is {density_dbm_hz:.1f} dBm/Hz, which is "
            f"below thermal noise's {_THERMAL_DBM_HZ}. Check it, or give it as radio.noise_dbm_hz"
        )


def near_field_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a note if the BS or a UE is so near that its wave curves across the surface."""
    if scenario.channel.is_rician:
        yield from _touching(scenario)
        return
    advice = "Move them away, or take a smaller surface"
    if scenario.channel.site is None:
        advice = 'channel.model = "rician", with a channel.ue_irs_k above 0, has true distances'
    pairs = _placed(scenario) if scenario.channel.site is None else _traced(scenario)
    errors = [(plane_wave_error_db(scenario, *pair), pair) for pair in pairs]
    error_db, pair = max(errors, key=lambda found: found[0], default=(0.0, None))
    if pair is not None and error_db > _NEAR_FIELD_DB:
        yield (
            f"with the BS {pair[0].range_m:.3g} m and the UE {pair[1].range_m:.3g} m from the "
            f"surface, they are in its near field. The model's plane waves overstate a beam or a "
            f"plate there by about {error_db:.1f} dB. {advice}"
        )


def _touching(scenario: Scenario) -> Iterator[str]:
    """Yield a note if two ends of a link may be within a wavelength, where no ray model holds."""
    ue, wavelength_m = scenario.ue, scenario.radio.wavelength_m
    antennas_m = geometry.antennas_m(scenario.bs, wavelength_m)
    users_m = np.array([geometry.point_m(place_m) for place_m in ue.places_m])
    radius_m = 0 if ue.positions_m else ue.radius_m

    def gap_m(offsets_m: Floats, radius_m: float) -> float:
        """Return the least distance from level discs, whose centres are at `offsets_m` [3, ...]."""
        level_m = np.maximum(np.hypot(*offsets_m[:2]) - radius_m, 0)
        return float(np.hypot(level_m, offsets_m[2]).min())

    def from_panels_m(points_m: Floats, radius_m: float) -> float:
        along_m, up_m = geometry.atom_offsets_m(scenario.irs, wavelength_m)
        seen_m = np.hstack([geometry.seen_from(p, points_m) for p in scenario.irs.all_panels])
        return gap_m(np.maximum(abs(seen_m) - [[0], [along_m[-1]], [up_m[-1]]], 0), radius_m)

    gaps_m = {
        "the BS and the surface": from_panels_m(antennas_m, 0),
        "a user and the surface": from_panels_m(users_m, radius_m),
        "a user and the BS": gap_m((users_m[:, None] - antennas_m).T, radius_m),
    }
    for ends, least_m in gaps_m.items():
        if least_m < wavelength_m:
            yield (
                f"{ends} can be within a wavelength of each other, where the model's gains mean "
                "nothing. Check the positions, and ue.radius_m"
            )


def plane_wave_error_db(scenario: Scenario, *sources: _Source) -> float:
    """Return how much less a phase gradient between the sources gathers than plane waves say."""
    wavelength_m = scenario.radio.wavelength_m
    along_m, up_m = geometry.atom_offsets_m(scenario.irs, wavelength_m)
    extra_m, squares_m2 = np.zeros(()), along_m**2 + up_m[:, None] ** 2
    for range_m, (_, along, up) in sources:
        ahead_m = along * along_m + up * up_m[:, None]
        true_m = np.sqrt(abs(range_m**2 - 2 * range_m * ahead_m + squares_m2))
        extra_m = extra_m + true_m - (range_m - ahead_m)
    return float(-20 * np.log10(abs(np.exp(2j * np.pi * extra_m / wavelength_m).mean()) + 1e-15))


def _placed(scenario: Scenario) -> Iterator[tuple[_Source, _Source]]:
    """Yield the BS with each user. Of a disc, that is its nearest point."""
    irs, ue = scenario.irs, scenario.ue

    def source(place_m: tuple[float, ...], radius_m: float = 0) -> _Source:
        offset_m = complex(*place_m) - complex(*irs.position_m)
        parts = site.cosines(np.array(np.angle(offset_m, deg=True)), np.zeros(()), irs.facing_deg)
        # A disc that reaches the surface seldom puts the UE right at it.
        return _Source(max(abs(offset_m) - radius_m, radius_m / 4), parts)

    users = map(source, ue.positions_m) if ue.positions_m else [source(ue.centre_m, ue.radius_m)]
    return ((source(scenario.bs.position_m), user) for user in users)


def _traced(scenario: Scenario) -> Iterator[tuple[_Source, _Source]]:
    """Yield the strongest paths of the nearest users. A path's range is the length of its delay."""
    table = scenario.channel.site
    if table is None or site.DELAY not in table.columns:
        return
    links, values, facing_deg = site_links(table), table.array(), scenario.irs.facing_deg
    hops = [site.REFLECTED, site.INCIDENT]
    rows = links.row[:, hops]
    ranges_m = table.column(site.DELAY)[rows] * (LIGHT_M_PER_S / 1e9)
    # Delays that are counted from the first arrival tell no range.
    is_known = ((links.power[:, hops] > 0) & (ranges_m > 0)).all(axis=1)
    rows, ranges_m = rows[is_known], ranges_m[is_known]
    for user in np.argsort(-(1 / ranges_m).sum(axis=1))[:_USERS_LOOKED_AT]:
        leaving, arriving = values[rows[user, 0], 4:6], values[rows[user, 1], 6:8]
        yield (
            _Source(ranges_m[user, 0], site.cosines(leaving[0], leaving[1], facing_deg)),
            _Source(ranges_m[user, 1], site.cosines(arriving[0], arriving[1], facing_deg)),
        )
