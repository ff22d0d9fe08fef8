"""Sites from ray tracers: Sionna RT's paths, and DeepMIMO's datasets. Neither is imported."""

import logging
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from irs_link import limits
from irs_link.arrays import Array, Complexes, Floats
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import (
    ALL_USERS,
    DELAY,
    DIRECT,
    DOPPLER,
    INCIDENT,
    LINKS,
    REFLECTED,
    SITE_COLUMNS,
    cosines,
)
from irsemu.inputs.scenario import SCENARIO_FILES, ScenarioSource, load_scenario, scenario_files
from irsemu.inputs.site import site_table
from irsemu.results import kinds
from irsemu.results.holding import hold

Out = str | PathLike[str] | None
_BS, _IRS, _USER = "bs", "irs", "user"
# Each link's two ends, in the uplink's direction.
_ENDS = {(_USER, _BS): DIRECT, (_USER, _IRS): INCIDENT, (_IRS, _BS): REFLECTED}
_SAME_PLACE_M = 1e-3
_DATASETS = ("bs_to_users", "irs_to_users", "bs_to_irs")


class _Traced(NamedTuple):
    """One link's paths between the nodes' centres, each field [paths].

    A direction is [2, paths]: its azimuth, and its angle from the zenith, in degrees.
    """

    link: int
    users: Array
    gain: Complexes
    departure_deg: Floats
    arrival_deg: Floats
    doppler_hz: Floats
    delay_s: Floats


def from_sionna(
    scene: Any,
    paths: Any,
    scenario: ScenarioSource = None,
    *,
    bs: str = "bs",
    irs: str = "irs",
    doppler: bool = True,
    max_paths: int = limits.MAX_PATHS,
    out: Out = None,
) -> Scenario:
    """Return a scenario whose site is a Sionna RT trace.

    Trace with one isotropic antenna at each node's centre, in either direction. The surface must
    be both a transmitter and a receiver, at one place. Every device but the BS and the surface is
    a user, who keeps its name. The arrays' phases, the carrier's, and the gain of an atom's area
    are put in here.

    Args:
        scene: Gives the carrier, and the directions in which the BS and the surface face.
        paths: What Sionna's `PathSolver` returned for the scene.
        scenario: Everything else, such as the arrays' sizes. Set those here and not later, or
            the arrays are no longer centred on their nodes.
        bs: The name of the BS's device.
        irs: The name of either of the surface's devices.
        doppler: Whether the paths move by their traced Doppler shifts, which are zero in a still
            scene. If not, they fade by irsemu's model.
        max_paths: How many of each user's strongest paths to keep on each link, up to 256.
        out: A folder to write scenario.toml and site.csv to, for the command line.

    Raises:
        InputError: The trace lacks a link, has arrays or tilted devices, or does not fit the
            scenario.

    Returns:
        The scenario with the traced paths as its site. Episode e is then user e.
    """
    devices = {**scene.transmitters, **scene.receivers}
    for name in (bs, irs):
        if name not in devices:
            raise InputError(f"the scene has no device {name!r}; give its name as bs= or irs=")
    places = {name: np.array(device.position, float).ravel() for name, device in devices.items()}
    anchors = {_IRS: places[irs], _BS: places[bs]}
    roles = {
        name: next((r for r, at in anchors.items() if _is_near(place, at)), _USER)
        for name, place in places.items()
    }
    # paths.a lacks the carrier's phase, and cir() would take each link's first delay out of it.
    gains, delays_s = map(np.asarray, paths.cir(normalize_delays=False, out_type="numpy"))
    gains = gains[..., 0]
    if gains.shape[1] * gains.shape[3] > 1:
        raise InputError(
            "the trace has arrays of several antennas or polarisations. Trace with one antenna at "
            "each node, and give the arrays in the scenario"
        )
    fields = ("valid", "phi_t", "theta_t", "phi_r", "theta_r", "doppler")
    shape = (gains.shape[0], gains.shape[2], gains.shape[4])
    if shape[:2] != (len(scene.receivers), len(scene.transmitters)):
        raise InputError("the scene's devices have changed since these paths were traced")
    valid, *angles, shifts = (np.array(getattr(paths, name)).reshape(shape) for name in fields)
    sent, heard = np.degrees(np.array(angles, float)).reshape(2, 2, *shape)
    users = [name for name in devices if roles[name] == _USER]
    traced: dict[tuple[int, int], _Traced] = {}
    for r, receiver in enumerate(scene.receivers):
        for t, transmitter in enumerate(scene.transmitters):
            ends, own = (roles[transmitter], roles[receiver]), (r, t, valid[r, t].astype(bool))
            if (link := _ENDS.get(ends, _ENDS.get(ends[::-1]))) is None:
                continue
            named = (name for name in (transmitter, receiver) if roles[name] == _USER)
            user = next(map(users.index, named), ALL_USERS)
            directions = [sent[:, r, t][:, own[2]], heard[:, r, t][:, own[2]]]
            gain = gains[:, 0, :, 0][own]
            first, second = directions if ends in _ENDS else directions[::-1]
            timing = shifts[own], delays_s.reshape(shape)[own]
            found = _Traced(link, np.full(len(gain), user), gain, first, second, *timing)
            traced.setdefault((user, link), found)
    settings = {"radio.carrier_ghz": _carrier_ghz(np.array(scene.frequency).item())}
    base = load_scenario(scenario)
    for role in (_BS, _IRS):
        own_devices = [devices[name] for name in devices if roles[name] == role]
        settings[f"{role}.facing_deg"] = _facing_deg(role, own_devices, base)
    return _scenario(base, settings, list(traced.values()), users, doppler, max_paths, out)


def _is_near(one_m: Floats, other_m: Floats) -> Any:
    return np.linalg.norm(one_m - other_m, axis=-1) < _SAME_PLACE_M


def _carrier_ghz(frequency_hz: float) -> float:
    """Round off what single precision added."""
    return float(f"{frequency_hz / 1e9:.6g}")


def _facing_deg(role: str, devices: Sequence[Any], base: Scenario) -> float:
    """Return where a node's devices face. For devices that were not turned, a scenario may say."""
    turns = np.degrees([np.array(device.orientation, float).ravel() for device in devices])
    if abs(turns[:, 1:]).max() > 0.01:
        raise InputError(f"the {role} is tilted, and irsemu's arrays stand upright")
    yaws = {round(float(yaw), 4) for yaw in (turns[:, 0] + 180) % 360 - 180} - {0.0}
    section = getattr(base, role)
    stated_deg = round((section.facing_deg + 180) % 360 - 180, 4)
    if "facing_deg" in section.model_fields_set:
        # A saved scenario states every key, so turned devices outrank the default value.
        if not yaws or section.facing_deg != getattr(Scenario(), role).facing_deg:
            yaws.add(stated_deg)
        elif len(yaws) == 1 and stated_deg not in yaws:
            logging.getLogger("irsemu").warning(
                "note: the %s faces %g° in the scene, which takes the place of %s.facing_deg = %g",
                *(role, *yaws, role, section.facing_deg),
            )
    if len(yaws) > 1:
        raise InputError(
            f"the {role}'s devices and the scenario face different ways: {sorted(yaws)}°"
        )
    return yaws.pop() if yaws else 0.0


def from_deepmimo(
    bs_to_users: Any,
    irs_to_users: Any,
    bs_to_irs: Any,
    scenario: ScenarioSource = None,
    *,
    users: ArrayLike | slice | None = None,
    has_carrier_phase: bool | None = None,
    doppler: bool = True,
    max_paths: int = limits.MAX_PATHS,
    out: Out = None,
) -> Scenario:
    """Return a scenario whose site is three datasets of DeepMIMO 4.

    One of its transmitters plays the BS and another the surface. The arrays' phases, the gain of an
    atom's area and, where it is missing, the carrier's phase are put in here.

    Args:
        bs_to_users: The BS's dataset for the users.
        irs_to_users: The other transmitter's, for the same users.
        bs_to_irs: A dataset of the BS that has a receiver at that transmitter's place.
        scenario: Everything else. It must say where the arrays face, as `bs.facing_deg` and
            `irs.facing_deg`, since a dataset does not.
        users: The users to take, as indices, a mask or a slice. Their indices become their names.
        has_carrier_phase: Whether `phase` holds exp(−2πj·f·τ). By default it does, unless
            the dataset says that Sionna traced it. For AODT's datasets it must be given.
        doppler: Whether the paths move by the datasets' `doppler`, or stand still if that has not
            been set or worked out. If not, they fade by irsemu's model.
        max_paths: How many of each user's strongest paths to keep on each link, up to 256.
        out: A folder to write scenario.toml and site.csv to, for the command line.

    Raises:
        InputError: The datasets do not belong together, do not say how they were traced, lack a
            link, or do not fit the scenario.

    Returns:
        The scenario with the traced paths as its site. Episode e is then user e.
    """
    datasets = (bs_to_users, irs_to_users, bs_to_irs)
    for name, dataset in zip(_DATASETS, datasets, strict=True):
        if not _is_of_one_transmitter(dataset):
            raise InputError(
                f"{name}: each dataset must be of one transmitter, with power as [users, paths]. "
                "Of several that were loaded together, take one, as in datasets[0]"
            )
    places = [np.asarray(dataset.rx_pos, float) for dataset in datasets]
    if places[0].shape != places[1].shape or not _is_near(places[0], places[1]).all():
        raise InputError("bs_to_users and irs_to_users are not for the same users")
    bs_m, irs_m, source_m = (np.asarray(dataset.tx_pos, float).ravel() for dataset in datasets)
    at_surface = np.flatnonzero(_is_near(places[2], irs_m))[:1]
    if not _is_near(bs_m, source_m) or not len(at_surface):
        raise InputError(
            f"bs_to_irs must lead from the BS at {bs_m.tolist()} to a receiver at the surface's "
            f"place, {irs_m.tolist()}"
        )
    about = getattr(bs_to_users, "rt_params", None) or {}
    base = load_scenario(scenario)
    frequency_hz = float(about.get("frequency") or base.radio.carrier_ghz * 1e9)
    tracer = str(about.get("raytracer_name") or "").casefold()
    is_aodt = "aerial omniverse" in tracer or "aodt" in tracer
    if has_carrier_phase is None:
        if not tracer:
            raise InputError("the dataset does not name its ray tracer; give has_carrier_phase")
        if is_aodt:
            raise InputError(
                "the dataset is from AODT, and does not say whether its phase holds the carrier's "
                "exp(−2πj·f·τ). Give has_carrier_phase, and the carrier as radio.carrier_ghz"
            )
        has_carrier_phase = "sionna" not in tracer
    if not about.get("frequency") and "carrier_ghz" not in base.radio.model_fields_set:
        logging.getLogger("irsemu").warning(
            "note: the dataset has no frequency, so radio.carrier_ghz stays %g",
            base.radio.carrier_ghz,
        )
    try:
        chosen = np.arange(len(places[0]))[slice(None) if users is None else users]  # type: ignore[index]
    except IndexError as error:
        raise InputError(f"users: {error}") from None
    traced = []
    for link, dataset in zip((DIRECT, INCIDENT, REFLECTED), datasets, strict=True):
        rows = at_surface if link == REFLECTED else np.ravel(chosen)
        # Users with fewer paths are padded with NaN.
        number, path = np.nonzero(np.isfinite(np.asarray(dataset.power)[rows]))

        def read(name: str, own: Any = dataset, at: Any = (rows[number], path)) -> Floats:
            return np.asarray(np.asarray(getattr(own, name))[at], float)

        known = list(dataset.keys())
        phase_rad = np.radians(read("phase"))
        phase_rad -= 0 if has_carrier_phase else 2 * np.pi * frequency_hz * read("delay")
        sent, heard = (np.array([read(f"{end}_az"), read(f"{end}_el")]) for end in ("aod", "aoa"))
        if is_aodt:
            sent, heard = _from_aodt(sent, heard)
        _check_zeniths(np.append(sent[1], heard[1]), is_aodt)
        # These are downlinks.
        traced.append(
            _Traced(
                link,
                np.full(len(path), ALL_USERS) if link == REFLECTED else number,
                np.exp(read("power") * (np.log(10) / 20) + 1j * phase_rad, dtype=np.complex128),
                heard,
                sent,
                read("doppler") if "doppler" in known else np.zeros(len(path)),
                read("delay") if "delay" in known else np.full(len(path), np.nan),
            )
        )
    settings = {"radio.carrier_ghz": _carrier_ghz(frequency_hz)}
    names = list(map(str, np.ravel(chosen)))
    return _scenario(base, settings, traced, names, doppler, max_paths, out)


def _is_of_one_transmitter(dataset: Any) -> bool:
    try:
        return np.ndim(getattr(dataset, "power", ())) == 2 and np.size(dataset.tx_pos) == 3
    except ValueError:
        # Several transmitters' arrays, of unequal shapes.
        return False


def _from_aodt(sent_deg: Floats, heard_deg: Floats) -> tuple[Floats, Floats]:
    """Return AODT's directions, each [2, paths], as the other tracers have them.

    DeepMIMO's converter gives its elevations from the horizontal, and its arrivals along the ray.
    """
    return (
        np.array([sent_deg[0], 90 - sent_deg[1]]),
        np.array([heard_deg[0] % 360 - 180, 90 + heard_deg[1]]),
    )


def _check_zeniths(zeniths_deg: Floats, is_aodt: bool) -> None:
    if (abs(zeniths_deg - 90) > 90.01).any():
        due = "the horizontal, as AODT's are" if is_aodt else "the zenith, from 0° to 180°"
        raise InputError(
            f"the dataset's aod_el and aoa_el should be measured from {due}, and some are not. "
            'Check its rt_params["raytracer_name"]'
        )


def _scenario(
    base: Scenario,
    settings: dict[str, float],
    traced: Sequence[_Traced],
    names: Sequence[str],
    doppler: bool,
    max_paths: int,
    out: Out,
) -> Scenario:
    if not isinstance(max_paths, int) or not 2 <= max_paths <= limits.MAX_PATHS:
        raise InputError(f"max_paths should be from 2 to {limits.MAX_PATHS}, not {max_paths!r}")
    base = load_scenario(base, {**settings, "irs.aperture_gain": True, "channel.site": None})
    values = np.concatenate([np.empty((0, 10)), *(_rows(base, link) for link in traced)])
    for link in (INCIDENT, REFLECTED):
        if link not in values[:, 1]:
            raise InputError(
                f"the trace has no {LINKS[link]} path in front of the surface, which faces "
                f"{base.irs.facing_deg:g}°. The surface must both transmit and receive"
            )
    values = values[np.argsort(values[:, 0], kind="stable")]
    reached = np.unique(values[values[:, 0] != ALL_USERS, 0]).astype(int)
    values[:, 0] = np.where(
        values[:, 0] == ALL_USERS, ALL_USERS, reached.searchsorted(values[:, 0])
    )
    notes = [f"{len(names) - len(reached)} of {len(names)} users have no path, and were left out"]
    is_kept = {DOPPLER: doppler, DELAY: bool((values[:, -1] >= 0).all())}
    site = site_table(
        values[:, [True] * len(SITE_COLUMNS) + [bool(kept) for kept in is_kept.values()]],
        [name for name, kept in is_kept.items() if kept],
        [names[user] for user in reached],
        notes if len(reached) < len(names) else [],
        max_paths,
    )
    for note in site.notes:
        logging.getLogger("irsemu").warning("note: channel.site: %s", note)
    scenario = load_scenario(base, {"channel.site": site})
    if out is not None:
        with hold(Path(out)) as folder:
            folder.claim(kinds.SITE)
            folder.check(SCENARIO_FILES)
            for name, text in scenario_files(scenario).items():
                folder.write(name, text)
    return scenario


def _rows(scenario: Scenario, traced: _Traced) -> Floats:
    """Return a link's rows of a site, less the paths behind the surface, [paths, 10].

    A tracer's arrays are centred on their nodes, and a site's gains are between first elements.
    """
    bs, irs = scenario.bs, scenario.irs
    leaving, arriving = (
        np.array([d[0], 90 - d[1]]) for d in (traced.departure_deg, traced.arrival_deg)
    )
    turns, kept = np.zeros(len(traced.gain)), np.abs(traced.gain) > 0
    if traced.link != INCIDENT:
        along = cosines(arriving[0], arriving[1], bs.facing_deg)[1]
        turns -= along * bs.spacing_wavelengths * (bs.antennas - 1) / 2
    if traced.link != DIRECT:
        direction = arriving if traced.link == INCIDENT else leaving
        front, along, up = cosines(direction[0], direction[1], irs.facing_deg)
        turns -= irs.spacing_wavelengths * (along * (irs.columns - 1) + up * (irs.rows - 1)) / 2
        kept &= front > 0
    gain, link = traced.gain * np.exp(2j * np.pi * turns), np.full(len(turns), traced.link)
    for direction in (leaving, arriving):
        direction[1] = direction[1].clip(-90, 90)
    columns = (traced.users, link, gain.real, gain.imag, *leaving, *arriving)
    return np.column_stack((*columns, traced.doppler_hz, 1e9 * traced.delay_s.astype(float)))[kept]
