"""Running a study: trainings first, then whichever points are not yet on disk."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any

from irs_link.errors import InputError
from irs_link.stopping import saying_what_was_kept, uninterrupted
from irsemu.inputs.own_channel import ModelChoice
from irsemu.inputs.used import noting_inputs
from irsemu.results import folders, kinds
from irsemu.results.holding import Folder, hold
from irsemu.results.latex import latex_table
from irsemu.results.result import Result, rows_of
from irsemu.results.rows import Per, Row, html_table
from irsemu.runs.job import OnProgress
from irsemu.runs.notes import Announcer
from irsemu.studies.cluster import cluster
from irsemu.studies.planner import Planner
from irsemu.studies.spec import Study
from irsemu.studies.store import Index, Store
from irsemu.studies.tasks import grouped
from irsemu.studies.trainings import train_missing
from irsemu.studies.workers import Workers, local
from irsemu.training.dpic import usable_cores


@dataclass(frozen=True)
class Sweep:
    """A finished study.

    Attributes:
        folder: Where its points are.
        points: The number of its distinct points.
        computed: How many of those this call ran.
    """

    folder: Path
    points: int
    computed: int

    def rows(self, per: Per = "run") -> list[Row]:
        """Return a row for each point and seed, or for each "episode", as `Result.rows` does.

        A point of a named case has `case`, and one of a training has `training_seed`. The metal
        plate is there for every setting, as the trivial control.

        Args:
            per: "run" for a row for each run, "episode" for one for each episode, or "block" for
                the mean rate in each block of an episode.

        Returns:
            Dicts with the figures, the scheme's options as "option.NAME", and every scenario key.
        """
        return [row for result, own in self._points() for row in rows_of(result, own, per)]

    def latex(self, best: bool = True) -> str:
        """Return a table for a paper, which needs LaTeX's package booktabs.

        Args:
            best: Whether to give each scheme at its best M in each setting and seed, or every run.

        Returns:
            A `tabular` environment.
        """
        store = Store(self.folder)
        index, kept = store.index(), dict[str, dict[object, tuple[Result, dict[str, Any]]]]()
        for entry in (*index.points, *index.controls):
            if not store.point_path(entry.key).exists():
                continue
            result, labels = store.result(entry), dict(entry.labels)
            if len(index.spec["seeds"]) > 1:
                labels["seed"] = result.seed
            runs = kept.setdefault(str(labels), {})
            if entry.training and len(index.spec["train"]["seeds"]) > 1:
                labels["training"] = entry.training_seed
            row = result.scheme, entry.training, None if best else result.codebook_size
            if row not in runs or runs[row][0].effective_rate_mbps < result.effective_rate_mbps:
                runs[row] = result, labels
        return latex_table([run for runs in kept.values() for run in runs.values()])

    def _points(self) -> Iterator[tuple[Result, dict[str, Any]]]:
        store = Store(self.folder)
        index = store.index()
        base = index.scenario.flat() | index.spec.get("set", {})
        for entry in (*index.points, *index.controls):
            if store.point_path(entry.key).exists():
                case = index.spec.get("cases", {}).get(entry.labels.get("case"), {})
                trained = {"training_seed": entry.training_seed} if entry.training else {}
                yield store.result(entry), base | entry.labels | case | trained

    def _repr_html_(self) -> str:
        index, points = Store(self.folder).index(), list(self._points())
        labels = list(dict.fromkeys(key for entry in index.points for key in entry.labels))
        rows = [row for result, own in points for row in rows_of(result, own, "run")]
        return html_table(rows, labels, [note for result, _ in points for note in result.notes])


@noting_inputs()
def sweep(
    study: str | PathLike[str] | Mapping[str, Any],
    *,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    episodes: int | None = None,
    channel_model: ModelChoice = None,
    progress: OnProgress | None = None,
    training_progress: OnProgress | None = None,
) -> Sweep:
    """Run a grid of schemes, sizes, settings and seeds, as `irsemu sweep` does.

    A dict's schemes may be classes, even from a notebook's cell, and its options any objects. They
    are sent to the workers with all that they name, and a point is kept under a digest of that.

    Args:
        study: A TOML file, a dict with the same keys, or a built-in study's name.
        out: The study's folder, results/NAME by default. Points that it holds are not run again.
        scheduler: The address of a Dask scheduler. By default the local cores are used.
        workers: The number of local processes, by default one for each core.
        force: Whether to run even the points that the folder holds.
        episodes: For each point, in the study's place, to try it quickly. Trainings keep theirs.
        channel_model: Your own channel, as for `run`, in the place of the study's.
        progress: Called with the points done and the points in all.
        training_progress: The same for the episodes of all trainings.

    Returns:
        The finished study, whose `rows` has the figures. `report` makes its page.

    Raises:
        InputError: An argument or a file is wrong.
        RunError: A node, a scheme or the disk failed.

    Examples:
        >>> study = {"schemes": ["rvq", "ra"], "sizes": [2, 4], "episodes": 10}
        >>> irsemu.sweep(study, out="my-study", workers=1).points
        4
    """
    loaded = Study.load(study)
    if episodes is not None:
        loaded = loaded.with_episodes(episodes)
    if channel_model is not None:
        loaded = loaded.with_channel_model(channel_model)
    cores = check_workers(scheduler, workers)
    store = Store(Path("results", loaded.name) if out is None else Path(out))
    planner, announce = Planner(loaded, store), Announcer()
    trainings = planner.trainings()
    # Whatever can be refused is refused now, not after hours of training.
    points = list(planner.points(trained=False))
    with hold(store.folder) as folder, saying_what_was_kept(lambda: _kept(store)):
        _check(folder, store, loaded)
        announce(note for task in trainings.values() for note in task.notes)
        announce(note for _, task in points for note in task.notes())
        with workers_of(scheduler, cores) as pool:
            train_missing(trainings, store, pool, cores, training_progress)
            if trainings:
                points = list(planner.points(trained=True))
            controls = list(planner.controls())
            index = Index(
                name=loaded.name,
                spec=loaded.spec.model_dump(mode="json"),
                scenario=loaded.base(),
                points=[entry for entry, _ in points],
                controls=[entry for entry, _ in controls],
                skipped=list(planner.skipped),
            )
            if not points:
                raise InputError(f"{loaded.path}: no point can run. {index.skipped[0]}")
            announce(f"skipped {text}" for text in index.skipped[:10])
            tasks = {entry.key: task for entry, task in points + controls}
            missing = {k: task for k, task in tasks.items() if force or not store.has_point(k)}
            asked = {entry.key for entry in index.points}
            done = len(asked - missing.keys())
            groups = pool.run(grouped(missing, pool.count_now()), lambda *_: None)
            answers = (answer for _, group in groups for answer in group.items())
            for key, result in _once_indexed(answers, missing, index, folder):
                store.save_point(key, result)
                done += key in asked
                if progress is not None and key in asked:
                    progress(done, len(asked))
    return Sweep(store.folder, len(asked), len(asked & missing.keys()))


def check_workers(scheduler: str | None, workers: int | None) -> int | None:
    """Return the number of local processes, or None for a cluster."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("--workers must be at least 1, and does not go with --scheduler")
    return None if scheduler else workers or usable_cores()


def workers_of(scheduler: str | None, cores: int | None) -> AbstractContextManager[Workers]:
    return cluster(scheduler) if scheduler else local(cores or 1)


def _once_indexed(
    answers: Iterator[tuple[str, Any]], missing: Collection[str], index: Index, folder: Folder
) -> Iterator[tuple[str, Any]]:
    """Pass the answers on. When one has worked, write the index and drop what is stale."""
    first, store = list(islice(answers, 1)), Store(folder.path)
    with uninterrupted():
        if missing or not folder.holds_own(folders.STUDY_FILE) or store.index() != index:
            folder.remove_report()
            folder.write(folders.STUDY_FILE, index.text())
        for key in missing:
            store.point_path(key).unlink(missing_ok=True)
    return chain(first, answers)


def _check(folder: Folder, store: Store, study: Study) -> None:
    folder.claim(kinds.STUDY)
    if folder.holds_own(folders.STUDY_FILE) and (name := store.index().name) != study.name:
        raise InputError(f"{store.folder} holds the study {name}. Choose another --out")


def _kept(store: Store) -> str | None:
    points = len(list(store.folder.glob("points/*.json")))
    trainings = len(list(store.folder.glob("trainings/*/*.safetensors")))
    if not points and not trainings:
        return None
    also = " and the trainings so far" if trainings else ""
    return f"Kept {points} points{also} in {store.folder}. Run the study again for the rest."
