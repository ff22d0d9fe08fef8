"""Ctrl-C and its like: taking them once, holding them back, and saying what they left."""

import atexit
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# The signals that ask a program to end. Windows lacks some.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
# For this long after a request to stop, the program may end in peace.
_ENDING_S = 10.0
# And for this long after its last step.
_EXIT_S = 2.0


@contextmanager
def stopping_in_order() -> Iterator[None]:
    """Span a whole program. A request to stop raises KeyboardInterrupt, but not again at once."""
    last_s = -math.inf

    def stop(*_: object) -> None:
        nonlocal last_s
        if time.monotonic() > last_s + _ENDING_S:
            last_s = time.monotonic()
            raise KeyboardInterrupt

    # A script's background job inherits a SIGINT that is ignored. Under nohup, a hang-up stays so.
    for number in {signal.SIGINT, signal.SIGTERM, *_fatal_stops()}:
        signal.signal(number, stop)
    try:
        yield
    finally:
        try:
            _let_exit()
        except KeyboardInterrupt:
            # The request came while the handlers were changing. No second one can follow at once.
            _let_exit()
            raise


def _let_exit() -> None:
    """Take no further request to stop, unless the program's exit is held up."""
    ended_s = time.monotonic()
    for number in _STOPS:
        signal.signal(number, lambda *_: _leave_after(ended_s + _EXIT_S))
        # Python takes its handlers away during its last steps.
        atexit.register(signal.signal, number, signal.SIG_IGN)


def _fatal_stops() -> list[signal.Signals]:
    return [number for number in _STOPS if signal.getsignal(number) == signal.SIG_DFL]


@contextmanager
def unwinding_first() -> Iterator[None]:
    """In a user's program, let a signal that would end it at once do so only after this span."""
    caught: list[int] = []

    def unwind(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            raise KeyboardInterrupt

    fatal = _fatal_stops() if threading.current_thread() is threading.main_thread() else []
    for number in fatal:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])


def _leave_after(due_s: float) -> None:
    """End a program that has finished, but is held up, as by a thread of a user's scheme."""
    if time.monotonic() > due_s:
        os._exit(130)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Python's handling of the requests to stop until the end of a short step."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    stops = [s for s in _STOPS if callable(signal.getsignal(s))]
    handlers = {s: signal.signal(s, lambda number, _: caught.append(number)) for s in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in caught[:1]:
            signal.raise_signal(number)


@contextmanager
def saying_what_was_kept(kept: Callable[[], str | None]) -> Iterator[None]:
    """Add what was kept to a KeyboardInterrupt, as a note that the command line prints."""
    try:
        yield
    except KeyboardInterrupt as stop:
        if text := kept():
            stop.add_note(text)
        raise
