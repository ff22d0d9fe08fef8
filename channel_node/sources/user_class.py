"""A channel that a user's class works out, and that need not be linear in Γ."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from channel_node.sources.blocks import BlockChannel
from channel_node.view import Channel
from irs_link.arrays import Complexes, Floats
from irs_link.scenario.settings import Scenario


class ChannelModel:
    """Your own channel. Define `h_eff`, and name the class with `--channel-model`.

    Each method is given one block of one episode as a `Channel`: its `seed`, `episode` and `block`,
    and the built-in model's links, which are read-only, to build on or to pass over. It may be
    called several times for a block, so draw any random numbers from those three. Runs are then
    paired, and trainings, whose episodes are numbered from 2³¹, meet other channels than runs.

    Args:
        scenario: The link's settings. It is kept as `self.scenario`.

    Examples:
        >>> class Lossy(irsemu.ChannelModel):
        ...     def h_eff(self, channel, capacitance_pf):
        ...         return 0.5 * channel.h_eff(capacitance_pf)
        >>> irsemu.run(channel_model=Lossy, episodes=2, transport="inproc").channel_model["name"]
        'Lossy'
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def h_eff(self, channel: Channel, capacitance_pf: Floats) -> ArrayLike:
        """Work out the end-to-end channel of a batch of configurations.

        Args:
            channel: The block.
            capacitance_pf: Each group's capacitance, [configurations, G]. `channel.gamma` gives
                the cell's Γ for them.

        Returns:
            Amplitude gains, [configurations, users, sub-bands, antennas]. With one user and one
                sub-band, [configurations, antennas] will do.
        """
        raise NotImplementedError

    def plate(self, channel: Channel) -> ArrayLike:
        """Optional: work out h_eff with a sheet of metal in the surface's place.

        Args:
            channel: The block.

        Returns:
            As `h_eff` does for one configuration, without that axis.
        """
        raise NotImplementedError

    def no_surface(self, channel: Channel) -> ArrayLike:
        """Optional: work out h_eff with no surface at all.

        Args:
            channel: The block.

        Returns:
            As `plate` does.
        """
        raise NotImplementedError


# Calls a model's method, by its name, with a lane's block and any capacitances.
Ask = Callable[..., Complexes]


@dataclass(frozen=True)
class AskedChannel(BlockChannel):
    """One block, of which a model is asked a lane at a time."""

    ask: Ask
    lanes: tuple[Channel, ...]

    def effective(self, capacitance_pf: Floats) -> Complexes:
        pairs = zip(self.lanes, capacitance_pf, strict=True)
        return np.array([self.ask("h_eff", *pair) for pair in pairs])

    def plate(self) -> Complexes:
        return np.array([self.ask("plate", lane) for lane in self.lanes])

    def no_surface(self) -> Complexes:
        return np.array([self.ask("no_surface", lane) for lane in self.lanes])
