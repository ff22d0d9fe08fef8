"""A user's class, named as module:Class or file.py:Class."""

import importlib
import sys
import traceback
from pathlib import Path
from typing import TypeVar

from irs_link.errors import InputError

T = TypeVar("T")


def describe_error(error: BaseException) -> str:
    """Return an exception from a user's code in one line, with the place where it arose."""
    packages = Path(__file__).parents[2]
    ours = tuple(str(packages / name) for name in ("irsemu", "irs_link", "bs_node", "irs_node"))
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*ours, "<")) and "importlib" not in frame.filename
    ]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def load_class(reference: str, base: type[T]) -> type[T]:
    """Import a subclass of `base`. Modules are also looked for in the working directory."""
    module_name, _, class_name = reference.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        path = Path(module_name).resolve()
        if not path.is_file():
            raise InputError(f"{reference}: there is no file {module_name}")
        folder, module_name = path.parent, path.stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"{reference}: cannot import it: {describe_error(error)}") from None
    found = getattr(module, class_name, None)
    if not isinstance(found, type) or not issubclass(found, base):
        raise InputError(
            f"{reference}: {getattr(module, '__file__', module_name)} has no subclass of "
            f"irsemu.{base.__name__} called {class_name}"
        )
    return found
