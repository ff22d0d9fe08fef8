"""Time and peak memory of a short run on a site's file, as its users grow tenfold."""

import tempfile
import time
from pathlib import Path

import numpy as np
from common import watched

from irs_link.scenario.site import SITE_COLUMNS

PATHS = 20


def write_site(path: Path, users: int) -> None:
    """Each user has 20 paths to the BS and 20 to the surface."""
    rng = np.random.default_rng(0)
    links = [("all", "irs-bs"), *((u, link) for u in range(users) for link in ("ue-bs", "ue-irs"))]
    with path.open("w") as file:
        print(*SITE_COLUMNS, sep=",", file=file)
        for link in links:
            low, high = [-1e-5, -1e-5, -170, -30, -170, -30], [1e-5, 1e-5, -10, 30, -10, 30]
            for row in rng.uniform(low, high, (PATHS, 6)).tolist():
                print(*link, *row, sep=",", file=file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for users in (1, 1000, 10_000):
            write_site(site := Path(folder, "site.csv"), users)
            began = time.perf_counter()
            _, memory_mb = watched("run", "--set", f"channel.site={site}", "--episodes", 10)
            peaks = ", ".join(f"{node} {max(samples):.0f}" for node, samples in memory_mb.items())
            print(f"{users} users: {time.perf_counter() - began:.1f} s; peak MB: {peaks}")
