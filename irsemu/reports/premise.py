"""A map of where sending indices beats writing the configuration, over two keys of a study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from irsemu.reports.charts import Chart
from irsemu.reports.dataset import Dataset, Point, describe, grouped
from irsemu.reports.scales import in_words
from irsemu.results.figures import literal


def _best(points: list[Point], writes: bool) -> Point | None:
    family = [p for p in points if not p.is_bound and (p.runs[0].rule == "write") == writes]
    return max(family, key=lambda point: point.effective.mean, default=None)


def premise_map(data: Dataset) -> Iterator[Chart]:
    """Yield the map of a grid of two keys with schemes of both kinds, and one for `estimate`.

    A third key may be N, which each scheme then chooses for itself.
    """
    points = data.points
    if all(len(point.labels) == 3 for point in points):
        points = [
            replace(p, labels={k: v for k, v in p.labels.items() if k != "feedback.every_blocks"})
            for p in points
        ]
    yield from _map(points, "writing", "the best that writes codewords")
    writers = {point.scheme for point in points if point.runs[0].rule == "write"}
    if writers > {"estimate"}:
        textbook = [point for point in points if point.scheme not in writers - {"estimate"}]
        yield from _map(textbook, "estimate", "estimating the channel and writing the result")


def _map(every: list[Point], name: str, rival: str) -> Iterator[Chart]:
    keys = {tuple(point.labels) for point in every}
    has_both = _best(every, writes=True) and _best(every, writes=False)
    if len(keys) != 1 or len(names := keys.pop()) != 2 or not has_both:
        return
    ys, xs = (list(dict.fromkeys(str(p.labels[key]) for p in every)) for key in names)
    if max(len(xs), len(ys)) > 10:
        return
    figure = Figure(figsize=(1.9 + 1.05 * len(xs), 0.9 + 0.65 * len(ys)), layout="constrained")
    axes, gains = figure.add_subplot(), np.full((len(ys), len(xs)), np.nan)
    rows: list[Sequence[Any]] = [
        (
            *names,
            "limited",
            "limited_mbps",
            "writing",
            "writing_mbps",
            "gain_mbps",
            "gain_ci95_mbps",
        )
    ]
    for points in grouped(every, lambda point: describe(point.labels)).values():
        labels, limited, writing = points[0].labels, _best(points, False), _best(points, True)
        row, column = ys.index(str(labels[names[0]])), xs.index(str(labels[names[1]]))
        gain = limited.minus(writing) if limited and writing else None
        text = "only indices fit" if limited else "only writing fits" if writing else ""
        if limited and writing and gain:
            gains[row, column], winner = gain.mean, limited if gain.mean > 0 else writing
            text = f"{gain:+.1f}\n{winner.series}"
        axes.text(column, row, literal(text), ha="center", va="center", fontsize=8)
        sides = [(p.series, p.effective.mean) if p else (None, None) for p in (limited, writing)]
        rows.append((*labels.values(), *sides[0], *sides[1], *(gain or (None, None))))
    # A scale beyond the largest gain keeps the colours pale enough for black text.
    reach = np.nanmax(abs(gains), initial=0.1)
    image = axes.imshow(
        gains, cmap="RdBu", norm=CenteredNorm(0, 1.6 * reach), origin="lower", aspect="auto"
    )
    figure.colorbar(image, label=f"Indices − {name} (Mbit/s)").ax.set_ylim(-reach, reach)
    axes.set_xticks(range(len(xs)), map(literal, xs))
    axes.set_yticks(range(len(ys)), map(literal, ys))
    axes.set(xlabel=literal(in_words(names[1])), ylabel=literal(in_words(names[0])))
    caption = (
        "The effective rate of the best scheme that sends indices, minus that of "
        f"{rival}, with its 95% interval and the winner. Limited feedback wins where blue."
    )
    yield Chart(f"limited-against-{name}", caption, figure, rows)
