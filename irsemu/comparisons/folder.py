"""A comparison's folder: its record, and a folder for each run and for a fit."""

import json
import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path

from channel_node.bounds import BOUNDS
from irs_link.errors import InputError
from irs_link.stopping import uninterrupted
from irs_link.storage import stamp
from irsemu.comparisons.record import COMPARISON_VERSION, Request, Skip, load_request
from irsemu.results import folders, kinds
from irsemu.results.holding import Folder, hold
from irsemu.results.progress import check_same, check_same_channel
from irsemu.results.result import Result
from irsemu.runs.built_in import BUILT_IN, COMPARED
from irsemu.runs.plan import OF_EACH_RUN
from irsemu.runs.stored_options import check_unchanged
from irsemu.training.dpic import is_spot_training
from irsemu.training.fit import is_spot_fit

FIT_FOLDER, DPIC_FOLDER = "fit", "dpic"
TRAINED_FOLDERS = (FIT_FOLDER, DPIC_FOLDER)


def run_name(scheme: str, size: int, every_blocks: int, among: Sequence[str]) -> str:
    """Return the name of a run's folder. A reference has no M, and N = 1 is left out.

    Of the schemes that it is `among`, any whose folders would be an earlier one's is numbered.
    """
    stems = dict(zip(among, folders.distinct(map(folders.safe_name, among)), strict=True))
    if stems[scheme] != folders.safe_name(scheme):
        scheme = stems[scheme]
    name = f"{scheme}-M{size}" if size else scheme
    return folders.safe_name(name if every_blocks == 1 else f"{name}-N{every_blocks}")


def _is_run_of(name: str, request: Request | None) -> bool:
    """Say whether a comparison would give a folder this name. A user's scheme may set its own M.

    None stands for a comparison of version 0.1.0, which kept no record of what it compared.
    """
    named_sizes = [int(size) for size in re.findall(r"-M(\d{1,9})(?:-N\d+)?$", name)]
    schemes = request.schemes if request else COMPARED
    for scheme in schemes:
        sizes = [0] if scheme in BOUNDS else request.sizes_of(scheme) if request else []
        if request is None or scheme not in BUILT_IN or BUILT_IN[scheme].sets_size:
            sizes += named_sizes
        holds = [*request.every_blocks] if request and scheme not in BOUNDS else [1]
        holds += [int(n) for n in re.findall(r"-N(\d{1,9})$", name) if scheme not in BUILT_IN]
        if any(name == run_name(scheme, *pair, schemes) for pair in product(sizes, holds)):
            return True
    return False


class ComparisonFolder:
    """Checks a folder for a comparison, which `stack` then holds.

    Nothing there changes until a run or the fit begins to write.
    """

    def __init__(
        self, path: Path, request: Request, stack: ExitStack, overwrite: bool, resume: bool
    ) -> None:
        self._whole, self._request, self._stack = stack.enter_context(hold(path)), request, stack
        self.path, self.overwrite, self.resume = path, overwrite, resume
        self._parts: dict[str, Folder] = {}
        self._has_begun = False
        self._whole.claim(kinds.COMPARISON)
        if not (resume or overwrite):
            self._whole.check_unused()
        if resume and (earlier := load_request(path)):
            self._check_resumed(earlier)
        if request.has_training:
            self._check_training_folder()
        self._replaced = (
            [self._to_replace(name) for name in self._earlier_parts()] if overwrite else []
        )

    def part(self, name: str) -> Folder:
        """Return the folder of a run or of a training."""
        if name not in self._parts:
            self._parts[name] = part = self._stack.enter_context(hold(self.path / name))
            part.before_replacing = self._begin
        return self._parts[name]

    def conclude(self, results: Sequence[Result], skipped: Sequence[Skip]) -> None:
        from irsemu.results.figures import rate_by_block, render

        self._write(skipped)
        self._whole.write(folders.PLOT_FILE, render(rate_by_block(results)))

    def _check_resumed(self, earlier: Request) -> None:
        def terms(request: Request) -> dict[str, object]:
            asked = request.model_dump(
                include={"schemes", "sizes", "every_blocks", "policies", "train"}
            )
            return asked | dict(request.plan) | request.scenario.flat() | OF_EACH_RUN

        check_same_channel(self.path, earlier.channel_model, self._request.channel_model)
        check_same(self.path, terms(earlier), terms(self._request))
        check_unchanged(self.path, dict(earlier), dict(self._request))

    def _check_training_folder(self) -> None:
        folder, earlier = self.path / DPIC_FOLDER, load_request(self.path)
        if not (earlier and earlier.has_training) and any(folder.glob("[!.]*")):
            raise InputError(
                f"--train needs {folder}, which holds something else. Move that, or give it as "
                "--policy if it is a training"
            )

    def _to_replace(self, name: str) -> Folder:
        self._stack.callback(folders.remove_if_empty, self.path / name)
        part = self.part(name)
        part.claim(kinds.TRAINING if name in TRAINED_FOLDERS else kinds.RUN)
        return part

    def _earlier_parts(self) -> list[str]:
        """Return the folders of the comparison that is there. Other results are not its own."""
        earlier = load_request(self.path)
        is_comparison = earlier is not None or self._whole.kind() is not None
        names = []
        for path in sorted(self.path.iterdir()):
            if path.name == FIT_FOLDER:
                is_own = earlier is not None and is_spot_fit(path)
            elif path.name == DPIC_FOLDER:
                is_own = earlier is not None and earlier.has_training and is_spot_training(path)
            else:
                is_own = is_comparison and _is_run_of(path.name, earlier)
            if is_own and path.is_dir() and not path.is_symlink():
                names.append(path.name)
        return names

    @uninterrupted()
    def _begin(self) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        for part in self._replaced:
            part.clear()
        self._whole.remove([folders.PLOT_FILE])
        self._whole.remove_report()
        self._write([])

    def _write(self, skipped: Sequence[Skip]) -> None:
        record = self._request.model_dump(mode="json")
        record["skipped"] = [skip._asdict() for skip in skipped]
        stamped = stamp("comparison", COMPARISON_VERSION, record)
        self._whole.write(folders.COMPARISON_FILE, json.dumps(stamped) + "\n")
