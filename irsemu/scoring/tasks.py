"""The tasks. Any change to their numbers, scenarios or references needs a new TASKS_VERSION."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from irs_link.errors import InputError
from irs_link.model import shown, suggest
from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import built_in_path, load_scenario
from irsemu.runs.plan import Plan

TASKS_VERSION = 1
BLOCKS = 30
# Nobody picks the second range by habit, so the scored episodes stay unseen.
_TUNING_SEEDS_FROM, _SCORING_SEEDS_FROM = 500, 90_000

_SIZES, _HOLDS = (1, 2, 3, 4, 6, 8, 16, 32), (1, 2, 3, 5, 10, 30)
_WIDE_SIZES = (1, 2, 4, 8, 16, 32, 64)
_LARGE_SIZES, _SLOW_HOLDS = (2, 4, 16, 64, 128), (1, 5, 30)


class Task(NamedTuple):
    """A built-in scenario, the values of M and N to choose from, and the counts of episodes.

    Each task has seeds of its own, so that the tasks' errors are independent.
    """

    name: str
    number: int
    sizes: tuple[int, ...]
    every_blocks: tuple[int, ...]
    tuning_episodes: int
    scored_episodes: int
    fit_episodes: int

    def scenario(self) -> Scenario:
        return load_scenario(built_in_path(self.name))

    def choices(self) -> list[tuple[int, int]]:
        """Return each M and N. Of a tie, the first is taken."""
        return list(product(self.sizes, self.every_blocks))

    @property
    def tuning(self) -> Plan:
        seed = _TUNING_SEEDS_FROM + self.number
        return Plan(episodes=self.tuning_episodes, blocks=BLOCKS, seed=seed)

    @property
    def scoring(self) -> Plan:
        seed = _SCORING_SEEDS_FROM + self.number
        return Plan(episodes=self.scored_episodes, blocks=BLOCKS, seed=seed)


TASKS = {
    task.name: task
    for task in (
        Task("off-specular", 1, _SIZES, _HOLDS, 100, 400, 2000),
        Task("rough", 2, _SIZES, _HOLDS, 100, 400, 2000),
        Task("repeater", 3, _SIZES, _HOLDS, 100, 400, 2000),
        Task("one-bit", 4, _LARGE_SIZES, _SLOW_HOLDS, 20, 100, 1000),
        Task("large", 5, _LARGE_SIZES, _SLOW_HOLDS, 12, 50, 800),
        Task("three-users", 6, _SIZES, _HOLDS, 50, 200, 800),
        Task("downlink", 7, _WIDE_SIZES, (1, 3, 10, 30), 16, 100, 400),
        Task("near-field", 8, _WIDE_SIZES, (1, 3, 10, 30), 30, 200, 800),
        Task("wideband", 9, _SIZES, _HOLDS, 25, 100, 400),
    )
}


def chosen(names: Iterable[str] | None) -> list[Task]:
    """Return the tasks of these names, in the set's own order. None stands for all."""
    wanted = [str(name).strip().lower() for name in names or TASKS]
    for name in wanted:
        if name not in TASKS:
            why = ", since a plate wins there" if name == "paper" else ""
            raise InputError(
                f"{shown(name)} is not a task{why}. The tasks are {', '.join(TASKS)}"
                + suggest(name, list(TASKS))
            )
    return [task for name, task in TASKS.items() if name in wanted]
