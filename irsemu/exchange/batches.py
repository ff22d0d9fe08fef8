"""One block of many episodes, for training a network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from channel_node.sources.blocks import LinearChannel, Links
from channel_node.view import configurations_pf
from irs_link.arrays import Array, Complexes, Floats, Ints
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario

# The share of the range of capacitances over which Γ's slope is taken.
_STEP_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class ChannelBatch:
    """One block of many episodes. Its arrays are a `Channel`'s, with a first axis of episodes.

    `h_eff` and `rate_mbps` take NumPy's arrays or torch's tensors, and answer in kind. Their values
    are the link's own either way, and torch can differentiate them once. A state cell's Γ is a
    staircase in C, so its slope is taken from the state below to the state above.

    Attributes:
        scenario: The scenario.
        episodes: The episodes' numbers, [episodes].
        block: The block's number in each.
    """

    scenario: Scenario = field(repr=False)
    episodes: Ints = field(repr=False)
    block: int
    _find_links: Callable[[], Links] = field(repr=False)
    _summed: LinearChannel = field(repr=False)

    @cached_property
    def _links(self) -> Links:
        return self._find_links()

    @property
    def ue_bs(self) -> Complexes:
        """UE–BS, [episodes, users, sub-bands, antennas]."""
        return self._summed.direct.copy()

    @property
    def ue_irs(self) -> Complexes:
        """UE–IRS, [episodes, users, sub-bands, atoms, paths]."""
        return self._links.ue_irs

    @property
    def ue_irs_deg(self) -> Floats:
        """The angles at which Γ is taken, [episodes, users, atoms or 1, paths]."""
        return self._links.ue_irs_deg.copy()

    @property
    def irs_bs(self) -> Complexes:
        """IRS–BS, [episodes, sub-bands, antennas, atoms]."""
        return self._links.irs_bs

    def h_eff(self, capacitance_pf: Any) -> Any:
        """Work out every user's end-to-end channel, as a noiseless sounding would measure it.

        Args:
            capacitance_pf: Each group's capacitance, [episodes, ..., G]. A first axis of 1 serves
                for all episodes.

        Returns:
            The complex gains, [episodes, ..., users, sub-bands, antennas].
        """
        if not hasattr(capacitance_pf, "requires_grad"):
            return self._h_eff(capacitance_pf)
        from irsemu.exchange.gradients import differentiable, floating

        return differentiable(floating(capacitance_pf), self._h_eff, self._back_to_capacitances)

    def rate_mbps(self, capacitance_pf: Any) -> Any:
        """Work out the rate with no overhead. Of several users, it is the weighted sum.

        Args:
            capacitance_pf: As for `h_eff`.

        Returns:
            The rates in Mbit/s, [episodes, ...].
        """
        if not hasattr(capacitance_pf, "requires_grad"):
            return self._rate_mbps(self._h_eff(capacitance_pf))
        from irsemu.exchange.gradients import differentiable, floating

        # Gains are tiny, and the rate must not be rounded on the way.
        h_eff = self.h_eff(capacitance_pf.double())
        rate_mbps = differentiable(h_eff, self._rate_mbps, self._back_to_h_eff)
        return rate_mbps.to(floating(capacitance_pf).dtype)

    def _by_lane(self, capacitance_pf: Array) -> tuple[Floats, tuple[int, ...]]:
        """Return [episodes, n, G], and the shape that its first two axes stand for."""
        values, count = configurations_pf(self.scenario, capacitance_pf), len(self.episodes)
        if values.ndim < 2 or len(values) not in (1, count):
            raise InputError(
                f"capacitance_pf is {list(values.shape)}; its first axis must be the {count} "
                "episodes, or 1"
            )
        values = np.broadcast_to(values, (count, *values.shape[1:]))
        return values.reshape(count, -1, values.shape[-1]), values.shape[:-1]

    def _h_eff(self, capacitance_pf: Array) -> Complexes:
        values, shape = self._by_lane(capacitance_pf)
        return self._summed.effective(values).reshape(*shape, *self.scenario.h_eff_shape)

    def _back_to_capacitances(self, capacitance_pf: Array, pull: Complexes) -> Floats:
        """Carry a gradient in h_eff back, by central differences of each group's own part."""
        irs, (values, shape) = self.scenario.irs, self._by_lane(capacitance_pf)
        step_pf = (irs.c_max_pf - irs.c_min_pf) * (1 / irs.states if irs.states else _STEP_SHARE)
        low_pf, high_pf = values - step_pf, values + step_pf
        if irs.states:
            low_pf, high_pf = (pf.clip(irs.c_min_pf, irs.c_max_pf) for pf in (low_pf, high_pf))
        change = self._summed.by_group(high_pf) - self._summed.by_group(low_pf)
        gradient = np.vecdot(pull.reshape(*values.shape[:2], 1, -1), change).real
        gradient = (gradient / (high_pf - low_pf)).reshape(*shape, -1)
        return np.asarray(gradient.sum(0, keepdims=True) if len(capacitance_pf) == 1 else gradient)

    def _rate_mbps(self, h_eff: Complexes) -> Floats:
        return self.scenario.objective.rate_bps(h_eff) / 1e6

    def _back_to_h_eff(self, h_eff: Complexes, pull: Floats) -> Complexes:
        slope = self.scenario.objective.slope(h_eff, is_exact=True)[1]
        mbps_per_nat = self.scenario.radio.bandwidth_mhz / math.log(2)
        return np.asarray(slope.conj() * pull[..., None, None, None] * mbps_per_nat)
