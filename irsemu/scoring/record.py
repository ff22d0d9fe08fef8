"""A score, its arithmetic and its file."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from irs_link.arrays import Floats
from irs_link.errors import InputError
from irs_link.model import checked_fields
from irs_link.storage import stamp, unstamp
from irsemu.inputs.text import read_text
from irsemu.inputs.used import not_an_input
from irsemu.results.folders import SCORE_FILE
from irsemu.results.stats import Estimate, estimate
from irsemu.scoring.tasks import TASKS, TASKS_VERSION

SCORE_VERSION = 1
# Each built-in scheme's score in each task. scripts/score_table.py writes it.
BUILT_IN_SCORES = Path(__file__).with_name("built_in.json")


@dataclass(frozen=True, kw_only=True)
class TaskScore:
    """One task. `reason` says why a scheme could not run, and all after it is then empty.

    `tuning` has the effective rate on the tuning episodes, or the reason, at each M and N.
    """

    score: float = 0.0
    score_ci95: float = 0.0
    reason: str | None = None
    size: int | None = None
    every_blocks: int | None = None
    effective_rate_mbps: float | None = None
    no_surface_mbps: float | None = None
    plate_mbps: float | None = None
    genie_mbps: float | None = None
    episodes: int | None = None
    seed: int | None = None
    policy_sha256: str | None = None
    notes: list[str] = field(default_factory=list)
    tuning: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.score, self.score_ci95)

    @property
    def plate_score(self) -> float:
        without_mbps = self.no_surface_mbps or 0.0
        gain_mbps, most_mbps = (
            (r or 0.0) - without_mbps for r in (self.plate_mbps, self.genie_mbps)
        )
        return 100 * gain_mbps / most_mbps if most_mbps else math.nan

    def is_whole(self) -> bool:
        rates = [self.effective_rate_mbps, self.no_surface_mbps, self.plate_mbps, self.genie_mbps]
        numbers = [self.score, self.score_ci95, *(rates if self.reason is None else [])]
        for row in self.tuning:
            numbers += [row.get("size"), row.get("every_blocks"), row.get("effective_rate_mbps", 0)]
        are_numbers = all(isinstance(n, int | float) and math.isfinite(n) for n in numbers)
        return are_numbers and self.score_ci95 >= 0


@dataclass(frozen=True, kw_only=True)
class Score:
    """What share of the genie's gain over no surface a scheme keeps, in per cent.

    Attributes:
        scheme: Its name.
        score: The mean over `tasks`.
        score_ci95: The half-width of its 95% interval, over episodes.
        tasks: By name, each task's `score`, `score_ci95`, `size`, `every_blocks` and rates, or the
            `reason` why the scheme could not run it.
        tasks_version: The version of the set of tasks. Scores of two versions do not compare.
        is_complete: Whether every task of that set was asked for.
        built_in: The shipped means of the other built-in schemes and the plate over the same
            tasks, the best first.
        place: One more than the number of those that are higher.
        code_sha256: The digest of your scheme's code. Of a built-in scheme, that of irsemu's.
        options: The options that were given.
        versions: Those of irsemu and its libraries.
        folder: Where it was written.
    """

    scheme: str
    score: float
    score_ci95: float
    tasks: dict[str, TaskScore] = field(repr=False)
    tasks_version: int
    is_complete: bool
    built_in: dict[str, float] = field(repr=False)
    place: int
    code_sha256: str
    options: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    folder: str

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each task, ready for `pandas.DataFrame`."""
        return [
            {"scheme": self.scheme, "task": name}
            | {k: v for k, v in vars(task).items() if k != "tuning"}
            | {"notes": ". ".join(task.notes)}
            for name, task in self.tasks.items()
        ]

    def summary(self) -> dict[str, Any]:
        """Return the object of score.json and of `irsemu score --json`."""
        return stamp("score", SCORE_VERSION, asdict(self))


def share_of_gain(rates: Floats, without: Floats, genie: Floats) -> Estimate:
    """Return 100·mean(rates − without)/mean(genie − without), from paired episodes [n].

    The interval is the delta method's, for a ratio of two means.
    """
    gains, most = rates - without, genie - without
    share = gains.mean() / most.mean()
    residuals = estimate((gains - share * most) / most.mean())
    return Estimate(100 * float(share), 100 * (residuals.ci95 or 0.0))


def mean_of(tasks: Sequence[TaskScore]) -> Estimate:
    """Return the mean of tasks whose errors are independent."""
    width = math.hypot(*(task.score_ci95 for task in tasks)) / len(tasks)
    return Estimate(float(np.mean([task.score for task in tasks])), width)


def built_in_scores() -> dict[str, dict[str, float]]:
    """Return the shipped table: by scheme, and then by task."""
    table: dict[str, dict[str, float]] = json.loads(BUILT_IN_SCORES.read_text("utf-8"))["schemes"]
    return table


def built_in_means(tasks: Sequence[str], but: str) -> dict[str, float]:
    """Return the built-in schemes' means over some tasks, the best first."""
    means = {
        scheme: float(np.mean([scores[task] for task in tasks]))
        for scheme, scores in built_in_scores().items()
        if scheme != but
    }
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def load_score(folder: Path) -> Score:
    path = folder / SCORE_FILE
    with not_an_input():
        record = unstamp(read_text(path), "score", SCORE_VERSION, path)
    source = f"{path}: the score is damaged"
    values = checked_fields(Score, record, source, tasks=dict[str, dict[str, Any]])
    if values["tasks_version"] != TASKS_VERSION:
        raise InputError(f"{path}: its tasks are of a version that this irsemu does not have")
    if not values["tasks"] or values["tasks"].keys() - TASKS.keys():
        raise InputError(f"{source}: tasks: should be some of {', '.join(TASKS)}")
    values["tasks"] = {
        name: TaskScore(**checked_fields(TaskScore, task, f"{source}: {name}"))
        for name, task in values["tasks"].items()
    }
    for name, task in values["tasks"].items():
        if not task.is_whole():
            raise InputError(f"{source}: {name}: a rate or an interval is missing or wrong")
    return Score(**values | {"folder": str(folder)})
