"""Running tasks in this process or in local ones."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import cloudpickle

from irs_link.errors import InputError, RunError
from irsemu.inputs.digests import users_modules
from irsemu.runs.job import OnProgress


class Task(Protocol):
    """Work for another process."""

    def users_objects(self) -> list[object]:
        """Return the parts that may hold a user's code."""

    def perform(self, progress: OnProgress) -> Any:
        """Do the work, and return its answer."""


Tasks = Mapping[str, Task]
# Is told a task's key, and how much of it is done, of how much.
OnTaskProgress = Callable[[str, int, int], None]


class Workers(NamedTuple):
    """`run` yields each task's key and answer as it finishes. `count_now` counts the workers."""

    run: Callable[[Tasks, OnTaskProgress], Iterator[tuple[str, Any]]]
    count_now: Callable[[], int]


KEPT = "Finished points are kept; give the same command for the rest"
_POLL_S = 0.5

# In a worker, the way back for its progress.
_reports: "multiprocessing.SimpleQueue[tuple[str, int, int]]"


def _here(tasks: Tasks, progress: OnTaskProgress) -> Iterator[tuple[str, Any]]:
    return ((key, task.perform(partial(progress, key))) for key, task in tasks.items())


def collect(
    keys: dict[Any, str],
    reports: Any,
    progress: OnTaskProgress,
    on_idle: Callable[[], None] = lambda: None,
) -> Iterator[tuple[str, Any]]:
    """Yield the key and answer of each future in `keys` as it ends, local or Dask's.

    Meanwhile, whatever the workers put in the queue `reports` is passed to `progress`.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    for future in keys:
        future.add_done_callback(finished.put)
    while keys:
        try:
            future = finished.get(timeout=_POLL_S)
        except Empty:
            on_idle()
            continue
        finally:
            while not reports.empty():
                progress(*reports.get())
        yield keys.pop(future), future.result()


def pack(task: Task) -> bytes:
    """Return a task for another process, with the user's code as it is in memory."""
    modules = users_modules(task.users_objects())
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in modules if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise InputError(
            "a scheme, a model or an option holds or names something that cannot be sent to a "
            f"worker ({error}). Make that in its constructor, or give workers=1"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def _without_main() -> Iterator[None]:
    """A worker that is spawned meanwhile does not run the user's script again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def local(count: int) -> Iterator[Workers]:
    """Use `count` processes, none of which outlives this one."""
    if count == 1:
        yield Workers(_here, lambda: 1)
        return
    context = multiprocessing.get_context("spawn")
    (lifeline, held), reports = context.Pipe(duplex=False), context.SimpleQueue()
    pool = ProcessPoolExecutor(count, context, _start_worker, (lifeline, reports))

    def run(tasks: Tasks, progress: OnTaskProgress) -> Iterator[tuple[str, Any]]:
        keys = {}
        for key, task in tasks.items():
            packed = pack(task)
            with _without_main():
                keys[pool.submit(_perform, key, packed)] = key
        return collect(keys, reports, progress)

    try:
        yield Workers(run, lambda: count)
        pool.shutdown()
    except BrokenProcessPool:
        raise RunError(f"a worker process died. {KEPT}") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _start_worker(lifeline: Any, reports: Any) -> None:
    def end_with_parent() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(1)

    global _reports
    _reports = reports
    # What a scheme prints must not get into a command's JSON.
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _perform(key: str, packed: bytes) -> Any:
    return cloudpickle.loads(packed).perform(lambda done, total: _reports.put((key, done, total)))
