"""A user's Python modules, read once and then run from memory.

Python keeps one module of a name for good, and trusts cached bytecode to the second. So two files
called s.py, or one before and after an edit, would run as one. Here the sources are copied when
a class is named. The copy is what runs, what is hashed, and what a study sends to its workers.
"""

import ast
import hashlib
import importlib
import os
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

PACKAGES = ("irsemu", "irs_link", "bs_node", "irs_node", "channel_node")
_LIBRARIES = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_IMPORTED_NS = time.time_ns()
# sys.modules belongs to the whole process.
_turn = threading.RLock()


class Source(NamedTuple):
    """A module's file and text. `folders` is a package's `__path__`, and None for a module."""

    file: str | None
    text: bytes
    folders: list[str] | None


class UserCode:
    """One module, and all that it imports from outside Python's and the installed libraries.

    `folder` is searched first for those. With `file`, the module is that file.
    """

    def __init__(self, name: str, folder: Path, file: Path | None = None) -> None:
        self.name, self.sources = name, dict[str, Source]()
        self._folder, self._added_path = str(folder), [str(folder)]
        self._modules: dict[str, ModuleType] = {}
        self._is_named = file is None
        self._thread: int | None = None
        importlib.invalidate_caches()
        if file is not None:
            if "." in name or self._is_taken(name):
                self.name = f"_user_{name.replace('.', '_')}"
            self.sources[self.name] = Source(str(file), file.read_bytes(), None)
        else:
            self._read(name)
        self._follow_imports()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_modules": {}}

    def load(self) -> ModuleType:
        """Return the module, which runs the first time."""
        with self.active():
            fresh = self.name not in sys.modules
            module = importlib.import_module(self.name)
            imported = set(self.sources)
            if fresh:
                # It may have added to sys.path.
                self._follow_imports()
            found = {
                n: sys.modules.pop(n) for n in self.sources.keys() - imported if n in sys.modules
            }
        if not found:
            return module
        # It was handed modules that the program had imported, which may be older than their files.
        sys.modules.update(found)
        self._modules = {}
        return self.load()

    def provenance(self) -> dict[str, Any]:
        """Return a digest of the modules' names and texts, and the names."""
        digest = hashlib.sha256()
        for name, source in sorted(self.sources.items()):
            digest.update(repr((name, source.text.replace(b"\r\n", b"\n"))).encode())
        return {"sha256": digest.hexdigest(), "modules": sorted(self.sources)}

    def share_imported(self) -> list[str]:
        """Use the modules that the program has imported itself, with whatever it has set in them.

        If one may have been edited since, none is shared, and their names are returned.
        """
        with _turn:
            imported = {
                name: module
                for name, source in self.sources.items()
                if (module := sys.modules.get(name)) and source.file
                if getattr(module, "__file__", None) == source.file
            }
        if any(map(_may_be_stale, imported.values())):
            return sorted(imported)
        self._modules |= imported
        return []

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make these modules the ones that `import` finds, and put the others back afterwards."""
        with _turn:
            others = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
            path = list(sys.path)
            sys.path += [folder for folder in self._added_path if folder not in path]
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)
            self._thread = threading.get_ident()
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._added_path = [self._folder, *(f for f in sys.path if f not in path)]
                sys.path[:] = path
                self._modules = {n: sys.modules.pop(n) for n in self.sources if n in sys.modules}
                sys.modules.update(others)

    # The finder's and loader's side of Python's import system.

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if self._thread == threading.get_ident():
            self._read(name)
        if (source := self.sources.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=source.file)  # type: ignore[arg-type]
        spec.has_location, spec.submodule_search_locations = bool(source.file), source.folders
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        file, text, _ = self.sources[module.__name__]
        exec(compile(text, file or module.__name__, "exec", dont_inherit=True), module.__dict__)

    def _read(self, name: str) -> None:
        """Copy a module and its packages, if they are the user's own."""
        parent = name.rpartition(".")[0]
        if parent:
            self._read(parent)
        folders = self.sources[parent].folders if parent in self.sources else None
        if name in self.sources or (parent and folders is None):
            return
        spec = PathFinder.find_spec(name.rpartition(".")[2], folders) if parent else self._top(name)
        if spec is None or not (spec.origin or ".py").endswith(".py"):
            return
        folders = (
            None if spec.submodule_search_locations is None else [*spec.submodule_search_locations]
        )
        text = b"" if spec.origin is None else Path(spec.origin).read_bytes()
        self.sources[name] = Source(spec.origin, text, folders)

    def _top(self, name: str) -> ModuleSpec | None:
        """Find a module outside any package, unless it is a library."""
        if name in (*PACKAGES, "__main__") or name in sys.stdlib_module_names:
            return None
        spec = _find(name)
        if _is_library(spec):
            # A scheme may itself have been installed.
            return spec if self._is_named and name == self.name.partition(".")[0] else None
        nearby = PathFinder.find_spec(name, [self._folder])
        return nearby if nearby and (nearby.origin or not spec) else spec

    def _is_taken(self, name: str) -> bool:
        return name in (*PACKAGES, "__main__", *sys.stdlib_module_names) or _is_library(_find(name))

    def _follow_imports(self) -> None:
        """Copy what the sources import anywhere, even inside a function that has not run yet."""
        done: set[str] = set()
        while waiting := self.sources.keys() - done:
            for name in waiting:
                for imported in _imports(name, self.sources[name]):
                    self._read(imported)
            done |= waiting


def _find(name: str) -> ModuleSpec | None:
    finders = (finder for finder in sys.meta_path if not isinstance(finder, UserCode))
    specs = (finder.find_spec(name, None) for finder in finders if hasattr(finder, "find_spec"))
    return next(filter(None, specs), None)


def _is_library(spec: ModuleSpec | None) -> bool:
    places = [spec.origin] if spec and spec.origin else spec and spec.submodule_search_locations
    return any(map(in_library, places or ()))


def in_library(place: str) -> bool:
    """Say whether a path is Python's own, or an installed package's."""
    path = Path(place)
    # On Windows, getsitepackages() also lists the environment's root.
    folders = [folder for folder in _LIBRARIES if folder != sys.prefix]
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_installed or any(map(path.is_relative_to, folders))


def _imports(name: str, source: Source) -> Iterator[str]:
    """Yield the names of what may be modules that a source imports."""
    package = name if source.folders is not None else name.rpartition(".")[0]
    depth = len(package.split(".")) if package else 0
    # A fault in the source is reported when it runs.
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level <= depth:
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _may_be_stale(module: ModuleType) -> bool:
    """Say whether a file has changed since irsemu was imported, and not been compiled since."""
    edited_ns = os.stat(module.__file__ or "").st_mtime_ns
    cached = Path(getattr(module.__spec__, "cached", None) or module.__file__ or "")
    compiled_ns = cached.stat().st_mtime_ns if cached.suffix == ".pyc" and cached.exists() else 0
    return edited_ns >= max(_IMPORTED_NS - 10**7, compiled_ns)
