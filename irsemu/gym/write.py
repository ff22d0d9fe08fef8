"""The write rule as a decision process: see a sounding, and write the configuration."""

from typing import Any

import gymnasium
import numpy as np

from bs_node.schemes.base import Observation
from bs_node.schemes.writer import Writer, random_patterns
from bs_node.station import BaseStation
from irs_link.arrays import Array, Codes, Floats, Ints
from irs_link.errors import InputError
from irs_link.limits import MAX_LEVEL_BITS
from irs_link.model import shown
from irs_link.protocol.frames import Command
from irs_link.scenario.settings import Scenario
from irsemu.gym.agent import Agent
from irsemu.gym.lanes import UNBOUNDED, Infos, Process, SingleEnv, VectorEnv
from irsemu.inputs.scenario import ScenarioSource, load_scenario


class _AgentsWriter(Writer):
    """Turns soundings into an agent's observations, and its actions into levels."""

    def __init__(self, scenario: Scenario, bits: int | None, probes: int) -> None:
        if bits is not None and bits not in range(1, MAX_LEVEL_BITS + 1):
            raise InputError(f"bits should be from 1 to {MAX_LEVEL_BITS}, not {shown(bits)}")
        if probes not in range(size := scenario.codebook.size):
            raise InputError(f"probes should be from 0 to M − 1 = {size - 1}, not {shown(probes)}")
        super().__init__(scenario, bits, probes)
        self._action_count = (1 + probes) * scenario.irs.groups
        count = scenario.bs.antennas * scenario.irs.groups
        self._amplitude = (scenario.radio.snr_per_gain / count) ** 0.5

    def initial_codes(self) -> Codes:
        return self.levels[
            random_patterns(self.scenario, self.distinct, 0, self.scenario.codebook.size)
        ]

    def _observations(self, seen: Observation) -> Array:
        h_eff = seen.h_eff.reshape(len(seen.codes), -1) * self._amplitude
        levels = self.level_of(seen.codes[:, : 1 + self.probes]).reshape(len(h_eff), -1)
        parts = h_eff.real, h_eff.imag, (2 * levels + 1) / self.distinct - 1
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _levels(self, actions: Array) -> Ints:
        levels = ((actions + 1) * (self.distinct / 2)).astype(np.int64)
        return np.minimum(levels, self.distinct - 1).reshape(len(actions), 1 + self.probes, -1)


class _Writing(Process):
    def __init__(self, source: ScenarioSource, bits: int | None, probes: int) -> None:
        scenario = load_scenario(source)
        self.scheme = self._writer = _AgentsWriter(scenario, bits, probes)
        self.action_count = self._writer._action_count
        parts = 2 * scenario.codebook.size * scenario.streams * scenario.bs.antennas
        high = np.array([UNBOUNDED] * parts + [1] * self.action_count, np.float32)
        self.observation_space = gymnasium.spaces.Box(-high, high)

    def observe(self, seen: Observation) -> Array:
        return self._writer._observations(seen)

    def act(self, station: BaseStation, actions: Array) -> tuple[Floats, Infos]:
        record = station.send_and_hold(Command.writing(self._writer._levels(actions)))
        effective_mbps = record.effective_rate_bps / 1e6
        infos = {"rate_mbps": record.rate_bps / 1e6, "effective_rate_mbps": effective_mbps.copy()}
        return effective_mbps, infos


class WriteEnv(SingleEnv):
    """An agent writes the data's configuration after each sounding, through real frames.

    Codeword 0 is the configuration of the last block, and the other M − 1 are random patterns that
    are the same in every episode, unless the agent writes them as `probes`. The observation is Re
    and then Im of h_eff·√(P/(σ²·antennas·G)), each [M, users, sub-bands, antennas], and then the
    1 + `probes` written codewords, as actions. An action has a number from −1 to 1 for each of
    their groups, and that range is shared evenly among the levels.

    The reward is the block's effective rate in Mbit/s; of several users, the weighted sum. `info`
    has `rate_mbps` and `effective_rate_mbps`. Episodes, holding and `reset` are as for `DpicEnv`.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario. Its M counts.
        blocks: The steps of an episode.
        bits: b, for 2^b levels. By default, as for `track-write`.
        probes: How many codewords of the next sounding the agent writes too.
        render_mode: It must be None, since nothing is drawn.

    Examples:
        >>> env = irsemu.gym.WriteEnv("three-users")
        >>> env.reset(seed=0)[0].shape, env.action_space.shape
        ((130,), (10,))
    """

    def __init__(
        self,
        scenario: ScenarioSource = None,
        blocks: int = 30,
        bits: int | None = None,
        probes: int = 0,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(_Writing(scenario, bits, probes), blocks, render_mode)


class WriteVectorEnv(VectorEnv):
    """`WriteEnv` for many episodes side by side, as `gymnasium.make_vec` gives it.

    Args:
        num_envs: The episodes.
        scenario: As for `WriteEnv`, and so are the rest.
        blocks: The steps of an episode.
        bits: b, for 2^b levels.
        probes: How many codewords of the next sounding the agent writes too.
        render_mode: It must be None.

    Examples:
        >>> irsemu.gym.WriteVectorEnv(8).reset(seed=0)[0].shape
        (8, 50)
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = None,
        blocks: int = 30,
        bits: int | None = None,
        probes: int = 0,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(_Writing(scenario, bits, probes), num_envs, blocks, render_mode)


class WriteAgentScheme(_AgentsWriter):
    """Runs an agent that was trained on `WriteEnv` as a scheme.

    Args:
        scenario: The link's settings, with the M that the agent was trained at.
        agent: As for `AgentScheme`, with `WriteEnv`'s observations and actions.
        bits: As in its training.
        probes: Likewise.

    Examples:
        >>> options = {"agent": lambda observations: np.zeros((len(observations), 10))}
        >>> scheme = irsemu.gym.WriteAgentScheme
        >>> irsemu.run(scheme=scheme, options=options, episodes=5, transport="inproc").rule
        'write'
    """

    def __init__(
        self, scenario: Scenario, agent: Any, bits: int | None = None, probes: int = 0
    ) -> None:
        super().__init__(scenario, bits, probes)
        self._agent = Agent(agent)

    def write(self, seen: Observation) -> Ints:
        """Ask the agent for the configuration.

        Args:
            seen: This block's measurements, and the mirror of the codebook.

        Returns:
            Indices into the levels, [lanes, 1 + P, G].
        """
        return self._levels(self._agent.actions(self._observations(seen), self._action_count))
