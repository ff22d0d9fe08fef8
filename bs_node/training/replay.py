"""The agents' replay buffers."""

import numpy as np

from bs_node.training.recipe import Recipe
from irs_link.arrays import Array


class Replay:
    """A ring of whole rounds. A state is stored once: the next state is in the next block.

    `rows` is f32 [rounds, blocks + 1, lanes, agents, state + action + 1], the last being the
    reward. Transitions are numbered by round, block and lane.
    """

    def __init__(self, recipe: Recipe, state_width: int, action_width: int) -> None:
        self._recipe, self._state_width = recipe, state_width
        self._per_round = recipe.blocks * recipe.lanes
        width, buffer = state_width + action_width + 1, recipe.buffer
        if recipe.most_buffer_mb is not None:
            buffer = min(buffer, recipe.most_buffer_mb * 10**6 // (4 * recipe.agents * width))
        rounds = min(recipe.rounds, max(2, -(-buffer // self._per_round)))
        self.rows = np.zeros(
            (rounds, recipe.blocks + 1, recipe.lanes, recipe.agents, width), np.float32
        )
        self._agents = np.arange(recipe.agents)[:, None]

    def add(
        self, round_: int, block: int, states: Array, actions: Array, rewards: Array, after: Array
    ) -> None:
        """Store one block's transitions. Arrays are [lanes, agents, ...]."""
        now, following = self.rows[round_ % len(self.rows), block : block + 2]
        now[..., : self._state_width] = states
        now[..., self._state_width : -1] = actions
        now[..., -1] = rewards
        following[..., : self._state_width] = after

    def sample(self, round_: int, blocks_done: int, rng: np.random.Generator) -> Array | None:
        """Return batches [agents, batch, state + action + 1 + state], if there are enough."""
        recipe = self._recipe
        oldest = max(0, round_ + 1 - len(self.rows)) * self._per_round
        end = round_ * self._per_round + blocks_done * recipe.lanes
        if end - oldest < recipe.batch:
            return None
        rounds, rest = np.divmod(
            rng.integers(oldest, end, (recipe.agents, recipe.batch)), self._per_round
        )
        flat = self.rows.reshape(-1, self.rows.shape[-1])
        block_rows = recipe.lanes * recipe.agents
        index = rounds % len(self.rows) * ((recipe.blocks + 1) * block_rows)
        index += rest * recipe.agents + self._agents
        following = flat.take(index + block_rows, axis=0)[..., : self._state_width]
        return np.concatenate((flat.take(index, axis=0), following), axis=-1)
