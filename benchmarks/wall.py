"""MDPIC at M = 8 on a wall clock of 5 ms blocks, against an echo at the same pace.

Usage: wall.py [RUNS [BLOCKS]]. A run of 10,000 blocks and its baseline take 100 s.
"""

import statistics
import sys

from echo import echo_ms, paced_lateness_ms

import irsemu

# What 9 reconfigurations and a frame of 91 bits leave of a block. The echo must fit in it too.
SLACK_MS = 5 - 0.9 - 0.091

if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    runs, blocks = given + [3, 10_000][len(given) :]
    for _ in range(runs):
        bare_ms, paced_ms = echo_ms(), paced_lateness_ms(blocks, 5)
        result = irsemu.run(scheme="mdpic", size=8, clock="wall", episodes=1, blocks=blocks)
        late_ms, middle_ms = result.timing["lateness_us"]["p50"] / 1000, statistics.median(paced_ms)
        print(
            f"missed {result.missed_blocks} of {blocks} blocks, and the paced echo "
            f"{sum(ms >= SLACK_MS for ms in paced_ms)}. Median lateness {late_ms:.2f} ms: "
            f"{late_ms / bare_ms:.2f}× the echo's {bare_ms:.2f}, and "
            f"{late_ms / middle_ms:.2f}× the paced echo's {middle_ms:.2f}\n"
            f"  blocks with the mirror off the board: {result.drifted_blocks}; {result.timing}"
        )
