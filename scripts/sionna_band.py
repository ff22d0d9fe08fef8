"""Hold irsemu's sub-bands to Sionna RT's own frequency response, in its street canyon.

It needs sionna-rt, as examples/sionna_canyon.py does, and is not run in CI. Sionna traces every
pair of elements by itself, so its delays have the arrays' squint in them.
"""

import runpy
from functools import partial
from pathlib import Path

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt

import irsemu

ANTENNAS, COLUMNS, SUBBANDS, BANDWIDTH_MHZ = 3, 4, 9, 400
KEYS = {
    "bs.antennas": ANTENNAS,
    "irs.rows": 1,
    "irs.columns": COLUMNS,
    "irs.groups": COLUMNS,
    "irs.spacing_wavelengths": 0.5,
    "radio.subbands": SUBBANDS,
    "radio.bandwidth_mhz": BANDWIDTH_MHZ,
    "radio.noise_dbm_hz": -170,
}


def in_front(theta: "mi.Float", phi: "mi.Float") -> "mi.Complex2f":
    """An atom is isotropic, but nothing passes through its back."""
    return mi.Complex2f(dr.select(dr.cos(phi) > 0, 1.0, 0.0), 0)


def line(count: int, pattern: str = "iso") -> rt.PlanarArray:
    return rt.PlanarArray(num_rows=1, num_cols=count, pattern=pattern, polarization="V")


def response(scene: rt.Scene, sending: rt.PlanarArray, receiving: rt.PlanarArray) -> np.ndarray:
    """Return [receivers, their elements, transmitters, their elements, sub-bands]."""
    scene.tx_array, scene.rx_array = sending, receiving
    paths = rt.PathSolver()(scene, max_depth=2, synthetic_array=False, refraction=False)
    offsets_hz = (np.arange(SUBBANDS) - (SUBBANDS - 1) / 2) * BANDWIDTH_MHZ * 1e6 / SUBBANDS
    return paths.cfr(offsets_hz, normalize_delays=False, out_type="numpy")[..., 0, :]


if __name__ == "__main__":
    scene = runpy.run_path(Path(__file__).parents[1] / "examples/sionna_canyon.py")["canyon"](3)
    traced = rt.PathSolver()(scene, max_depth=2, refraction=False)
    scenario = {"scenario": irsemu.from_sionna(scene, traced, KEYS), "irs.aperture_gain": False}
    ours = list(irsemu.channels(scenario, episodes=3, blocks=1))
    rt.register_antenna_pattern("atom", partial(rt.PolarizedAntennaPattern, v_pattern=in_front))
    bs, surface, ue = line(ANTENNAS), line(COLUMNS, "atom"), line(1)
    links = {
        "UE–BS": (
            np.array([channel.ue_bs[0].T for channel in ours]),
            response(scene, bs, ue)[1:, 0, 0],
        ),
        "IRS–BS": (ours[0].irs_bs.T, response(scene, bs, surface)[0, :, 0]),
        "UE–IRS": (
            np.array([channel.ue_irs[0].sum(axis=-1).T for channel in ours]),
            response(scene, surface, ue)[1:, 0, 1],
        ),
    }
    for name, (own, theirs) in links.items():
        error, flat = (np.linalg.norm(h - theirs) for h in (own, own[..., SUBBANDS // 2, None]))
        size = np.linalg.norm(theirs)
        print(f"{name}: off by {error / size:.2%}, and with one frequency by {flat / size:.0%}")
