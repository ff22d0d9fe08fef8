"""What `--resume` needs: a run's progress, kept in its folder until the run has finished."""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bs_node.policy import identity_of
from irs_link.errors import LOSSES, InputError, ProtocolError, printable
from irs_link.model import Model, shown, validate
from irs_link.storage import stamp, unstamp, write_file
from irsemu.results.folders import PROGRESS_FILE
from irsemu.results.kinds import Kind

PROGRESS_VERSION = 1


class Progress(Model):
    """A run at the end of a batch.

    `request` is what a resumed run may leave out, and `identity` what it may not change.
    """

    request: dict[str, Any]
    identity: dict[str, Any]
    nodes: dict[str, Any]
    recorder: dict[str, Any]
    wall_s: float

    def save(self, folder: Path) -> None:
        record = stamp("progress", PROGRESS_VERSION, dict(self))
        write_file(folder / PROGRESS_FILE, json.dumps(record) + "\n")


def load_progress(folder: Path) -> Progress | None:
    path = folder / PROGRESS_FILE
    if not path.is_file():
        return None
    text = path.read_text(encoding="utf-8", errors="replace")
    return validate(Progress, unstamp(text, "progress", PROGRESS_VERSION, path), str(path))


def check_same(folder: Path, was: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse to go on with anything but what was begun."""
    for key, value in now.items():
        if was.get(key) != value:
            raise changed(folder, f"{key} = {shown(was.get(key))}, not {shown(value)}")


def check_same_channel(
    folder: Path, was: Mapping[str, Any] | None, now: Mapping[str, Any] | None
) -> None:
    """Do the same for two records of a user's own channel."""
    if identity_of(was) == identity_of(now):
        return
    if was is None or not identity_of(was):
        raise changed(folder, "no --channel-model")
    source = printable(f"{was.get('name')}{was.get('reading')}")
    is_edited = (
        now is not None and now["name"] == was.get("name") and now["sha256"] != was["sha256"]
    )
    since = ", which has changed since" if is_edited else ""
    raise changed(folder, f"--channel-model {shlex.quote(source)}{since}")


def changed(folder: Path, how: str) -> InputError:
    return InputError(
        f"{folder} was begun with {how}. "
        "To resume it, repeat its command; for something else, choose another --out"
    )


@contextmanager
def resumable(folder: Path | None, kind: Kind) -> Iterator[None]:
    """Add how to go on to Ctrl-C or the loss of a node, if the folder can then be resumed."""
    try:
        yield
    except (KeyboardInterrupt, ProtocolError) as error:
        stopped = isinstance(error, KeyboardInterrupt) or error.refusal in LOSSES
        if stopped and folder is not None and (folder / str(kind.resumes_from)).exists():
            out = shlex.quote(str(folder))
            error.add_note(f"To go on, repeat the command with: --resume --out {out}")
        raise
