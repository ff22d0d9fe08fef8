"""MDPIC at M = 8 on a wall clock of 5 ms blocks, against an echo at the same pace.

Usage: wall.py [RUNS [BLOCKS]]. A run of 10,000 blocks and its baseline take 100 s.
"""

import statistics
import sys

from echo import paced_lateness_ms

import irsemu

# What 9 reconfigurations and a frame of 91 bits leave of a block. The echo must fit in it too.
SLACK_MS = 5 - 0.9 - 0.091

if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    runs, blocks = given + [3, 10_000][len(given) :]
    missed, echo_missed, late_ms, echo_late_ms = 0, 0, [], []
    for _ in range(runs):
        paced_ms = paced_lateness_ms(blocks, 5)
        result = irsemu.run(scheme="mdpic", size=8, clock="wall", episodes=1, blocks=blocks)
        missed += result.missed_blocks
        echo_missed += sum(ms >= SLACK_MS for ms in paced_ms)
        late_ms.append(result.timing["lateness_us"]["p50"] / 1000)
        echo_late_ms.append(statistics.median(paced_ms))
        print(f"blocks with the mirror off the board: {result.drifted_blocks}; {result.timing}")
    ours_ms, theirs_ms = statistics.median(late_ms), statistics.median(echo_late_ms)
    print(
        f"missed {missed} of {runs * blocks} blocks, and the paced echo {echo_missed}. Median "
        f"lateness {ours_ms:.2f} ms, {ours_ms / theirs_ms:.2f}× the paced echo's {theirs_ms:.2f}"
    )
