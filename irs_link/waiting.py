"""Saying what is awaited."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def awaiting(what: str, after_s: float) -> Iterator[None]:
    """Log that we wait for something, if the step takes longer than it should."""
    timer = threading.Timer(after_s, logging.getLogger("irsemu").warning, ("waiting %s", what))
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
