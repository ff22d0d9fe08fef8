"""Episodes of a decision process, side by side, as one environment or as a vector of them."""

from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space

from bs_node.schemes.base import Observation, Scheme
from bs_node.station import BaseStation, codebook_setup
from channel_node.core import ChannelCore
from irs_link import limits
from irs_link.arrays import Array, Floats
from irs_link.errors import InputError
from irs_link.model import shown
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard
from irsemu.runs.model_notes import model_notes
from irsemu.runs.notes import Announcer

Infos = dict[str, Array]
# h_eff is unbounded, but Gymnasium's checker objects to an infinite bound.
UNBOUNDED = 1e30


class Process(ABC):
    """What an agent sees and does. An action is `action_count` numbers from −1 to 1."""

    scheme: Scheme
    observation_space: gymnasium.spaces.Box
    action_count: int

    @abstractmethod
    def observe(self, seen: Observation) -> Array:
        """Return f32 [lanes, observation]."""

    @abstractmethod
    def act(self, station: BaseStation, actions: Array) -> tuple[Floats, Infos]:
        """Send the frames for `actions` [lanes, n], and return the rewards and infos, [lanes]."""


class _Episodes:
    """`count` episodes. If the channel grants fewer lanes, they run in several sessions."""

    def __init__(self, process: Process, count: int, blocks: int, render_mode: object) -> None:
        if render_mode is not None:
            # Stable-Baselines3 asks for "rgb_array" first, and does without on a TypeError.
            raise TypeError(f"render_mode must be None, not {render_mode!r}: nothing is drawn")
        if not isinstance(count, int | np.integer) or not 1 <= count <= limits.MAX_LANES:
            raise InputError(f"num_envs should be from 1 to {limits.MAX_LANES}, not {shown(count)}")
        if not blocks >= 1:
            raise InputError(f"blocks should be at least 1, not {shown(blocks)}")
        self._process, self._count, self._blocks = process, int(count), blocks
        codebook_setup(process.scheme, 0)
        Announcer()(model_notes(process.scheme.scenario, 0, range(100), blocks))
        self.action_space = gymnasium.spaces.Box(-1, 1, (process.action_count,), np.float32)
        self._sessions: list[tuple[BaseStation, slice]] = []

    def start(self, rng: np.random.Generator, seed: int | None, episode: int | None) -> Array:
        if seed is not None or not self._sessions:
            self._open(int(rng.integers(1 << 32)) if seed is None else seed % (1 << 32))
        first = self._next_episode if episode is None else episode
        self._next_episode += self._count
        for station, lanes in self._sessions:
            station.start(first + lanes.start, lanes.stop - lanes.start)
        return self.observations()

    def _open(self, seed: int) -> None:
        self._sessions, self._next_episode, first = [], limits.FIRST_TRAINING_EPISODE, 0
        while first < self._count:
            # A scheme keeps nothing here, so the sessions can share it.
            core = ChannelCore(BoardCore(SoftwareBoard()))
            station = BaseStation(core, self._process.scheme, seed, self._count - first)
            self._sessions.append((station, slice(first, first := first + station.ready.lanes)))

    def observations(self) -> Array:
        return np.concatenate([self._process.observe(s.seen) for s, _ in self._sessions])

    @property
    def are_over(self) -> bool:
        return bool(self._sessions) and self._sessions[0][0].seen.block >= self._blocks

    def step(self, actions: Array) -> tuple[Floats, Infos]:
        if not self._sessions:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        count = self._process.action_count
        if actions.shape != (self._count, count) or not np.isfinite(actions).all():
            raise InputError(f"an action must be {count} finite numbers")
        actions = actions.clip(-1, 1)
        parts = [self._process.act(station, actions[lanes]) for station, lanes in self._sessions]
        if len(parts) == 1:
            return parts[0]
        rewards, infos = zip(*parts, strict=True)
        joined = {key: np.concatenate([info[key] for info in infos]) for key in infos[0]}
        return np.concatenate(rewards), joined


class SingleEnv(gymnasium.Env[Array, Array]):
    """One episode at a time."""

    def __init__(self, process: Process, blocks: int, render_mode: object) -> None:
        self._episodes = _Episodes(process, 1, blocks, render_mode)
        self.observation_space = process.observation_space
        self.action_space = self._episodes.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.start(self.np_random, seed, (options or {}).get("episode"))[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        rewards, infos = episodes.step(np.asarray(action, np.float32)[None])
        info = {key: values.item() for key, values in infos.items()}
        return episodes.observations()[0], rewards.item(), False, episodes.are_over, info


class VectorEnv(gymnasium.vector.VectorEnv[Array, Array, Array]):
    """All episodes end together, and the step after that begins the next ones."""

    def __init__(self, process: Process, num_envs: int, blocks: int, render_mode: object) -> None:
        self._episodes, self.num_envs = _Episodes(process, num_envs, blocks, render_mode), num_envs
        self.single_observation_space = process.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        # Gymnasium 1.0 has this mode alone, and no name for it.
        modes = getattr(gymnasium.vector, "AutoresetMode", None)
        self.metadata = {"autoreset_mode": modes.NEXT_STEP} if modes else {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.start(self.np_random, seed, (options or {}).get("episode")), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes, never = self._episodes, np.zeros(self.num_envs, bool)
        if episodes.are_over:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        rewards, infos = episodes.step(np.asarray(actions, np.float32))
        # Gymnasium marks which environments have each key.
        infos |= {f"_{key}": ~never for key in infos}
        return episodes.observations(), rewards, never, never | episodes.are_over, infos
