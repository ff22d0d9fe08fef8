"""A fixed codebook that was fitted to the scenario."""

import numpy as np

from bs_node.policy import Policy, PolicySource, Untrained, policy_for
from bs_node.schemes.base import Observation, Scheme
from irs_link.arrays import Codes, Ints
from irs_link.protocol.frames import FrameLayout
from irs_link.scenario.settings import Scenario

# A fitted codebook loses its meaning if one of these changes.
FIXED_BY_FITTING = ("irs.groups", "irs.group_rows", "irs.c_min_pf", "irs.c_max_pf")


def site_codebook(policy: Policy, scenario: Scenario) -> Codes:
    """Return the policy's codebook for the scenario's M, [M, G]."""
    size = scenario.codebook.size
    if f"codebook{size}" not in policy.tensors:
        raise Untrained(
            f"{policy.source}: it has no codebook for M = {size}",
            f"Fit one with irsemu train --scheme {policy.info.kind} --set codebook.size={size}",
        )
    return policy.tensor(f"codebook{size}", size, scenario.irs.groups)


def fitted_codebook(policy: Policy, scenario: Scenario) -> Codes:
    """Do the same for a fit of either kind, which must be of this surface."""
    policy.require("track" if policy.info.kind == "track" else "static", scenario, FIXED_BY_FITTING)
    return site_codebook(policy, scenario)


class Thrifty(Scheme):
    """Selects by effective rate: the last codeword wins a near tie, since it needs no T_final."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        size, reconfig_ns = scenario.codebook.size, scenario.irs.reconfig_ns
        directions = scenario.codebook.directions if self.rule == "direction" else 0
        link_ns = scenario.feedback_ns(
            FrameLayout(size, directions, scenario.feedback.crc_bits).bits
        )
        self._data_ns = np.full(size, scenario.period_ns - size * reconfig_ns - link_ns)
        self._data_ns[:-1] -= reconfig_ns

    def select(self, seen: Observation) -> Ints:
        chosen: Ints = (seen.rate_bps * self._data_ns).argmax(axis=1)
        return chosen


class Fixed(Thrifty):
    """Loads a codebook [M, G] at set-up, and then sends only m*."""

    rule = "fixed"
    needs_phase = False

    def __init__(self, scenario: Scenario, codes: Codes) -> None:
        super().__init__(scenario.with_size(len(codes)))
        self._codes = codes

    def initial_codes(self) -> Codes:
        return self._codes


class Static(Fixed):
    """The codebook that was fitted to the scenario. A tracker's fit holds one too."""

    def __init__(self, scenario: Scenario, policy: PolicySource = None) -> None:
        self._policy = policy_for("static", scenario, policy)
        super().__init__(scenario, fitted_codebook(self._policy, scenario))
