"""The Gymnasium environments' steps a second, single and as vectors."""

import time
from functools import partial

import gymnasium
import numpy as np
from common import medians
from threadpoolctl import threadpool_limits

import irsemu.gym  # noqa: F401

LANES, STEPS = (64, 256, 1024), 90


def steps_per_s(name: str, scenario: str, lanes: int | None) -> float:
    """Beginning new episodes takes time, and counts as no step."""
    if lanes is None:
        env = gymnasium.make(name, scenario=scenario)
    else:
        env = gymnasium.make_vec(name, lanes, scenario=scenario)
    steps = STEPS if lanes else 10 * STEPS
    actions = np.random.default_rng(0).uniform(-1, 1, (steps, *env.action_space.shape))
    env.reset(seed=0)
    began = time.perf_counter()
    for action in actions.astype(np.float32):
        if np.any(env.step(action)[3]):
            env.reset()
    return steps * (lanes or 1) / (time.perf_counter() - began)


if __name__ == "__main__":
    threadpool_limits(1)
    for name, scenario in (("Dpic", "paper"), ("Write", "paper"), ("Write", "three-users")):
        measure = partial(steps_per_s, f"irsemu/{name}-v0", scenario)
        one, *many = medians({str(n): partial(measure, n) for n in (None, *LANES)}).values()
        ratios = ", ".join(f"{rate / one:.1f}" for rate in many)
        print(f"{name} in {scenario}: {one:.0f} steps/s, and at {LANES} lanes {ratios} times that")
