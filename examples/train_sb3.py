"""Train Stable-Baselines3 on the paper's MDP: python examples/train_sb3.py [STEPS]

It needs: pip install gymnasium stable-baselines3
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

import irsemu.gym  # noqa: F401 (registers the environment)


def effective_rates_mbps(model: PPO, episodes: int) -> np.ndarray:
    """Run the episodes of `irsemu run -M 1 --seed 0`, which training never meets."""
    env, means = gymnasium.make("irsemu/Dpic-v0", blocks=30), []
    for episode in range(episodes):
        observation, _ = env.reset(seed=0, options={"episode": episode})
        rates, truncated = [], False
        while not truncated:
            action, _ = model.predict(observation, deterministic=True)
            observation, _, _, truncated, info = env.step(action)
            rates.append(info["effective_rate_mbps"])
        means.append(np.mean(rates))
    return np.array(means)


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 100_000
    episodes = min(200, max(5, steps // 500))
    training = gymnasium.make("irsemu/Dpic-v0", blocks=50)
    model = PPO("MlpPolicy", training, gamma=0.9, n_steps=1024, seed=1000, device="cpu")
    before = effective_rates_mbps(model, episodes)
    after = effective_rates_mbps(model.learn(steps), episodes)
    half_width = 1.96 * np.std(after - before, ddof=1) / episodes**0.5
    print(f"effective rate at M = 1: {before.mean():.1f} Mbit/s before, {after.mean():.1f} after")
    print(f"paired gain: {np.mean(after - before):+.1f} ± {half_width:.1f}")
