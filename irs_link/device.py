"""A user's driver or instrument: no call to it can hang, and one that failed is opened again."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from irs_link.errors import ProtocolError, Refusal, printable


class Closeable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=Closeable)
R = TypeVar("R")

# Opening a device may wait for it to boot.
OPEN_S = 15.0


class Device(Generic[T]):
    """Calls `first`, and after a failure another of its class. Any failure is a `lost`.

    Calls run in a thread of their own, which is left behind if one hangs.
    """

    def __init__(self, first: T, lost: Refusal, timeout_s: float) -> None:
        self.name, self._kind = type(first).__name__, type(first)
        self._opened: T | None = first
        self._lost, self._timeout_s = lost, timeout_s
        self._work: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] | None = None
        self.has_failed = False

    def open(self) -> None:
        """Make it ready for a session."""
        if self.has_failed:
            self.close()
        if self._opened is None:
            self._opened = self._run("()", self._kind, max(self._timeout_s, OPEN_S))
            self.has_failed = False

    def call(self, method: str, use: Callable[[T], R]) -> R:
        """Return `use(device)`, which calls the device's `method`."""
        if (opened := self._opened) is None:
            raise ProtocolError(self._lost, f"{self.name} is closed")
        return self._run(f".{method}", lambda: use(opened), self._timeout_s)

    def close(self) -> None:
        opened, self._opened = self._opened, None
        try:
            if opened is not None:
                self._run(".close", opened.close, self._timeout_s)
        except ProtocolError as error:
            logging.getLogger("irsemu.sessions").warning("%s", error.detail)
        self._leave_thread()

    def _run(self, what: str, work: Callable[[], R], timeout_s: float) -> R:
        if self._work is None:
            self._work = SimpleQueue()
            threading.Thread(target=_serve, args=(self._work,), daemon=True).start()
        done = Future[R]()
        self._work.put((work, done))
        try:
            error = done.exception(timeout_s)
        except TimeoutError:
            self._leave_thread()
            cause = f"did not return within {timeout_s:g} s"
        else:
            if error is None:
                return done.result()
            cause = f"raised {printable(repr(error), 300)}"
        self.has_failed = True
        raise ProtocolError(self._lost, f"{self.name}{what} {cause}")

    def _leave_thread(self) -> None:
        if self._work is not None:
            self._work.put(None)
            self._work = None


def _serve(queue: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]) -> None:
    for work, done in iter(queue.get, None):
        try:
            done.set_result(work())
        except BaseException as error:
            done.set_exception(error)
