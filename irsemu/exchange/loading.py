"""`irsemu.load`."""

from os import PathLike
from pathlib import Path

from irsemu.comparisons.record import Comparison, load_comparison
from irsemu.results import kinds
from irsemu.results.result import Result, load_result
from irsemu.scoring.record import Score, load_score
from irsemu.studies.store import Store
from irsemu.studies.sweeping import Sweep
from irsemu.training.record import Training, load_training


def load(folder: str | PathLike[str]) -> Result | Comparison | Sweep | Training | Score:
    """Read any result folder back.

    Args:
        folder: The folder of a run, a comparison, a training, a study or a score.

    Returns:
        What `run`, `compare`, `train`, `sweep` or `score` returned.

    Raises:
        InputError: The folder holds no result, or a damaged one.

    Examples:
        >>> result = irsemu.run(episodes=10, transport="inproc", out="kept")
        >>> irsemu.load("kept").rate_mbps == result.rate_mbps
        True
    """
    path = Path(folder)
    kind = kinds.marked_kind(path)
    if kind is kinds.RUN:
        return load_result(path)
    if kind is kinds.SCORE:
        return load_score(path)
    if kind is kinds.STUDY:
        return Sweep(path, len({entry.key for entry in Store(path).index().points}), 0)
    return load_training(path) if kind is kinds.TRAINING else load_comparison(path)
