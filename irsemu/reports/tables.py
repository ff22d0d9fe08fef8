"""A report's tables, for people and as CSV."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from irsemu.reports.dataset import Dataset, Point, any_holding, best_of_each, ranked
from irsemu.results.result import Result
from irsemu.results.stats import Estimate
from irsemu.results.users import FAIRNESS_FIELDS, user_columns


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def _text(value: Estimate | None, spec: str = ".2f") -> str:
    return "" if value is None else format(value, spec)


def _against_baseline(points: list[Point]) -> Iterator[tuple[Point, str, Estimate | None]]:
    """Pair each point with RA, or else with the first scheme, at the same M and N."""
    baseline = next((p for p in points if p.scheme == "ra"), points[0]).series
    at_size = {(p.size, p.every_blocks): p for p in points if p.series == baseline}
    for point in points:
        other = at_size.get((point.size, point.every_blocks))
        yield point, baseline, point.minus(other) if other else None


def _over_plate(point: Point, setting: list[Point]) -> Estimate | None:
    return next((point.minus(other) for other in setting if other.scheme == "plate"), None)


def _sizes(point: Point, shows_holding: bool) -> list[object]:
    """Return the cells of M, and of N."""
    cells = [point.size, point.every_blocks] if shows_holding else [point.size]
    return [cell if point.size else "" for cell in cells]


def best_table(points: list[Point]) -> Table:
    """Each scheme at its best M and N in one setting, against the best of them."""
    best = ranked(points)
    leader = next((point for point in best if not point.is_bound), best[0])
    sizes = ["best M", "best N"] if (held := any_holding(points)) else ["best M"]
    header = ("scheme", *sizes, "effective rate", "gain over the plate")
    rows = [
        (
            *(p.series, *_sizes(p, held)),
            *(_text(p.effective), _text(_over_plate(p, points), "+.2f")),
            *(_text(p.minus(leader), "+.2f"), _text(p.rate)),
        )
        for p in best
    ]
    return Table((*header, f"gain over {leader.series}", "rate"), rows)


def full_table(points: list[Point]) -> Table:
    """Every point of one setting."""
    paired = list(_against_baseline(points))
    sizes = ["M", "N"] if (held := any_holding(points)) else ["M"]
    header = ("scheme", *sizes, "effective rate", "gain over the plate")
    more = (f"gain over {paired[0][1]} at this M", "rate", "frame (bits)", "T_p (µs)")
    rows = [
        (
            *(p.series, *_sizes(p, held)),
            *(_text(p.effective), _text(_over_plate(p, points), "+.2f")),
            *(_text(gain, "+.2f"), _text(p.rate)),
            *(p.runs[0].feedback_bits, f"{p.mean('overhead_us'):.1f}"),
            *(f"{p.mean('drift_pf'):.3g}", sum(run.missed_blocks for run in p.runs)),
        )
        for p, _, gain in paired
    ]
    columns = zip((*header, *more, "drift (pF)", "missed"), *rows, strict=True)
    names, *filled = zip(*(c for c in columns if any(cell != "" for cell in c[1:])), strict=True)
    return Table(names, filled)


def all_points(data: Dataset) -> Iterator[Sequence[Any]]:
    """Yield the rows of results.csv, the header first."""
    keys = list(dict.fromkeys(key for point in data.points for key in point.labels))
    users = max(len(point.runs[0].by_user.get("rate_mbps", ())) for point in data.points)
    of_users = [*FAIRNESS_FIELDS, *user_columns([0] * users)] if users else []
    yield (
        *("scheme", "size", *keys, "episodes", "rate_mbps", "rate_ci95_mbps"),
        *("effective_rate_mbps", "effective_rate_ci95_mbps", "baseline", "difference_mbps"),
        *("difference_ci95_mbps", "feedback_bits", "overhead_us", "drift_pf"),
        *("over_plate_mbps", "over_plate_ci95_mbps", "every_blocks", *of_users),
    )
    for points in data.settings.values():
        for p, baseline, gain in _against_baseline(points):
            if p in data.controls:
                continue
            yield (
                *(p.series, p.size or None, *map(p.labels.get, keys)),
                *(sum(run.episodes for run in p.runs), *p.rate, *p.effective),
                *((baseline, *gain) if gain else (None, None, None)),
                *(p.runs[0].feedback_bits, p.mean("overhead_us"), p.mean("drift_pf")),
                *(_over_plate(p, points) or (None, None)),
                p.every_blocks if p.size else None,
                *map(_user_cells(p).get, of_users),
            )


def _user_cells(point: Point) -> dict[str, float | None]:
    if not point.runs[0].by_user:
        return {}
    shares = dict(zip(FAIRNESS_FIELDS, (*point.fairness, *point.weakest), strict=True))
    return shares | user_columns(point.users_mbps.mean(axis=0).tolist())


def by_site_user(points: list[Point]) -> Table:
    """Each user's mean effective rate under each scheme at its best M, in one setting."""
    best = [point for point in best_of_each(points) if point.runs[0].users]
    rates: dict[str, dict[Point, list[float]]] = {}
    for point, run in ((p, run) for p in best for run in p.runs):
        for user, rate in _named_rates(run):
            rates.setdefault(user, {}).setdefault(point, []).append(rate)
    names = (point.name for point in best)
    return Table(
        ("user", *names),
        [
            (user, *(round(fmean(own[point]), 2) if point in own else "" for point in best))
            for user, own in rates.items()
        ],
    )


def _named_rates(run: Result) -> Iterator[tuple[str, float]]:
    """Yield the name and the own effective rate of each user of each of a site's episodes."""
    for episode, rate in enumerate(run.episode_effective_rate_mbps.tolist()):
        served = run.user_of(episode) or ""
        if not run.by_user:
            yield served, rate
        else:
            own = run.episode_user_effective_rate_mbps[episode]
            yield from zip(served.split(" + "), own, strict=False)


def training_table(data: Dataset) -> Table:
    return Table(
        ("training", "episodes", "updates", "best after", "validation", "time (s)", "command"),
        [
            (
                *(name, t.episodes, t.updates, t.best_episodes),
                *(f"{t.validation_effective_rate_mbps:.2f}", f"{t.wall_s:.0f}", t.command),
            )
            for name, t in data.trainings.items()
        ],
    )
