"""Writing a report."""

import base64
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from channel_node.cell import cell_of
from irs_link.protocol.frames import index_bits
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irs_link.storage import write_text
from irsemu.reports import block_charts, charts, tables
from irsemu.reports.dataset import Dataset, load_dataset
from irsemu.results.figures import save_figure
from irsemu.results.result import Result
from irsemu.results.titles import title


def write_report(folder: Path) -> Path:
    """Write the page and its files, and return the page's path."""
    data = load_dataset(folder)
    (folder / "figures").mkdir(exist_ok=True)
    if data.points:
        tables.write_csv(folder / "results.csv", tables.all_points(data))
    runs = [run for point in data.points if not point.is_bound for run in point.runs]
    # The longest frame that still fits a line or two.
    example = max(runs, key=lambda r: (r.feedback_bits <= 100, r.feedback_bits), default=None)
    irs = data.scenario.irs
    environment = Environment(
        loader=PackageLoader("irsemu.reports", "."), autoescape=True, undefined=StrictUndefined
    )
    page = environment.get_template("page.html").render(
        data=data,
        settings=[
            (name, tables.best_table(points), tables.full_table(points))
            for name, points in data.settings.items()
        ],
        trainings=tables.training_table(data),
        charts=[_publish(chart, folder) for chart in _named_apart(charts.charts(data))],
        example=example and _example(example, folder),
        reflection=_publish(
            block_charts.reflection(cell_of(data.scenario), irs.cell, (irs.c_min_pf, irs.c_max_pf)),
            folder,
        ),
        provenance=_provenance(data, runs),
        scenario=_scenario_table(data.scenario),
    )
    write_text(folder / "report.html", page)
    return folder / "report.html"


def _named_apart(made: Iterable[charts.Chart]) -> Iterator[charts.Chart]:
    """Number the charts whose settings come to the same file name."""
    seen: Counter[str] = Counter()
    for chart in made:
        seen[name := chart.name.lower()] += 1
        yield chart if seen[name] == 1 else chart._replace(name=f"{chart.name}-{seen[name]}")


def _publish(chart: charts.Chart, folder: Path) -> dict[str, str]:
    """Write a chart's PDF, PNG and CSV, and return what the page needs to embed it."""
    stem = folder / "figures" / chart.name
    svg = io.BytesIO()
    chart.figure.savefig(svg, format="svg", metadata={"Date": None})
    chart.figure.set_layout_engine("none")
    for suffix in (".pdf", ".png"):
        save_figure(chart.figure, stem.with_suffix(suffix))
    tables.write_csv(stem.with_suffix(".csv"), chart.rows)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return {"name": chart.name, "caption": chart.caption, "source": source}


def _example(run: Result, folder: Path) -> dict[str, Any]:
    """Return one block's timeline, and its frame cut into fields."""
    block = run.example_block
    bits = "".join(f"{byte:08b}" for byte in bytes.fromhex(block["frame_hex"]))
    widths = [(f"m* = {block['chosen']}", index_bits(run.codebook_size))]
    widths += [(f"k{m} = {k}", block["direction_bits"]) for m, k in enumerate(block["directions"])]
    widths += [("CRC", run.feedback_bits - sum(width for _, width in widths))]
    widths += [("padding", len(bits) - run.feedback_bits)]
    fields = []
    for label, width in widths:
        if width:
            fields.append((label, bits[:width]))
            bits = bits[width:]
    return {
        "title": f"{title(run.scheme)} at M = {run.codebook_size}",
        "bits": run.feedback_bits,
        "fields": fields,
        "chart": _publish(block_charts.timeline(run), folder),
    }


def _provenance(data: Dataset, runs: list[Result]) -> tables.Table:
    versions = [*(run.versions for run in runs), *(t.versions for t in data.trainings.values())]
    policies = [run.policy for run in runs if run.policy]
    facts = {
        "seeds": [str(run.seed) for run in runs],
        "episodes × blocks, each seed": [f"{r.episodes} × {r.blocks_per_episode}" for r in runs],
        "transport and clock": [f"{run.transport}, {run.clock}" for run in runs],
        "board": [run.board for run in runs],
        "policies": [f"{p['command']} (SHA-256 {p['sha256'][:12]}…)" for p in policies],
        "versions": [", ".join(f"{name} {number}" for name, number in v.items()) for v in versions],
    }
    rows = [(name, "; ".join(dict.fromkeys(values))) for name, values in facts.items() if values]
    return tables.Table(("", ""), rows)


def _scenario_table(scenario: Scenario) -> tables.Table:
    default = Scenario().flat()
    rows = [
        (
            key,
            f"a table of {len(value.rows)} rows" if isinstance(value, Table) else value,
            "" if value == default[key] else default[key],
        )
        for key, value in scenario.flat().items()
        if value is not None
    ]
    return tables.Table(("key", "value", "default, where it differs"), rows)
