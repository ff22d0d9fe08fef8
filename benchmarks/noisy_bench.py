"""How near each scheme's best pattern comes to the best one, in ten rooms of the mock bench."""

import logging
import runpy
from pathlib import Path

import numpy as np

import irsemu
from irsemu.results.stats import estimate

Bench = runpy.run_path(str(Path(__file__).parents[1] / "examples/mock_bench.py"))["Bench"]
# Each scheme, its blocks and its --average.
RUNS = (("rvq", 200, 1), ("greedy", 200, 1), ("greedy", 40, 5), ("csm", 200, 1), ("estimate", 1, 1))


def shortfall_db(seed: int, scheme: str, blocks: int, average: int) -> float:
    """Run with the mock's noise and drift, but without its sockets and its waiting."""
    room = Bench(seed)

    class Surface(irsemu.Driver):
        max_groups, states, reconfig_us = 256, 2, 1

        def apply(self, words: list[int]) -> None:
            room.states = np.array(words)

    class Vna(irsemu.Instrument):
        def gain(self) -> complex:
            room.analyser.sweep()
            return complex(room.analyser.coming[0])

    options = {"scheme": scheme, "blocks": blocks, "average": average}
    measured = irsemu.run("one-bit", irs=Surface, instrument=Vna, **options).instrument
    return 20 * np.log10(room.best() / abs(room.s21(np.array(measured["best_pattern"]))))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for run in RUNS:
        shortfalls = np.array([shortfall_db(seed, *run) for seed in range(10)])
        print(*run, f"{estimate(shortfalls):.2f} dB, and {shortfalls.max():.2f} at worst")
