"""Time and peak memory at ten times the episodes, blocks and meta-atoms."""

import json

from common import watched

DEFAULT = {
    "default": [],
    "10× episodes": ["--episodes", 5000],
    "10× blocks": ["--blocks", 300],
    "10× meta-atoms": ["--set", "irs.columns=500"],
    "M = 16, 4,096 lanes asked for": ["-M", 16, "--episodes", 4096, "--lanes", 4096],
}
TENFOLD = ["--set", "irs.columns=64", "--set", "irs.rows=40", "--set", "irs.groups=2560"]


def one_bit(scheme: str) -> dict[str, list[object]]:
    words = ["one-bit", "--scheme", scheme, "--episodes", 56]
    return {f"one-bit, {scheme}": words, "10× its atoms, each alone": words + TENFOLD}


if __name__ == "__main__":
    for sizes in (DEFAULT, *map(one_bit, ("ra", "greedy", "genie"))):
        base_s = None
        for name, words in sizes.items():
            printed, memory_mb = watched("run", *words)
            wall_s = json.loads(printed)["wall_s"]
            base_s = base_s or wall_s
            peaks = ", ".join(f"{node} {max(mb):.0f}" for node, mb in memory_mb.items() if mb)
            print(f"{name}: {wall_s:.2f} s, {wall_s / base_s:.1f}×; peak MB: {peaks}")
