"""The only way to write to a result folder: alone, and over nothing but irsemu's own files."""

import hashlib
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irs_link.storage import stamp, unstamp, write_file
from irsemu.inputs.scenario import SCENARIO_FILE, SCENARIO_FILES, load_scenario, scenario_files
from irsemu.inputs.used import is_input
from irsemu.results import folders, kinds
from irsemu.results.kinds import Kind
from irsemu.results.locking import locked
from irsemu.results.unrecorded import recognised_files

RECORD_VERSION = 1
RECORD_FILE = ".irsemu-files"
_GONE = "gone"


@contextmanager
def hold(path: Path) -> Iterator["Folder"]:
    """Have a folder alone. If nothing is written, it is left as it was found, or not at all."""
    with folders.made(path), locked(path, keeping_beside=RECORD_FILE):
        folder = Folder(path)
        try:
            yield folder
        finally:
            folder.let_go()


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
        # Is called when a result is about to take the folder over.
        self.before_replacing: Callable[[], None] = lambda: None
        self._digests: dict[str, str | None] = {}
        # What was written as a site, and so belongs to no result.
        self._site_files: set[str] = set()
        self._writer: Kind | None = None
        self._appending = False
        if (path / RECORD_FILE).exists():
            self._read_record()
        else:
            self._digests |= {name: _sha256(path / name) for name in recognised_files(path)}

    def _read_record(self) -> None:
        record = self.path / RECORD_FILE
        header, *lines = record.read_text(encoding="utf-8", errors="replace").split("\n")
        unstamp(header, "files", RECORD_VERSION, record)
        for line in lines:
            # The last line may have been cut short.
            with suppress(ValueError, KeyError, TypeError, RecursionError):
                entry = json.loads(line)
                if self._is_inside(entry["file"]):
                    self._note(entry["file"], entry["sha256"], bool(entry.get("site")))
        # Version 0.2.0 did not mark a site's files, but then wrote nothing else.
        if "site.csv" in self._digests and self._digests.keys() <= {*SCENARIO_FILES}:
            self._site_files |= self._digests.keys()

    def _note(self, name: str, digest: str | None, is_of_site: bool) -> None:
        self._digests[name] = digest
        self._site_files.discard(name)
        if is_of_site:
            self._site_files.add(name)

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
        if name in self._site_files and self._writer is not kinds.SITE:
            return "belongs to the site that was written there"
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

    def kind(self) -> Kind | None:
        """Return the kind of result that it holds, finished or not."""

        def shows(kind: Kind) -> bool:
            has_sign = not kind.signs or any(map(self.holds_own, kind.signs))
            return has_sign and (not kind.parts or any(self.path.glob(kind.parts)))

        return kinds.marked_kind(self.path) or next(filter(shows, kinds.RESULTS), None)

    def claim(self, kind: Kind) -> None:
        """Refuse the folder unless a `kind` can be written there, at the cost of no other."""
        if not kind.is_marked(self.path) and (held := self.kind()) not in (None, kind):
            raise InputError(f"{self.path} already holds a {held.name}. Choose another --out")
        self._writer = kind
        self.check(kind.outputs)

    def check_unused(self, remark: str = "") -> None:
        """Refuse a folder that holds anything of the kind that has claimed it."""
        kind = self._writer
        assert kind is not None
        advice = "Choose another --out"
        if kind.resumes_from and self.holds_own(kind.resumes_from):
            advice += ", or add --resume"
        for name in filter(self.holds_own, kind.outputs):
            raise InputError(
                f"{self.path} already holds {name}. {advice}, or add --overwrite{remark}"
            )

    def clear(self, but: Collection[str] = ()) -> None:
        """Delete the result of the kind that has claimed the folder, its marker first."""
        assert self._writer is not None
        names = (*self._writer.outputs, *self._writer.extras, *SCENARIO_FILES)
        self.remove(name for name in names if name not in but)
        self.remove_report()

    def let_go(self) -> None:
        """Delete the record if what it listed has all been deleted."""
        if self._appending and not any(map(self.holds_own, self._digests)):
            (self.path / RECORD_FILE).unlink(missing_ok=True)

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

    def remove_report(self, but: Iterable[str] = ()) -> None:
        self.remove(set(filter(folders.is_report, self._digests)) - set(but))
        if any(name.startswith(f"{folders.FIGURES}/") for name in self._digests):
            folders.remove_if_empty(self.path / folders.FIGURES)

    def _open_record(self) -> None:
        """Before the first change, write the record afresh, with a line for each file."""
        if not self._appending:
            self._digests = {n: d for n, d in self._digests.items() if self.holds_own(n)}
            header = json.dumps(stamp("files", RECORD_VERSION, {})) + "\n"
            write_file(self.path / RECORD_FILE, header + "".join(map(self._line, self._digests)))
            self._appending = True

    def _enter(self, name: str, digest: str | None) -> None:
        self._open_record()
        self._note(name, digest, self._writer is kinds.SITE)
        with (self.path / RECORD_FILE).open("a", encoding="utf-8") as record:
            record.write(self._line(name))

    def _line(self, name: str) -> str:
        mark = {"site": True} if name in self._site_files else {}
        return json.dumps({"file": name, "sha256": self._digests[name], **mark}) + "\n"


class Replacement:
    """A run or training that is to take over the folder that it has claimed.

    Making one checks that it can. The files that it `spares` stay.
    """

    def __init__(self, folder: Folder, scenario: Scenario, spares: Iterable[str] = ()) -> None:
        self._folder, stored = folder, folder.path / SCENARIO_FILE
        self._texts = texts = scenario_files(scenario)
        # A folder's own scenario may be run into it again, and then stays as it is.
        is_rerun = is_input(stored) and folder.holds_own(SCENARIO_FILE)
        is_rerun = is_rerun and load_scenario(stored) == scenario
        self._new = {n: t for n, t in texts.items() if not (is_rerun or _has(folder.path / n, t))}
        self._spared = {*spares, *(texts.keys() - self._new.keys())}
        folder.check(self._new)

    def begin(self) -> None:
        """Clear the earlier result, and write the scenario."""
        folder = self._folder
        folder.before_replacing()
        folder.clear(but=self._spared)
        # The earlier comparison, of which the folder was a part, may have taken these with it.
        for name, text in self._texts.items():
            if name in self._new or not (folder.path / name).exists():
                folder.write(name, text)


def _has(path: Path, text: str) -> bool:
    return path.is_file() and not path.is_symlink() and path.read_bytes() == text.encode()
