"""Digests of what a program holds in memory: arrays, networks, functions and classes."""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from irsemu.inputs.user_code import PACKAGES

_PYTHONS_OWN = ("__module__", "__dict__", "__weakref__", "__doc__", "__firstlineno__", "_abc_impl")


class _ContentPickler(pickle.Pickler):
    """Its bytes are the same in every process. They are only hashed, and never loaded.

    Classes of the modules `followed` count by their members, and any other by its name.
    """

    followed: frozenset[str] = frozenset({"__main__"})
    _met: tuple[object, ...] = ()

    def _function(self, function: FunctionType) -> object:
        """Return its code, and all that it names of its module but other modules' functions."""
        named = map(function.__globals__.get, _names(function.__code__))
        used = [
            value
            for value in named
            if getattr(value, "__globals__", function.__globals__) is function.__globals__
        ]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return function.__code__, function.__defaults__, function.__kwdefaults__, cells, used

    def _class(self, kind: type) -> object:
        members = [(name, value) for name, value in vars(kind).items() if name not in _PYTHONS_OWN]
        return kind.__name__, kind.__bases__, members

    def persistent_id(self, value: Any) -> object:
        is_followed = isinstance(value, type) and value.__module__ in self.followed
        if isinstance(value, FunctionType) or is_followed:
            if any(value is met for met in self._met):
                return value.__qualname__
            self._met += (value,)
            return self._class(value) if is_followed else self._function(value)
        if isinstance(value, type | ModuleType):
            return value.__name__
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property | cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if isinstance(value, set | frozenset):
            return sorted(map(content_sha256, value))
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.dtype.str, value.shape, value.tobytes()
        return None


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
            pickler.followed |= {base.__module__ for base in value.__mro__ if _is_users(base)}
        # An object may raise anything when it is asked for its state.
        with suppress(Exception):
            pickler.dump(value)
            return digest.hexdigest()
    # A class's repr would be the same after any edit.
    shown = f"{value!r} {id(value)}" if isinstance(value, type) else repr(value)
    return hashlib.sha256(shown.encode(errors="replace")).hexdigest()


def weights_sha256(value: object) -> str | None:
    """Return the digest of a torch module's weights, or of a Stable-Baselines3 model's policy's."""
    for network in (value, getattr(value, "policy", None)):
        if not isinstance(network, type) and callable(find := getattr(network, "state_dict", None)):
            return content_sha256(list(find().items()))
    return None


def _is_users(kind: type) -> bool:
    package = kind.__module__.partition(".")[0]
    return package not in (*PACKAGES, *sys.stdlib_module_names, "torch") or package == "__main__"
