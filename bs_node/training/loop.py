"""Algorithm 1: train DPIC's agents through the feedback protocol, with checkpoints."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bs_node import validation
from bs_node.policy import Policy, PolicyInfo, identity_of
from bs_node.schemes.base import Observation, Scheme
from bs_node.schemes.dpic import Dpic, Quantiser, clipped_entries, state
from bs_node.station import BaseStation
from bs_node.training.ddpg import Agents
from bs_node.training.recipe import Recipe
from bs_node.training.replay import Replay
from irs_link import limits
from irs_link.arrays import Array
from irs_link.errors import InputError, RunError
from irs_link.model import validate
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.protocol.frames import Command
from irs_link.storage import read_tensors, write_tensors

CHECKPOINT_VERSION = 1

# A checkpoint is written after a round once this many times the last one's cost has passed.
_CHECKPOINT_SPACING = 50


class Round(NamedTuple):
    """A row of the learning curve. The validation's rate is NaN in rounds without one."""

    episodes: int
    updates: int
    noise_variance: float
    rate_mbps: float
    effective_rate_mbps: float
    clipped: float
    validation_effective_rate_mbps: float


@dataclass
class Progress:
    """What training has produced so far."""

    curve: list[Round] = field(default_factory=list)
    best: dict[str, Array] = field(default_factory=dict)
    wall_s: float = 0.0

    @property
    def best_round(self) -> Round:
        scores = [row.validation_effective_rate_mbps for row in self.curve]
        return self.curve[int(np.nanargmax(scores))]


class Trainer:
    """Trains `recipe.agents` agents, agent m on codeword m, for `info.scenario`.

    Each round draws from a generator of its own, so a checkpoint between rounds needs no
    generator's state, and a resumed run is the unbroken run.
    """

    def __init__(self, info: PolicyInfo, device: str, threads: int) -> None:
        self.info = info
        self.recipe = recipe = validate(Recipe, info.settings, "recipe")
        self.progress = Progress()
        self._scenario = scenario = info.scenario
        self._scheme = Scheme(scenario)
        self._quantiser = Quantiser(self._scheme)
        self._steps = self._scheme.directions
        irs, antennas = scenario.irs, scenario.bs.antennas
        range_pf = irs.c_max_pf - irs.c_min_pf
        # δ and ε_0 in the paper's units of 0.1 pF.
        self._delta = 10 * range_pf * scenario.codebook.direction_step_fraction
        self._first_variance = 10 * range_pf / 5
        self._action_scale = 1.0 if recipe.unit_scale else self._delta
        width = 2 * antennas + irs.groups
        self._offset, self._scale = np.zeros(width, np.float32), np.ones(width, np.float32)
        if recipe.unit_scale:
            self._offset[2 * antennas :] = irs.c_min_pf + range_pf / 2
            self._scale[2 * antennas :] = 2 / range_pf
        rng = np.random.default_rng([info.seed, 0])
        self.agents = Agents(recipe, width, irs.groups, self._action_scale, rng, device, threads)
        self._replay = Replay(recipe, width, irs.groups)

    def close(self) -> None:
        self.agents.close()

    def run(
        self,
        connect: Callable[[], ChannelEndpoint],
        checkpoint: Callable[[], None],
        on_round: Callable[[Progress], None],
    ) -> None:
        """Train until the recipe's last round. `connect` opens a session with the channel."""
        recipe, progress = self.recipe, self.progress
        began = time.perf_counter() - progress.wall_s
        checkpoint_due = 0.0
        while (first := len(progress.curve)) < recipe.rounds:
            # A board may take one session at a time, so validation gets a session of its own.
            last = min(
                recipe.rounds, first - first % recipe.validate_rounds + recipe.validate_rounds
            )
            with closing(connect()) as channel:
                station = BaseStation(channel, self._scheme, self.info.seed, recipe.lanes)
                if station.ready.lanes < recipe.lanes:
                    raise InputError(
                        f"the recipe runs {recipe.lanes} episodes side by side, but the nodes "
                        f"take {station.ready.lanes}. Train with --lanes {station.ready.lanes}"
                    )
                for number in range(first, last):
                    row = self._round(station, number)
                    if number + 1 == last:
                        channel.close()
                        row = self._validated(row, connect)
                    progress.curve.append(row)
                    progress.wall_s = (now := time.perf_counter()) - began
                    if now >= checkpoint_due or number + 1 == recipe.rounds:
                        checkpoint()
                        checkpoint_due = now + _CHECKPOINT_SPACING * (time.perf_counter() - now)
                    on_round(progress)

    def _states(self, seen: Observation) -> Array:
        states = state(seen, self._scenario, self.recipe.without_phase)
        return np.asarray((states - self._offset) * self._scale)

    def _round(self, station: BaseStation, number: int) -> Round:
        recipe = self.recipe
        rng = np.random.default_rng([self.info.seed, 1, number])
        variance = self._first_variance * max(recipe.noise_decay**number, recipe.noise_floor)
        bandwidth_hz = self._scenario.radio.bandwidth_mhz * 1e6
        totals = np.zeros(3)
        station.start(limits.FIRST_TRAINING_EPISODE + number * recipe.lanes, recipe.lanes)
        states = self._states(station.seen)
        for block in range(recipe.blocks):
            for _ in range(recipe.updates):
                batches = self._replay.sample(number, block, rng)
                wishes = self.agents.step(batches, states.swapaxes(0, 1)).swapaxes(0, 1)
            noise = rng.normal(0, variance**0.5 / self._delta, wishes.shape)
            actions: Array = np.clip(wishes + noise, -1, 1)
            directions = self._quantiser.nearest(actions)
            clipped = clipped_entries(station.seen.codes, self._steps[directions])

            record = station.send_and_hold(Command(self._scheme.select(station.seen), directions))

            after = self._states(station.seen)
            rewards = station.seen.rate_bps / bandwidth_hz - recipe.clip_penalty * clipped
            if recipe.learn_from_direction:
                actions = self._quantiser.units[directions]
            self._replay.add(number, block, states, actions * self._action_scale, rewards, after)
            states = after
            totals += record.rate_bps.sum(), record.effective_rate_bps.sum(), clipped.sum()
        if not np.isfinite(wishes).all():
            raise RunError(f"training diverged in round {number}: an actor's output is not finite")
        means = totals / (recipe.blocks * recipe.lanes) / (1e6, 1e6, recipe.agents)
        rate_mbps, effective_mbps, mean_clipped = means.tolist()
        episodes, updates = (number + 1) * recipe.lanes, self.agents.updates * recipe.agents
        return Round(episodes, updates, variance, rate_mbps, effective_mbps, mean_clipped, np.nan)

    def _validated(self, row: Round, connect: Callable[[], ChannelEndpoint]) -> Round:
        """Score the actors as they would be stored, without noise, and keep them if best."""
        progress = self.progress
        tensors = self.agents.actor_tensors()
        tensors |= {"state_offset": self._offset, "state_scale": self._scale}
        score, _ = self._validate(tensors, connect)
        if not progress.best or score > progress.best_round.validation_effective_rate_mbps:
            progress.best = tensors
        return row._replace(validation_effective_rate_mbps=score)

    def _validate(
        self, tensors: dict[str, Array], connect: Callable[[], ChannelEndpoint]
    ) -> tuple[float, Array]:
        """Return the effective rate in Mbit/s, and each agent's own summed rate, [agents]."""
        scheme, recipe = Dpic(self._scenario, Policy(self.info, tensors)), self.recipe
        # The actors steer once a sounding.
        blocks = recipe.validation_blocks * self._scenario.feedback.every_blocks
        length = recipe.validation_episodes, blocks
        return validation.score(scheme, connect, self.info.seed, *length)

    def policy(self, connect: Callable[[], ChannelEndpoint]) -> Policy:
        """Return the actors that validated best, ranked if the recipe says so."""
        tensors = self.progress.best
        if self.recipe.rank_agents:
            order = np.argsort(-self._validate(tensors, connect)[1], kind="stable")
            tensors = {name: t[order] if t.ndim == 3 else t for name, t in tensors.items()}
        return Policy(self.info, tensors)

    def save(self, path: Path) -> None:
        """Write a checkpoint, atomically."""
        progress = self.progress
        tensors = self.agents.save() | {f"best.{name}": t for name, t in progress.best.items()}
        tensors["replay"] = self._replay.rows[: len(progress.curve)]
        tensors["curve"] = np.array(progress.curve, np.float64)
        record = {"info": self.info.model_dump(mode="json"), "wall_s": progress.wall_s}
        write_tensors(path, "checkpoint", CHECKPOINT_VERSION, record, tensors)

    @classmethod
    def resume(
        cls, path: Path, wanted: Callable[[PolicyInfo], PolicyInfo], device: str, threads: int
    ) -> "Trainer":
        """Go on from a checkpoint. `wanted` maps its training to the one now asked for.

        The two may differ only in that there are more episodes.
        """
        record, tensors = read_tensors(path, "checkpoint", CHECKPOINT_VERSION)
        earlier = validate(PolicyInfo, record.get("info", {}), str(path))
        info = wanted(earlier)
        was, now = (
            {"seed": i.seed, "--channel-model": identity_of(i.channel_model), **i.settings}
            | i.scenario.flat()
            for i in (earlier, info)
        )
        for key, value in was.items():
            if value != now[key] and not (key == "episodes" and value < now[key]):
                raise InputError(f"{path} was made with {key} = {value}, not {now[key]}")
        trainer = cls(info, device, threads)
        try:
            trainer._restore(record, tensors)
        except (KeyError, ValueError, RuntimeError) as error:
            trainer.close()
            raise InputError(f"{path}: the checkpoint does not fit its record: {error}") from None
        return trainer

    def _restore(self, record: dict[str, Any], tensors: dict[str, Array]) -> None:
        self.agents.restore(tensors)
        replay = tensors.pop("replay")
        self._replay.rows[: len(replay)] = replay
        self.progress = Progress(
            [Round(int(row[0]), int(row[1]), *row[2:]) for row in tensors["curve"].tolist()],
            {name[5:]: t for name, t in tensors.items() if name.startswith("best.")},
            record["wall_s"],
        )
