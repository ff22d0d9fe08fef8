"""The references: h_eff in each block with no surface, a plate, or a surface that knows it."""

from collections.abc import Callable, Iterator

from channel_node.genie import genie
from channel_node.sources.blocks import BlockChannel
from irs_link.arrays import Complexes
from irs_link.scenario.settings import Scenario

# It yields [lanes, users, sub-bands, antennas].
Bound = Callable[[Iterator[BlockChannel], Scenario], Iterator[Complexes]]


def no_surface(channels: Iterator[BlockChannel], scenario: Scenario) -> Iterator[Complexes]:
    """Yield the direct link."""
    return (channel.no_surface() for channel in channels)


def plate(channels: Iterator[BlockChannel], scenario: Scenario) -> Iterator[Complexes]:
    """Yield h_eff with Γ = −1 at every atom: a sheet of metal in the surface's place."""
    return (channel.plate() for channel in channels)


BOUNDS: dict[str, Bound] = {"plate": plate, "genie": genie, "no-surface": no_surface}
