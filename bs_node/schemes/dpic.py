"""DPIC at run time: the actors' forward pass and the choice of direction, in NumPy."""

import numpy as np

from bs_node.policy import PolicySource, policy_for
from bs_node.schemes.base import Observation, Scheme
from bs_node.schemes.static import fitted_codebook
from irs_link.arrays import Array, Codes, Ints
from irs_link.limits import MAX_SIZE
from irs_link.protocol.codebook import MAX_CODE
from irs_link.scenario.settings import Scenario

# An actor's inputs and outputs lose their meaning if one of these changes.
FIXED_BY_TRAINING = (
    "bs.antennas",
    "irs.groups",
    "irs.group_rows",
    "irs.c_min_pf",
    "irs.c_max_pf",
    "codebook.direction_step_fraction",
)
_SEARCH_ENTRIES = 1 << 17


def state(seen: Observation, scenario: Scenario, without_phase: bool = False) -> Array:
    """Return the paper's state, f32 [lanes, M, 2·antennas + G].

    It is Re and Im of √(P / (σ²·antennas·G))·h_eff, then the capacitances in pF. The rate does not
    depend on h_eff's common phase, and `without_phase` turns its first antenna's to 0.
    """
    radio, count = scenario.radio, scenario.bs.antennas * scenario.irs.groups
    channel = seen.channel * (radio.tx_power_w / (radio.noise_w * count)) ** 0.5
    if without_phase:
        channel = channel * np.exp(-1j * np.angle(channel[..., :1]))
    parts = (channel.real, channel.imag, scenario.irs.capacitance_pf(seen.codes))
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def clipped_entries(codes: Codes, steps: Ints) -> Ints:
    """Return N_clip, the entries that these steps take out of range: [..., G] -> [...]."""
    sums = codes + steps
    counts: Ints = ((sums < 0) | (sums > MAX_CODE)).sum(axis=-1)
    return counts


class Quantiser:
    """Finds the direction nearest to an action. `units` [K, G] is d_k / δ."""

    def __init__(self, scheme: Scheme) -> None:
        self.units = (scheme.directions / scheme.step_codes).astype(np.float32)
        # argmin ‖u − d‖² = argmax (u·d − ‖d‖²/2), which is one product with [u, 1].
        self._scores = np.vstack((self.units.T, -0.5 * (self.units**2).sum(axis=1)))

    def nearest(self, actions: Array) -> Ints:
        """Map actions in units of δ to indices: [..., G] -> [...]."""
        rows = np.ones((actions.size // actions.shape[-1], len(self._scores)), np.float32)
        rows[:, :-1] = actions.reshape(len(rows), -1)
        nearest = np.empty(len(rows), np.int64)
        span = max(1, _SEARCH_ENTRIES // len(self.units))
        for at in range(0, len(rows), span):
            nearest[at : at + span] = (rows[at : at + span] @ self._scores).argmax(axis=1)
        return nearest.reshape(actions.shape[:-1])


class Dpic(Scheme):
    """The paper's DPIC. Codeword m belongs to agent m mod M_A, where M_A agents were trained.

    Episodes begin with random codewords, or with those of the fit that `start` names: "fitted" for
    the shipped one, or a path.
    """

    _most_agents = MAX_SIZE

    def __init__(
        self, scenario: Scenario, policy: PolicySource = None, *, start: str | None = None
    ) -> None:
        super().__init__(scenario)
        self._policy = policy = policy_for("mdpic", scenario, policy)
        scenario.need_one_stream("DPIC")
        policy.require("dpic", scenario, FIXED_BY_TRAINING)
        groups = scenario.irs.groups
        width, trained = 2 * scenario.bs.antennas + groups, None
        self._offset = policy.tensor("state_offset", width).astype(np.float32)
        self._scale = policy.tensor("state_scale", width).astype(np.float32)
        self._layers = []
        used = slice(min(self._most_agents, scenario.codebook.size))
        for index, outputs in enumerate((None, None, groups)):
            weight = policy.tensor(f"weight{index}", trained, width, outputs)
            trained, _, width = weight.shape
            bias = policy.tensor(f"bias{index}", trained, 1, width)
            self._layers.append((weight[used].astype(np.float32), bias[used].astype(np.float32)))
        self._quantiser = Quantiser(self)
        self._without_phase = bool(policy.info.settings.get("without_phase"))
        self.start_fit = self._start = None
        if start is not None:
            self.start_fit = policy_for("static", scenario, None if start == "fitted" else start)
            self._start = fitted_codebook(self.start_fit, scenario)

    def initial_codes(self) -> Codes | None:
        return self._start

    def steer(self, seen: Observation) -> Ints:
        states = (state(seen, self.scenario, self._without_phase) - self._offset) * self._scale
        lanes, size, _ = states.shape
        agents = len(self._layers[0][0])
        whole = size - size % agents
        actions = self._act(states[:, :whole], agents)
        if whole < size:
            actions = np.concatenate((actions, self._act(states[:, whole:], size - whole)), axis=1)
        return self._quantiser.nearest(actions.reshape(lanes, size, -1))

    def _act(self, states: Array, agents: int) -> Array:
        """Deal codewords to the first agents in turn: [lanes, n·agents, state] -> [..., G]."""
        x = states.reshape(-1, agents, states.shape[-1]).swapaxes(0, 1)
        for index, (weight, bias) in enumerate(self._layers):
            x = x @ weight[:agents]
            x += bias[:agents]
            x = np.maximum(x, 0, out=x) if index < 2 else np.tanh(x)
        return x.swapaxes(0, 1).reshape(*states.shape[:2], -1)


class Sdpic(Dpic):
    """DPIC with one agent for all codewords."""

    _most_agents = 1
