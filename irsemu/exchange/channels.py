"""The cell's Γ and a seed's channels, for a user's own program."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from channel_node.sources.fading import Paths
from channel_node.sources.paths import BlockChannel, channels_of, path_spans, steering
from irs_link.arrays import Complexes, Floats, Ints
from irs_link.errors import InputError
from irs_link.model import shown, validate
from irs_link.scenario.cell import Cell, cell_of
from irs_link.scenario.sections import DEFAULT
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import user_names
from irs_link.scenario.tables import MEASURED_COLUMNS, Table, cell_angles_deg
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.runs.notes import Announcer, model_notes
from irsemu.runs.plan import Plan

_SPAN_ENTRIES = 1 << 15


def _numbers(values: ArrayLike, name: str, low: float, high: float, reason: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} should be real numbers, not {shown(values)}")
    slack = 1e-6 * max(abs(low), abs(high) if high < np.inf else 0)
    if (outside := ~((low - slack <= array) & (array <= high + slack))).any():
        raise InputError(f"{name} has {array[outside][0]:g}; {reason} {low:g} to {high:g}")
    return np.asarray(np.clip(array, low, high), np.float64)


def _capacitances_pf(scenario: Scenario, values: ArrayLike) -> Floats:
    """Refuse capacitances of which the cell says nothing."""
    irs = scenario.irs
    span_pf = irs.c_min_pf, irs.c_max_pf
    if isinstance(irs.cell, Table) and irs.cell.columns == MEASURED_COLUMNS:
        span_pf = irs.cell.array()[:, 0].min(), irs.cell.array()[:, 0].max()
    elif irs.cell != "ideal" and not irs.states:
        span_pf = 1e-6, np.inf
    return _numbers(values, "capacitance_pf", *span_pf, "the cell is known from")


def reflection(
    scenario: ScenarioSource,
    capacitance_pf: ArrayLike,
    angle_deg: ArrayLike,
    *,
    assumed: bool = False,
) -> Complexes:
    """Return the meta-atom's reflection coefficient Γ(C, θ), just as the channel uses it.

    Args:
        scenario: Gives the cell and the carrier. None is the paper's.
        capacitance_pf: C, of any shape. Of a cell with S states, state s is the s-th of S equal
            parts of the range from `irs.c_min_pf` to `irs.c_max_pf`.
        angle_deg: θ, from the surface's normal, of any shape that broadcasts with C.
        assumed: Whether to take `bs.assumed_cell` where there is one, as a scheme should.

    Returns:
        Γ, complex, in the broadcast shape.

    Raises:
        InputError: A value is outside what the cell's table covers.

    Examples:
        >>> irsemu.reflection(None, [[0.4], [2.7]], [0, 30, 60]).shape
        (2, 3)
    """
    resolved = load_scenario(scenario)
    if assumed and (told := resolved.bs.assumed_cell) is not None:
        resolved = load_scenario(resolved, {"irs.cell": None if told == DEFAULT else told})
    table, span_deg = resolved.irs.cell, (-90.0, 90.0)
    if isinstance(table, Table) and len(known := cell_angles_deg(table)) > 1:
        span_deg = known[0] if known[0] < 0 else -known[-1], known[-1]
    angles = _numbers(angle_deg, "angle_deg", *span_deg, "the cell is known from")
    capacitances = _capacitances_pf(resolved, capacitance_pf)
    try:
        capacitances, angles = np.broadcast_arrays(capacitances, angles)
    except ValueError:
        raise InputError(
            f"capacitance_pf {list(capacitances.shape)} and angle_deg {list(angles.shape)} do not "
            "broadcast. For a grid, give capacitance_pf[:, None]"
        ) from None
    cell = cell_of(resolved)
    gamma = cell.reflect(cell.at_angles(angles.reshape(-1, 1)), capacitances.reshape(-1, 1))
    return gamma.reshape(angles.shape)[()]


def atom_groups(scenario: Scenario) -> Ints:
    """Return each atom's group, [atoms]. Atoms are counted along the rows, from the bottom."""
    irs = scenario.irs
    row, column = np.divmod(np.arange(irs.rows * irs.columns), irs.columns)
    width, height = irs.group_shape
    return np.asarray(row // height * irs.across + column // width)


@dataclass(frozen=True, eq=False)
class Channel:
    """One block of one episode. With C[g] the capacitance of group g, atom n reflects

        x[n] = Σ over paths ℓ of Γ(C[groups[n]], incident_deg[ℓ]) · incident[n, ℓ]

    and the BS hears h_eff = direct + reflected @ x. Gains are amplitudes, with path loss in them.
    Atom n is in row n // irs.columns from the bottom, and in column n % irs.columns.

    Attributes:
        scenario: The scenario, with the surface's range of capacitances and the radio's powers.
        episode: The episode's number in a run.
        block: The block's number in that episode.
        user: The name of the site's user, or None without a site.
    """

    scenario: Scenario = field(repr=False)
    episode: int
    block: int
    user: str | None
    _paths: Paths = field(repr=False)
    _summed: BlockChannel = field(repr=False)

    @property
    def direct(self) -> Complexes:
        """UE–BS, [antennas]."""
        return self._summed.direct[0].copy()  # type: ignore[no-any-return]

    @cached_property
    def incident(self) -> Complexes:
        """UE–IRS, [atoms, paths]. Its paths stay apart, since Γ depends on their angles."""
        paths = self._paths
        return self._at_atoms(paths.incident_rad, paths.incident_rise, paths.incident_gain)

    @property
    def incident_deg(self) -> Floats:
        """The angle of each of those paths from the surface's normal, [paths]."""
        return self._paths.incidence_deg.copy()

    @cached_property
    def reflected(self) -> Complexes:
        """IRS–BS, [antennas, atoms]."""
        paths, bs = self._paths, self.scenario.bs
        sine = np.sin(paths.reflected_arrival_rad)
        heard = steering(sine, bs.antennas, bs.spacing_wavelengths, paths.reflected_gain)
        sent = self._at_atoms(paths.reflected_departure_rad, paths.reflected_rise, np.ones(()))
        return heard @ sent.T

    @property
    def groups(self) -> Ints:
        """Each atom's group, [atoms]."""
        return atom_groups(self.scenario)

    def effective(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out the end-to-end channel h_eff.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The complex gain at each of the BS's antennas, [..., antennas].
        """
        values, groups = _capacitances_pf(self.scenario, capacitance_pf), self.scenario.irs.groups
        if values.shape[-1:] != (groups,):
            raise InputError(
                f"capacitance_pf is {list(values.shape)}; its last axis must be the {groups} groups"
            )
        heard = self._summed.effective(values.reshape(1, -1, groups))
        return heard.reshape(*values.shape[:-1], -1)

    def rate_mbps(self, capacitance_pf: ArrayLike) -> Floats:
        """Work out the rate W·log2(1 + P·‖h_eff‖²/σ²), with no overhead.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The rates in Mbit/s, [...].
        """
        return self.scenario.radio.objective.rate_bps(self.effective(capacitance_pf)) / 1e6

    def _at_atoms(self, along_rad: Floats, rise: Floats, gain: Complexes | Floats) -> Complexes:
        irs = self.scenario.irs
        row = steering(np.sin(along_rad), irs.columns, irs.spacing_wavelengths, gain)
        up = steering(rise, irs.rows, irs.spacing_wavelengths, np.ones(()))
        return (up[:, None] * row).reshape(irs.rows * irs.columns, -1)


def channels(
    scenario: ScenarioSource = None,
    *,
    episodes: int | Iterable[int] = 500,
    blocks: int = 30,
    seed: int = 0,
) -> Iterator[Channel]:
    """Yield the very channels that a run with this seed meets, block by block.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario.
        episodes: How many, from episode 0 on; or their numbers.
        blocks: The blocks of each. An episode's come one after another.
        seed: The run's seed.

    Yields:
        Each block of each episode, with the three links' matrices.

    Examples:
        >>> [(c.episode, c.block) for c in irsemu.channels(episodes=2, blocks=2)]
        [(0, 0), (0, 1), (1, 0), (1, 1)]
    """
    resolved = load_scenario(scenario)
    numbers = np.fromiter(episodes, np.int64) if isinstance(episodes, Iterable) else None
    count = episodes if numbers is None else len(numbers)
    plan = validate(Plan, {"episodes": count, "blocks": blocks, "seed": seed}, "")
    if numbers is not None and not 0 <= numbers.min() <= numbers.max() < 1 << 32:
        raise InputError("episodes: their numbers should be from 0 to 2³² − 1")
    Announcer()(model_notes(resolved, seed, range(plan.episodes), blocks))
    wanted = range(plan.episodes) if numbers is None else numbers.tolist()
    cell = cell_of(resolved)
    return chain.from_iterable(islice(_episode(resolved, cell, plan, e), blocks) for e in wanted)


def _episode(scenario: Scenario, cell: Cell, plan: Plan, episode: int) -> Iterator[Channel]:
    site, block = scenario.channel.site, 0
    user = (names := user_names(site))[episode % len(names)] if site else None
    span = max(1, min(plan.blocks, _SPAN_ENTRIES // scenario.lane_entries))
    for paths in path_spans(scenario, plan.seed, np.array([episode]), span):
        for index, summed in enumerate(channels_of(scenario, cell, paths)):
            own = Paths._make(values[index, 0] for values in paths)
            yield Channel(scenario, episode, block, user, own, summed)
            block += 1
