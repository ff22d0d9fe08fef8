"""A run's folder: what it may replace, and what it goes on from."""

import re
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from bs_node.policy import RETIRED_SHA256
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irs_link.stopping import uninterrupted
from irs_link.storage import unstamp
from irs_link.v1.channel_pb2 import ChannelReady
from irsemu.inputs.scenario import SCENARIO_FILE, load_scenario
from irsemu.results import folders, kinds
from irsemu.results.holding import Folder, Replacement
from irsemu.results.progress import Progress, changed, check_same, check_same_channel, load_progress
from irsemu.results.readings import ReadingsLog
from irsemu.results.recorder import Recorder
from irsemu.results.result import RESULT_VERSION, Result, load_result, save_result
from irsemu.runs.stored_options import check_unchanged

_CONCLUSIONS = (folders.RUN_FILE, folders.EPISODES_FILE, folders.PLOT_FILE, *kinds.RUN.extras)
# Progress is saved after a batch, but takes no more than a fiftieth of the time. A kill loses
# a twentieth of the work at most, or ten seconds.
_SAVE_SPACING, _LOSS_SHARE, _LOSS_S = 50, 0.05, 10.0


def finished_result(folder: Folder) -> Result | None:
    """Return the folder's run, if it ran to its end."""
    if not folder.holds_own(folders.RUN_FILE):
        return None
    # Loading it would make it an input of the command, which may not be replaced.
    path = folder.path / folders.RUN_FILE
    stopped = unstamp(path.read_text("utf-8", "replace"), "run", RESULT_VERSION, path).get("error")
    return None if stopped else load_result(folder.path)


def digests_of(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a run's identity has of a Result's `policy`, `code` and `weights_sha256`."""
    policy, code = fields["policy"], fields["code"]
    is_file = code and code["modules"]
    return {
        "policy": policy and policy["sha256"],
        "code": code["sha256"] if is_file else None,
        "in_memory": fields["weights_sha256"]
        | ({"": code["sha256"]} if code and not is_file else {}),
    }


def _same_board(name: str) -> str:
    """Leave out of a board's name what may change: its serial port, and irsemu's version."""
    return re.sub(r"(?<=^irsemu software board) .*", "", name.partition(" on ")[0])


def _has_sweeps(scenario: Scenario) -> bool:
    return isinstance(cell := scenario.irs.cell, Table) and cell.sweeps is not None


class RunFolder:
    """Checks a folder for a run, and then writes to it.

    With `resume`, `finished` is the run if it is there whole, and `earlier` its progress if not.
    `identity` has the names and values of a Result's fields, but for those of `digests_of`.
    """

    def __init__(
        self,
        folder: Folder,
        scenario: Scenario,
        identity: dict[str, Any],
        request: dict[str, Any],
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self._folder, self._identity, self._request = folder, identity, request
        self.path, self.is_open = folder.path, False
        self.notes: list[str] = []
        self.finished = finished_result(folder) if resume else None
        # A run that has finished is left as it is, even if its files have been edited.
        if not self.finished:
            folder.claim(kinds.RUN)
        self.earlier = load_progress(folder.path) if resume and not self.finished else None
        if self.finished or self.earlier:
            self._check_resumed(scenario)
            return
        self._replacement = Replacement(folder, scenario)
        if not overwrite:
            folder.check_unused(". It has no progress to resume from" if resume else "")

    def _check_resumed(self, scenario: Scenario) -> None:
        path, was = self.path, dict(self.earlier.identity if self.earlier else vars(self.finished))
        if self.finished:
            was |= digests_of(was)
            was["time_scale"] = self._identity["time_scale"]
            self._folder.remove([folders.PROGRESS_FILE])
        check_same_channel(path, was.get("channel_model"), self._identity["channel_model"])
        was["variant_of"] = was.get("variant_of") or self._identity["variant_of"]
        # A class in memory may name things that change as it runs, so this is no refusal.
        if was.get("in_memory") and was["in_memory"] != self._identity["in_memory"]:
            self.notes.append(
                f"{self._identity['scheme']}, or a network or variable that it uses, has changed "
                "since the episodes that are kept were run. --overwrite runs them all afresh"
            )
        apart = "options", "option_sha256", "channel_model", "in_memory"
        others = {key: value for key, value in self._identity.items() if key not in apart}
        upgraded = {key: others[key] for key in ("improved", "policy")}
        if was.get("policy") != RETIRED_SHA256:
            upgraded["policy"] = was.get("policy")
        check_same(path, was | upgraded, others)
        if self.earlier and any(was.get(key) != value for key, value in upgraded.items()):
            self.notes.append(
                f"the run was begun by an earlier version, and {others['scheme']} has been "
                "improved since, so its episodes may be of both. --overwrite runs them all afresh"
            )
        for key in check_unchanged(path, was, self._identity):
            self.notes.append(
                f"the run was begun by a version that kept no digest of the option {key}, so a "
                "change to it would not have been seen"
            )
        stored = load_scenario(path / SCENARIO_FILE)
        check_same(path, stored.flat(), scenario.flat())
        # Tables are equal with their sweeps and without.
        if scenario.radio.subbands > 1 and _has_sweeps(stored) != _has_sweeps(scenario):
            raise changed(path, "another irs.cell")

    def restore(self, recorder: Recorder, ready: ChannelReady) -> float:
        """Give the recorder any earlier progress, and return the seconds that it took."""
        self._nodes = {
            "the board": _same_board(ready.board_name),
            "reconfig_us": ready.reconfig_ns / 1000,
            "the instrument": ready.instrument,
            "the table": ready.table_sha256,
            "--average": ready.average or 1,
        }
        if self.earlier is None:
            return 0.0
        # Version 0.2.0 had neither tables nor averaging.
        was = {"the table": "", "--average": 1} | self.earlier.nodes
        was["the board"] = _same_board(str(was.get("the board")))
        check_same(self.path, was, self._nodes)
        try:
            recorder.restore(self.earlier.recorder)
        except (KeyError, TypeError, ValueError) as error:
            path = self.path / folders.PROGRESS_FILE
            raise InputError(f"{path}: the file is damaged: {error!r:.100}") from None
        return self.earlier.wall_s

    @uninterrupted()
    def open(
        self, recorder: Recorder, readings: ReadingsLog, stack: ExitStack, wall_s: float
    ) -> None:
        """Take the folder over. The progress comes first, so that any later kill is resumable."""
        folder = self._folder
        if readings.ready.instrument:
            folder.check(kinds.RUN.extras)
        if self.earlier is None:
            self._replacement.begin()
        else:
            folder.remove(_CONCLUSIONS)
            folder.remove_report()
        with folder.making(folders.PROGRESS_FILE, digest=False):
            self.save(recorder, wall_s)
        path = stack.enter_context(folder.making(folders.BLOCKS_FILE))
        stack.enter_context(folders.writing(path))
        recorder.write_to(stack.enter_context(path.open("a", newline="")))
        if readings.ready.instrument:
            readings.open(folder, stack)
        self.is_open = True

    def save(self, recorder: Recorder, wall_s: float) -> None:
        began = time.perf_counter()
        Progress(
            request=self._request,
            identity=self._identity,
            nodes=self._nodes,
            recorder=recorder.state(),
            wall_s=wall_s,
        ).save(self.path)
        cost_s = time.perf_counter() - began
        self._due_s = wall_s + max(_SAVE_SPACING * cost_s, min(_LOSS_SHARE * wall_s, _LOSS_S))

    def save_if_due(self, recorder: Recorder, wall_s: float) -> None:
        if wall_s >= self._due_s:
            self.save(recorder, wall_s)

    def log_leaders(self, readings: ReadingsLog, stack: ExitStack) -> None:
        readings.open(self._folder, stack, folders.LEADERS_FILE)

    def conclude(self, result: Result, best_csv: str | None) -> None:
        if best_csv is not None:
            self._folder.write(folders.BEST_FILE, best_csv)
        save_result(result, self._folder)
        if result.error is None:
            self._folder.remove([folders.PROGRESS_FILE])
