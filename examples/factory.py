"""Compare the schemes in a ray-traced factory hall at 60 GHz, with the direct link blocked.

    python examples/factory.py DATA_FOLDER OUT_FOLDER [--quick]

The data is by Bayraktar, González-Prelcic, Alexandropoulos and Chen (IEEE Trans. Wireless Commun.,
2024), under the MIT licence, in the repository WiSeCom-Lab/RIS-ray-tracing. DATA_FOLDER must hold
its Info_BM.txt, Info_BR.txt and Info_RM.txt. Policies are fitted on the even users, and every
scheme runs on the odd ones.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import irsemu

HEADER = [
    *("user", "link", "gain_db", "phase_deg"),
    *("departure_azimuth_deg", "departure_elevation_deg"),
    *("arrival_azimuth_deg", "arrival_elevation_deg"),
]
# The default cell is designed for 5.195 GHz, and the paths are narrowband gains and angles. So
# the carrier is left alone: this assumes a 60 GHz cell with the same Γ(C, θ).
SETTINGS = {
    "channel.direct_link": False,
    "irs.facing_deg": -90,
    "irs.spacing_wavelengths": 0.5,
    "radio.tx_power_dbm": 30,
    "radio.noise_dbm": -97,  # thermal noise in 10 MHz, with a noise figure of 7 dB
}


def read_paths(path: Path) -> list[np.ndarray]:
    """Return each user's paths: phase, delay, power in dBm, then arrival and departure angles."""
    users = (text.strip().splitlines() for text in path.read_text().split("<ue>"))
    return [np.loadtxt(lines, ndmin=2) for lines in users if lines]


def convert(data: Path, out: Path, users: slice = slice(None)) -> None:
    """Write a site file. The data was traced as a downlink, so arrival and departure swap."""
    links = [("all", "irs-bs", read_paths(data / "Info_BR.txt")[0])]
    for link, name in (("ue-irs", "Info_RM.txt"), ("ue-bs", "Info_BM.txt")):
        links += [
            (user, link, paths) for user, paths in [*enumerate(read_paths(data / name))][users]
        ]
    with out.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(HEADER)
        for user, link, paths in links:
            writer.writerows([user, link, p[2] - 30, p[0], *p[3:7]] for p in paths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    options = parser.parse_args()
    options.out.mkdir(parents=True)
    scenarios = {}
    for name, users in (("even", slice(0, None, 2)), ("odd", slice(1, None, 2))):
        convert(options.data, site := options.out / f"{name}-users.csv", users)
        scenarios[name] = irsemu.load_scenario(None, SETTINGS | {"channel.site": site})
    # DPIC's policy is the shipped one, which has never seen this site.
    policies = {"rvq": None, "ra": None, "mdpic": None}
    for scheme in ("static", "track"):
        policies[scheme] = irsemu.train(
            scenarios["even"],
            scheme=scheme,
            episodes=40 if options.quick else None,
            transport="inproc",
            out=options.out / "fits" / scheme,
        ).policy
    for scheme, policy in policies.items():
        for size in (3,) if options.quick else (2, 4, 8):
            result = irsemu.run(
                scenarios["odd"],
                scheme=scheme,
                size=size,
                policy=policy,
                episodes=10 if options.quick else 140,
                transport="inproc",
                out=options.out / f"{scheme}-M{size}",
            )
            mean, width = result.effective_rate_mbps, result.effective_rate_ci95_mbps
            print(f"{scheme:6} M = {size}: {mean:.2f} ± {width:.2f} Mbit/s")
    print(irsemu.report(options.out))


if __name__ == "__main__":
    main()
