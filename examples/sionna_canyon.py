"""Trace Sionna RT's street canyon, turn it into a site, and see whom the surface helps.

    pip install sionna-rt
    python examples/sionna_canyon.py OUT_FOLDER

On a CPU, Sionna aborts with LLVM 14 or 15. On Debian 12, install libllvm19 and set
DRJIT_LIBLLVM_PATH to its library.
"""

import sys
from pathlib import Path

import numpy as np
from sionna import rt

import irsemu

SURFACE = {
    "irs.columns": 64,
    "irs.rows": 16,
    "irs.groups": 16,
    "irs.spacing_wavelengths": 0.5,
    "bs.antennas": 4,
    "radio.noise_dbm": -97,
}


def canyon(users: int) -> rt.Scene:
    """The BS is in a side street. The surface is on a wall of the main one, where users walk."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 5.195e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    surface = {"position": [23, 9, 6], "orientation": [-np.pi / 2, 0, 0]}
    scene.add(rt.Transmitter("bs", position=[24, -30, 8], orientation=[np.pi / 2, 0, 0]))
    scene.add(rt.Transmitter("irs", **surface))
    scene.add(rt.Receiver("irs, receiving", **surface))
    for x in np.linspace(-30, 14, users):
        scene.add(rt.Receiver(f"at {x:.0f} m", position=[float(x), -4, 1.5], velocity=[0.8, 0, 0]))
    return scene


if __name__ == "__main__":
    out, scene = Path(sys.argv[1]), canyon(12)
    paths = rt.PathSolver()(scene, max_depth=3)
    scenario = irsemu.from_sionna(scene, paths, SURFACE, out=out / "site")
    settings = {"schemes": ["ra", "greedy", "plate", "genie", "no-surface"], "sizes": [4]}
    for name, is_open in (("as-traced", True), ("direct-link-blocked", False)):
        changed = {"scenario": scenario, "channel.direct_link": is_open}
        for row in irsemu.compare(changed, **settings, episodes=12, out=out / name).rows():
            mean, width = row["effective_rate_mbps"], row["effective_rate_ci95_mbps"]
            print(f"{row['scheme']:11}{mean:6.1f} ± {width:.1f} Mbit/s")
        print(irsemu.report(out / name))
