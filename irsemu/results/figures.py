"""Figures, sized and styled for a paper's column. Matplotlib's global state is left alone."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from irsemu.results.fonts import choose_fonts, spell_out
from irsemu.results.result import Result
from irsemu.results.titles import titles, with_size

EFFECTIVE = "Effective rate (Mbit/s)"
MOVING_EPISODES = 100

# Okabe and Ito's colours and a few more, with markers that also tell the lines apart in grey.
_STYLES = {
    "rvq": ("#777777", "x"),
    "ra": ("#E69F00", "s"),
    "sdpic": ("#56B4E9", "^"),
    "mdpic": ("#0072B2", "o"),
    "static": ("#009E73", "D"),
    "track": ("#D55E00", "v"),
    "track-write": ("#8B1A1A", "*"),
    "auto": ("#C51B7D", "o"),
    "beams": ("#7FBC41", "d"),
    "estimate": ("#CC79A7", "P"),
    "greedy": ("#6A3D9A", "<"),
    "csm": ("#B8A9D9", ">"),
    "hierarchical": ("#8C8C00", "1"),
    "sparse": ("#00A5B5", "H"),
    "plate": ("#000000", ""),
    "genie": ("#000000", ""),
    "no-surface": ("#000000", ""),
}
_OTHERS = (
    *(("#E7298A", "X"), ("#8C6D31", "h"), ("#00CED1", "p"), ("#191970", "8")),
    *(("#FF6F61", "2"), ("#2F4F2F", "+"), ("#9400D3", "3"), ("#B8860B", "4")),
)
_other_schemes: ContextVar[Sequence[str]] = ContextVar("other_schemes", default=())
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": "irsemu"},
    "png": {"Software": "irsemu"},
    "svg": {"Date": None},
}
DASHES: tuple[Literal["-", "--", ":", "-."], ...] = ("-", "--", ":", "-.")
# The references are all black.
REFERENCE_DASHES = {"genie": 1, "no-surface": 2, "plate": 3}
# With more lines than this, a figure shows only the leading schemes, each at its best M.
MOST_LINES, LEADERS = 8, 4


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (4.8, 3.3)) -> Axes:
    """Return the axes of a new figure."""
    return dress(Figure(figsize=size, layout="constrained").add_subplot(), x_label, y_label)


def dress(axes: Axes, x_label: str, y_label: str) -> Axes:
    """Give axes their labels and the common look."""
    axes.set(xlabel=literal(x_label), ylabel=y_label)
    axes.grid(color="#dddddd", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def style(axes: Axes, scheme: str) -> tuple[str, str]:
    """Return a scheme's colour and marker."""
    others = _other_schemes.get()
    number = others.index(scheme) if scheme in others else len(axes.lines)
    return _STYLES.get(scheme) or _OTHERS[number % len(_OTHERS)]


@contextmanager
def styling(schemes: Iterable[str]) -> Iterator[None]:
    """Give each of the schemes one style in all the figures that are drawn meanwhile."""
    token = _other_schemes.set([name for name in dict.fromkeys(schemes) if name not in _STYLES])
    try:
        yield
    finally:
        _other_schemes.reset(token)


def add_line(
    axes: Axes, scheme: str, label: str, x: Any, y: Any, ci95: Any = None, dash: int = 0
) -> None:
    """Draw a scheme's means, and their 95% intervals as a band."""
    colour, marker = style(axes, scheme)
    axes.plot(
        x,
        y,
        color=colour,
        marker=marker,
        markersize=3.5,
        markevery=max(1, len(x) // 12),
        linewidth=1.2,
        linestyle=DASHES[REFERENCE_DASHES.get(scheme, dash) % len(DASHES)],
        label=literal(label),
    )
    if ci95 is not None:
        mean, width = np.array(y, float), np.array(ci95, float)
        axes.fill_between(x, mean - width, mean + width, color=colour, alpha=0.2, linewidth=0)


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def finish(axes: Axes, whole_x: bool = True, columns: int = 3) -> Figure:
    """Add the legend, above the axes where it hides nothing."""
    figure = figure_of(axes)
    if whole_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    figure.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=8)
    return figure


def rate_by_block(results: Sequence[Result]) -> Figure:
    """Plot the mean rate in each block of an episode."""
    crowded, names = len(results) > MOST_LINES, titles(result.scheme for result in results)
    axes = new_axes("Block (timestep)", "Rate (Mbit/s)", (4.8, 3.3))
    if crowded:
        best = {r.scheme: r for r in sorted(results, key=lambda r: r.effective_rate_mbps)}
        linked = sorted(
            (r for r in best.values() if r.codebook_size), key=lambda r: -r.effective_rate_mbps
        )
        results = linked[:LEADERS] + [best[name] for name in ("genie", "plate") if name in best]
    sizes = sorted({result.codebook_size for result in results}, reverse=True)
    for result in results:
        rates, size = result.by_block["rate_mbps"], result.codebook_size
        blocks = np.arange(1, len(rates) + 1)
        label = with_size(names[result.scheme], size, result.every_blocks)
        widths = result.by_block["rate_ci95_mbps"]
        add_line(
            axes, result.scheme, label, blocks, rates, widths, 0 if crowded else sizes.index(size)
        )
    return finish(axes)


def moving_average(curve: Mapping[str, Sequence[Any]]) -> list[float]:
    """Return the training's effective rate, averaged over the last 100 episodes at each round."""
    rates = curve["effective_rate_mbps"]
    rounds = max(1, round(MOVING_EPISODES / curve["episodes"][0]))
    return [float(np.mean(rates[max(0, end - rounds) : end])) for end in range(1, len(rates) + 1)]


def learning_axes(curves: Mapping[str, Mapping[str, Sequence[Any]]]) -> Axes:
    """Plot trainings' effective rates along their episodes, with their validations."""
    axes = new_axes("Training episode", EFFECTIVE, (4.8, 3.8))
    for index, (name, curve) in enumerate(curves.items()):
        episodes, label = np.array(curve["episodes"]), f"{name}, mean of last {MOVING_EPISODES}"
        # The first averages are over a few episodes, and say more of them than of the policy.
        shown = episodes >= min(MOVING_EPISODES, episodes[-1] // 10)
        averages = np.array(moving_average(curve))
        add_line(axes, "" if index else "mdpic", label, episodes[shown], averages[shown])
        axes.plot(
            episodes,
            np.array(curve["validation_effective_rate_mbps"], float),
            ".",
            markersize=3,
            alpha=0.5,
            color=axes.lines[-1].get_color(),
            label="validation",
        )
    return axes


def render(figure: Figure, kind: str = "png") -> bytes:
    """Return a PNG at 300 dpi, a PDF with the embedded fonts that publishers ask for, or an SVG.

    An SVG leaves other scripts to the browser's fonts. Render it before the other two.
    """
    file, is_foreign = io.BytesIO(), choose_fonts(figure)
    if is_foreign and kind != "svg":
        spell_out(figure)
    settings: Any = {"pdf.fonttype": 42, "svg.fonttype": "none" if is_foreign else "path"}
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format=kind, dpi=300, metadata=_METADATA[kind])
    return file.getvalue()
