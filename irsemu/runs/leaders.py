"""After a measured run, its leading patterns are read again. Their first readings were lucky."""

from contextlib import closing

import numpy as np

from bs_node.schemes.static import Fixed
from bs_node.station import BaseStation
from irs_link import limits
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
    ranked = levels.ranked()
    # The scheme's last choice may have been read only when the drift was against it.
    leaders = list(dict.fromkeys(filter(None, [*ranked[:1], levels.last_data, *ranked])))
    outputs = np.array([pattern.split() for pattern in leaders[:_LEADERS]], int)
    codes = codes_of(outputs, scenario, "output", "the leading patterns")
    roomy = load_scenario(scenario, {"channel.coherence_ms": limits.MAX_COHERENCE_MS})
    # A small or slow board has room for no more codewords than the run had.
    for size in (len(codes), scenario.codebook.size):
        try:
            with closing(link(listener=log.take)) as channel:
                station = BaseStation(channel, Fixed(roomy, codes[:size]), seed=0, lanes=1)
                station.start(0, 1, _ROUNDS)
                for _ in range(_ROUNDS):
                    station.send(station.decide())
        except (ProtocolError, Unfit) as error:
            if isinstance(error, ProtocolError) and error.refusal not in UNFIT:
                raise
        else:
            return True
    return False


def best_csv(pattern: list[int], scenario: Scenario) -> str:
    """Return a driver's outputs as a codebook of one row, with their unit in the headings."""
    headings = (f"{output_unit(scenario)}_{group}" for group in range(len(pattern)))
    return f"{','.join(headings)}\n{','.join(map(str, pattern))}\n"
