"""The answer that a report opens with: the schemes in order, between the plate and the genie."""

from irsemu.reports.charts import Chart
from irsemu.reports.dataset import Point, any_holding, ranked
from irsemu.results import figures


def verdict(points: list[Point]) -> str:
    """Return who leads in one setting and by how much, with no claim beyond the intervals."""
    schemes = [point for point in ranked(points) if not point.is_bound]
    if not schemes:
        return ""
    best, others = schemes[0], {point.scheme: point for point in points if point.is_bound}
    text = f"{_in_sentence(best)} has an effective rate of {best.effective:.1f} Mbit/s"
    if "genie" in others and others["genie"].effective.mean > 0:
        text += f", {best.effective.mean / others['genie'].effective.mean:.0%} of the genie's"
    sentences = [text + "."]
    if best.runs[0].by_user:
        users, fairness = best.users_mbps.shape[1], best.fairness.mean
        sentences.append(
            f"That is a weighted sum over {users} users, whose fairness is {fairness:.2f}."
        )
    rivals = [(point.name, point) for point in schemes[1:2]]
    rivals += [("the plate", others["plate"])] if "plate" in others else []
    for name, rival in rivals:
        if (gain := best.minus(rival)) is None or gain.ci95 is None:
            continue
        if abs(gain.mean) <= gain.ci95:
            sentences.append(f"These episodes cannot tell it from {name} ({gain:+.2f}).")
        else:
            verb, size = (
                "beats" if gain.mean > 0 else "loses to",
                gain._replace(mean=abs(gain.mean)),
            )
            sentences.append(f"It {verb} {_in_sentence(rival, name)} by {size:.2f}.")
    return " ".join(sentences)


def _in_sentence(point: Point, name: str = "") -> str:
    """Close the clause that gives M."""
    return (name or point.name) + ("," if point.size else "")


def ranking(points: list[Point], suffix: str, where: str) -> Chart:
    order = ranked(points)
    axes = figures.new_axes(figures.EFFECTIVE, "", (5.6, 0.9 + 0.27 * len(order)))
    levels = {p.scheme: p.effective.mean for p in order if p.scheme in ("plate", "genie")}
    for name, level in levels.items():
        dash = figures.DASHES[figures.REFERENCE_DASHES[name]]
        axes.axvline(level, color="black", linestyle=dash, linewidth=0.8)
    if len(levels) == 2:
        axes.axvspan(*sorted(levels.values()), color="#009E73", alpha=0.08, linewidth=0)
    for row, point in enumerate(order):
        (mean, ci95), (colour, marker) = point.effective, figures.style(axes, point.scheme)
        axes.errorbar(mean, row, xerr=ci95, color=colour, marker=marker or "o", ms=5, capsize=3)
    axes.set_yticks(range(len(order)), [figures.literal(point.name) for point in order])
    axes.set_ylim(len(order) - 0.4, -0.6)
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(range(len(order)), [f"{point.effective:.1f}" for point in order])
    numbers.tick_params(length=0)
    numbers.spines["right"].set_visible(False)
    chosen = "M and N" if any_holding(points) else "M"
    caption = f"Each scheme at its best {chosen}, with its 95% interval."
    if len(levels) == 2:
        caption += " The band runs from the plate to the genie."
    header = ("scheme", "size", "effective_rate_mbps", "effective_rate_ci95_mbps", "every_blocks")
    rows = [header, *((p.series, p.size, *p.effective, p.every_blocks) for p in order)]
    return Chart(f"ranking{suffix}", caption + where, figures.figure_of(axes), rows)
