"""Time and peak memory at ten times the episodes, blocks and meta-atoms, against the default."""

import json

from common import watched

SIZES = {
    "default": [],
    "10× episodes": ["--episodes", 5000],
    "10× blocks": ["--blocks", 300],
    "10× meta-atoms": ["--set", "irs.columns=500"],
    "M = 16, 4,096 lanes asked for": ["-M", 16, "--episodes", 4096, "--lanes", 4096],
}

if __name__ == "__main__":
    base_s = None
    for name, words in SIZES.items():
        printed, memory_mb = watched("run", *words)
        wall_s = json.loads(printed)["wall_s"]
        base_s = base_s or wall_s
        peaks = ", ".join(f"{node} {max(samples):.0f}" for node, samples in memory_mb.items())
        print(f"{name}: {wall_s:.2f} s, {wall_s / base_s:.1f}× the default; peak MB: {peaks}")
