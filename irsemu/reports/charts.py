"""A report's figures of results, each with the numbers behind it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irsemu.reports.dataset import Dataset, Point, best_of_each, describe, grouped
from irsemu.results import figures
from irsemu.results.folders import safe_name

# A study with more settings than this gets figures along its keys only.
_DETAILED_SETTINGS = 3


class Chart(NamedTuple):
    """A figure. `rows` are its data, the first row being the header."""

    name: str
    caption: str
    figure: Figure
    rows: Sequence[Sequence[Any]]


def charts(data: Dataset) -> Iterator[Chart]:
    """Yield the figures of results that the dataset allows."""
    settings = data.settings
    if data.curves:
        yield _learning(data)
    for setting, points in (
        settings.items() if data.points and len(settings) <= _DETAILED_SETTINGS else ()
    ):
        suffix, where = (f"-{safe_name(setting)}", f" With {setting}.") if setting else ("", "")
        yield _along_blocks(points, suffix, where)
        if any(len(group) > 1 for group in grouped(points, lambda point: point.series).values()):
            yield _along_size(points, suffix, where)
    yield from _along_keys(data.points + data.controls)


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
    axes = figures.new_axes("Block (timestep)", "Rate (Mbit/s)", (4.8, 4.4))
    schemes = [point for point in points if not point.is_bound]
    sizes = sorted({point.size for point in schemes})
    if len(sizes) > 2:
        sizes = [2, 8] if {2, 8} <= set(sizes) else [sizes[0], sizes[-1]]
    shown = [point for point in points if point.size in sizes]
    if crowded := len(shown) > figures.MOST_LINES or len(best_of_each(shown)) < len(
        best_of_each(schemes)
    ):
        shown = best_of_each(schemes)
    rows: list[Sequence[Any]] = [("scheme", "size", "block", "rate_mbps", "rate_ci95_mbps")]
    for point in points:
        means, widths = point.by_block()
        blocks = range(1, len(means) + 1)
        rows += [(point.series, point.size, *r) for r in zip(blocks, means, widths, strict=True)]
        if point in shown:
            label = f"{point.series}, M = {point.size}"
            dash = 0 if crowded else sizes[::-1].index(point.size)
            figures.add_line(axes, point.scheme, label, blocks, means, widths, dash)
        elif point.is_bound and (point.scheme != "no-surface" or not schemes):
            _level(axes, point)
    caption = f"Rate along an episode's blocks, with 95% intervals.{where}"
    return Chart(f"rate-by-block{suffix}", caption, figures.finish(axes), rows)


def _along_size(points: list[Point], suffix: str, where: str) -> Chart:
    axes = figures.new_axes("Codewords M", figures.EFFECTIVE, (4.8, 4.4))
    for series, group in grouped(points, lambda point: point.series).items():
        group.sort(key=lambda point: point.size)
        if group[0].is_bound:
            _level(axes, group[0])
        else:
            means, widths = zip(*(point.effective for point in group), strict=True)
            figures.add_line(axes, group[0].scheme, series, [p.size for p in group], means, widths)
    header = ("scheme", "size", "effective_rate_mbps", "effective_rate_ci95_mbps")
    rows = [header, *((point.series, point.size, *point.effective) for point in points)]
    caption = f"Effective rate along M, with 95% intervals.{where}"
    return Chart(f"effective-rate-by-size{suffix}", caption, figures.finish(axes, columns=4), rows)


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


def _along_key(key: str, others: str, points: list[Point]) -> Chart:
    axes = figures.new_axes("" if key == "case" else key, figures.EFFECTIVE, (4.8, 4.4))
    values = list({str(p.labels[key]): p.labels[key] for p in points}.values())
    # Values are spaced evenly, which suits lists, names, and numbers across decades alike.
    if all(isinstance(value, int | float) for value in values):
        values.sort()
    ticks = [str(value) for value in values]
    for series, group in grouped(points, lambda point: point.series).items():
        group.sort(key=lambda point: ticks.index(str(point.labels[key])))
        places = [ticks.index(str(point.labels[key])) for point in group]
        means, widths = zip(*(point.effective for point in group), strict=True)
        figures.add_line(axes, group[0].scheme, series, places, means, widths)
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len("".join(ticks)) > 45 else {}
    axes.set_xticks(range(len(ticks)), [figures.literal(tick) for tick in ticks], **slant)
    header = ("scheme", key, "best_size", "effective_rate_mbps", "effective_rate_ci95_mbps")
    rows = [header, *((p.series, p.labels[key], p.size, *p.effective) for p in points)]
    caption = f"Effective rate at each scheme's best M, along {key}."
    name = safe_name(f"{key}-{others}" if others else key)
    figure = figures.finish(axes, whole_x=False, columns=4)
    return Chart(
        f"effective-rate-by-{name}", caption + f" With {others}." * bool(others), figure, rows
    )
