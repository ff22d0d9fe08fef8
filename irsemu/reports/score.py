"""A score in words, as tables and as a page."""

import json
from collections.abc import Iterator
from typing import Any

from irsemu.reports.charts import Chart
from irsemu.reports.publishing import Files, filled, publish
from irsemu.reports.tables import Table
from irsemu.results import figures, folders
from irsemu.results.rows import csv_text
from irsemu.results.stats import Estimate
from irsemu.results.titles import title
from irsemu.scoring.record import Score, TaskScore, built_in_scores


def verdict(score: Score) -> str:
    count, mean = len(score.tasks), Estimate(score.score, score.score_ci95)
    over = f"all {count} tasks" if score.is_complete else f"only {count} of the tasks"
    if all(task.reason for task in score.tasks.values()):
        return f"{title(score.scheme)} could run no task that was asked for, and scores 0."
    others, beside = list(score.built_in.items()), []
    # The one before it and the one after.
    for name, value in others[max(score.place - 2, 0) : score.place]:
        side = "behind" if value > score.score else "ahead of"
        side = "level with" if abs(value - score.score) <= score.score_ci95 else side
        beside.append(f"{side} {title(name)} ({value:.1f})")
    return (
        f"{title(score.scheme)} scores {mean.mean:.1f} ± {mean.ci95:.1f} over {over} of version "
        f"{score.tasks_version}. With the built-in schemes and the plate, that is place "
        f"{score.place} of {len(others) + 1}: {' and '.join(beside)}."
    )


def task_table(score: Score) -> Table:
    rows = []
    for name, task in score.tasks.items():
        if task.reason is not None:
            rows.append((name, "0", *[""] * 6))
            continue
        rates = task.effective_rate_mbps, task.no_surface_mbps, task.genie_mbps
        rows.append(
            (
                *(name, f"{task.score:.1f} ± {task.score_ci95:.1f}", f"{task.plate_score:.1f}"),
                *(str(task.size or ""), str(task.every_blocks or "")),
                *(f"{rate:#.3g}".rstrip(".") for rate in rates),
            )
        )
    header = ("task", "score", "plate's score", "M", "N", "effective rate", "no surface", "genie")
    return Table(header, rows)


def remarks(score: Score) -> Iterator[str]:
    """Yield why tasks could not run, and then the notes."""
    for name, task in score.tasks.items():
        if task.reason is not None:
            yield f"{name} scores 0: {task.reason.rstrip('.')}."
    yield from _notes(score)


def _notes(score: Score) -> Iterator[str]:
    """Yield each note once, with its tasks."""
    places: dict[str, list[str]] = {}
    for name, task in score.tasks.items():
        for note in task.notes:
            places.setdefault(note, []).append(name)
    return (f"In {', '.join(names)}: {note}." for note, names in places.items())


def _by_scheme(score: Score) -> list[tuple[str, float, list[float]]]:
    """Return each scheme's mean and its tasks' scores, in the order of their places."""
    shipped = built_in_scores()
    rows = [
        (name, mean, [shipped.get(name, {}).get(task, float("nan")) for task in score.tasks])
        for name, mean in score.built_in.items()
    ]
    own = [task.score for task in score.tasks.values()]
    rows.insert(score.place - 1, (score.scheme, score.score, own))
    return rows


def _places(score: Score) -> Table:
    rows = [
        (f"{place}. {title(name)}", f"{mean:.1f}", *(f"{value:.0f}" for value in values))
        for place, (name, mean, values) in enumerate(_by_scheme(score), 1)
    ]
    return Table(("scheme", "mean", *score.tasks), rows)


def score_chart(score: Score) -> Chart:
    names, shipped = list(score.tasks), built_in_scores()
    axes = figures.new_axes("Share of the genie's gain (%)", "", (5.6, 1.3 + 0.33 * len(names)))
    own = [task.estimate for task in score.tasks.values()]
    means, widths = [mean for mean, _ in own], [width or 0 for _, width in own]
    label = figures.literal(title(score.scheme))
    axes.barh(names, means, 0.55, xerr=widths, color="#9ecae1", label=label)
    rivals = [name for name in (*list(score.built_in)[:1], "static", "plate") if name in shipped]
    rivals = [name for name in dict.fromkeys(rivals) if name != score.scheme]
    for rival in rivals:
        colour, marker = figures.style(axes, rival)
        values = [shipped[rival][name] for name in names]
        look: dict[str, Any] = {
            "color": colour,
            "markersize": 7,
            "fillstyle": "none",
            "label": title(rival),
        }
        axes.plot(values, names, marker or "|", **look)
    axes.set_xlim(right=max(100, *means))
    axes.set_axisbelow(True)
    axes.invert_yaxis()
    rows = [(n, *e, *(shipped[r][n] for r in rivals)) for n, e in zip(names, own, strict=True)]
    caption = "Each task's score with its 95% interval, beside built-in schemes' and the plate's."
    header = ("task", "score", "score_ci95", *rivals)
    return Chart("score", caption, figures.finish(axes, columns=4), [header, *rows])


def _tuning(task: TaskScore) -> Table:
    cells = {
        (row.get("size"), row.get("every_blocks")): row.get("effective_rate_mbps")
        for row in task.tuning
    }
    sizes, holds = (list(dict.fromkeys(key[axis] for key in cells)) for axis in (0, 1))
    rows = [
        (size, *("–" if (rate := cells.get((size, n))) is None else f"{rate:.4g}" for n in holds))
        for size in sizes
    ]
    return Table(("M", *(f"N = {n}" for n in holds)), rows)


def score_files(score: Score) -> Files:
    rows = score.rows()
    files: Files = {folders.TABLE_FILE: csv_text([[*rows[0]], *([*r.values()] for r in rows)])}
    facts = {
        "the code's SHA-256": score.code_sha256,
        "options": json.dumps(score.options),
        "scored episodes, and seed": "; ".join(
            f"{name}: {t.episodes}, {t.seed}" for name, t in score.tasks.items() if t.episodes
        ),
        "versions": ", ".join(f"{name} {number}" for name, number in score.versions.items()),
    }
    files[folders.PAGE_FILE] = filled(
        "score.html",
        title=f"The score of {title(score.scheme)}",
        verdict=verdict(score),
        chart=publish(score_chart(score), files),
        tasks=task_table(score),
        remarks=list(remarks(score)),
        places=_places(score),
        tuning=[(name, _tuning(task)) for name, task in score.tasks.items() if task.tuning],
        provenance=Table(("", ""), list(facts.items())),
    )
    return files
