"""Turning charts and templates into a report's files."""

import base64

from jinja2 import Environment, PackageLoader, StrictUndefined

from irsemu.reports.charts import Chart
from irsemu.results import folders
from irsemu.results.figures import render
from irsemu.results.rows import csv_text

Files = dict[str, str | bytes]


def filled(template: str, **values: object) -> str:
    """Return a page, in which all values are escaped."""
    environment = Environment(
        loader=PackageLoader("irsemu.reports", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template(template).render(**values)


def publish(chart: Chart, files: Files) -> dict[str, str]:
    """Add a chart's PDF, PNG and CSV to `files`, and return what the page needs to embed it."""
    stem = f"{folders.FIGURES}/{chart.name}"
    svg = render(chart.figure, "svg")
    chart.figure.set_layout_engine("none")
    files |= {f"{stem}.{kind}": render(chart.figure, kind) for kind in ("pdf", "png")}
    files[f"{stem}.csv"] = csv_text(chart.rows)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return {"name": chart.name, "caption": chart.caption, "source": source}
