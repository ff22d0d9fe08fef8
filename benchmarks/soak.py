"""Memory along a million blocks in one session: python benchmarks/soak.py [LANES]

With one lane the session is a million round trips, and takes a quarter of an hour.
"""

import json
import statistics
import sys

from common import watched

if __name__ == "__main__":
    lanes = int(sys.argv[1]) if sys.argv[1:] else 1
    words = ("--scheme", "mdpic", "--lanes", lanes, "--episodes", 1000, "--blocks", 1000)
    printed, memory_mb = watched("run", *words, period_s=0.5)
    result = json.loads(printed)
    print(f"{result['blocks']} blocks in {result['lanes']} lanes, {result['wall_s']:.0f} s")
    for node, samples in memory_mb.items():
        tenth = len(samples) // 10
        early, late = (statistics.median(samples[at * tenth :][:tenth]) for at in (1, 8))
        print(f"{node}: {early:.1f} MB early, {late:.1f} MB late, ratio {late / early:.3f}")
