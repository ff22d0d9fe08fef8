"""One HTML page, with figures and CSV, for a run, a comparison, a training or a study."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from irsemu.comparisons.record import Comparison
from irsemu.results import kinds
from irsemu.results.result import Result
from irsemu.scoring.record import Score, load_score
from irsemu.studies.sweeping import Sweep
from irsemu.training.record import Training

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def report(folder: str | PathLike[str]) -> Path:
    """Write report.html, results.csv and figures/ into a result folder.

    Args:
        folder: The folder of a run, a comparison, a training, a study or a score.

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


def figures(
    results: Result | Comparison | Sweep | Training | Score | str | PathLike[str],
) -> dict[str, "Figure"]:
    """Draw a report's figures of results, to restyle and save yourself. No file is written.

    Args:
        results: What `run`, `compare`, `sweep`, `train` or `score` returned, or its folder.

    Returns:
        Matplotlib's figures, by the names that they have in a report's figures/.

    Raises:
        InputError: The folder holds no result.

    Examples:
        >>> done = irsemu.compare(schemes=["ra", "rvq"], episodes=10, transport="inproc")
        >>> figure = irsemu.figures(done)["effective-rate-by-size"]
        >>> figure.axes[0].get_xlabel()
        'Codewords M'
    """
    from irsemu.reports.dataset import dataset_of, load_dataset
    from irsemu.reports.page import charts_of
    from irsemu.reports.score import score_chart

    if isinstance(results, str | PathLike) and kinds.marked_kind(Path(results)) is kinds.SCORE:
        results = load_score(Path(results))
    if isinstance(results, Score):
        return {"score": score_chart(results).figure}
    if isinstance(results, Result | Comparison):
        data = dataset_of([results] if isinstance(results, Result) else results.results)
    else:
        data = load_dataset(
            Path(results.folder if isinstance(results, Sweep | Training) else results)
        )
    return {chart.name: chart.figure for chart in charts_of(data)}
