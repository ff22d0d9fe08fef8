"""Notes on where a scenario leaves the model's assumptions. No built-in scenario has one."""

import math
from collections.abc import Iterator

import numpy as np

from bs_node.schemes.levels import true_sector
from channel_node.bias import reachable_pf
from channel_node.sources.users import is_behind, points_m, share_behind, walk
from irs_link.arrays import Floats
from irs_link.scenario import geometry
from irs_link.scenario.cell import Cell, StateCell, cell_of
from irs_link.scenario.physics import doppler_hz, free_space_gain_db, jakes_correlation
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import DOPPLER, doppler_spread_hz, user_names
from irs_link.scenario.tables import Table, check_cover
from irsemu.runs.band_notes import dispersion_notes
from irsemu.runs.radio_notes import radio_notes

_DEFAULT = Scenario()
# Off its resonance, even a lossy cell reflects more than this.
_WEAKEST = 0.4
_LEAST_SPAN_DEG = 180
_LEAST_STATE_SPAN_DEG = 120
_CORRELATION_SLACK = 0.02
# A channel stays coherent for about this many periods of the Doppler shift.
_COHERENT_PERIODS = 0.423
_EPISODES_LOOKED_AT = 10_000
_SET_BY_SITE = (
    *("bs.position_m", "irs.position_m", "ue.centre_m", "ue.radius_m", "channel.paths"),
    *(
        "channel.rician_k",
        "channel.reference_gain_db",
        "channel.drift_deg",
        "channel.elevation_deg",
    ),
    *("channel.ue_bs_exponent", "channel.ue_irs_exponent", "channel.irs_bs_exponent"),
    *("channel.incident_deg", "channel.scattered_deg", "ue.positions_m"),
    "channel.delay_spread_ns",
    *("channel.ue_bs_gain_db", "channel.ue_irs_gain_db", "channel.irs_bs_gain_db"),
)
_OF_PLANE_WAVES = (
    *("channel.paths", "channel.incident_deg", "channel.scattered_deg"),
    *("channel.elevation_deg", "channel.drift_deg"),
)


def model_notes(scenario: Scenario, seed: int, episodes: range, blocks: int) -> list[str]:
    """Return where a scenario leaves the model's assumptions, in these episodes."""
    flat, default, site = scenario.flat(), _DEFAULT.flat(), scenario.channel.site
    notes = surface_notes(scenario)
    notes += [] if site and DOPPLER in site.columns else _fading(scenario)
    notes += radio_notes(scenario)
    idle = [key for key in _OF_PLANE_WAVES if flat[key] != default[key]]
    if scenario.channel.is_rician and idle:
        notes.append(f"the rician model has no paths, so this has no effect: {', '.join(idle)}")
    if scenario.channel.is_rician and scenario.ue.speed_kmh:
        notes += _walked_off_the_table(scenario, seed, episodes, blocks)
    if site is None:
        return [*notes, *_gains(scenario), *_sides(scenario, seed, episodes, blocks)]
    notes += _traced_motion(scenario, site, len(episodes))
    if idle := [key for key in _SET_BY_SITE if flat[key] != default[key]]:
        notes.append(f"channel.site has its own paths, so this has no effect: {', '.join(idle)}")
    return notes


def surface_notes(scenario: Scenario) -> list[str]:
    """Return those on the tables, the cell and the users, which hold for any links."""
    middle_deg, flat = round(sum(true_sector(scenario)) / 2, 6), scenario.flat()
    cell, levels_pf = cell_of(scenario), reachable_pf(scenario, 1024)
    notes = [f"{key}: {n}" for key, t in flat.items() if isinstance(t, Table) for n in t.notes]
    notes += cell_notes(cell, levels_pf, middle_deg, scenario.radio.carrier_ghz)
    return [*notes, *dispersion_notes(scenario), *_users(scenario)]


def cell_notes(
    cell: Cell, levels_pf: Floats, middle_deg: float, carrier_ghz: float
) -> Iterator[str]:
    """Yield a note if a cell is weak or hardly tunes, at normal incidence or at `middle_deg`."""
    gamma = cell.gamma(levels_pf, np.array([0.0, middle_deg]))
    if (strongest := abs(gamma).max()) < _WEAKEST:
        yield (
            f"the cell's |Γ| is {strongest:.2g} at most, which is implausibly weak for a "
            "surface. If these are raw sweeps through an antenna, calibrate them with "
            "`irsemu cell import --metal FILE --empty FILE`"
        )
    normal, middle = np.degrees(np.ptp(np.unwrap(np.angle(gamma), axis=0), axis=0))
    if isinstance(cell, StateCell):
        # States have no order, so their span is the circle less its widest gap.
        rising = np.sort(np.angle(gamma, deg=True), axis=0)
        normal, middle = 360 - np.diff(rising, axis=0, append=rising[:1] + 360).max(axis=0)
    if min(normal, middle) < (
        _LEAST_STATE_SPAN_DEG if isinstance(cell, StateCell) else _LEAST_SPAN_DEG
    ):
        aslant = f" ({middle:.0f}° at {middle_deg:g}°)" if round(middle) != round(normal) else ""
        yield (
            f"at {carrier_ghz:g} GHz the cell's phase tunes over only {normal:.0f}° "
            f"at normal incidence{aslant}, so the surface is more a mirror than something to "
            'steer. Give irs.cell a cell for this carrier and range, or "ideal"'
        )


def _fading(scenario: Scenario) -> Iterator[str]:
    channel = scenario.channel
    shift_hz = doppler_hz(scenario.ue.speed_kmh, scenario.radio.carrier_ghz)
    motion = f"{scenario.ue.speed_kmh:g} km/h at {scenario.radio.carrier_ghz:g} GHz"
    if channel.correlation == _DEFAULT.channel.correlation:
        jakes = jakes_correlation(shift_hz, channel.coherence_ms)
        if abs(jakes - scenario.correlation) > _CORRELATION_SLACK:
            yield (
                f"channel.correlation is {channel.correlation}, but {motion} with blocks of "
                f"{channel.coherence_ms:g} ms gives {jakes:.3f}. "
                'Set channel.correlation = "jakes" to follow speed, carrier and T_c'
            )
    elif (
        channel.correlation == "jakes" and shift_hz * channel.coherence_ms > 1e3 * _COHERENT_PERIODS
    ):
        yield (
            f"with {motion} the channel stays coherent for about "
            f"{1e3 * _COHERENT_PERIODS / shift_hz:.2g} ms, but the model holds it still for "
            f"{channel.coherence_ms:g} ms, so the rates are too high. Lower channel.coherence_ms"
        )


def _traced_motion(scenario: Scenario, site: Table, episodes: int) -> Iterator[str]:
    channel, users, moves = scenario.channel, len(user_names(site)), DOPPLER in site.columns
    count, is_still = scenario.ue.count, moves or scenario.correlation == 1
    if is_still and count == 1 and episodes > users:
        yield (
            f"the site's {users} users do not fade, so each one's episodes meet the same channel. "
            f"The intervals hold for these users alone; for the site's, run {users} episodes"
        )
    if is_still and count > 1 and episodes > (sets := users // math.gcd(users, count)):
        yield (
            f"the site's users do not fade, and the same {count} are served together again after "
            f"{sets} of the {episodes} episodes. The intervals hold for these users alone"
        )
    if (shift_hz := doppler_spread_hz(site)) is None:
        return
    if channel.correlation != _DEFAULT.channel.correlation:
        yield "the site's Doppler shifts move its paths, so channel.correlation does not"
    if shift_hz * channel.coherence_ms > 1e3 * _COHERENT_PERIODS:
        yield (
            f"the site's Doppler shifts are about {shift_hz:.3g} Hz, but the model holds the "
            f"channel still for {channel.coherence_ms:g} ms. Lower channel.coherence_ms"
        )


def _users(scenario: Scenario) -> Iterator[str]:
    ue, antennas = scenario.ue, scenario.bs.antennas
    disc = ue.centre_m, ue.radius_m
    if ue.positions_m is not None and disc != (_DEFAULT.ue.centre_m, _DEFAULT.ue.radius_m):
        yield "ue.positions_m places the users, so ue.centre_m and ue.radius_m have no effect"
    if ue.count == 1 and ue.weights not in (None, (1.0,)):
        yield "there is one user, so ue.weights only multiplies its rates"
    if ue.count > antennas:
        yield (
            f"ue.count is {ue.count} and bs.antennas is {antennas}, so the BS cannot tell all "
            "users apart. They share the whole band at once, where a real BS would schedule them"
        )


def _gains(scenario: Scenario) -> Iterator[str]:
    irs, carrier_ghz = scenario.irs, scenario.radio.carrier_ghz
    channel, gain_db = scenario.channel, scenario.channel.reference_gain_db
    moved_db = free_space_gain_db(carrier_ghz) - free_space_gain_db(_DEFAULT.radio.carrier_ghz)
    own_db = channel.ue_bs_gain_db, channel.ue_irs_gain_db, channel.irs_bs_gain_db
    if gain_db == _DEFAULT.channel.reference_gain_db and None in own_db and abs(moved_db) > 1:
        yield (
            f"the gain at 1 m is {gain_db:g} dB at any carrier, where free space gives "
            f"{free_space_gain_db(carrier_ghz):.1f} dB at {carrier_ghz:g} GHz. "
            'Set channel.reference_gain_db = "free-space" to follow the carrier'
        )
    # The textbook's atoms stand half a wavelength apart.
    usual = 0.5 if channel.is_rician else _DEFAULT.irs.spacing_wavelengths
    if irs.spacing_wavelengths != usual and not irs.aperture_gain:
        yield (
            f"irs.spacing_wavelengths is {irs.spacing_wavelengths:g}, but an atom gathers the "
            "same power whatever its size, so rates at two spacings cannot be compared. "
            "Set irs.aperture_gain = true to count its area"
        )


def _walked_off_the_table(
    scenario: Scenario, seed: int, episodes: range, blocks: int
) -> Iterator[str]:
    irs, ue = scenario.irs, scenario.ue
    if not isinstance(irs.cell, Table):
        return
    start_m, step_m = walk(scenario, seed, np.array(episodes[: _EPISODES_LOOKED_AT // ue.count]))
    ends_m = points_m(ue, start_m + (blocks - 1) * step_m).reshape(-1, 3)
    angles_deg = geometry.angles_deg(irs, ends_m, scenario.radio.wavelength_m)
    try:
        check_cover(irs.cell, (irs.c_min_pf, irs.c_max_pf), angles_deg)
    except ValueError:
        yield (
            f"users walk to {abs(angles_deg).max():.0f}° from the normal, past the angles of "
            "irs.cell, whose last value then holds. Lower ue.speed_kmh or the blocks"
        )


def _sides(scenario: Scenario, seed: int, episodes: range, blocks: int) -> Iterator[str]:
    looked_at = np.array(episodes[: _EPISODES_LOOKED_AT // scenario.ue.count])
    for number, panel in enumerate(scenario.irs.all_panels):
        what = f"panel {number}" if scenario.irs.panels else "the surface"
        advice = f"Check {'its facing_deg in irs.panels' if number else 'irs.facing_deg'}"
        advice += " and the positions"
        if is_behind(panel, np.array(complex(*scenario.bs.position_m[:2]))):
            yield f"the BS is behind {what}, and gets nothing by way of it. {advice}"
            continue
        shares = share_behind(scenario, panel, seed, looked_at, blocks)
        for who, share in _by_name(scenario, shares).items():
            yield (
                f"{who} is behind {what} in {100 * share:.3g}% of the blocks, and then sends or "
                f"gets nothing by way of it. {advice}"
            )


def _by_name(scenario: Scenario, shares: Floats) -> dict[str, float]:
    """Return those of the shares [users] that are not 0. Users in a disc are all alike."""
    if scenario.ue.positions_m is not None and len(shares) > 1:
        return {f"user {user}": share for user, share in enumerate(shares) if share}
    return {"the UE" if len(shares) == 1 else "each user": shares.mean()} if shares.any() else {}
