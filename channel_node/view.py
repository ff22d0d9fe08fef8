"""One block of one episode, as users' programs see it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from channel_node.sources import rician
from channel_node.sources.blocks import BlockChannel, LinearChannel, Links
from channel_node.sources.fading import Paths
from channel_node.sources.paths import channels_of, links_of, path_spans
from channel_node.sources.stored import StoredChannel
from irs_link.arrays import Array, Complexes, Floats, Ints
from irs_link.errors import InputError
from irs_link.model import shown
from irs_link.scenario.cell import band_cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import served_names
from irs_link.scenario.tables import MEASURED_COLUMNS, Table

_SPAN_ENTRIES = 1 << 15


def checked_numbers(values: ArrayLike, name: str, low: float, high: float, reason: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} should be real numbers, not {shown(values)}")
    slack = 1e-6 * max(abs(low), abs(high) if high < np.inf else 0)
    if (outside := ~((low - slack <= array) & (array <= high + slack))).any():
        raise InputError(f"{name} has {array[outside][0]:g}; {reason} {low:g} to {high:g}")
    return np.asarray(np.clip(array, low, high), np.float64)


def checked_capacitances_pf(scenario: Scenario, values: ArrayLike) -> Floats:
    """Refuse capacitances of which the cell says nothing."""
    irs = scenario.irs
    span_pf = irs.c_min_pf, irs.c_max_pf
    if isinstance(irs.cell, Table) and irs.cell.columns == MEASURED_COLUMNS:
        span_pf = irs.cell.array()[:, 0].min(), irs.cell.array()[:, 0].max()
    elif irs.cell != "ideal" and not irs.states:
        span_pf = 1e-6, np.inf
    return checked_numbers(values, "capacitance_pf", *span_pf, "the cell is known from")


def configurations_pf(scenario: Scenario, capacitance_pf: ArrayLike) -> Floats:
    """Refuse anything but such capacitances for every group, [..., G]."""
    values = checked_capacitances_pf(scenario, capacitance_pf)
    if values.shape[-1:] != (groups := scenario.irs.groups,):
        raise InputError(
            f"capacitance_pf is {list(values.shape)}; its last axis must be the {groups} groups"
        )
    return values


def atom_groups(scenario: Scenario) -> Ints:
    """Return each atom's group, [atoms]. Atoms are counted along the rows, from the bottom."""
    irs = scenario.irs
    row, column = np.divmod(np.arange(irs.atoms), irs.columns)
    width, height = irs.group_shape
    return np.asarray(row // height * irs.across + column // width)


@dataclass(frozen=True, eq=False)
class Channel:
    """One block of one episode. With C[g] the capacitance of group g, atom n reflects

        x[n] = Σ over paths ℓ of Γ(C[groups[n]], incident_deg[ℓ]) · incident[n, ℓ]

    and the BS hears h_eff = direct + reflected @ x. Gains are amplitudes, with path loss in them.
    Atom n is in row n // irs.columns from the bottom, and in column n % irs.columns. A further
    panel's atoms come after the last one's.

    `direct`, `incident`, `incident_deg`, `reflected` and `effective` are for one user and one
    sub-band. `ue_bs`, `ue_irs`, `ue_irs_deg`, `irs_bs` and `h_eff` are the same with axes for both.

    Attributes:
        scenario: The scenario, with the surface's range of capacitances and the radio's powers.
        seed: The run's seed.
        episode: The episode's number in a run.
        block: The block's number in that episode.
        user: The name of the site's user, or None without a site. Several are joined by " + ".
    """

    scenario: Scenario = field(repr=False)
    seed: int
    episode: int
    block: int
    user: str | None
    _find_links: Callable[[], Links] = field(repr=False)
    _summed: BlockChannel = field(repr=False)
    _is_writeable: bool = field(default=True, repr=False)

    def _read_only(self) -> "Channel":
        """Return it for a model, whose edits would pile up over its calls, or else be lost."""
        return replace(self, _is_writeable=False)

    def _handed_out(self, values: Array) -> Array:
        values = values.view()
        values.flags.writeable = self._is_writeable and values.flags.writeable
        return values

    @cached_property
    def _links(self) -> Links:
        return Links._make(self._handed_out(by_lane[0]) for by_lane in self._find_links())

    @property
    def ue_bs(self) -> Complexes:
        """UE–BS, [users, sub-bands, antennas]."""
        return self._handed_out(self._summed.no_surface()[0].copy())

    @property
    def ue_irs(self) -> Complexes:
        """UE–IRS, [users, sub-bands, atoms, paths]. The rician model has one path."""
        return self._links.ue_irs

    @property
    def ue_irs_deg(self) -> Floats:
        """The angles at which Γ is taken, [users, atoms, paths]. Plane waves have 1 for atoms."""
        return self._handed_out(self._links.ue_irs_deg.copy())

    @property
    def irs_bs(self) -> Complexes:
        """IRS–BS, which all users share, [sub-bands, antennas, atoms]."""
        return self._links.irs_bs

    @property
    def direct(self) -> Complexes:
        """UE–BS, [antennas]."""
        self._need_one_stream("direct", "ue_bs")
        return np.asarray(self.ue_bs[0, 0])

    @property
    def incident(self) -> Complexes:
        """UE–IRS, [atoms, paths]. Its paths stay apart, since Γ depends on their angles."""
        self._need_one_stream("incident", "ue_irs")
        return np.asarray(self.ue_irs[0, 0])

    @property
    def incident_deg(self) -> Floats:
        """The angle of each of those paths from the surface's normal, [paths]."""
        if self.scenario.channel.is_rician or self.ue_irs_deg.shape[1] > 1:
            raise InputError(
                'each atom has its own angle, as under channel.model = "rician", so there is no '
                "Channel.incident_deg. Channel.ue_irs_deg has them all"
            )
        self._need_one("user", "incident_deg", "ue_irs_deg")
        return np.asarray(self.ue_irs_deg[0, 0])

    @property
    def reflected(self) -> Complexes:
        """IRS–BS, [antennas, atoms]."""
        self._need_one("sub-band", "reflected", "irs_bs")
        return np.asarray(self.irs_bs[0])

    @property
    def groups(self) -> Ints:
        """Each atom's group, [atoms]."""
        return atom_groups(self.scenario)

    def gamma(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out the Γ that each entry of `ue_irs` meets.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            Γ, [..., users, sub-bands, atoms, paths].
        """
        values = configurations_pf(self.scenario, capacitance_pf)
        angles_deg = self._links.ue_irs_deg
        cell = band_cell_of(self.scenario)
        if angles_deg.shape[1] > 1:
            gamma = cell.each_gamma(values[..., None, self.groups, None], angles_deg)
        else:
            gamma = cell.each_gamma(values[..., None, :, None], angles_deg).take(self.groups, -3)
        return np.moveaxis(gamma, -1, -3)

    def h_eff(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out every user's end-to-end channel.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The complex gains, [..., users, sub-bands, antennas].
        """
        values = configurations_pf(self.scenario, capacitance_pf)
        heard = self._summed.effective(values.reshape(1, -1, values.shape[-1]))
        return heard.reshape(*values.shape[:-1], *self.scenario.h_eff_shape)

    def effective(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out one user's end-to-end channel h_eff.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The complex gain at each of the BS's antennas, [..., antennas].
        """
        self._need_one_stream("effective", "h_eff")
        return self.h_eff(capacitance_pf)[..., 0, 0, :]

    def rate_mbps(self, capacitance_pf: ArrayLike) -> Floats:
        """Work out the rate with no overhead. Of several users, it is the weighted sum.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The rates in Mbit/s, [...]. For one user and sub-band, W·log2(1 + P·‖h_eff‖²/σ²).
        """
        return self.scenario.objective.rate_bps(self.h_eff(capacitance_pf)) / 1e6

    def user_rates_mbps(self, capacitance_pf: ArrayLike) -> Floats:
        """Work out each user's own rate, with no overhead and no weight.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The rates in Mbit/s, [..., users].
        """
        return self.scenario.objective.user_rates_bps(self.h_eff(capacitance_pf)) / 1e6

    def _need_one_stream(self, name: str, instead: str) -> None:
        self._need_one("user", name, instead)
        self._need_one("sub-band", name, instead)

    def _need_one(self, what: str, name: str, instead: str) -> None:
        users, subbands, _ = self.scenario.h_eff_shape
        key, count = ("ue.count", users) if what == "user" else ("radio.subbands", subbands)
        if count > 1:
            raise InputError(
                f"Channel.{name} is for one {what}, and {key} is {count}. "
                f"Channel.{instead} has all {what}s"
            )


def episode_of(
    scenario: Scenario, seed: int, episode: int, stored: StoredChannel | None = None
) -> Iterator[Channel]:
    """Yield an episode's blocks: those that are `stored`, or else the built-in model's."""
    site, episodes = scenario.channel.site, np.array([episode])
    user = served_names(site, scenario.ue.count, episodes)[0] if site else None
    for block, (links, summed) in enumerate(blocks_of(scenario, seed, episodes, stored)):
        yield Channel(scenario, seed, episode, block, user, links, summed)


def blocks_of(
    scenario: Scenario, seed: int, episodes: Ints, stored: StoredChannel | None
) -> Iterator[tuple[Callable[[], Links], LinearChannel]]:
    """Yield each block of `episodes` [lanes]: what finds its links, and their sum."""
    cell = band_cell_of(scenario)
    if stored or scenario.channel.is_rician:
        made = stored.matrices(scenario, episodes) if stored else None
        for block in made or rician.matrices(scenario, seed, episodes):
            yield block.links, block.channel(scenario, cell)
    else:
        span = max(1, _SPAN_ENTRIES // (len(episodes) * scenario.lane_entries))
        for paths in path_spans(scenario, seed, episodes, span):
            for index, summed in enumerate(channels_of(scenario, cell, paths)):
                own = Paths._make(values[index] for values in paths)
                yield partial(links_of, scenario, own), summed
