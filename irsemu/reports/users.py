"""A report's table and figure of several users, whom a sum rate may hide."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps

from irs_link.arrays import Floats
from irsemu.reports.charts import Chart
from irsemu.reports.dataset import Point, ranked
from irsemu.reports.tables import Table
from irsemu.results import figures
from irsemu.results.stats import estimate

_MOST_COLUMNS = 8


def users_table(points: list[Point]) -> Table:
    """Each user's effective rate under each scheme at its best M and N, in one setting."""
    shown = [(p, p.users_mbps.T[:_MOST_COLUMNS]) for p in ranked(points) if p.runs[0].by_user]
    users = range(len(shown[0][1]) if shown else 0)
    rows = [
        (p.name, *(f"{value:.2f}" for value in (p.fairness, p.weakest, *map(estimate, by_user))))
        for p, by_user in shown
    ]
    return Table(("scheme", "fairness", "weakest user", *(f"user {u}" for u in users)), rows)


def users_chart(points: list[Point], suffix: str, where: str) -> Iterator[Chart]:
    """Yield the shares of the weakest to the strongest user, if there are several."""
    order = [point for point in ranked(points) if point.runs[0].by_user]
    if not order:
        return
    axes = figures.new_axes(figures.EFFECTIVE, "", (5.6, 1.2 + 0.27 * len(order)))
    # [schemes, users]
    rising: Floats = np.array([np.sort(point.users_mbps, axis=1).mean(axis=0) for point in order])
    count = rising.shape[1]
    colours = colormaps["viridis"](np.linspace(0.85, 0.1, count))
    labels = {rank: f"rank {rank + 1}" for rank in range(count if count <= _MOST_COLUMNS else 0)}
    labels |= {0: "an episode's weakest user", count - 1: "its strongest"}
    for rank, (widths, ends) in enumerate(zip(rising.T, rising.cumsum(axis=1).T, strict=True)):
        look: dict[str, Any] = {"color": colours[rank], "edgecolor": "white", "linewidth": 0.5}
        axes.barh(range(len(order)), widths, 0.7, ends - widths, label=labels.get(rank), **look)
    axes.set_yticks(range(len(order)), [figures.literal(point.name) for point in order])
    axes.set(ylim=(len(order) - 0.4, -0.6), axisbelow=True)
    caption = (
        f"The {count} users' own effective rates, with no weights. They are sorted in each episode "
        f"and then averaged, so that a starved user shows whichever it is. One that gets nothing "
        f"has no bar.{where}"
    )
    rows: list[tuple[object, ...]] = [("scheme", "rank", "effective_rate_mbps")]
    rows += [(order[row].name, rank, rate) for (row, rank), rate in np.ndenumerate(rising)]
    yield Chart(f"users-by-rank{suffix}", caption, figures.finish(axes, whole_x=False), rows)
