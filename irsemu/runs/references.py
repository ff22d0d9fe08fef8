"""The plate, the genie and no surface: worked out from the channel's model, with no link."""

from itertools import islice

import numpy as np

from bs_node.schemes.base import Scheme
from bs_node.station import BlockRecord
from channel_node import genie
from channel_node.bounds import BOUNDS
from channel_node.sources.own import OwnChannel
from channel_node.sources.paths import Air
from irs_link import limits
from irs_link.errors import Unfit
from irs_link.protocol.endpoint import Work
from irs_link.protocol.frames import Command, FrameLayout
from irs_link.scenario.settings import Scenario
from irs_link.v1.channel_pb2 import ChannelReady, Outcome


class Reference(Scheme):
    """Stands where a scheme would, and only holds the scenario."""

    rule = "fixed"


class Genie(Reference):
    def __init__(self, scenario: Scenario) -> None:
        if not genie.fits_memory(scenario):
            raise Unfit(
                f"the genie's search of these groups, users and antennas needs an array of "
                f"{genie.lane_entries(scenario)} entries, which is past its limit"
            )
        super().__init__(scenario)


class ReferenceStation:
    """Takes a BaseStation's place in a run. Its blocks have no frame and no overhead."""

    layout = FrameLayout(1)

    def __init__(
        self, name: str, scenario: Scenario, seed: int, lanes: int, air: Air, own: OwnChannel | None
    ) -> None:
        self._air = air
        self._bound, self._scenario, self._seed = BOUNDS[name], scenario, seed
        self._objective = scenario.objective
        choices = genie.lane_entries(scenario) if name == "genie" else 0
        entries = choices + scenario.lane_entries + (own.lane_entries if own else 0)
        most = limits.MAX_BLOCK_ENTRIES // 3 // entries
        self.ready = ChannelReady(lanes=max(1, min(lanes, most)), board_name="none")

    def start(self, first_episode: int, lanes: int, blocks: int = 0) -> None:
        episodes = first_episode + np.arange(lanes)
        channels = self._air(self._scenario, self._seed, episodes)
        self._h_eff = self._bound(islice(channels, blocks or None), self._scenario)
        self._zeros = np.zeros(lanes, np.int64)

    def decide(self) -> Command:
        return Command(self._zeros, self._zeros[:, None])

    def send(self, command: Command, meanwhile: Work | None = None) -> BlockRecord:
        if meanwhile is not None:
            meanwhile()
        by_user = self._objective.user_rates_bps(next(self._h_eff))
        rate_bps = self._objective.weighted(by_user)
        record = BlockRecord(self._zeros, rate_bps, rate_bps, self._zeros, 0.0, b"", Outcome())
        return record._replace(user_rates_bps=by_user) if by_user.shape[1] > 1 else record
