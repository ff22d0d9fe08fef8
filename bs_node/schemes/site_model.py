"""The linear model of a site, as a `track` policy holds it."""

import numpy as np

from bs_node.policy import Policy
from bs_node.schemes.linear_model import LEVEL_CODES, features, pilot_noise
from bs_node.schemes.static import FIXED_BY_FITTING
from irs_link.arrays import Array, Codes, Complexes
from irs_link.limits import MAX_BLOCK_ENTRIES
from irs_link.scenario.settings import Scenario

FIXED_BY_MODEL = (*FIXED_BY_FITTING, "bs.antennas")


class SiteModel:
    """The weights' statistics along the strongest receive directions.

    `basis` is φ [levels, functions]. `project` [antennas, directions] turns h_eff into units of
    the noise's amplitude. `prior` is [directions, features, features] and `noise` [directions].
    `correlation` is from one sounding to the next.

    A large surface's weights are followed only within `span` [1 + G·functions, features]. It is
    None for a small one.
    """

    def __init__(self, scenario: Scenario, policy: Policy, directions: int) -> None:
        policy.require("track", scenario, FIXED_BY_MODEL)
        antennas, radio, tracked = scenario.bs.antennas, scenario.radio, slice(directions)

        def complex_tensor(name: str, *shape: int | None) -> Array:
            return np.asarray(policy.tensor(name, *shape, 2) @ np.array([1, 1j]))

        self.basis = complex_tensor("basis", len(LEVEL_CODES), None)
        width = 1 + scenario.irs.groups * self.basis.shape[1]
        self.span = complex_tensor("span", width, None) if "span" in policy.tensors else None
        kept = width if self.span is None else self.span.shape[1]
        receive = complex_tensor("receive", antennas, antennas)[:, tracked]
        self.project = receive.conj() * (radio.tx_power_w / radio.noise_w) ** 0.5
        self.prior = complex_tensor("covariance", antennas, kept, kept)[tracked]
        # The fit's noise is that of its own pilots, and what the model misses.
        fitted = policy.tensor("noise", antennas)[tracked]
        more = pilot_noise(scenario) - pilot_noise(policy.info.scenario)
        self.noise = np.maximum(fitted + more, 0.05 * fitted)
        self.correlation = (
            float(policy.tensor("correlation", 1)[0]) ** scenario.feedback.every_blocks
        )
        self.most_lanes = max(1, MAX_BLOCK_ENTRIES // self.prior.size)

    def features(self, codes: Codes) -> Complexes:
        """Return x: [lanes, M, G] -> [lanes, M, features]."""
        x: Complexes = features(self.basis, codes)
        return x if self.span is None else x @ self.span
