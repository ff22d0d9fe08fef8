"""One scheme for any link: it writes where the link is fast enough, and else sends an index."""

from bs_node.policy import PolicySource, policy_for
from bs_node.schemes.base import Observation
from bs_node.schemes.static import Static
from bs_node.schemes.track_write import TrackWrite
from irs_link.arrays import Codes, Ints
from irs_link.scenario.settings import Scenario

# Where a block's time carries fewer, the study `premise` finds that a fitted codebook wins.
_FEWEST_BITS_A_GROUP = 20


class Auto(TrackWrite):
    """Is `track-write`, or `static` from the same fit where the feedback link is slow."""

    def __init__(self, scenario: Scenario, policy: PolicySource = None) -> None:
        policy, self._static = policy_for("track-write", scenario, policy), None
        if (
            scenario.feedback_ns(_FEWEST_BITS_A_GROUP * scenario.irs.groups)
            <= scenario.channel.coherence_ns
        ):
            super().__init__(scenario, policy)
        else:
            self.scenario, self._policy, self._static = scenario, policy, Static(scenario, policy)
            # Every other scheme's rule is its class's. Under this one, `write` is never called.
            self.rule = Static.rule  # type: ignore[misc, assignment]

    def reset(self, lanes: int) -> None:
        if not self._static:
            super().reset(lanes)

    def initial_codes(self) -> Codes | None:
        return self._static.initial_codes() if self._static else super().initial_codes()

    def select(self, seen: Observation) -> Ints:
        return self._static.select(seen) if self._static else super().select(seen)
