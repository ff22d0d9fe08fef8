"""Write tests/exchange/canyon.npz: a small Sionna RT trace, and Sionna's own arrays' channels.

It needs sionna-rt, as examples/sionna_canyon.py does, and is not run in CI.
"""

import runpy
from pathlib import Path

import numpy as np
from sionna import rt

ROOT = Path(__file__).parents[1]
ANTENNAS, ROWS, COLUMNS = 3, 2, 4
STEP_S, STEPS = 0.005, 3


def array(rows: int, columns: int, spacing: float) -> rt.PlanarArray:
    spacings = {"vertical_spacing": spacing, "horizontal_spacing": spacing}
    return rt.PlanarArray(
        num_rows=rows, num_cols=columns, pattern="iso", polarization="V", **spacings
    )


if __name__ == "__main__":
    scene = runpy.run_path(ROOT / "examples/sionna_canyon.py")["canyon"](3)
    devices = {**scene.transmitters, **scene.receivers}
    paths = rt.PathSolver()(scene, max_depth=2)
    fields = ("valid", "phi_t", "theta_t", "phi_r", "theta_r", "doppler")
    kept = {name: np.array(getattr(paths, name)) for name in fields}
    kept["cir"], kept["tau"] = paths.cir(normalize_delays=False, out_type="numpy")
    kept["a"] = np.array(paths.a[0]) + 1j * np.array(paths.a[1])
    for name in ("position", "orientation"):
        kept[name] = np.array([np.array(getattr(d, name)).ravel() for d in devices.values()])
    kept["names"], kept["frequency"] = np.array(list(devices)), np.array(scene.frequency)

    # Sionna has one array for all transmitters, so each link is traced again with its own.
    one, bs, surface = array(1, 1, 0.5), array(1, ANTENNAS, 0.5), array(ROWS, COLUMNS, 0.3)
    for link, ends in {
        "direct": (bs, one),
        "incident": (surface, one),
        "reflected": (bs, surface),
    }.items():
        scene.tx_array, scene.rx_array = ends
        again = rt.PathSolver()(scene, max_depth=2)
        timing = {"sampling_frequency": 1 / STEP_S, "num_time_steps": STEPS}
        gains = again.cir(normalize_delays=False, out_type="numpy", **timing)[0]
        # An atom's area, seen from each path's direction at the surface, which faces −y.
        at_surface = {"incident": "t", "reflected": "r"}.get(link)
        if at_surface:
            theta, phi = (np.array(getattr(again, f"{n}_{at_surface}")) for n in ("theta", "phi"))
            cosine = np.maximum(-np.sin(theta) * np.sin(phi), 0)
            gains = gains * np.sqrt(4 * np.pi * 0.3**2 * cosine)[:, None, :, None, :, None]
        kept[link] = gains.sum(axis=4)
    kept["atoms"] = np.array(surface.normalized_positions).T
    np.savez_compressed(ROOT / "tests/exchange/canyon.npz", **kept)
