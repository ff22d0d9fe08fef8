"""Asking a trained agent for its actions."""

from typing import Any

import numpy as np

from irs_link.arrays import Array, as_array
from irs_link.errors import InputError, RunError
from irs_link.model import shown
from irsemu.inputs.classes import describe_error


class Agent:
    """A model with Stable-Baselines3's `predict`, a torch module, or a function of arrays."""

    def __init__(self, agent: Any) -> None:
        if not (hasattr(agent, "predict") or callable(agent)):
            raise InputError(f"an agent is a function or has predict(), unlike {shown(agent)}")
        self._agent = agent

    def actions(self, observations: Array, count: int) -> Array:
        """[n, observation] -> [n, count]"""
        try:
            answer = self._ask(observations)
        except (ValueError, RuntimeError) as error:
            raise RunError(
                f"the agent raised {describe_error(error)}. Each observation has "
                f"{observations.shape[1]} numbers: are the scenario, M and the options those of "
                "its training?"
            ) from error
        actions = as_array(answer)
        if actions.shape != (len(observations), count) or not np.isfinite(actions).all():
            raise RunError(
                f"the agent returned {list(actions.shape)} for {len(observations)} observations; "
                f"it must return {count} finite numbers for each"
            )
        return np.asarray(actions.clip(-1, 1))

    def _ask(self, observations: Array) -> Any:
        agent = self._agent
        if hasattr(agent, "predict"):
            return agent.predict(observations, deterministic=True)[0]
        try:
            return agent(observations)
        except (TypeError, AttributeError):
            # A torch module that does not convert an array itself.
            weights = next(agent.parameters(), None) if hasattr(agent, "parameters") else None
            if weights is None:
                raise
        return agent(weights.new_tensor(observations))
