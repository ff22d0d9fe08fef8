"""Where atoms, antennas and users are. A point is its x, y and height in metres, [..., 3].

An array's position is its centre. Its rows run a quarter turn anticlockwise from its facing.
"""

from collections.abc import Sequence

import numpy as np

from irs_link.arrays import Array, Floats
from irs_link.scenario.sections import Bs, Irs, Panel, Ue
from irs_link.scenario.site import incidence_deg

_RIM = np.exp(2j * np.pi * np.arange(64) / 64)


def point_m(position_m: Sequence[float]) -> Floats:
    """Return a position with its height, which is 0 if it has none, [3]."""
    return np.array([*position_m, 0.0][:3])


def axes_of(facing_deg: float) -> Floats:
    """Return an array's normal, the direction of its rows and the vertical, [3, 3]."""
    cosine, sine = np.cos(np.radians(facing_deg)), np.sin(np.radians(facing_deg))
    return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def _centred(count: int, spacing_m: float) -> Floats:
    return np.asarray((np.arange(count) - (count - 1) / 2) * spacing_m)


def antennas_m(bs: Bs, wavelength_m: float) -> Floats:
    """Return [antennas, 3]."""
    along_m = _centred(bs.antennas, bs.spacing_wavelengths * wavelength_m)
    return point_m(bs.position_m) + np.outer(along_m, axes_of(bs.facing_deg)[1])


def atom_offsets_m(irs: Irs, wavelength_m: float) -> tuple[Floats, Floats]:
    """Return how far a panel's columns are along its rows, and its rows up, from its centre."""
    spacing_m = irs.spacing_wavelengths * wavelength_m
    return _centred(irs.columns, spacing_m), _centred(irs.rows, spacing_m)


def seen_from(panel: Panel, points_m: Floats) -> Floats:
    """Return points along a panel's normal, its rows and the vertical: [..., 3] -> [3, ...]."""
    return np.moveaxis((points_m - point_m(panel.position_m)) @ axes_of(panel.facing_deg).T, -1, 0)


def from_atoms(irs: Irs, wavelength_m: float, points_m: Floats) -> tuple[Floats, Floats]:
    """Return each point's distance from each atom, and its angle from the normal, [..., atoms].

    The angle is signed as in `site.incidence_deg`. It is ± 90° for a point that is not in front.
    """
    along_m, up_m = atom_offsets_m(irs, wavelength_m)
    distances_m, signed_deg = [], []
    for panel in irs.all_panels:
        ahead, along, up = seen_from(panel, points_m)[..., None, None]
        along, up = along - along_m, up - up_m[:, None]
        aside_m = np.sqrt(along**2 + up**2)
        distances_m.append(np.sqrt(ahead**2 + aside_m**2))
        angle_deg = np.degrees(np.arctan2(aside_m, ahead))
        signed_deg.append(np.copysign(np.where(ahead > 0, angle_deg, 90), along))
    shape = *points_m.shape[:-1], irs.atoms
    return np.stack(distances_m, -3).reshape(shape), np.stack(signed_deg, -3).reshape(shape)


def by_group(irs: Irs, values: Array) -> Array:
    """Sort atoms into their groups: [n, atoms, m] -> [n, G, a group's atoms, m]."""
    (width, height), (count, _, last) = irs.group_shape, values.shape
    tiles = values.reshape(count, irs.bands, height, irs.across, width, last).swapaxes(2, 3)
    return tiles.reshape(count, irs.groups, height * width, last)


def user_area_m(ue: Ue) -> Floats:
    """Return the users' positions, or else their disc's centre and then its rim, [n, 3]."""
    if ue.positions_m is not None:
        return np.array([point_m(position_m) for position_m in ue.positions_m])
    rim_m = ue.radius_m * np.append(0, _RIM)
    return point_m(ue.centre_m) + np.stack((rim_m.real, rim_m.imag, 0 * rim_m.real), axis=1)


def angles_deg(irs: Irs, points_m: Floats, wavelength_m: float) -> Floats:
    """Return angles from the normal that span those at which the atoms see points [n, 3]."""
    along_m, up_m = atom_offsets_m(irs, wavelength_m)
    corners_m = np.array([(0, along, up) for along in along_m[[0, -1]] for up in up_m[[0, -1]]])
    parts = np.hstack([seen_from(panel, points_m) for panel in irs.all_panels])
    parts = (parts[:, parts[0] > 0, None] - corners_m.T[:, None]).reshape(3, -1)
    seen_deg = incidence_deg(parts / np.linalg.norm(parts, axis=0))
    if not len(seen_deg) or seen_deg.min() < 0 < seen_deg.max():
        return np.append(seen_deg, 0.0)
    return seen_deg


def fraunhofer_m(irs: Irs, wavelength_m: float) -> float:
    """Return 2·D²/λ, where D is a panel's diagonal."""
    return 2 * (irs.columns**2 + irs.rows**2) * irs.spacing_wavelengths**2 * wavelength_m
