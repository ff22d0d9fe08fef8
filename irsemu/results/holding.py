"""The only way to write to a result folder: alone, and over nothing but irsemu's own files."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irs_link.storage import stamp, unstamp, write_file
from irsemu.inputs.scenario import SCENARIO_FILE, SCENARIO_FILES, load_scenario, scenario_files
from irsemu.inputs.used import is_input
from irsemu.results import folders
from irsemu.results.unrecorded import recognised_files

RECORD_VERSION = 1
RECORD_FILE = ".irsemu-files"
_LOCK_FILE = ".irsemu-lock"
_GONE = "gone"


@contextmanager
def hold(path: Path) -> Iterator["Folder"]:
    """Have a folder alone. If nothing is written, it is left as it was found, or not at all.

    The lock is the system's, so it ends with its process, however that ends.
    """
    # It takes a tenth of a node's start-up to import.
    from filelock import FileLock, Timeout

    with folders.made(path):
        lock = FileLock(path / _LOCK_FILE, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another irsemu is writing to {path}. Wait for it, or choose another --out"
            ) from None
        except OSError as error:
            raise folders.unwritable(path, error) from None
        try:
            yield Folder(path)
        finally:
            lock.release()
            if not (path / RECORD_FILE).exists():
                with suppress(OSError):
                    (path / _LOCK_FILE).unlink()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """A folder that is held, and the record of what irsemu wrote there.

    The record has a line of JSON for each write, and a name's last line counts. A name is
    entered before its file exists, with no digest until the file is whole, so that a killed
    command leaves nothing unaccounted for.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._digests: dict[str, str | None] = {}
        self._appending = False
        record = path / RECORD_FILE
        if not record.exists():
            self._digests |= {name: _sha256(path / name) for name in recognised_files(path)}
            return
        header, *lines = record.read_text(encoding="utf-8", errors="replace").split("\n")
        unstamp(header, "files", RECORD_VERSION, record)
        for line in lines:
            # The last line may have been cut short.
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                entry = json.loads(line)
                if self._is_inside(entry["file"]):
                    self._digests[entry["file"]] = entry["sha256"]

    def _is_inside(self, name: str) -> bool:
        """Say whether a name leads into the folder, by no link and no `..`."""
        target = self.path.resolve().joinpath(*PurePosixPath(name).parts)
        return target == target.resolve() and target.is_relative_to(self.path.resolve())

    def _objection(self, name: str) -> str | None:
        """Say why a file that exists may not be replaced."""
        path = self.path / name
        if is_input(path):
            return "is an input of this command"
        if not self.holds_own(name) or not path.is_file() or not self._is_inside(name):
            return "was not written there by irsemu"
        if self._digests[name] not in (None, _sha256(path)):
            return "has been changed since irsemu wrote it"
        return None

    def holds_own(self, name: str) -> bool:
        """Say whether irsemu wrote a file of this name, whatever has become of it since."""
        return self._digests.get(name, _GONE) != _GONE and (self.path / name).exists()

    def check(self, names: Iterable[str]) -> None:
        """Refuse the folder unless files of these names can be written with no loss."""
        for name in names:
            if os.path.lexists(self.path / name) and (objection := self._objection(name)):
                raise InputError(
                    f"{self.path / name} {objection}, so it will not be replaced. "
                    "Move it, or choose another folder"
                )

    def check_kind(self, marker: str | None) -> None:
        """Refuse a folder that holds another kind of result than `marker` stands for."""
        for name in folders.MARKERS:
            if name != marker and (self.path / name).exists():
                raise InputError(f"{self.path} already holds {name}. Choose another --out")

    def check_new(self, names: Iterable[str], advice: str = "") -> None:
        """Refuse a folder in which irsemu has left a file of one of these names."""
        for name in names:
            if self.holds_own(name):
                raise InputError(f"{self.path} already holds {name}. Choose another --out{advice}")

    @contextmanager
    def making(self, name: str, digest: bool = True) -> Iterator[Path]:
        """Yield the path of a file that the caller writes. Without `digest`, edits go unseen."""
        self.check([name])
        self._enter(name, None)
        path = self.path / name
        path.parent.mkdir(exist_ok=True)
        try:
            yield path
        finally:
            with suppress(OSError):
                if not path.exists():
                    self._enter(name, _GONE)
                elif digest:
                    self._enter(name, _sha256(path))

    def write(self, name: str, content: str | bytes) -> None:
        with self.making(name) as path:
            write_file(path, content)

    def remove(self, names: Iterable[str]) -> None:
        """Delete those of these files that are irsemu's, unchanged, and no input."""
        for name in names:
            if (self.path / name).exists() and not self._objection(name):
                self._open_record()
                (self.path / name).unlink()
                self._enter(name, _GONE)

    def give_up(self, name: str) -> None:
        """Delete a file, and the record too if it then lists nothing."""
        self.remove([name])
        if not any(map(self.holds_own, self._digests)):
            (self.path / RECORD_FILE).unlink(missing_ok=True)
            self._appending = False

    def remove_report(self, but: Iterable[str] = ()) -> None:
        self.remove(set(filter(folders.is_report, self._digests)) - set(but))
        if any(name.startswith(f"{folders.FIGURES}/") for name in self._digests):
            with suppress(OSError):
                (self.path / folders.FIGURES).rmdir()

    def _open_record(self) -> None:
        """Before the first change, write the record afresh, with a line for each file."""
        if not self._appending:
            self._digests = {n: d for n, d in self._digests.items() if self.holds_own(n)}
            entries = [{"file": name, "sha256": digest} for name, digest in self._digests.items()]
            lines = map(json.dumps, [stamp("files", RECORD_VERSION, {}), *entries])
            write_file(self.path / RECORD_FILE, "\n".join(lines) + "\n")
            self._appending = True

    def _enter(self, name: str, digest: str | None) -> None:
        self._open_record()
        self._digests[name] = digest
        with (self.path / RECORD_FILE).open("a", encoding="utf-8") as record:
            record.write(json.dumps({"file": name, "sha256": digest}) + "\n")


class Replacement:
    """A run or training that is to take a folder over. Making one checks that it can."""

    def __init__(self, folder: Folder, scenario: Scenario, outputs: Iterable[str]) -> None:
        self.folder, self._outputs = folder, list(outputs)
        self._scenario_files = scenario_files(scenario)
        stored = folder.path / SCENARIO_FILE
        # A folder's own scenario may be run into it again, and then stays as it is.
        if (
            is_input(stored)
            and folder.holds_own(SCENARIO_FILE)
            and load_scenario(stored) == scenario
        ):
            self._scenario_files = {}
        folder.check([*self._outputs, *self._scenario_files])

    def begin(self) -> None:
        """Clear the earlier result, its marker first, and write the scenario."""
        self.folder.remove(sorted(self._outputs, key=lambda name: name not in folders.MARKERS))
        self.folder.remove(SCENARIO_FILES)
        self.folder.remove_report()
        for name, text in self._scenario_files.items():
            self.folder.write(name, text)
