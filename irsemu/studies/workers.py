"""Where tasks run: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from irs_link import __version__
from irs_link.errors import InputError, RunError, missing_extra
from irsemu.studies.tasks import RunTask, TrainTask, perform

Tasks = Mapping[str, RunTask | TrainTask]
# Yields each task's key and answer as it finishes.
Workers = Callable[[Tasks], Iterator[tuple[str, Any]]]

_KEPT = "Finished points are kept; run the study again for the rest"


@contextmanager
def local(count: int) -> Iterator[Workers]:
    """Use `count` processes, none of which outlives this one."""
    if count == 1:
        yield lambda tasks: ((key, task.perform()) for key, task in tasks.items())
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _end_with_parent, (lifeline,))

    def run(tasks: Tasks) -> Iterator[tuple[str, Any]]:
        keys = {pool.submit(perform, task, __version__): key for key, task in tasks.items()}
        for future in as_completed(keys):
            yield keys.pop(future), future.result()

    try:
        yield run
        pool.shutdown()
    except BrokenProcessPool:
        raise RunError(f"a worker process died. {_KEPT}") from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def _end_with_parent(lifeline: Any) -> None:
    def wait() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """Use a Dask scheduler, which gives a dead worker's tasks to another."""
    try:
        import distributed
    except ModuleNotFoundError as error:
        raise missing_extra(error, "dask") from None
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise RunError(f"cannot reach the Dask scheduler at {address}") from None

    def run(tasks: Tasks) -> Iterator[tuple[str, Any]]:
        futures = {
            client.submit(perform, task, __version__, key=f"irsemu-{key}"): key
            for key, task in tasks.items()
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                answer = future.result()
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise RunError(f"the Dask cluster failed: {error}. {_KEPT}") from None
            yield futures.pop(future), answer

    with client:
        yield run
