"""Digests of what a program holds in memory: arrays, networks, functions and classes."""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from copyreg import dispatch_table
from functools import cache, cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from irsemu.inputs.user_code import PACKAGES, in_library

_PYTHONS_OWN = ("__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "_abc_impl")


@cache
def _is_users_file(path: str) -> bool:
    return not in_library(path)


def _is_users(module: str | None) -> bool:
    """Say whether a module is the user's own: a notebook, or a file that has not been installed."""
    if module in (None, "__main__"):
        return True
    path = getattr(sys.modules.get(str(module)), "__file__", None)
    return str(module).partition(".")[0] not in PACKAGES and bool(path and _is_users_file(path))


class _ContentPickler(pickle.Pickler):
    """Its bytes are the same in every process. They are only hashed, and never loaded.

    A user's classes and functions count by their code, and a library's by their names. `followed`
    has the modules that count as the user's, to which each that is met is added.
    """

    followed: frozenset[str | None] = frozenset()
    _met: tuple[object, ...] = ()

    def _follows(self, module: str | None) -> bool:
        if _is_users(module):
            self.followed |= {module}
        return module in self.followed

    def _named(self, scope: dict[str, Any], names: list[str]) -> list[object]:
        """Return what has these names in a scope, and in the user's modules among that."""
        found = [scope.get(name) for name in names]
        met = [scope]
        # The list grows as it is read.
        for value in found:
            is_followed = isinstance(value, ModuleType) and self._follows(value.__name__)
            if is_followed and not any(vars(value) is other for other in met):
                met.append(vars(value))
                found += [vars(value).get(name) for name in names]
        return found

    def _function(self, function: FunctionType) -> object:
        # A library's decorator has the user's function in a cell.
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        if not self._follows(function.__globals__.get("__name__")):
            return function.__module__, function.__qualname__, cells
        named = self._named(function.__globals__, list(_names(function.__code__)))
        return function.__code__, function.__defaults__, function.__kwdefaults__, cells, named

    def _class(self, kind: type) -> object:
        members = [(name, value) for name, value in vars(kind).items() if name not in _PYTHONS_OWN]
        return kind.__name__, kind.__bases__, members

    def reducer_override(self, value: Any) -> Any:
        """What cannot be pickled, such as a lock, counts by its identity."""
        try:
            return NotImplemented if type(value) in dispatch_table else value.__reduce_ex__(4)
        except TypeError:
            return str, (f"{value!r} {id(value)}",)

    def persistent_id(self, value: Any) -> object:
        is_followed = isinstance(value, type) and self._follows(value.__module__)
        if isinstance(value, FunctionType) or is_followed:
            if any(value is met for met in self._met):
                return value.__qualname__
            self._met += (value,)
            return self._class(value) if is_followed else self._function(value)
        if isinstance(value, type | ModuleType):
            return value.__name__
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if type(value).__module__ == "functools" and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if isinstance(value, set | frozenset):
            return sorted(map(content_sha256, value))
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            # NumPy has no bfloat16, so the bytes are taken.
            data = value.detach().cpu().resolve_conj().flatten().contiguous()
            return str(value.dtype), [*value.shape], data.view(sys.modules["torch"].uint8).numpy()
        # Such a model also holds its environment and its clock.
        if _is_of(value, "stable_baselines3") and hasattr(value, "policy"):
            return [type(value), weights_sha256(value)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.dtype.str, value.shape, value.tobytes()
        return None


def _is_of(value: object, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def content_sha256(value: object) -> str:
    """Return a value's digest. Of a class, that covers its members and what they name."""
    # Without its memo, a pickle does not depend on which parts are shared. A cycle needs the memo.
    for skips_memo in (True, False):
        digest = hashlib.sha256()
        pickler = _ContentPickler(SimpleNamespace(write=digest.update), protocol=4)
        pickler.fast = skips_memo
        if isinstance(value, type):
            pickler.followed |= {base.__module__ for base in value.__mro__ if _is_own_base(base)}
        # An object may raise anything when it is asked for its state.
        with suppress(Exception):
            pickler.dump(value)
            return digest.hexdigest()
    # Whether it has changed cannot be told, so it matches nothing that is stored.
    return hashlib.sha256(uuid.uuid4().bytes).hexdigest()


def users_modules(value: object) -> list[ModuleType]:
    """Return the user's modules whose code a value holds or names, apart from __main__."""
    pickler = _ContentPickler(SimpleNamespace(write=len), protocol=4)
    with suppress(Exception):
        pickler.dump(value)
    return [sys.modules[name] for name in pickler.followed if name and name != "__main__"]


def weights_sha256(value: object) -> str | None:
    """Return the digest of a torch module's weights, or of a Stable-Baselines3 model's policy's."""
    for network in (value, getattr(value, "policy", None)):
        if not isinstance(network, type) and callable(find := getattr(network, "state_dict", None)):
            return content_sha256(list(find().items()))
    return None


def _is_own_base(kind: type) -> bool:
    """Say whether a class counts by its code even if it has been installed."""
    package = kind.__module__.partition(".")[0]
    return package not in (*PACKAGES, *sys.stdlib_module_names, "torch") or package == "__main__"
