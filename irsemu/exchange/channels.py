"""A seed's channels, for a user's own program."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from channel_node.sources import rician
from channel_node.sources.blocks import BlockChannel, Links
from channel_node.sources.fading import Paths
from channel_node.sources.paths import channels_of, links_of, path_spans
from irs_link.arrays import Array, Complexes, Floats, Ints
from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.scenario.cell import Cell, cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import served_names
from irsemu.exchange.reflection import checked_capacitances_pf
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.runs.model_notes import model_notes
from irsemu.runs.notes import Announcer
from irsemu.runs.plan import Plan

_SPAN_ENTRIES = 1 << 15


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

    `direct`, `incident`, `incident_deg`, `reflected` and `effective` are for one user. `ue_bs`,
    `ue_irs`, `ue_irs_deg`, `irs_bs` and `h_eff` are the same with axes for users and sub-bands.
    There is one sub-band.

    Attributes:
        scenario: The scenario, with the surface's range of capacitances and the radio's powers.
        episode: The episode's number in a run.
        block: The block's number in that episode.
        user: The name of the site's user, or None without a site. Several are joined by " + ".
    """

    scenario: Scenario = field(repr=False)
    episode: int
    block: int
    user: str | None
    _find_links: Callable[[], Links] = field(repr=False)
    _summed: BlockChannel = field(repr=False)

    @cached_property
    def _links(self) -> Links:
        return self._find_links()

    @property
    def ue_bs(self) -> Complexes:
        """UE–BS, [users, sub-bands, antennas]."""
        return np.array(self._summed.direct[0])

    @property
    def ue_irs(self) -> Complexes:
        """UE–IRS, [users, sub-bands, atoms, paths]. The rician model has one path."""
        return self._links.ue_irs[:, None]

    @property
    def ue_irs_deg(self) -> Floats:
        """The angles at which Γ is taken, [users, atoms, paths]. Plane waves have 1 for atoms."""
        return self._links.ue_irs_deg.copy()

    @property
    def irs_bs(self) -> Complexes:
        """IRS–BS, which all users share, [sub-bands, antennas, atoms]."""
        return self._links.irs_bs[None]

    @property
    def direct(self) -> Complexes:
        """UE–BS, [antennas]."""
        return self._of_one_user("direct", "ue_bs", self.ue_bs[:, 0])

    @property
    def incident(self) -> Complexes:
        """UE–IRS, [atoms, paths]. Its paths stay apart, since Γ depends on their angles."""
        return self._of_one_user("incident", "ue_irs", self._links.ue_irs)

    @property
    def incident_deg(self) -> Floats:
        """The angle of each of those paths from the surface's normal, [paths]."""
        if self.scenario.channel.is_rician:
            raise InputError(
                'under channel.model = "rician" each atom has its own angle, so there is no '
                "Channel.incident_deg. Channel.ue_irs_deg has them all"
            )
        return self._of_one_user("incident_deg", "ue_irs_deg", self.ue_irs_deg[:, 0])

    @property
    def reflected(self) -> Complexes:
        """IRS–BS, [antennas, atoms]."""
        return self._links.irs_bs

    @property
    def groups(self) -> Ints:
        """Each atom's group, [atoms]."""
        return atom_groups(self.scenario)

    def h_eff(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out every user's end-to-end channel.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The complex gains, [..., users, sub-bands, antennas].
        """
        values = checked_capacitances_pf(self.scenario, capacitance_pf)
        if values.shape[-1:] != (groups := self.scenario.irs.groups,):
            raise InputError(
                f"capacitance_pf is {list(values.shape)}; its last axis must be the {groups} groups"
            )
        heard = self._summed.effective(values.reshape(1, -1, groups))
        return heard.reshape(*values.shape[:-1], *self.scenario.h_eff_shape)

    def effective(self, capacitance_pf: ArrayLike) -> Complexes:
        """Work out one user's end-to-end channel h_eff.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The complex gain at each of the BS's antennas, [..., antennas].
        """
        by_user = np.moveaxis(self.h_eff(capacitance_pf)[..., 0, :], -2, 0)
        return self._of_one_user("effective", "h_eff", by_user)

    def rate_mbps(self, capacitance_pf: ArrayLike) -> Floats:
        """Work out the rate with no overhead. Of several users, it is the weighted sum.

        Args:
            capacitance_pf: Each group's capacitance, in any number of configurations: [..., G].

        Returns:
            The rates in Mbit/s, [...]. For one user, that is W·log2(1 + P·‖h_eff‖²/σ²).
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

    def _of_one_user(self, name: str, instead: str, by_user: Array) -> Array:
        if len(by_user) > 1:
            raise InputError(
                f"Channel.{name} is for one user, and ue.count is {len(by_user)}. "
                f"Channel.{instead} has all users"
            )
        return np.asarray(by_user[0])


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
    site, episodes = scenario.channel.site, np.array([episode])
    user = served_names(site, scenario.ue.count, episodes)[0] if site else None
    for block, (links, summed) in enumerate(_blocks(scenario, cell, plan, episodes)):
        yield Channel(scenario, episode, block, user, links, summed)


def _blocks(
    scenario: Scenario, cell: Cell, plan: Plan, episodes: Ints
) -> Iterator[tuple[Callable[[], Links], BlockChannel]]:
    if scenario.channel.is_rician:
        for block in rician.matrices(scenario, plan.seed, episodes):
            yield block.links, rician.channel_of(scenario, cell, block)
    else:
        span = max(1, min(plan.blocks, _SPAN_ENTRIES // scenario.lane_entries))
        for paths in path_spans(scenario, plan.seed, episodes, span):
            for index, summed in enumerate(channels_of(scenario, cell, paths)):
                own = Paths._make(values[index] for values in paths)
                yield partial(links_of, scenario, own), summed
