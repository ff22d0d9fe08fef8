"""Plane waves across the band: each path turns by its delay, and the arrays squint."""

import numpy as np

from channel_node.sources.fading import Paths
from irs_link.arrays import Array, Complexes, Floats, phasors
from irs_link.scenario.settings import Scenario


def across_band(scenario: Scenario, paths: Paths) -> tuple[Paths, Floats | float]:
    """Give each user a row for each sub-band: [..., rows, paths] -> [..., rows·sub-bands, paths].

    Also returns each row's frequency over the carrier, [rows·sub-bands, 1], by which an array's
    phases stretch. Gains are between the arrays' first elements, and delays between their centres.
    """
    radio, bs, irs = scenario.radio, scenario.bs, scenario.irs
    if radio.subbands == 1:
        return paths, 1.0
    offsets_ghz, period_ns = radio.subband_offsets_ghz[:, None], 1 / radio.carrier_ghz

    def to_first_antenna_ns(angle_rad: Floats) -> Floats:
        return np.sin(angle_rad) * (bs.spacing_wavelengths * period_ns * (bs.antennas - 1) / 2)

    def to_first_atom_ns(along_rad: Floats, rise: Floats) -> Floats:
        spacings = np.sin(along_rad) * (irs.columns - 1) + rise * (irs.rows - 1)
        return np.asarray(spacings * (irs.spacing_wavelengths * period_ns / 2))

    def turned(gain: Complexes, link: int, to_first_ns: Floats) -> Complexes:
        delay_ns = paths.delay_ns[..., link, -gain.shape[-1] :] + to_first_ns
        by_subband = gain[..., None, :] * phasors(-offsets_ghz * delay_ns[..., None, :])
        return by_subband.reshape(*gain.shape[:-2], -1, gain.shape[-1])

    reflected_ns = to_first_atom_ns(paths.reflected_departure_rad, paths.reflected_rise)
    reflected_ns += to_first_antenna_ns(paths.reflected_arrival_rad)
    changed: dict[str, Array] = {
        "direct_gain": turned(paths.direct_gain, 0, to_first_antenna_ns(paths.direct_arrival_rad)),
        "incident_gain": turned(
            paths.incident_gain, 1, to_first_atom_ns(paths.incident_rad, paths.incident_rise)
        ),
        "reflected_gain": turned(paths.reflected_gain, 2, reflected_ns),
    }
    for name, values in paths._asdict().items():
        if name.endswith(("_rad", "_rise")):
            changed[name] = values.repeat(radio.subbands, axis=-2)
    stretch = np.tile(1 + offsets_ghz * period_ns, (paths.direct_gain.shape[-2], 1))
    return paths._replace(**changed), stretch
