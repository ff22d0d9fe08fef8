"""Tidy rows as a notebook's table, or as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Literal

from irsemu.results.stats import Estimate

Per = Literal["run", "episode", "block"]
Row = dict[str, Any]
_MOST_SHOWN = 60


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
    below = ["Means, with 95% intervals over episodes"]
    if len(rows) > _MOST_SHOWN:
        below.append(f"These are {_MOST_SHOWN} of {len(rows)} rows; rows() has all")
    below += dict.fromkeys(remarks)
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
