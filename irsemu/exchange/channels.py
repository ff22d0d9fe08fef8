"""A seed's channels, for a user's own program."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from os import PathLike
from typing import overload

import numpy as np

from channel_node.view import Channel, blocks_of, episode_of
from irs_link import limits
from irs_link.errors import InputError
from irs_link.model import shown, validate
from irsemu.exchange.batches import ChannelBatch
from irsemu.inputs.own_channel import filled_in, open_stored
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.runs.notes import Announcer
from irsemu.runs.own_notes import channel_notes
from irsemu.runs.plan import Plan


@overload
def channels(
    scenario: ScenarioSource = ...,
    *,
    episodes: int | Iterable[int] = ...,
    blocks: int = ...,
    seed: int = ...,
    training: bool = ...,
    batch: None = ...,
    channel_model: str | PathLike[str] | None = ...,
) -> Iterator[Channel]: ...


@overload
def channels(
    scenario: ScenarioSource = ...,
    *,
    episodes: int | Iterable[int] = ...,
    blocks: int = ...,
    seed: int = ...,
    training: bool = ...,
    batch: int,
    channel_model: str | PathLike[str] | None = ...,
) -> Iterator[ChannelBatch]: ...


def channels(
    scenario: ScenarioSource = None,
    *,
    episodes: int | Iterable[int] = 500,
    blocks: int = 30,
    seed: int = 0,
    training: bool = False,
    batch: int | None = None,
    channel_model: str | PathLike[str] | None = None,
) -> Iterator[Channel] | Iterator[ChannelBatch]:
    """Yield the very channels that a run with this seed meets, block by block.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario.
        episodes: How many, from episode 0 on; or their numbers.
        blocks: The blocks of each. An episode's come one after another.
        seed: The run's seed.
        training: Whether to take the training episodes instead, which no run ever meets.
        batch: Yield so many episodes at once, as a `ChannelBatch` for each block.
        channel_model: A file of matrices, as for `run`.

    Yields:
        Each block of each episode, with the three links' matrices.

    Examples:
        >>> [(c.episode, c.block) for c in irsemu.channels(episodes=2, blocks=2)]
        [(0, 0), (0, 1), (1, 0), (1, 1)]
        >>> batch = next(irsemu.channels(episodes=64, training=True, batch=64))
        >>> batch.rate_mbps(np.ones((64, 10))).shape
        (64,)
    """
    stored = open_stored(channel_model, scenario)
    resolved = load_scenario(filled_in(scenario, stored))
    numbers = np.fromiter(episodes, np.int64) if isinstance(episodes, Iterable) else None
    count = episodes if numbers is None else len(numbers)
    plan = validate(Plan, {"episodes": count, "blocks": blocks, "seed": seed}, "")
    first, end = 0, 1 << 32
    if training:
        first, end = limits.FIRST_TRAINING_EPISODE, limits.FIRST_VALIDATION_EPISODE
    least, most = (0, plan.episodes - 1) if numbers is None else (numbers.min(), numbers.max())
    if least < 0 or most >= end - first:
        raise InputError(f"episodes: their numbers should be from 0 to {end - first - 1}")
    if batch is not None and (not isinstance(batch, int | np.integer) or batch < 1):
        raise InputError(f"batch should be a whole number from 1 on, not {shown(batch)}")
    if stored is not None:
        stored.check(resolved)
    span = range(first, first + plan.episodes)
    Announcer()(channel_notes(stored, resolved, seed, span, blocks))
    wanted = span if numbers is None else (first + numbers).tolist()
    if batch is None:
        made = (episode_of(resolved, seed, episode, stored) for episode in wanted)
        return chain.from_iterable(islice(episode, blocks) for episode in made)
    batches = (np.array(wanted[at : at + batch]) for at in range(0, len(wanted), batch))
    return (
        ChannelBatch(resolved, lanes, block, *parts)
        for lanes in batches
        for block, parts in enumerate(islice(blocks_of(resolved, seed, lanes, stored), blocks))
    )
