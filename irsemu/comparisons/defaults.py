"""The values of M and N that a comparison tries unless it is told others."""

from contextlib import suppress

from irs_link.errors import InputError
from irs_link.scenario.physics import jakes_correlation
from irs_link.scenario.settings import Scenario
from irs_link.scenario.site import doppler_spread_hz

_HOLDS = (5, 30)
# Holding is tried while the channel keeps this correlation from one sounding to the next.
_HELD_CORRELATION = 0.9
_SPARSE_SIZE = 128


def sizes(scenario: Scenario, own_size: int) -> list[int]:
    """Return 2, 4, and the M that the scenario states if that is valid."""
    with suppress(InputError):
        return [2, 4, scenario.with_size(own_size).codebook.size]
    return [2, 4]


def own_sizes(scenario: Scenario) -> dict[str, int]:
    """On a large surface, `sparse` needs far more patterns than other schemes need codewords."""
    size = min(_SPARSE_SIZE, scenario.irs.groups // 2)
    return {"sparse": size} if size > 16 else {}


def holds(scenario: Scenario, blocks: int) -> list[int]:
    """Return the N that the scenario states, or else 1 and those for which it is slow enough."""
    if "every_blocks" in scenario.feedback.model_fields_set:
        return [scenario.feedback.every_blocks]
    slow = [n for n in _HOLDS if n <= blocks and _correlation(scenario, n) >= _HELD_CORRELATION]
    return [1, *slow]


def _correlation(scenario: Scenario, blocks: int) -> float:
    site = scenario.channel.site
    if site is None or (spread_hz := doppler_spread_hz(site)) is None:
        return max(scenario.correlation, 0) ** blocks
    return jakes_correlation(spread_hz, blocks * scenario.channel.coherence_ms)
