"""A seed's channels, for a user's own program."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from os import PathLike

import numpy as np

from channel_node.view import Channel, episode_of
from irs_link.errors import InputError
from irs_link.model import validate
from irsemu.inputs.own_channel import filled_in, open_stored
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.runs.notes import Announcer
from irsemu.runs.own_notes import channel_notes
from irsemu.runs.plan import Plan


def channels(
    scenario: ScenarioSource = None,
    *,
    episodes: int | Iterable[int] = 500,
    blocks: int = 30,
    seed: int = 0,
    channel_model: str | PathLike[str] | None = None,
) -> Iterator[Channel]:
    """Yield the very channels that a run with this seed meets, block by block.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario.
        episodes: How many, from episode 0 on; or their numbers.
        blocks: The blocks of each. An episode's come one after another.
        seed: The run's seed.
        channel_model: A file of matrices, as for `run`.

    Yields:
        Each block of each episode, with the three links' matrices.

    Examples:
        >>> [(c.episode, c.block) for c in irsemu.channels(episodes=2, blocks=2)]
        [(0, 0), (0, 1), (1, 0), (1, 1)]
    """
    stored = open_stored(channel_model, scenario)
    resolved = load_scenario(filled_in(scenario, stored))
    numbers = np.fromiter(episodes, np.int64) if isinstance(episodes, Iterable) else None
    count = episodes if numbers is None else len(numbers)
    plan = validate(Plan, {"episodes": count, "blocks": blocks, "seed": seed}, "")
    if numbers is not None and not 0 <= numbers.min() <= numbers.max() < 1 << 32:
        raise InputError("episodes: their numbers should be from 0 to 2³² − 1")
    if stored is not None:
        stored.check(resolved)
    Announcer()(channel_notes(stored, resolved, seed, range(plan.episodes), blocks))
    wanted = range(plan.episodes) if numbers is None else numbers.tolist()
    return chain.from_iterable(
        islice(episode_of(resolved, seed, e, stored), blocks) for e in wanted
    )
