"""Which files a command has read, so that it never replaces one of them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path

_used: ContextVar[set[Path] | None] = ContextVar("used", default=None)


@contextmanager
def _noting(used: set[Path] | None) -> Iterator[None]:
    token = _used.set(used)
    try:
        yield
    finally:
        _used.reset(token)


@contextmanager
def noting_inputs() -> Iterator[None]:
    """Span one command. A span inside another adds to the outer one's inputs."""
    outer = _used.get()
    with _noting(set() if outer is None else outer):
        yield


def not_an_input() -> AbstractContextManager[None]:
    """Span the reading of a record that the command is to bring up to date."""
    return _noting(None)


def note_input(path: Path) -> None:
    if (used := _used.get()) is not None:
        used.add(path.resolve())


def is_input(path: Path) -> bool:
    return path.resolve() in (_used.get() or ())
