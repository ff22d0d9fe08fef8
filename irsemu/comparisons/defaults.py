"""The values of M and N that a comparison tries unless it is told others."""

from contextlib import suppress

from irs_link.errors import InputError
from irs_link.scenario.physics import jakes_correlation
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import doppler_spread_hz

_HOLDS = (5, 30)
# Holding is tried while the channel keeps this correlation from one sounding to the next.
_HELD_CORRELATION = 0.9
# Less will do where even the shortest frame takes this share of a block.
_COSTLY_CORRELATION, _COSTLY_SHARE = 0.7, 0.05
_SPARSE_SIZES = (8, 128)


def sizes(scenario: Scenario, own_size: int) -> list[int]:
    """Return 2, 4, and the M that the scenario states if that is valid."""
    with suppress(InputError):
        return [2, 4, scenario.with_size(own_size).codebook.size]
    return [2, 4]


def sparse_size(scenario: Scenario) -> int:
    """`sparse` needs far more patterns than other schemes need codewords."""
    return min(max(scenario.irs.groups // 2, _SPARSE_SIZES[0]), _SPARSE_SIZES[1])


def every_blocks(scenario: Scenario, blocks: int) -> list[int]:
    """Return the scenario's N if it holds, or else 1 and those for which it is slow enough."""
    if scenario.feedback.every_blocks > 1:
        return [scenario.feedback.every_blocks]
    is_costly = scenario.feedback_ns(1) > _COSTLY_SHARE * scenario.channel.coherence_ns
    least = _COSTLY_CORRELATION if is_costly else _HELD_CORRELATION
    return [1, *(n for n in _HOLDS if n <= blocks and _correlation(scenario, n) >= least)]


def _correlation(scenario: Scenario, blocks: int) -> float:
    site = scenario.channel.site
    if site is None or (spread_hz := doppler_spread_hz(site)) is None:
        return max(scenario.correlation, 0) ** blocks
    return jakes_correlation(spread_hz, blocks * scenario.channel.coherence_ms)
