"""A report's figures of results, each with the numbers behind it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irsemu.reports import scales
from irsemu.reports.dataset import (
    Dataset,
    Point,
    best_at_each_size,
    best_of_each,
    describe,
    grouped,
    ranked,
)
from irsemu.results import figures
from irsemu.results.folders import safe_name
from irsemu.results.titles import with_size

# A study with more settings than this gets figures along its keys only.
_DETAILED_SETTINGS = 3
_REFERENCE_MARKERS = {"plate": "_", "genie": "x", "no-surface": "."}


class Chart(NamedTuple):
    """A figure. `rows` are its data, the first row being the header."""

    name: str
    caption: str
    figure: Figure
    rows: Sequence[Sequence[Any]]


def charts(data: Dataset) -> Iterator[Chart]:
    """Yield the figures of results that the dataset allows."""
    yield from _along_keys(data.points + data.controls)
    for points, suffix, where in detailed(data):
        best = best_at_each_size(points)
        if len(best) < len(points):
            where += " Each scheme is at its best N for that M."
        if any(len(group) > 1 for group in grouped(best, lambda point: point.series).values()):
            yield _along_size(best, suffix, where)
        yield _along_blocks(best, suffix, where)
    if data.curves:
        yield _learning(data)


def detailed(data: Dataset) -> Iterator[tuple[list[Point], str, str]]:
    """Yield each setting that gets figures of its own: its points, a name's end and a caption's."""
    if data.points and len(settings := data.settings) <= _DETAILED_SETTINGS:
        for name, points in settings.items():
            yield (points, f"-{safe_name(name)}", f" With {name}.") if name else (points, "", "")


def _level(axes: Axes, point: Point, label: str | None = None) -> None:
    """Draw an effective rate that does not depend on the x axis."""
    dash = figures.DASHES[figures.REFERENCE_DASHES.get(point.scheme, 1)]
    colour = figures.style(axes, point.scheme)[0]
    label = figures.literal(label or point.series)
    axes.axhline(point.effective.mean, color=colour, linestyle=dash, linewidth=1, label=label)


def _learning(data: Dataset) -> Chart:
    axes = figures.learning_axes(data.curves)
    caption = "Effective rate while training, with exploration noise. Dots are validations."
    if len(data.settings) == 1 and len(data.curves) == 1:
        agents = next((t.settings.get("agents") for t in data.trainings.values()), 8)
        # The shipped curve is of another recipe than the shipped policy, so they are not mixed.
        others = ("rvq", "ra", "sdpic") if data.trainings else ("rvq", "ra")
        for point in data.points + data.controls:
            if (point.size == agents and point.scheme in others) or point.scheme == "plate":
                _level(axes, point, f"{point.series}, evaluated")
        caption += " Level lines are separate runs, with schemes at the same M."
    rows = [
        (name, *row)
        for name, curve in data.curves.items()
        for row in zip(
            curve["episodes"],
            curve["effective_rate_mbps"],
            figures.moving_average(curve),
            curve["validation_effective_rate_mbps"],
            strict=True,
        )
    ]
    header = ("training", "episodes", "effective_rate_mbps", "average_mbps", "validation_mbps")
    return Chart("training", caption, figures.finish(axes, columns=2), [header, *rows])


def _along_blocks(points: list[Point], suffix: str, where: str) -> Chart:
    axes = figures.new_axes("Block (timestep)", "Rate (Mbit/s)", (4.8, 3.8))
    schemes = [point for point in points if not point.is_bound]
    sizes = sorted({point.size for point in schemes})
    if len(sizes) > 2:
        sizes = [2, 8] if {2, 8} <= set(sizes) else [sizes[0], sizes[-1]]
    shown = [point for point in points if point.size in sizes]
    if crowded := len(shown) > figures.MOST_LINES or len(best_of_each(shown)) < len(
        best_of_each(schemes)
    ):
        shown = ranked(schemes)[: figures.LEADERS]
    rows: list[Sequence[Any]] = [("scheme", "size", "block", "rate_mbps", "rate_ci95_mbps")]
    for point in points:
        means, widths = point.by_block()
        blocks = range(1, len(means) + 1)
        rows += [(point.series, point.size, *r) for r in zip(blocks, means, widths, strict=True)]
        if point in shown:
            dash = 0 if crowded else sizes[::-1].index(point.size)
            figures.add_line(axes, point.scheme, point.name, blocks, means, widths, dash)
        elif point.is_bound and (point.scheme != "no-surface" or not schemes):
            _level(axes, point)
    caption = f"Rate before overhead along an episode's blocks, with 95% intervals.{where}"
    if crowded:
        caption += " Only the leading schemes are drawn; the CSV has all."
    return Chart(f"rate-by-block{suffix}", caption, figures.finish(axes), rows)


def _along_size(points: list[Point], suffix: str, where: str) -> Chart:
    axes = figures.new_axes("Codewords M", figures.EFFECTIVE, (4.8, 4.4))
    by_series = grouped(points, lambda point: point.series)
    sizes = sorted({point.size for group in by_series.values() if group[1:] for point in group})
    for series, group in by_series.items():
        group.sort(key=lambda point: point.size)
        # A lone point far from the curves would squeeze them into a corner.
        if not sizes[0] <= group[0].size <= sizes[-1]:
            _level(axes, group[0], with_size(series, group[0].size))
        else:
            means, widths = zip(*(point.effective for point in group), strict=True)
            figures.add_line(axes, group[0].scheme, series, [p.size for p in group], means, widths)
    header = ("scheme", "size", "effective_rate_mbps", "effective_rate_ci95_mbps")
    rows = [header, *((point.series, point.size, *point.effective) for point in points)]
    scale = scales.set_scale(axes, "codebook.size", sizes)
    caption = f"Effective rate along M, with 95% intervals.{scale}{where}"
    caption += " Level lines are the references, and any scheme that ran at one other M."
    figure = figures.finish(axes, whole_x=not scale, columns=4)
    return Chart(f"effective-rate-by-size{suffix}", caption, figure, rows)


def _along_keys(points: list[Point]) -> Iterator[Chart]:
    """Plot each setting's last key, for each combination of the keys before it."""
    panels = grouped(
        (point for point in points if point.labels),
        lambda point: (list(point.labels)[-1], describe(dict(list(point.labels.items())[:-1]))),
    )
    for (key, others), panel in panels.items():
        by_value = grouped(panel, lambda point: str(point.labels[key]))  # noqa: B023
        if len(by_value) > 1:
            best = [point for group in by_value.values() for point in best_of_each(group)]
            yield _along_key(key, others, best)
            atoms = {group[0].atoms for group in by_value.values()} - {None}
            if len(atoms) == len(by_value):
                by_atoms = [replace(point, labels={"atoms": point.atoms}) for point in best]
                yield _along_key("atoms", others, by_atoms)


def _along_key(key: str, others: str, points: list[Point]) -> Chart:
    axes = figures.new_axes(scales.in_words(key), figures.EFFECTIVE, (4.8, 4.4))
    values = list({str(p.labels[key]): p.labels[key] for p in points}.values())
    by_series, scale = grouped(points, lambda point: point.series), ""
    if is_quantity := scales.is_quantity(key, values):
        for series, group in by_series.items():
            group.sort(key=lambda point: point.labels[key])
            means, widths = zip(*(point.effective for point in group), strict=True)
            places = [point.labels[key] for point in group]
            figures.add_line(axes, group[0].scheme, series, places, means, widths)
        scale = scales.set_scale(axes, key, values)
    else:
        _side_by_side(axes, key, values, by_series)
    header = ("scheme", key, "best_size", "effective_rate_mbps", "effective_rate_ci95_mbps")
    rows = [header, *((p.series, p.labels[key], p.size, *p.effective) for p in points)]
    caption = f"Effective rate at each scheme's best M, with 95% intervals, along {key}.{scale}"
    name = safe_name(f"{key}-{others}" if others else key)
    are_counts = is_quantity and not scale and all(type(value) is int for value in values)
    figure = figures.finish(axes, whole_x=are_counts, columns=4)
    if others:
        caption += f" With {others}."
    return Chart(f"effective-rate-by-{name}", caption, figure, rows)


def _side_by_side(axes: Axes, key: str, values: list[Any], series: dict[str, list[Point]]) -> None:
    """Draw named cases as points, since nothing lies between two of them."""
    texts = list(map(str, values))
    for number, (name, group) in enumerate(series.items()):
        shift = 0.6 * ((number + 0.5) / len(series) - 0.5)
        colour, marker = figures.style(axes, group[0].scheme)
        axes.errorbar(
            [texts.index(str(point.labels[key])) + shift for point in group],
            [point.effective.mean for point in group],
            [point.effective.ci95 or 0 for point in group],
            color=colour,
            marker=marker or _REFERENCE_MARKERS[group[0].scheme],
            markersize=4 if marker else 7,
            linestyle="none",
            elinewidth=1,
            label=figures.literal(name),
        )
    ticks = [figures.literal(scales.tick(key, value)) for value in values]
    is_tight = len(ticks) * max(map(len, ticks)) > 45
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if is_tight else {}
    axes.set_xticks(range(len(ticks)), ticks, **slant)
    axes.set_xticks([place - 0.5 for place in range(len(ticks) + 1)], minor=True)
    axes.tick_params(axis="x", length=0, which="both")
    axes.grid(False, axis="x")
    axes.grid(True, which="minor", axis="x", color="#dddddd", linewidth=0.5)
