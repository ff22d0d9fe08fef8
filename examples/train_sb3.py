"""Train Stable-Baselines3 on the paper's MDP, and run its agent as a scheme.

    pip install gymnasium stable-baselines3
    python examples/train_sb3.py [STEPS]

Training never meets the episodes that the schemes are then run on.
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

import irsemu
from irsemu.gym import AgentScheme

SIZES = (1, 2, 4)


def rates_mbps(scheme: object, size: int, **options: object) -> np.ndarray:
    """Return each episode's effective rate. One seed, so that any two are paired."""
    result = irsemu.run(scheme=scheme, size=size, options=options, transport="inproc")
    return result.episode_effective_rate_mbps


def shown(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {1.96 * values.std(ddof=1) / len(values) ** 0.5:.1f}"


if __name__ == "__main__":
    env = gymnasium.make("irsemu/Dpic-v0", blocks=50)
    model = PPO("MlpPolicy", env, gamma=0.9, n_steps=1024, seed=1000, device="cpu")
    before = {size: rates_mbps(AgentScheme, size, agent=model) for size in SIZES}
    model.learn(int(sys.argv[1]) if sys.argv[1:] else 100_000)
    print(f"Effective rates in Mbit/s. A metal plate has {shown(rates_mbps('plate', 1))}.")
    for size in SIZES:
        after, ra = rates_mbps(AgentScheme, size, agent=model), rates_mbps("ra", size)
        print(
            f"M = {size}: {shown(before[size])} before, {shown(after)} after, "
            f"a gain of {shown(after - before[size])}; over RA, {shown(after - ra)}"
        )
