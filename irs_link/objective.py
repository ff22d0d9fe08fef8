"""The rate that a channel gives: what the referee scores, and schemes and references raise."""

from typing import NamedTuple

import numpy as np

from irs_link import multiuser
from irs_link.arrays import Array, Complexes, Floats, power

_WMMSE_STEPS = 30
# A search needs only to know roughly how the precoder will share out the power.
_ROUGH_WMMSE_STEPS = 3
_MOST_SNR = 1e11


def spectral_efficiency(snr: Array) -> Array:
    """Return log2(1 + SNR), in bit/s/Hz."""
    bits: Array = np.log2(1 + snr)
    return bits


class Objective(NamedTuple):
    """The weighted sum of the users' W·log2(1 + SINR). `snr_per_gain` is P/σ².

    h_eff is [..., users, sub-bands, antennas], and a rate is the mean over the sub-bands.
    """

    bandwidth_hz: float
    snr_per_gain: float
    weights: tuple[float, ...] = (1.0,)
    is_downlink: bool = False

    @property
    def in_noise_units(self) -> "Objective":
        """The same, of an h_eff that has been multiplied by √P/σ."""
        return self._replace(snr_per_gain=1.0)

    def rate_bps(self, h_eff: Complexes) -> Floats:
        """Return the weighted sum rate, [...]."""
        return self.weighted(self.user_rates_bps(h_eff))

    def weighted(self, user_rates: Floats) -> Floats:
        """[..., users] -> [...]"""
        total: Floats = np.vecdot(user_rates, self.weights)
        return total

    def user_rates_bps(self, h_eff: Complexes) -> Floats:
        """Return each user's own rate, with no weight, [..., users]."""
        users, subbands = h_eff.shape[-3:-1]
        if users != len(self.weights):
            raise ValueError(f"h_eff has {users} users, and the objective {len(self.weights)}")
        if users == 1:
            sinr = power(h_eff) * self.snr_per_gain
        else:
            gram = multiuser.gram(self._rows(h_eff))
            if self.is_downlink:
                weights = np.array(self.weights)
                by_user = multiuser.precode(gram, weights, _WMMSE_STEPS, is_thorough=True).sinr
            else:
                by_user = multiuser.mmse_sinr(gram)
            sinr = by_user.T.reshape(*h_eff.shape[:-3], subbands, users).mT
        rates: Floats = spectral_efficiency(sinr).sum(axis=-1) * (self.bandwidth_hz / subbands)
        return rates

    def slope(self, h_eff: Complexes, is_exact: bool = False) -> tuple[Floats, Complexes]:
        """Return, for a search, about the rate in nats [...], and its gradient s in h_eff's shape.

        A small change Δ to h_eff adds Re Σ s·Δ. The downlink's holds the precoder's shares of the
        power fixed: a rough precoder's, or with `is_exact` those that `rate_bps` finds.
        """
        if len(self.weights) == 1:
            gains = 1 + power(h_eff) * self.snr_per_gain
            scale = 2 * self.weights[0] * self.snr_per_gain / (gains * gains.shape[-1])
            return self.weighted(np.log(gains).mean(axis=-1)), h_eff.conj() * scale[..., None]
        rows, weights = self._rows(h_eff), np.array(self.weights)
        gram, shares = multiuser.gram(rows), np.ones((len(weights), 1))
        if self.is_downlink:
            steps = _WMMSE_STEPS if is_exact else _ROUGH_WMMSE_STEPS
            shares = multiuser.precode(gram, weights, steps, is_thorough=is_exact).dual_shares
        nats, slope = multiuser.uplink_slope(rows, gram, shares, weights)
        *batch, users, subbands, antennas = h_eff.shape
        slope = slope.reshape(*batch, subbands, users, antennas).swapaxes(-2, -3)
        mean_nats: Floats = nats.reshape(*batch, subbands).mean(axis=-1)
        return mean_nats, slope * (self.snr_per_gain**0.5 / subbands)

    def _rows(self, h_eff: Complexes) -> Complexes:
        """Return h_eff over the noise's amplitude, as [n, users, antennas]."""
        users, _, antennas = h_eff.shape[-3:]
        rows: Complexes = h_eff.swapaxes(-2, -3).reshape(-1, users, antennas)
        rows = rows * float(self.snr_per_gain**0.5)
        if users > antennas:
            # The Gram matrix is then singular, and a weaker noise would be lost in its rounding.
            rows /= np.sqrt(np.maximum(power(rows).max(axis=1) / _MOST_SNR, 1))[:, None, None]
        return rows
