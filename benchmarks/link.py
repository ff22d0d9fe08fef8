"""A block in three processes: one lane against a bare echo, and many."""

import json
import tempfile
from collections.abc import Callable

from common import ROOT, block_ms, command, medians
from echo import echo_ms


def one_lane(scheme: str, size: int) -> Callable[[], float]:
    return lambda: block_ms(scheme=scheme, size=size, lanes=1, episodes=66)


def blocks_per_s() -> float:
    with tempfile.TemporaryDirectory() as out:
        words = "run", "--scheme", "ra", "-M", 4, "--episodes", 2000, "--json", "--out", out
        return 60_000 / json.loads(command(ROOT, *words))["wall_s"]


def main() -> None:
    ms = medians(
        {
            "echo": echo_ms,
            "RA, M = 8": one_lane("ra", 8),
            "MDPIC, M = 8": one_lane("mdpic", 8),
            "track, M = 3": one_lane("track", 3),
            "track-write, M = 2": one_lane("track-write", 2),
        }
    )
    for name, value in ms.items():
        print(f"one lane, {name}: {value:.3f} ms a block, {value / ms['echo']:.2f}× the echo")
    print(f"2,000 episodes, RA, M = 4: {medians({'': blocks_per_s})['']:.0f} blocks/s")


if __name__ == "__main__":
    main()
