"""One HTML page, with figures and CSV, for a run, a comparison, a training or a study."""

from os import PathLike
from pathlib import Path


def report(folder: str | PathLike[str]) -> Path:
    """Write report.html, results.csv and figures/ into a result folder.

    Args:
        folder: The folder of a run, a comparison, a training or a study.

    Returns:
        The page's path. The page needs no other file.

    Raises:
        InputError: The folder holds no result, or a file of yours is in the report's way.

    Examples:
        >>> result = irsemu.run(episodes=10, transport="inproc", out="reported")
        >>> irsemu.report("reported").name
        'report.html'
    """
    # Matplotlib takes longer to import than a node takes to start.
    from irsemu.reports.page import write_report

    return write_report(Path(folder))
