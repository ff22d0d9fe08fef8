"""DDPG (Lillicrap et al., 2015) for independent agents, in torch.

At the paper's sizes, memory traffic and call overhead can cost more than the arithmetic. So
an agent's weights are one flat tensor that stays in cache for its whole update, gradients are
written out by hand, and threads share out agents instead of products. The last also makes the
result independent of the number of threads.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from bs_node.training.recipe import Recipe
from irs_link.arrays import Array
from irs_link.errors import InputError

Layers = list[tuple[Tensor, Tensor]]
# Threads would spend a smaller network's update waiting for Python's lock.
_FEWEST_SHARED_WEIGHTS = 1 << 15
_relu_backward = torch.ops.aten.threshold_backward.default
_tanh_backward = torch.ops.aten.tanh_backward.default


def _layers(flat: Tensor, widths: Sequence[int]) -> Layers:
    """View a flat tensor as each layer's weight [in, out] and bias [out]."""
    blocks = flat.split_with_sizes([(inputs + 1) * outputs for inputs, outputs in pairwise(widths)])
    grids = [block.view(-1, outputs) for block, outputs in zip(blocks, widths[1:], strict=True)]
    return [(grid[:-1], grid[-1]) for grid in grids]


def _forward(layers: Layers, x: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Return the linear output [batch, out], and each layer's input."""
    (w0, b0), (w1, b1), (w2, b2) = layers
    h0 = torch.addmm(b0, x, w0).relu_()
    h1 = torch.addmm(b1, h0, w1).relu_()
    return torch.addmm(b2, h1, w2), [x, h0, h1]


class Network:
    """A perceptron with two hidden layers, its target copy, and Adam's moments."""

    def __init__(
        self, widths: Sequence[int], rate: float, rng: np.random.Generator, device: torch.device
    ) -> None:
        bounds = [widths[0] ** -0.5, widths[1] ** -0.5, 3e-3]
        initial = np.concatenate(
            [
                rng.uniform(-bound, bound, (inputs + 1) * outputs)
                for bound, (inputs, outputs) in zip(bounds, pairwise(widths), strict=True)
            ]
        )
        self.state = torch.zeros((4, len(initial)), dtype=torch.float32, device=device)
        self.state[:2] = torch.from_numpy(initial.astype(np.float32))
        self.weights, self.target_weights, self._mean, self._square = self.state
        self.layers = _layers(self.weights, widths)
        self.target = _layers(self.target_weights, widths)
        self._transposed = [weight.T for weight, _ in self.layers]
        self._rate = rate

    def back_to_input(self, inputs: list[Tensor], slope: Tensor) -> Tensor:
        """Carry ∂loss/∂output [batch, out] back to ∂loss/∂input [batch, in]."""
        for index in (2, 1):
            slope = _relu_backward(slope @ self._transposed[index], inputs[index], 0)
        return slope @ self._transposed[0]

    def descend(
        self, inputs: list[Tensor], slope: Tensor, scratch: "_Gradient", step: Tensor
    ) -> None:
        """Backpropagate ∂loss/∂output [batch, out], and take Adam's step number `step`."""
        for index in (2, 1, 0):
            weight, bias = scratch.layers[index]
            torch.mm(inputs[index].T, slope, out=weight)
            torch.sum(slope, 0, out=bias)
            if index:
                slope = _relu_backward(slope @ self._transposed[index], inputs[index], 0)
        # The kernel behind torch.optim.Adam(fused=True), without the optimiser's bookkeeping.
        torch._fused_adam_(
            [self.weights], [scratch.flat], [self._mean], [self._square], [], [step],
            lr=self._rate, beta1=0.9, beta2=0.999, weight_decay=0.0, eps=1e-8,
            amsgrad=False, maximize=False,
        )  # fmt: skip


class _Gradient:
    """Room for one network's gradient. The agents of a thread share it."""

    def __init__(self, network: Network, widths: Sequence[int]) -> None:
        self.flat = torch.empty_like(network.weights)
        self.layers = _layers(self.flat, widths)


class Agents:
    """Actors and critics. Actors answer in units of δ; critics see that times `action_scale`."""

    def __init__(
        self,
        recipe: Recipe,
        state_width: int,
        action_width: int,
        action_scale: float,
        rng: np.random.Generator,
        device: str = "cpu",
        threads: int = 1,
    ) -> None:
        self._recipe, self._action_scale, self._state_width = recipe, action_scale, state_width
        self._device = where = _device(device)
        actor = (state_width, *recipe.hidden, action_width)
        critic = (state_width + action_width, *recipe.hidden, 1)
        agents = range(recipe.agents)
        self.actors = [Network(actor, recipe.actor_rate, rng, where) for _ in agents]
        self.critics = [Network(critic, recipe.critic_rate, rng, where) for _ in agents]
        self.updates = 0
        self._ascent = torch.full((recipe.batch, 1), -action_scale / recipe.batch, device=where)
        is_worth_sharing = (
            where.type == "cpu" and math.prod(recipe.hidden) >= _FEWEST_SHARED_WEIGHTS
        )
        threads = min(threads, recipe.agents) if is_worth_sharing else 1
        self._scratch = [
            (_Gradient(self.actors[0], actor), _Gradient(self.critics[0], critic))
            for _ in range(threads)
        ]
        self._torch_threads = torch.get_num_threads()
        self._pool = ThreadPoolExecutor(threads, initializer=_prepare_thread)

    def close(self) -> None:
        self._pool.shutdown()
        torch.set_num_threads(self._torch_threads)

    def step(self, batches: Array | None, states: Array) -> Array:
        """Update each agent on its batch, if there are any, and then let it act.

        `batches` is f32 [agents, batch, row], a row being state, scaled action, reward and next
        state. `states` is f32 [agents, lanes, state]. Returns [agents, lanes, action].
        """
        rows = None if batches is None else torch.from_numpy(batches).to(self._device)
        self.updates += rows is not None
        step = torch.tensor(float(self.updates), device=self._device)
        inputs = torch.from_numpy(states).to(self._device)
        actions: dict[int, Tensor] = {}

        waiting = iter(range(self._recipe.agents))

        def work(scratch: tuple[_Gradient, _Gradient]) -> None:
            with torch.inference_mode():
                for agent in waiting:
                    if rows is not None:
                        self._update(agent, rows[agent], scratch, step)
                    actions[agent] = _forward(self.actors[agent].layers, inputs[agent])[0]

        list(self._pool.map(work, self._scratch))
        return torch.stack([actions[agent] for agent in sorted(actions)]).tanh_().cpu().numpy()

    def _update(
        self, agent: int, rows: Tensor, scratch: tuple[_Gradient, _Gradient], step: Tensor
    ) -> None:
        recipe, width, scale = self._recipe, self._state_width, self._action_scale
        actor, critic = self.actors[agent], self.critics[agent]
        taken, reward, following = rows.split_with_sizes([rows.shape[1] - width - 1, 1, width], 1)
        states = taken[:, :width]

        # The critic descends (Q(s, a) − r − γ·Q'(s', π'(s')))². No state is terminal.
        next_action = _forward(actor.target, following)[0].tanh_().mul_(scale)
        next_value, _ = _forward(critic.target, torch.cat((following, next_action), 1))
        value, inputs = _forward(critic.layers, taken)
        error = value.sub_(reward).sub_(next_value, alpha=recipe.discount)
        critic.descend(inputs, error.mul_(2 / recipe.batch), scratch[1], step)
        critic.target_weights.lerp_(critic.weights, recipe.target_rate)

        # The actor ascends Q(s, π(s)).
        action, actor_inputs = _forward(actor.layers, states)
        action.tanh_()
        _, inputs = _forward(critic.layers, torch.cat((states, action * scale), 1))
        slope = critic.back_to_input(inputs, self._ascent)[:, width:]
        actor.descend(actor_inputs, _tanh_backward(slope, action), scratch[0], step)
        actor.target_weights.lerp_(actor.weights, recipe.target_rate)

    def actor_tensors(self) -> dict[str, Array]:
        """Return the actors as a policy stores them: f16 [agents, in, out] and [agents, 1, out]."""
        tensors = {}
        for index in range(3):
            weights, biases = zip(*(actor.layers[index] for actor in self.actors), strict=True)
            tensors[f"weight{index}"] = torch.stack(weights).half().cpu().numpy()
            tensors[f"bias{index}"] = torch.stack(biases)[:, None].half().cpu().numpy()
        return tensors

    def _networks(self) -> dict[str, Network]:
        roles = {"actor": self.actors, "critic": self.critics}
        return {f"{role}{i}": net for role, nets in roles.items() for i, net in enumerate(nets)}

    def save(self) -> dict[str, Array]:
        """Return everything that later updates depend on."""
        tensors = {name: net.state.cpu().numpy() for name, net in self._networks().items()}
        return tensors | {"updates": np.array([self.updates])}

    def restore(self, tensors: dict[str, Array]) -> None:
        self.updates = int(tensors["updates"][0])
        for name, network in self._networks().items():
            network.state.copy_(torch.from_numpy(tensors[name]))


def _prepare_thread() -> None:
    torch.set_num_threads(1)
    # Adam's moments for dead units decay into denormals, which are many times slower.
    torch.set_flush_denormal(True)


def _device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"--device {name}: torch cannot use it: {reason}") from None
    return device
