"""Results as tidy rows, for pandas and for a notebook."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, Literal

from irs_link.errors import InputError
from irs_link.model import shown
from irs_link.scenario.tables import Table
from irsemu.results.stats import Estimate

if TYPE_CHECKING:
    from irsemu.results.result import Result

Per = Literal["run", "episode"]
Row = dict[str, Any]
_MEASURES = (
    *("rate_mbps", "rate_ci95_mbps", "effective_rate_mbps", "effective_rate_ci95_mbps"),
    *("episodes", "blocks_per_episode", "feedback_bits", "overhead_us", "missed_blocks"),
    *("drift_pf", "clock", "board", "error"),
)
_MOST_SHOWN = 60


def _plain(value: object) -> object:
    """Return a setting as something that pandas can group by."""
    if isinstance(value, Table):
        return f"a table of {len(value.array())} rows"
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return str(value) if isinstance(value, dict) else value


def rows_of(result: "Result", settings: Mapping[str, Any], per: Per) -> Iterator[Row]:
    """Yield a row for the run or for each episode, with `settings` under their dotted keys."""
    head = {"scheme": result.scheme, "size": result.codebook_size or None, "seed": result.seed}
    given = {f"option.{name}": value for name, value in result.options.items()} | dict(settings)
    tail = {key: _plain(value) for key, value in given.items() if key != "codebook.size"}
    if per == "run":
        instrument = result.instrument and result.instrument["name"]
        remarks = {"instrument": instrument, "notes": ". ".join(result.notes)}
        yield head | {name: getattr(result, name) for name in _MEASURES} | remarks | tail
    elif per == "episode":
        rates = result.episode_rate_mbps.tolist(), result.episode_effective_rate_mbps.tolist()
        for episode, (rate, effective) in enumerate(zip(*rates, strict=True)):
            user = {"user": result.user_of(episode)} if result.users else {}
            own = {"episode": episode, **user, "rate_mbps": rate, "effective_rate_mbps": effective}
            yield head | own | tail
    else:
        raise InputError(f'per should be "run" or "episode", not {shown(per)}')


def html_table(rows: Sequence[Row], labels: Sequence[str], remarks: Iterable[str]) -> str:
    """Return runs' rows as a short table. `labels` are the settings that tell them apart."""
    header = [
        "scheme",
        "M",
        "seed",
        *labels,
        "rate (Mbit/s)",
        "effective rate (Mbit/s)",
        "episodes",
    ]
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    for row in rows[:_MOST_SHOWN]:
        rates = (
            f"{Estimate(row[f'{name}_mbps'], row[f'{name}_ci95_mbps']):.2f}"
            for name in ("rate", "effective_rate")
        )
        cells = [*map(row.get, ("scheme", "size", "seed", *labels)), *rates, row["episodes"]]
        lines.append("".join(f"<td>{escape('' if c is None else str(c))}</td>" for c in cells))
    more = [f"These are {_MOST_SHOWN} of {len(rows)} rows; rows() has all"] * (
        len(rows) > _MOST_SHOWN
    )
    below = dict.fromkeys(["Means, with 95% intervals over episodes", *more, *remarks])
    table = "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
    return table + "".join(
        f"<p>{escape(text[0].upper() + text[1:])}.</p>" for text in below if text
    )


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV in which no text can be taken for a spreadsheet's formula."""

    def cell(value: Any) -> Any:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else "" if value != value else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(cell, row) for row in rows])
    return text.getvalue()
