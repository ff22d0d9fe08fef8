"""Put the paper's findings to the test: python examples/findings.py [POLICY] [--episodes N]

Every comparison is paired, over the same episodes. docs/findings.md quotes the output.
"""

import argparse
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

import irsemu


def interval(samples: np.ndarray) -> str:
    return f"{samples.mean():+.2f} ± {1.96 * samples.std(ddof=1) / len(samples) ** 0.5:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy", nargs="?")
    parser.add_argument("--episodes", type=int, default=2000)
    options = parser.parse_args()
    sizes, rate, effective = (1, 2, 3, 4, 8, 16), {}, {}
    for scheme in ("ra", "sdpic", "mdpic"):
        for size in sizes:
            with tempfile.TemporaryDirectory() as out:
                effective[scheme, size] = irsemu.run(
                    scheme=scheme,
                    size=size,
                    episodes=options.episodes,
                    policy=None if scheme == "ra" else options.policy,
                    transport="inproc",
                    out=out,
                ).episode_effective_rate_mbps
                rows = np.genfromtxt(Path(out, "blocks.csv"), delimiter=",", names=True)
            rate[scheme, size] = rows["rate_mbps"].reshape(options.episodes, -1)

    for (scheme, size), blocks in rate.items():
        if size in (2, 4, 8):
            late = blocks[:, 20:].mean(axis=1)
            print(
                f"{scheme}, M = {size}: rate in blocks 21-30 less block 1 "
                f"{interval(late - blocks[:, 0])}, less block 5 {interval(late - blocks[:, 4])}"
            )
    for scheme in ("ra", "sdpic", "mdpic"):
        gains = [(rate[scheme, b] - rate[scheme, a]).mean(axis=1) for a, b in pairwise(sizes)]
        print(f"{scheme}: rate gained at each next M:", *map(interval, gains), sep="  ")
    for size in sizes:
        ours = rate["mdpic", size].mean(axis=1), effective["mdpic", size]
        print(
            f"M = {size}, mdpic less:",
            *(
                f"{s} rate {interval(ours[0] - rate[s, size].mean(axis=1))}"
                for s in ("sdpic", "ra")
            ),
            *(f"{s} effective {interval(ours[1] - effective[s, size])}" for s in ("sdpic", "ra")),
            f"itself at M = 2, effective {interval(ours[1] - effective['mdpic', 2])}",
            sep="  ",
        )


if __name__ == "__main__":
    main()
