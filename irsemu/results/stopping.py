"""Ctrl-C: holding it back while a record is half made, and saying what it left."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Python's handling of SIGINT and SIGTERM until the end of a short step."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    stops = [s for s in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(s))]
    handlers = {s: signal.signal(s, lambda number, _: caught.append(number)) for s in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in caught[:1]:
            signal.raise_signal(number)


@contextmanager
def telling(kept: Callable[[], str | None]) -> Iterator[None]:
    """Add what was kept to a KeyboardInterrupt, as a note that the command line prints."""
    try:
        yield
    except KeyboardInterrupt as stop:
        if text := kept():
            stop.add_note(text)
        raise
