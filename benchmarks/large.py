"""Large surfaces: how the tracker's cost grows, and a whole comparison."""

import json
import tempfile
import time
from pathlib import Path

from common import ROOT, command, watched

SIDES = (16, 32, 64)


def peak_mb(memory_mb: dict[str, list[float]]) -> float:
    return sum(max(node, default=0) for node in memory_mb.values())


def growth(folder: str) -> None:
    first = None
    for side in SIDES:
        keys = {"irs.columns": side, "irs.rows": side, "irs.groups": side**2, "codebook.size": 4}
        words = ["large", "--scheme", "track-write", *(f"--set={k}={v}" for k, v in keys.items())]
        policy, began = Path(folder, f"fit-{side}"), time.perf_counter()
        command(ROOT, "train", *words, "--episodes", 400, "--out", policy)
        fit_s = time.perf_counter() - began
        printed, memory_mb = watched(
            "run", *words, "--policy", policy, "--episodes", 20, "--no-report"
        )
        run_s = json.loads(printed)["wall_s"]
        first = first or (fit_s, run_s)
        print(
            f"{side**2} groups: fit {fit_s:.0f} s, {fit_s / first[0]:.1f}×; run {run_s:.1f} s, "
            f"{run_s / first[1]:.1f}×; the BS's peak {max(memory_mb['bs']):.0f} MB"
        )


def comparison() -> None:
    began = time.perf_counter()
    printed, memory_mb = watched("compare", "large", "--episodes", 20)
    print(
        f"compare large: {len(json.loads(printed)['runs'])} runs, a fit and the report in "
        f"{time.perf_counter() - began:.0f} s; the peaks add up to {peak_mb(memory_mb):.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        growth(scratch)
    comparison()
