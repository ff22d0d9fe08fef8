"""One HTML page, with figures and CSV, for a run, a comparison, a training or a study."""

from os import PathLike
from pathlib import Path


def report(folder: str | PathLike[str]) -> Path:
    """Write report.html, results.csv and figures/ into a result folder. Returns the page's path."""
    # Matplotlib takes longer to import than a node takes to start.
    from irsemu.reports.page import write_report

    return write_report(Path(folder))
