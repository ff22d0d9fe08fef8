"""Several users and the rician model: their cost at ten times the size, and whole comparisons."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from common import ROOT, command, watched

import irsemu

EPISODES = 40
SCHEMES = ("ra", "estimate", "genie")
_PLACES_M = np.random.default_rng(0).uniform((193, 22), (207, 35), (40, 2)).round(2).tolist()
# The groups stay, so the frames and each scheme's own work do too.
CASES = {
    "three-users": {"atoms": {"irs.columns": 500}, "users": {"ue.count": 30}},
    "downlink": {
        "atoms": {"irs.rows": 10},
        "users": {"ue.positions_m": _PLACES_M, "ue.weights": [1] * 40},
    },
    "near-field": {"atoms": {"irs.rows": 40}, "users": {"ue.count": 10}},
}
# Here the groups grow with the atoms. `estimate`'s patterns would then not fit a block.
MORE_GROUPS = {
    "downlink": {"irs.columns": 1000, "irs.groups": 1000},
    "near-field": {"irs.columns": 480, "irs.groups": 480},
}


def cost(name: str, scheme: str, keys: dict[str, object]) -> tuple[float, float]:
    """Return a run's seconds, and the sum of its nodes' peaks in MB."""
    flags = [f"--set={key}={value}" for key, value in keys.items()]
    words = ("run", name, "--scheme", scheme, "--episodes", EPISODES, "--no-report", *flags)
    printed, memory_mb = watched(*words)
    return json.loads(printed)["wall_s"], sum(max(mb, default=0) for mb in memory_mb.values())


def algebra_s(name: str, keys: dict[str, object]) -> float:
    """Return the time of the receiver or precoder alone, for a run's worth of channels."""
    scenario = irsemu.load_scenario(name, keys)
    shape = (30 * EPISODES, *scenario.h_eff_shape, 2)
    h_eff = 1e-5 * np.random.default_rng(0).normal(size=shape).view(complex)[..., 0]
    times_s = []
    for _ in range(3):
        began = time.perf_counter()
        for batch in np.split(h_eff, 10):
            scenario.objective.rate_bps(batch)
        times_s.append(time.perf_counter() - began)
    return min(times_s)


def growth(name: str) -> None:
    for scheme in SCHEMES:
        cases = dict(CASES[name])
        if name in MORE_GROUPS and scheme != "estimate":
            cases["groups"] = MORE_GROUPS[name]
        base_s, base_mb = cost(name, scheme, {})
        told = [f"{name}, {scheme}: {base_s:.2f} s, {base_mb:.0f} MB"]
        for what, keys in cases.items():
            time_s, memory_mb = cost(name, scheme, keys)
            told.append(f"10× {what}: {time_s / base_s:.1f}×, {memory_mb / base_mb:.1f}×")
        print("; ".join(told), flush=True)
    ratio = algebra_s(name, CASES[name]["users"]) / algebra_s(name, {})
    print(f"{name}, the rate alone with 10× users: {ratio:.0f}×", flush=True)


def comparison(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command(ROOT, "compare", name, "--out", Path(folder, "out"))
        print(f"compare {name}: {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    for built_in in CASES:
        growth(built_in)
    for built_in in CASES:
        comparison(built_in)
