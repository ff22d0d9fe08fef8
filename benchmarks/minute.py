"""The recipe `minute`: what each departure from the paper gains, and its time against `quick`'s.

python benchmarks/minute.py [gains] [speed]
"""

import sys
import tempfile

import numpy as np

import irsemu
from bs_node.training.recipe import RECIPES
from irsemu.results.stats import estimate

SEEDS, SIZE = (1000, 1001, 1002), 3
HERE = {"transport": "inproc"}


def trained(scenario: str, folder: str, seed: int, **changes: object) -> str:
    recipe = RECIPES["minute"]
    RECIPES["minute"] = recipe.model_copy(update=changes)
    irsemu.train(scenario, recipe="minute", seed=seed, out=folder, **HERE)
    RECIPES["minute"] = recipe
    return folder


def tell(name: str, scenario: str, policies: list[str | None]) -> None:
    """Print each training's effective rate, from random codewords and from the fitted ones."""
    for options in ({}, {"start": "fitted"}):
        settings = {"scheme": "mdpic", "size": SIZE, "options": options, **HERE}
        runs = [irsemu.run(scenario, policy=policy, **settings) for policy in policies]
        rates = np.array([run.effective_rate_mbps for run in runs])
        print(f"  {name} {options}: {estimate(rates)}, of {rates.round(2)}", flush=True)


def gains() -> None:
    for scenario in ("paper", "off-specular"):
        controls = irsemu.compare(scenario, schemes=["static", "ra", "plate"], sizes=[SIZE], **HERE)
        print(scenario, {r.scheme: round(r.effective_rate_mbps, 2) for r in controls.results})
        tell("shipped", scenario, [None])
        for name, changes in (("minute", {}), ("with the phase left in", {"without_phase": False})):
            with tempfile.TemporaryDirectory() as out:
                tell(name, scenario, [trained(scenario, f"{out}/{s}", s, **changes) for s in SEEDS])


def speed() -> None:
    """`quick`'s rounds are all alike, so a fifteenth of them stands for the whole."""
    with tempfile.TemporaryDirectory() as out:
        minute_s = irsemu.train(recipe="minute", out=f"{out}/minute").wall_s
        episodes = RECIPES["quick"].episodes // 15
        quick_s = 15 * irsemu.train(recipe="quick", episodes=episodes, out=f"{out}/quick").wall_s
    print(f"minute: {minute_s:.0f} s, which is {minute_s / quick_s:.3f} of quick's {quick_s:.0f} s")


if __name__ == "__main__":
    for part in (gains, speed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
