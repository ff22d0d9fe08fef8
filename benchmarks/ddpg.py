"""The whole training loop for each agent update, against Stable-Baselines3's DDPG.

Both have the paper's sizes and the same threads. The baseline's environment costs nothing,
while irsemu's loop includes the emulator.
"""

import tempfile
import time

import gymnasium
import numpy as np
import torch
from common import medians
from stable_baselines3 import DDPG

import irsemu
from irsemu.training.dpic import usable_cores


class Noise(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-9, 9, (20,))
    action_space = gymnasium.spaces.Box(-1, 1, (10,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(20, np.float32), {}

    def step(self, action):
        state = self.np_random.standard_normal(20, np.float32)
        return state, float(state[0]), False, False, {}


def baseline_ms(steps: int = 600) -> float:
    torch.set_num_threads(usable_cores())
    model = DDPG(
        "MlpPolicy",
        Noise(),
        buffer_size=500_000,
        batch_size=32,
        learning_starts=32,
        policy_kwargs={"net_arch": [400, 300]},
        device="cpu",
    ).learn(64)
    began = time.perf_counter()
    model.learn(steps, reset_num_timesteps=False)
    return 1000 * (time.perf_counter() - began) / steps


def ours_ms(transport: str) -> float:
    """Time an episode in the middle of a training, by its progress reports."""
    marks: list[float] = []
    with tempfile.TemporaryDirectory() as out:
        irsemu.train(
            out=out,
            recipe="paper",
            episodes=3,
            blocks=200,
            transport=transport,
            progress=lambda *_: marks.append(time.perf_counter()),
        )
    return 1000 * (marks[1] - marks[0]) / (200 * 8)


if __name__ == "__main__":
    ms = medians(
        {
            "Stable-Baselines3": baseline_ms,
            "irsemu, in process": lambda: ours_ms("inproc"),
            "irsemu, three processes": lambda: ours_ms("grpc"),
        },
    )
    for name, value in ms.items():
        print(f"{name}: {value:.2f} ms an update, {ms['Stable-Baselines3'] / value:.2f}× the speed")
