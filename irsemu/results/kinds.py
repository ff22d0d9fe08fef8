"""The kinds of folder that irsemu writes. This table decides what may be written where."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from irsemu.results import folders as f


class Kind(NamedTuple):
    """What one command writes to a folder, beside a scenario and a report.

    Attributes:
        outputs: What it replaces when it starts afresh. The first is its marker, and shows that a
            folder is of this kind.
        extras: What only some results have. Any other leaves a user's file of that name alone.
        signs: Without a marker, irsemu's file of any of these names shows that, and
        parts: a path that fits this pattern does. Where a kind has both, both are needed.
        resumes_from: The file that `--resume` needs.
        needs_stamp: Whether a user may well have a file of the marker's name in another result.
    """

    name: str
    outputs: tuple[str, ...] = ()
    extras: tuple[str, ...] = ()
    signs: tuple[str, ...] = ()
    parts: str | None = None
    resumes_from: str | None = None
    needs_stamp: bool = False

    def is_marked(self, folder: Path) -> bool:
        has_marker = any((folder / marker).exists() for marker in self.outputs[:1])
        return has_marker and (not self.needs_stamp or _is_stamped(folder / self.outputs[0]))


def _is_stamped(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return b'"irsemu-' in file.read(100)
    return False


RUN = Kind(
    "run",
    (f.RUN_FILE, f.BLOCKS_FILE, f.EPISODES_FILE, f.PLOT_FILE, f.READINGS_FILE, f.PROGRESS_FILE),
    extras=(f.LEADERS_FILE, f.BEST_FILE),
    signs=(f.PROGRESS_FILE, f.BLOCKS_FILE),
    resumes_from=f.PROGRESS_FILE,
)
# Its trainings, which are named by digests, come before its marker.
STUDY = Kind("study", (f.STUDY_FILE,), parts="trainings/" + "[0-9a-f]" * 20)
TRAINING = Kind(
    "training",
    (
        *(f.TRAINING_FILE, f.POLICY_FILE, f.CURVE_FILE, f.CURVE_PLOT_FILE),
        *(f.CHECKPOINT_FILE, f.READINGS_FILE),
    ),
    signs=(f.CHECKPOINT_FILE, f.POLICY_FILE, f.READINGS_FILE),
    resumes_from=f.CHECKPOINT_FILE,
)
# One of version 0.1.0 has no marker.
COMPARISON = Kind(
    "comparison",
    (f.COMPARISON_FILE, f.PLOT_FILE),
    signs=(f.PLOT_FILE,),
    parts=f"*/{f.RUN_FILE}",
    resumes_from=f.COMPARISON_FILE,
)
SCORE = Kind("score", (f.SCORE_FILE,), parts=f"{f.SCORE_RUNS}/*", needs_stamp=True)
RESULTS = (RUN, STUDY, TRAINING, COMPARISON, SCORE)
# A ray trace as a scenario. A result may join it in its folder, but never replaces its files.
SITE = Kind("site")


def marked_kind(folder: Path) -> Kind | None:
    """Return the kind of result whose marker a folder has."""
    return next((kind for kind in RESULTS if kind.is_marked(folder)), None)
