"""Running tasks on a Dask cluster."""

import hashlib
import logging
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

import cloudpickle

from irs_link import __version__
from irs_link.errors import InputError, RunError, missing_extra
from irs_link.waiting import awaiting
from irsemu.inputs.user_code import PACKAGES
from irsemu.studies.workers import KEPT, OnTaskProgress, Tasks, Workers, collect, pack

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_S = 20
_REMINDER_S = 60


@cache
def source_sha256() -> str:
    """Return a digest of irsemu's own source, which two commits do not share."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    files = (path for package in PACKAGES for path in (root / package).rglob("*.py"))
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def fingerprint() -> str:
    return f"irsemu {__version__} ({source_sha256()[:8]})"


def _probe() -> Callable[[], str]:
    """Return a function that says which irsemu a process has.

    It is nested, so Dask sends its code and not its name, and it runs where there is none.
    """

    def installed() -> str:
        from importlib import import_module

        found = "no irsemu"
        try:
            found = f"irsemu {import_module('irsemu').__version__}"
            return str(import_module("irsemu.studies.cluster").fingerprint())
        except (ImportError, AttributeError):
            return found

    return installed


def _require_same(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = (
            f"has {theirs}"
            if isinstance(theirs, str)
            else f"could not say what it has ({theirs!r})"
        )
        raise RunError(
            f"{who} {has}, but the study runs on {ours}. Install that there, and restart it"
        )


def _perform(key: str, packed: bytes, ours: str, topic: str) -> Any:
    """Do a task on a worker, which may have joined since the workers were checked."""
    from distributed import get_worker

    worker = get_worker()
    _require_same(f"the Dask worker at {worker.address}", fingerprint(), ours)
    return cloudpickle.loads(packed).perform(
        lambda done, total: worker.log_event(topic, (key, done, total))
    )


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    """Use a Dask scheduler, which gives a dead worker's tasks to another."""
    try:
        import distributed
    except ModuleNotFoundError as error:
        raise missing_extra(error, "dask") from None
    try:
        # A client that fails over its address takes 40 s to let go.
        distributed.comm.addressing.get_address_host_port(address)
        with awaiting(f"up to {_CONNECT_S} s for the Dask scheduler at {address}", 1.0):
            client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise RunError(f"cannot reach the Dask scheduler at {address}") from None
    with client:
        try:
            workers = _Cluster(client, address)
            yield Workers(workers.run, workers.count)
        except (distributed.KilledWorker, distributed.CancelledError, ImportError) as error:
            raise RunError(f"the Dask cluster failed: {error}. {KEPT}") from None


class _Cluster:
    def __init__(self, client: "Client", address: str) -> None:
        self._client, self._name = client, f"the Dask scheduler at {address}"
        # Dask would hand a second study the answers that it holds under the first one's keys.
        self._topic = f"irsemu-{uuid.uuid4().hex}"
        self._reports: SimpleQueue[tuple[str, int, int]] = SimpleQueue()
        client.subscribe_topic(self._topic, lambda event: self._reports.put(event[1]))
        self._reminder_due = 0.0

    def run(self, tasks: Tasks, progress: OnTaskProgress) -> Iterator[tuple[str, Any]]:
        if not tasks:
            return
        self._check(progress)
        futures = {
            self._client.submit(
                _perform, key, pack(task), fingerprint(), self._topic, key=f"{self._topic}-{key}"
            ): key
            for key, task in tasks.items()
        }
        yield from self._answers(futures, progress)

    def _check(self, progress: OnTaskProgress) -> None:
        """Refuse a scheduler or a worker that lacks this irsemu: both unpack its tasks."""
        try:
            theirs = self._client.run_on_scheduler(_probe())
        except Exception as error:
            theirs = error
        _require_same(self._name, theirs, fingerprint())
        # An adaptive cluster starts no worker until it has a task.
        list(self._answers({self._client.submit(int, pure=False): ""}, progress))
        for worker, theirs in self._client.run(_probe(), on_error="return").items():
            _require_same(f"the Dask worker at {worker}", theirs, fingerprint())

    def _answers(
        self, futures: "dict[Future[Any], str]", progress: OnTaskProgress
    ) -> Iterator[tuple[str, Any]]:
        try:
            yield from collect(futures, self._reports, progress, self._remind)
        except OSError as error:
            raise RunError(f"the Dask cluster failed: {error}. {KEPT}") from None

    def count(self) -> int:
        """Return the workers' threads. An adaptive cluster, which has none yet, may grow to any."""
        return self._threads() or sys.maxsize

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception:
            raise RunError(f"lost {self._name}. {KEPT}") from None

    def _remind(self) -> None:
        if time.monotonic() < self._reminder_due:
            return
        if not self._threads():
            logging.getLogger("irsemu").warning("waiting for a worker to join %s", self._name)
            self._reminder_due = time.monotonic() + _REMINDER_S
