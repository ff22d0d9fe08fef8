"""A run's result, and its files."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from irs_link.arrays import Floats
from irs_link.errors import InputError, printable
from irs_link.model import checked_fields, shown
from irs_link.scenario.sections import Panel
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irs_link.storage import stamp, unstamp
from irsemu.inputs.scenario import SCENARIO_FILE, load_scenario
from irsemu.inputs.text import read_lines, read_text
from irsemu.results.folders import EPISODES_FILE, RUN_FILE
from irsemu.results.holding import Folder
from irsemu.results.rows import Per, Row, csv_text, html_table
from irsemu.results.stats import Estimate, estimate
from irsemu.results.titles import short_name
from irsemu.results.users import BY_USER, FAIRNESS_FIELDS, user_columns

RESULT_VERSION = 1
_PARTS = {
    "by_block": {"rate_mbps", "rate_ci95_mbps"},
    "example_block": {
        "sounded_ns",
        "delivered_ns",
        "overhead_ns",
        "chosen",
        "directions",
        "frame_hex",
    },
}
_MEASURES = (
    *("rate_mbps", "rate_ci95_mbps", "effective_rate_mbps", "effective_rate_ci95_mbps"),
    *("episodes", "blocks_per_episode", "feedback_bits", "overhead_us", "missed_blocks"),
    *("drift_pf", "clock", "board", "error"),
)
_EPISODE_RATES = ("episode_rate_mbps", "episode_effective_rate_mbps")
_EPISODE_USERS = "episode_user_effective_rate_mbps"
PER_EPISODE = (*_EPISODE_RATES, _EPISODE_USERS)


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run measured. The manual's Results page defines every field.

    Runs with one seed meet the same channels, so subtracting their arrays gives paired differences.

    Attributes:
        rate_mbps: The mean rate before overhead, in Mbit/s. Of several users, the weighted sum.
        effective_rate_mbps: The mean rate with sounding, feedback and reconfiguration charged.
        effective_rate_ci95_mbps: The half-width of its 95% interval, or None for one episode.
        episode_rate_mbps: Each episode's mean rate, [episodes].
        episode_effective_rate_mbps: Each episode's mean effective rate, [episodes].
        episode_user_effective_rate_mbps: With several users, each one's own, with no weight,
            [episodes, users]. Otherwise it is empty.
        by_user: With several users, lists of each one's `rate_mbps` and `effective_rate_mbps`,
            and their intervals.
        fairness: With several users, Jain's index of an episode's effective rates, as a mean.
        weakest_user_mbps: Likewise, the least of an episode's effective rates.
        feedback_bits: The length of a frame.
        overhead_us: The mean of T_p, in which held blocks count as 0.
        every_blocks: N, the blocks from one sounding to the next.
        channel_model: Of a channel that was not built in, its `name` and `sha256`, and a file's
            `reading`, `episodes` and `blocks`.
        notes: What to know before trusting the figures.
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
    every_blocks: int = 1
    time_scale: float | None = None
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    policy: dict[str, Any] | None = None
    rule: str | None = None
    variant_of: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    option_sha256: dict[str, str] = field(default_factory=dict, repr=False)
    weights_sha256: dict[str, str] = field(default_factory=dict, repr=False)
    code: dict[str, Any] | None = None
    instrument: dict[str, Any] | None = None
    channel_model: dict[str, Any] | None = None
    users: list[str] = field(default_factory=list, repr=False)
    by_user: dict[str, list[float | None]] = field(default_factory=dict)
    fairness: float | None = None
    fairness_ci95: float | None = None
    weakest_user_mbps: float | None = None
    weakest_user_ci95_mbps: float | None = None
    timing: dict[str, Any]
    by_block: dict[str, list[Any]] = field(repr=False)
    example_block: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    folder: str | None = None
    episode_rate_mbps: Floats = field(repr=False, compare=False)
    episode_effective_rate_mbps: Floats = field(repr=False, compare=False)
    episode_user_effective_rate_mbps: Floats = field(
        default_factory=lambda: np.empty((0, 0)), repr=False, compare=False
    )
    # Of a run that this process made. A stored one's is in its folder.
    _scenario: Scenario | None = field(default=None, repr=False, compare=False)

    @property
    def name(self) -> str:
        """The scheme's one name, however it was given. `scheme` keeps any file or module too."""
        return short_name(self.scheme)

    def user_of(self, episode: int) -> str | None:
        """Say which of a site's users an episode was of.

        Args:
            episode: The episode's number.

        Returns:
            The user's name, or None without a site. Several users' are joined by " + ".
        """
        return self.users[episode % len(self.users)] if self.users else None

    def minus(self, other: "Result") -> Estimate:
        """Work out the paired difference in effective rate, which cancels the channels' luck.

        Args:
            other: A run on the same episodes.

        Returns:
            Its `mean` in Mbit/s, and `ci95`, the half-width of its 95% interval. It prints as both.

        Raises:
            InputError: The two have other seeds, episodes or blocks.
        """
        for name in ("seed", "episodes", "blocks_per_episode"):
            if (mine := getattr(self, name)) != (theirs := getattr(other, name)):
                raise InputError(
                    f"the runs are not paired: {name} is {mine} in one and {theirs} in the other"
                )
        return estimate(self.episode_effective_rate_mbps - other.episode_effective_rate_mbps)

    def rows(self, per: Per = "run") -> list[Row]:
        """Return tidy rows, ready for `pandas.DataFrame`.

        Args:
            per: "run" for a row for each run, "episode" for one for each episode, or "block" for
                the mean rate in each block of an episode.

        Returns:
            Dicts with the figures, the scheme's options as "option.NAME", and every scenario key.
        """
        scenario = self._scenario
        if scenario is None and self.folder is not None:
            scenario = load_scenario(Path(self.folder, SCENARIO_FILE))
        return list(rows_of(self, scenario.flat() if scenario else {}, per))

    def _repr_html_(self) -> str:
        return html_table(list(rows_of(self, {}, "run")), (), [*self.notes, self.error or ""])

    def summary(self) -> dict[str, Any]:
        """Return the object of summary.json and of `irsemu run --json`."""
        fields = asdict(replace(self, _scenario=None))
        record = {k: v for k, v in fields.items() if k not in (*PER_EPISODE, "_scenario")}
        return stamp("run", RESULT_VERSION, {"name": self.name} | record)


def _plain(value: object) -> object:
    """Return a setting as something that pandas can group by."""
    if isinstance(value, Table):
        return f"a table of {len(value.array())} rows"
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return repr(value) if isinstance(value, dict | Panel) else value


def rows_of(result: Result, settings: Mapping[str, Any], per: Per) -> Iterator[Row]:
    """Yield a row for the run, each episode or each block, with `settings` by their keys."""
    head = {"scheme": result.scheme, "size": result.codebook_size or None, "seed": result.seed}
    given = {f"option.{name}": value for name, value in result.options.items()} | dict(settings)
    tail = {key: _plain(value) for key, value in given.items() if key != "codebook.size"}
    tail["name"] = result.name
    if "irs.columns" in given:
        tail["atoms"] = given["irs.columns"] * given["irs.rows"] * (1 + len(given["irs.panels"]))
    if per == "run":
        instrument = result.instrument and result.instrument["name"]
        remarks = {"instrument": instrument, "notes": ". ".join(result.notes)}
        if result.channel_model:
            remarks["channel_model"] = result.channel_model.get("name")
        measures = {name: getattr(result, name) for name in _MEASURES}
        if result.by_user:
            measures |= {name: getattr(result, name) for name in FAIRNESS_FIELDS}
            measures |= user_columns(result.episode_user_effective_rate_mbps.mean(axis=0).tolist())
        yield head | measures | remarks | tail
    elif per == "episode":
        rates = result.episode_rate_mbps.tolist(), result.episode_effective_rate_mbps.tolist()
        for episode, (rate, effective) in enumerate(zip(*rates, strict=True)):
            user = {"user": result.user_of(episode)} if result.users else {}
            own = {"episode": episode, **user, "rate_mbps": rate, "effective_rate_mbps": effective}
            yield head | own | _users_in(result, episode) | tail
    elif per == "block":
        means = zip(result.by_block["rate_mbps"], result.by_block["rate_ci95_mbps"], strict=True)
        for block, (rate, width) in enumerate(means):
            yield head | {"block": block, "rate_mbps": rate, "rate_ci95_mbps": width} | tail
    else:
        raise InputError(f'per should be "run", "episode" or "block", not {shown(per)}')


def _users_in(result: Result, episode: int) -> dict[str, float]:
    rates_mbps = result.episode_user_effective_rate_mbps
    return user_columns(rates_mbps[episode].tolist() if result.by_user else [])


def save_result(result: Result, folder: Folder) -> None:
    """Write the episodes' means and then, as the mark of a finished folder, the summary."""
    pairs = zip(
        result.episode_rate_mbps.tolist(), result.episode_effective_rate_mbps.tolist(), strict=True
    )
    rows = (
        (n, *pair, *_users_in(result, n).values(), *([result.user_of(n)] if result.users else []))
        for n, pair in enumerate(pairs)
    )
    header = ["episode", "rate_mbps", "effective_rate_mbps", *_users_in(result, 0)]
    header += ["user"] if result.users else []
    folder.write(EPISODES_FILE, csv_text([header, *rows]))
    folder.write(RUN_FILE, json.dumps(result.summary(), indent=1) + "\n")


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a run's folder back. `load` does so for any kind of result.

    Args:
        folder: The folder of one run.

    Returns:
        What `run` returned.

    Raises:
        InputError: The folder holds no run, or a damaged one.

    Examples:
        >>> result = irsemu.run(episodes=10, transport="inproc", out="one-run")
        >>> irsemu.load_result("one-run").episodes
        10
    """
    path = Path(folder, RUN_FILE)
    record = unstamp(read_text(path), "run", RESULT_VERSION, path)
    table = Path(folder, EPISODES_FILE)
    rows = [line for line in read_lines(table)[1:] if line.partition("#")[0].strip()]
    try:
        users = len(dict(record.get("by_user", {})).get("rate_mbps", []))
        rates = np.loadtxt(rows or ["?"], delimiter=",", usecols=range(1, 3 + users), ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{table}: the file is damaged: {printable(str(error), 200)}") from None
    arrays = dict(zip(PER_EPISODE, (*rates.T[:2].tolist(), rates[:, 2:].tolist()), strict=True))
    return result_from(record | arrays | {"folder": str(folder)}, path)


def result_from(record: dict[str, Any], path: Path) -> Result:
    """Build a result from its summary and its episodes' rates."""
    source = f"{path}: the result is damaged"
    types = dict.fromkeys(_EPISODE_RATES, list[float]) | {_EPISODE_USERS: list[list[float]]}
    values = checked_fields(
        Result,
        record | {"_scenario": None},
        source,
        by_block=dict[str, list[float | None]],
        **types,
    )
    for name in _EPISODE_RATES:
        values[name] = rates = np.array(values[name], float)
        if not 0 < len(rates) == values["episodes"] or not np.isfinite(rates).all():
            raise InputError(f"{source}: it does not have its {values['episodes']} episodes' rates")
    by_episode = values.pop(_EPISODE_USERS, [])
    if by_user := values.get("by_user"):
        widths = {len(by_user.get(name, [])) for name in BY_USER} | set(map(len, by_episode))
        is_whole = len(widths) == 1 and len(by_episode) == values["episodes"]
        if not (is_whole and np.isfinite(by_episode).all()):
            raise InputError(f"{source}: it does not have each user's rates")
        values[_EPISODE_USERS] = np.array(by_episode, float)
    for part, keys in _PARTS.items():
        for key in keys - values[part].keys():
            raise InputError(f"{source}: {part}.{key}: is missing")
    return Result(**values)
