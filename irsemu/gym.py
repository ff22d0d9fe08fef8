"""The paper's Markov decision process as a Gymnasium environment, on the real node cores.

Importing this module registers it as "irsemu/Dpic-v0".
"""

from typing import Any

import numpy as np

from bs_node.schemes.base import Observation, Scheme
from bs_node.schemes.dpic import Quantiser, clipped_entries, state
from bs_node.station import BaseStation, codebook_setup
from channel_node.core import ChannelCore
from irs_link import limits
from irs_link.arrays import Array, Ints
from irs_link.errors import InputError, RunError, missing_extra
from irs_link.model import shown
from irs_link.protocol.frames import Command
from irs_link.scenario.settings import Scenario
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.runs.model_notes import model_notes
from irsemu.runs.notes import Announcer

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(str(missing_extra(error, "gym")), name=error.name) from None

__all__ = ["AgentScheme", "DpicEnv"]


class DpicEnv(gymnasium.Env[Array, Array]):
    """One agent steers one codeword (M = 1), a block a step, through real frames.

    The observation is Re and Im of the scaled h_eff, then the capacitances in pF. The action,
    in units of δ, is sent as the nearest direction. The reward is the next block's R/W minus the
    entries that were clipped. An episode is truncated after `blocks` steps and never terminates.
    Under holding a step lasts from one sounding to the next, and its rates are means over that.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario. None is the paper's.
        blocks: The steps of an episode.
        render_mode: It must be None, since nothing is drawn.

    Examples:
        >>> env = irsemu.gym.DpicEnv(blocks=10)
        >>> env.reset(seed=0)[0].shape
        (20,)
    """

    def __init__(
        self, scenario: ScenarioSource = None, blocks: int = 500, render_mode: str | None = None
    ) -> None:
        if render_mode is not None:
            # Stable-Baselines3 asks for "rgb_array" first, and does without on a TypeError.
            raise TypeError(f"render_mode must be None, not {render_mode!r}: nothing is drawn")
        self._scenario = resolved = load_scenario(scenario, {"codebook.size": 1})
        resolved.need_one_stream("irsemu/Dpic-v0")
        self._scheme, self._blocks = Scheme(resolved), blocks
        codebook_setup(self._scheme, 0)
        Announcer()(model_notes(resolved, 0, range(100), blocks))
        self._quantiser = Quantiser(self._scheme)
        self._station: BaseStation | None = None
        irs, parts = resolved.irs, 2 * resolved.bs.antennas
        # h_eff is unbounded, but Gymnasium's checker objects to an infinite bound.
        low = np.array([-1e30] * parts + [irs.c_min_pf] * irs.groups, np.float32)
        high = np.array([1e30] * parts + [irs.c_max_pf] * irs.groups, np.float32)
        self.observation_space = gymnasium.spaces.Box(low, high)
        self.action_space = gymnasium.spaces.Box(-1, 1, (irs.groups,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin the next training episode.

        Args:
            seed: Starts over from the first training episode of this seed.
            options: With `{"episode": n}`, episode n of a run is taken instead.

        Returns:
            The observation, [2·antennas + G], and an empty dict.
        """
        super().reset(seed=seed)
        if seed is not None or self._station is None:
            seed = int(self.np_random.integers(1 << 32)) if seed is None else seed % (1 << 32)
            self._station = BaseStation(
                ChannelCore(BoardCore(SoftwareBoard())), self._scheme, seed, 1
            )
            self._episode = limits.FIRST_TRAINING_EPISODE - 1
        self._episode += 1
        self._station.start((options or {}).get("episode", self._episode), 1)
        return state(self._station.seen, self._scenario)[0, 0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Send one frame, and go on to the next block.

        Args:
            action: Each group's step, from −1 to 1 in units of δ, [G].

        Returns:
            The observation, the reward, False, whether the episode is over, and a dict of
                `rate_mbps`, `effective_rate_mbps`, `direction` and `clipped`.
        """
        station, action = self._station, np.asarray(action, np.float32)
        if station is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        if action.shape != self.action_space.shape or not np.isfinite(action).all():
            raise InputError(f"an action must be {self._scenario.irs.groups} finite numbers")
        direction = self._quantiser.nearest(np.clip(action, -1, 1)[None, None])
        clipped = clipped_entries(station.seen.codes, self._scheme.directions[direction]).item()
        record = station.send_and_hold(Command(np.zeros(1, np.int64), direction))
        reward = station.seen.rate_bps.item() / (self._scenario.radio.bandwidth_mhz * 1e6) - clipped
        info = {
            "rate_mbps": record.rate_bps.item() / 1e6,
            "effective_rate_mbps": record.effective_rate_bps.item() / 1e6,
            "direction": direction.item(),
            "clipped": clipped,
        }
        truncated = station.seen.block >= self._blocks
        return state(station.seen, self._scenario)[0, 0], reward, False, truncated, info


class AgentScheme(Scheme):
    """Runs an agent that was trained on `DpicEnv` as a scheme, at any M.

    The agent steers each codeword on its own, as in the paper's SDPIC, and the strongest carries
    the data.

    Args:
        scenario: The link's settings.
        agent: A model with Stable-Baselines3's `predict`, or a function from observations
            [n, 2·antennas + G] to actions [n, G].

    Examples:
        >>> options = {"agent": lambda observations: np.zeros((len(observations), 10))}
        >>> scheme = irsemu.gym.AgentScheme
        >>> irsemu.run(scheme=scheme, options=options, episodes=5, transport="inproc").rule
        'direction'
    """

    def __init__(self, scenario: Scenario, agent: Any) -> None:
        super().__init__(scenario)
        scenario.need_one_stream("AgentScheme")
        if not (hasattr(agent, "predict") or callable(agent)):
            raise InputError(f"an agent is a function or has predict(), unlike {shown(agent)}")
        self._agent, self._quantiser = agent, Quantiser(self)

    def steer(self, seen: Observation) -> Ints:
        """Ask the agent for each codeword's step.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            The nearest directions' indices, [lanes, M].
        """
        states = state(seen, self.scenario)
        agent, rows = self._agent, states.reshape(-1, states.shape[-1])
        has_method = hasattr(agent, "predict")
        actions = np.asarray(
            agent.predict(rows, deterministic=True)[0] if has_method else agent(rows)
        )
        if actions.shape != (len(rows), self.scenario.irs.groups) or not np.isfinite(actions).all():
            raise RunError(
                f"the agent returned {list(actions.shape)} for {len(rows)} observations; it must "
                f"return {self.scenario.irs.groups} finite numbers for each"
            )
        return self._quantiser.nearest(actions.clip(-1, 1).reshape(seen.codes.shape))


gymnasium.register("irsemu/Dpic-v0", "irsemu.gym:DpicEnv")
