"""The paper's Markov decision process."""

from typing import Any

import gymnasium
import numpy as np

from bs_node.schemes.base import Observation, Scheme
from bs_node.schemes.dpic import Quantiser, clipped_entries, state
from bs_node.station import BaseStation
from irs_link.arrays import Array, Floats, Ints
from irs_link.protocol.frames import Command
from irs_link.scenario.settings import Scenario
from irsemu.gym.agent import Agent
from irsemu.gym.lanes import UNBOUNDED, Infos, Process, SingleEnv, VectorEnv
from irsemu.inputs.scenario import ScenarioSource, load_scenario


class _Steering(Process):
    def __init__(self, source: ScenarioSource) -> None:
        self._scenario = scenario = load_scenario(source, {"codebook.size": 1})
        scenario.need_one_stream("irsemu/Dpic-v0")
        self.scheme, self.action_count = Scheme(scenario), scenario.irs.groups
        self._quantiser, self._steps = Quantiser(self.scheme), self.scheme.directions
        irs, parts = scenario.irs, 2 * scenario.bs.antennas
        low = np.array([-UNBOUNDED] * parts + [irs.c_min_pf] * irs.groups, np.float32)
        high = np.array([UNBOUNDED] * parts + [irs.c_max_pf] * irs.groups, np.float32)
        self.observation_space = gymnasium.spaces.Box(low, high)

    def observe(self, seen: Observation) -> Array:
        return state(seen, self._scenario)[:, 0]

    def act(self, station: BaseStation, actions: Array) -> tuple[Floats, Infos]:
        directions = self._quantiser.nearest(actions[:, None])
        clipped = clipped_entries(station.seen.codes, self._steps[directions])[:, 0]
        record = station.send_and_hold(Command(np.zeros(len(actions), np.int64), directions))
        bits = station.seen.rate_bps[:, 0] / (self._scenario.radio.bandwidth_mhz * 1e6)
        return bits - clipped, {
            "rate_mbps": record.rate_bps / 1e6,
            "effective_rate_mbps": record.effective_rate_bps / 1e6,
            "direction": directions[:, 0],
            "clipped": clipped,
        }


class DpicEnv(SingleEnv):
    """One agent steers one codeword (M = 1), a block a step, through real frames.

    The observation is Re and Im of the scaled h_eff, then the capacitances in pF. The action,
    in units of δ, is sent as the nearest direction. The reward is the next block's R/W minus the
    entries that were clipped. An episode is truncated after `blocks` steps and never terminates.
    Under holding a step lasts from one sounding to the next, and its rates are means over that.
    `info` has `rate_mbps`, `effective_rate_mbps`, `direction` and `clipped`.

    `reset()` begins the next training episode, and with a `seed` the first of that seed. With
    `options={"episode": n}` it takes episode n of a run instead.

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
        super().__init__(_Steering(scenario), blocks, render_mode)


class DpicVectorEnv(VectorEnv):
    """`DpicEnv` for many episodes side by side, as `gymnasium.make_vec` gives it.

    Args:
        num_envs: The episodes.
        scenario: As for `DpicEnv`.
        blocks: The steps of an episode.
        render_mode: It must be None.

    Examples:
        >>> irsemu.gym.DpicVectorEnv(8).reset(seed=0)[0].shape
        (8, 20)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        blocks: int = 500,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(_Steering(scenario), num_envs, blocks, render_mode)


class AgentScheme(Scheme):
    """Runs an agent that was trained on `DpicEnv` as a scheme, at any M.

    The agent steers each codeword on its own, as in the paper's SDPIC, and the strongest carries
    the data.

    Args:
        scenario: The link's settings.
        agent: A model with Stable-Baselines3's `predict`, or a torch module or function from
            observations [n, 2·antennas + G] to actions [n, G].

    Examples:
        >>> options = {"agent": lambda observations: np.zeros((len(observations), 10))}
        >>> scheme = irsemu.gym.AgentScheme
        >>> irsemu.run(scheme=scheme, options=options, episodes=5, transport="inproc").rule
        'direction'
    """

    def __init__(self, scenario: Scenario, agent: Any) -> None:
        super().__init__(scenario)
        scenario.need_one_stream("AgentScheme")
        self._agent, self._quantiser = Agent(agent), Quantiser(self)

    def steer(self, seen: Observation) -> Ints:
        """Ask the agent for each codeword's step.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            The nearest directions' indices, [lanes, M].
        """
        states = state(seen, self.scenario)
        actions = self._agent.actions(states.reshape(-1, states.shape[-1]), seen.codes.shape[-1])
        return self._quantiser.nearest(actions.reshape(seen.codes.shape))
