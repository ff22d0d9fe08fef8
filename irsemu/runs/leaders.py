"""After a measured run, its leading patterns are read again. Their first readings were lucky."""

from contextlib import closing

import numpy as np

from bs_node.schemes.static import Fixed
from bs_node.station import BaseStation
from irs_link import limits
from irs_link.arrays import Codes
from irs_link.errors import ProtocolError, Unfit
from irs_link.scenario.settings import Scenario
from irsemu.inputs.codebook import codes_of, output_unit
from irsemu.inputs.scenario import load_scenario
from irsemu.results.levels import Levels
from irsemu.results.readings import ReadingsLog
from irsemu.stack.nodes import UNFIT, RunningNodes

_LEADERS, _ROUNDS = 6, 8


def read_again(link: RunningNodes, scenario: Scenario, levels: Levels, log: ReadingsLog) -> bool:
    """Sound the leaders in turn, so that they share any drift. Returns False if none fits."""
    if not (ranked := levels.ranked()):
        return False
    # The scheme's last choice may have been read only when the drift was against it.
    leaders = list(dict.fromkeys([ranked[0], levels.last_data or ranked[0], *ranked]))
    outputs = np.array([pattern.split() for pattern in leaders[:_LEADERS]], int)
    codes = codes_of(outputs, scenario, "output", "the leading patterns")
    keys = {"channel.coherence_ms": limits.MAX_COHERENCE_MS, "feedback.every_blocks": 1}
    roomy = load_scenario(scenario, keys)
    if _sound(link, roomy, codes, log):
        return True
    # A small or slow board has room for no more codewords than the run had.
    size = scenario.codebook.size
    return size < len(codes) and _sound(link, roomy, codes[:size], log)


def _sound(link: RunningNodes, scenario: Scenario, codes: Codes, log: ReadingsLog) -> bool:
    """Sound `codes` [M, G] some times. Returns False if they are too many for the board."""
    with closing(link(listener=log.take)) as channel:
        try:
            station = BaseStation(channel, Fixed(scenario, codes), seed=0, lanes=1)
        except Unfit:
            return False
        except ProtocolError as error:
            if error.refusal in UNFIT:
                return False
            raise
        station.start(0, 1, _ROUNDS)
        for _ in range(_ROUNDS):
            station.send(station.decide())
    return True


def best_csv(pattern: list[int], scenario: Scenario) -> str:
    """Return a driver's outputs as a codebook of one row, with their unit in the headings."""
    headings = (f"{output_unit(scenario)}_{group}" for group in range(len(pattern)))
    return f"{','.join(headings)}\n{','.join(map(str, pattern))}\n"
