"""A user's class, named as module:Class or file.py:Class."""

import ast
import os
import traceback
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from irs_link.errors import InputError, RunError
from irs_link.hardware import Worker
from irs_link.model import shown
from irs_link.waiting import awaiting
from irsemu.inputs.user_code import PACKAGES, UserCode, in_library

T = TypeVar("T")
TRACEBACK_VARIABLE = "IRSEMU_TRACEBACK"


def describe_error(error: BaseException) -> str:
    """Return an exception from a user's code in one line, with the last place in that code.

    With --traceback, in any process of the command, this prints the whole of it too.
    """
    if os.environ.get(TRACEBACK_VARIABLE):
        traceback.print_exception(error)
    ours = tuple(str(Path(__file__).parents[2] / name) + os.sep for name in PACKAGES)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*ours, "<frozen")) and "importlib" not in frame.filename
    ]
    # The first is the user's even if it has been installed as a library.
    own = [f for f in frames if f.filename == frames[0].filename or not in_library(f.filename)]
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def read_code(reference: str) -> UserCode:
    """Copy the code behind a reference. Modules are also looked for in the working directory."""
    module = reference.rpartition(":")[0]
    try:
        if not module.endswith(".py"):
            return UserCode(module, Path.cwd())
        if not (path := Path(os.path.expanduser(module)).resolve()).is_file():
            raise InputError(f"{reference}: there is no file {module}")
        return UserCode(path.stem, path.parent, path)
    except OSError as error:
        raise InputError(f"{reference}: cannot read {error.filename}: {error.strerror}") from None


def with_class(file: str) -> str:
    """Return file.py:Class with the file's last subclass, if it has one. The file is not run."""
    with suppress(OSError, SyntaxError, ValueError, RecursionError):
        if (path := Path(file).expanduser()).is_file():
            for node in reversed(ast.parse(path.read_bytes()).body):
                if isinstance(node, ast.ClassDef) and node.bases:
                    return f"{file}:{node.name}"
    return f"{file}:MyScheme"


def load_class(reference: str, code: UserCode, base: type[T]) -> type[T]:
    """Return the subclass of `base` that a reference names. Use it inside `code.active()`."""
    module_name, _, class_name = reference.rpartition(":")
    try:
        module = code.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{reference}: cannot import it: {describe_error(error)}") from None
    found = getattr(module, class_name, None)
    if not isinstance(found, type) or not issubclass(found, base):
        raise InputError(
            f"{reference}: {getattr(module, '__file__', module_name)} has no subclass of "
            f"irsemu.{base.__name__} called {class_name}"
        )
    return found


def make_hardware(source: str | type[T], base: type[T], worker: Worker, stack: ExitStack) -> T:
    """Make a driver or an instrument in `worker`'s thread. `stack` keeps its modules importable."""
    role = base.__name__.lower()
    if isinstance(source, str) and ":" in source:
        code = read_code(source)
        # COM's packages set up the thread that imports them.
        kind = worker.call(partial(load_class, source, code, base))
        stack.enter_context(code.active())
    elif isinstance(source, type) and issubclass(source, base):
        kind, source = source, source.__name__
    else:
        raise InputError(
            f"the {role} should be file.py:Class, module:Class or, in Python, a subclass of "
            f"irsemu.{base.__name__}, not {shown(source)}"
        )
    try:
        with awaiting(f"for the {role} {kind.__name__} to open its hardware", 5.0):
            return worker.call(kind)
    except (Exception, SystemExit) as error:
        fault = RunError if isinstance(error, OSError) else InputError
        raise fault(f"{source}: cannot start the {role}: {describe_error(error)}") from None
