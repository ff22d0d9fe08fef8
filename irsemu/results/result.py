"""A run's result, and its files."""

import json
from dataclasses import asdict, dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from irs_link.arrays import Floats
from irs_link.errors import InputError
from irs_link.storage import stamp, unstamp
from irsemu.inputs.text import read_text
from irsemu.results.folders import EPISODES_FILE, RUN_FILE
from irsemu.results.holding import Folder

RESULT_VERSION = 1
PER_EPISODE = ("episode_rate_mbps", "episode_effective_rate_mbps")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run measured. docs/results.md defines each field.

    The two arrays are [episodes]. Runs with one seed meet the same channels, so subtracting
    their arrays gives paired differences.
    """

    scheme: str
    codebook_size: int
    rate_mbps: float
    rate_ci95_mbps: float | None
    effective_rate_mbps: float
    effective_rate_ci95_mbps: float | None
    feedback_bits: int
    overhead_us: float
    episodes: int
    blocks_per_episode: int
    blocks: int
    missed_blocks: int
    drifted_blocks: int
    drift_pf: float
    wall_s: float
    seed: int
    direction_seed: int
    lanes: int
    transport: str
    clock: str
    board: str
    reconfig_us: float
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    policy: dict[str, Any] | None = None
    code: dict[str, Any] | None = None
    timing: dict[str, Any]
    by_block: dict[str, list[Any]] = field(repr=False)
    example_block: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    folder: str | None = None
    episode_rate_mbps: Floats = field(repr=False, compare=False)
    episode_effective_rate_mbps: Floats = field(repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """Return the object of summary.json and of `irsemu run --json`."""
        record = {key: value for key, value in asdict(self).items() if key not in PER_EPISODE}
        return stamp("run", RESULT_VERSION, record)


def save_result(result: Result, folder: Folder) -> None:
    """Write the episodes' means and then, as the mark of a finished folder, the summary."""
    pairs = zip(
        result.episode_rate_mbps.tolist(), result.episode_effective_rate_mbps.tolist(), strict=True
    )
    rows = "".join(f"{number},{a!r},{b!r}\n" for number, (a, b) in enumerate(pairs))
    folder.write(EPISODES_FILE, "episode,rate_mbps,effective_rate_mbps\n" + rows)
    folder.write(RUN_FILE, json.dumps(result.summary(), indent=1) + "\n")


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a run's folder back. Raises InputError if it is not one."""
    path = Path(folder, RUN_FILE)
    record = unstamp(read_text(path), "run", RESULT_VERSION, path)
    lines = read_text(Path(folder, EPISODES_FILE)).splitlines()
    try:
        rates = np.loadtxt(lines[1:] or ["?"], delimiter=",", usecols=(1, 2), ndmin=2).T
    except ValueError as error:
        raise InputError(f"{Path(folder, EPISODES_FILE)}: the file is damaged: {error}") from None
    arrays = dict(zip(PER_EPISODE, rates, strict=True))
    return result_from(record | arrays | {"folder": str(folder)}, path)


def result_from(record: dict[str, Any], path: Path) -> Result:
    """Build a result from its summary and its episodes' rates."""
    try:
        arrays = {name: np.array(record[name], float) for name in PER_EPISODE}
        if any(len(rates) != record["episodes"] for rates in arrays.values()):
            raise ValueError(f"it does not have its {record['episodes']} episodes")
        return Result(
            **{
                item.name: record[item.name]
                for item in fields(Result)
                if item.name != "code" or "code" in record
            }
            | arrays
        )
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path}: the result is damaged: {error}") from None
