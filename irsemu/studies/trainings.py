"""Doing the trainings that a folder lacks."""

import logging
from dataclasses import replace
from pathlib import Path

from irsemu.results import folders
from irsemu.results.holding import hold
from irsemu.runs.job import OnProgress
from irsemu.studies.store import Store
from irsemu.studies.tasks import TrainTask
from irsemu.studies.workers import Workers


def train_missing(
    trainings: dict[str, TrainTask],
    store: Store,
    pool: Workers,
    cores: int | None,
    progress: OnProgress | None,
) -> None:
    """Do the trainings that have not finished. With `cores` they are local, and can resume."""
    pending = {
        key: task
        for key, task in trainings.items()
        if not (store.training_path(key) / folders.TRAINING_FILE).exists()
    }
    if not pending:
        return
    if cores is not None:
        threads = max(1, cores // len(pending))
        pending = {
            key: replace(task, folder=store.training_path(key), threads=threads)
            for key, task in pending.items()
        }
    logging.getLogger("irsemu").warning("policies to train first: %d", len(pending))
    episodes, total = dict.fromkeys(pending, 0), sum(task.episodes for task in pending.values())

    def count(key: str, done: int, _: int) -> None:
        episodes[key] = min(done, pending[key].episodes)
        if progress is not None:
            progress(sum(episodes.values()), total)

    # Each training makes its own folder, and removes it again if it fails.
    with folders.made(store.training_path(next(iter(pending))).parent):
        for key, files in pool.run(pending, count):
            count(key, total, total)
            with hold(store.training_path(key)) as folder:
                # The file that marks it finished goes last.
                for name in sorted(files, key=lambda name: name == folders.TRAINING_FILE):
                    folder.write(Path(name).name, files[name])
