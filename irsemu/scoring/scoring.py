"""`irsemu.score`."""

import json
import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from bs_node.schemes.base import Scheme
from irs_link.errors import InputError
from irs_link.stopping import saying_what_was_kept, uninterrupted
from irsemu.inputs.used import noting_inputs
from irsemu.results import folders, kinds
from irsemu.results.holding import Folder, hold
from irsemu.results.titles import short_name
from irsemu.results.versions import versions
from irsemu.runs.options import Options
from irsemu.runs.schemes import SchemeFactory
from irsemu.runs.stored_options import recorded
from irsemu.scoring.record import Score, TaskScore, built_in_means, load_score, mean_of
from irsemu.scoring.stages import OnStageProgress, Stages
from irsemu.scoring.tasks import TASKS, TASKS_VERSION, chosen
from irsemu.studies.cluster import source_sha256
from irsemu.studies.store import Store
from irsemu.studies.sweeping import check_workers, workers_of


@noting_inputs()
def score(
    scheme: str | type[Scheme],
    *,
    options: Options | None = None,
    tasks: Iterable[str] | None = None,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: OnStageProgress | None = None,
) -> Score:
    """Score a scheme on the frozen set of tasks, as `irsemu score` does.

    In each task it is trained if it learns, M and N are chosen for it, and it is then run, each on
    episodes of their own.

    Args:
        scheme: A built-in name, "file.py:Class" or a class.
        options: The scheme's options, which are the same in every task.
        tasks: The names of some tasks. By default, all.
        out: The folder, results/score-NAME by default. Runs that it holds are not done again.
        scheduler: The address of a Dask scheduler. By default the local cores are used.
        workers: The number of local processes, by default one for each core.
        progress: Called with a stage's name, and how much of it is done, of how much.

    Returns:
        The score. `report` makes its page.

    Raises:
        InputError: An argument or a file is wrong.
        RunError: A worker or the disk failed. A scheme that fails in a task scores 0 there.

    Examples:
        >>> done = irsemu.score("plate", tasks=["rough"], workers=1)
        >>> 10 < done.tasks["rough"].score < 25
        True
    """
    asked = chosen([tasks] if isinstance(tasks, str) else tasks)
    factory = SchemeFactory.frozen((scheme, options) if options else scheme)
    _check_scheme(factory)
    cores, name = check_workers(scheduler, workers), short_name(factory.name)
    path = Path("results", folders.safe_name(f"score-{name}")) if out is None else Path(out)
    # Runs of another irsemu are not taken for this one's.
    store = Store(path / folders.SCORE_RUNS / source_sha256()[:12])
    with hold(path) as folder, saying_what_was_kept(lambda: _kept(store)):
        _claim(folder, name, [task.name for task in asked])
        with workers_of(scheduler, cores) as pool:
            stages = Stages(factory, store, pool, progress or (lambda *_: None))
            done = _summed_up(factory, stages.score(asked, cores), path)
        with uninterrupted():
            folder.remove_report()
            folder.write(folders.SCORE_FILE, json.dumps(done.summary(), indent=1) + "\n")
    return done


def _check_scheme(factory: SchemeFactory) -> None:
    """Refuse what would fail in every task, or could not be set up anew for each."""
    if factory.instance is not None:
        raise InputError(
            "a score makes the scheme anew for each task, so give the class "
            f"{type(factory.instance).__name__}, and its options"
        )
    if factory.built_in == "codebook":
        raise InputError("a codebook fits one surface, and the tasks have several")
    if factory.learned_as and factory.policy:
        raise InputError(f"{factory.name} is trained for each task, so a score takes no policy")
    if factory.has_own_training and not factory.own({"weights": {}}):
        raise InputError(f"{factory.name} has trained_weights, so add `weights` to its __init__")
    factory.check_options({"weights": {}} if factory.has_own_training else {})


def _claim(folder: Folder, scheme: str, tasks: list[str]) -> None:
    folder.claim(kinds.SCORE)
    if not folder.holds_own(folders.SCORE_FILE):
        return
    held = load_score(folder.path)
    if held.scheme != scheme:
        raise InputError(f"{folder.path} holds the score of {held.scheme}. Choose another --out")
    if dropped := [task for task in held.tasks if task not in tasks]:
        logging.getLogger("irsemu").warning(
            "note: the score in %s will no longer have %s. Their runs are kept for the next time",
            *(folder.path, ", ".join(dropped)),
        )


def _kept(store: Store) -> str | None:
    if not store.folder.is_dir():
        return None
    return (
        f"Kept the finished runs in {store.folder.parents[1]}. Give the same command for the rest."
    )


def _summed_up(factory: SchemeFactory, tasks: dict[str, TaskScore], folder: Path) -> Score:
    mean, others = mean_of(list(tasks.values())), built_in_means(list(tasks), but=factory.name)
    return Score(
        scheme=short_name(factory.name),
        score=mean.mean,
        score_ci95=mean.ci95 or 0.0,
        tasks=tasks,
        tasks_version=TASKS_VERSION,
        is_complete=len(tasks) == len(TASKS),
        built_in=others,
        # The shipped table is rounded.
        place=1 + sum(other > mean.mean + 0.005 for other in others.values()),
        code_sha256=source_sha256() if factory.built_in else factory.code_sha256(),
        options=recorded(factory.own_options),
        versions=versions(),
        folder=str(folder),
    )
