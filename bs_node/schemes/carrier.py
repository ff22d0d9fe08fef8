"""The receiver's carrier offset and phase noise, estimated from the measurements alone.

An offset of f turns a measurement at time t by 2π·f·t. Within a block, f shows where one codeword
is measured twice. From one sounding to the next the turn is many cycles, and only what is left over
matters, so that is estimated on its own.
"""

import numpy as np

from bs_node.schemes.base import Observation
from bs_node.schemes.linear_model import pilot_noise
from irs_link.arrays import Array, Bools, Complexes, Floats, power
from irs_link.scenario.settings import Scenario

MOST_OFFSET_HZ = 1000.0
# Two measurements at most this far apart tell every such offset from every other.
UNAMBIGUOUS_S = 0.45 / MOST_OFFSET_HZ

# The hypotheses: [without an offset, with one] by [these deviations of the phase noise].
_OFFSET_VARIANCE_HZ2 = np.array([[0.0], [400.0**2]])
_PHASE_VARIANCES = np.radians([0, 3, 6, 12, 24, 48]) ** 2
_LOG_PRIOR = np.array([[0.0], [-2.5]]) + np.array([0, -2, -2, -2, -2, -2])
# The log-likelihood of a phase that fits no hypothesis, as after a bit error.
_OUTLIER = -6.0
_EXACT_RAD = 1e-9


class Carrier:
    """What a batch's lanes have shown of their carriers. It reads neither key of the scenario.

    Until an offset is the likelier hypothesis, a lane's estimates are exactly 0. A lane whose
    repeated measurement had exactly the same phase has shown itself clean for good.
    """

    def __init__(self, scenario: Scenario, lanes: int) -> None:
        self._noise = pilot_noise(scenario) / scenario.radio.objective.snr_per_gain
        self._is_clean = np.zeros(lanes, bool)
        # A scalar Kalman filter of the offset under each hypothesis.
        self._log_odds = np.tile(_LOG_PRIOR, (lanes, 1, 1))
        self._mean_hz = np.zeros(self._log_odds.shape)
        self._variance_hz2 = self._mean_hz + _OFFSET_VARIANCE_HZ2
        # The sum of the turns' phasors, each over its variance.
        self._turns = np.zeros(lanes, np.complex128)
        #: All [lanes]. `phase_variance` is in rad², and `turn_rad` from a sounding to the next.
        self.has_offset: Bools = np.zeros(lanes, bool)
        self.offset_hz, self.turn_rad, self.phase_variance = np.zeros((3, lanes))

    @property
    def is_clean(self) -> bool:
        """Whether every lane has shown that there is nothing to estimate."""
        return bool(self._is_clean.all())

    def compare(self, earlier: Complexes, later: Complexes) -> tuple[Floats, Floats]:
        """Return the phase between two like measurements [lanes, n], and its variance: [lanes]."""
        product = np.vecdot(earlier, later)
        # What no common phase explains shows that the two were not alike after all.
        unexplained = abs(power(earlier) + power(later) - 2 * abs(product)) / earlier.shape[1]
        return np.angle(product), np.maximum(self._noise, unexplained) / (abs(product) + 1e-300)

    def take_repeat(
        self, earlier: Complexes, later: Complexes, lag_s: Array, where: Bools | bool = True
    ) -> None:
        """Learn from one codeword that was measured twice in a block, each [lanes, antennas]."""
        angle_rad, variance = self.compare(earlier, later)
        where = np.logical_and(where, lag_s > 0)
        self._is_clean |= where & (abs(angle_rad) < _EXACT_RAD) & (power(later) > 0)
        self.take_phase(angle_rad, variance, lag_s, where)

    def take_data(self, last: Observation, seen: Observation) -> Bools:
        """Learn from the data where it repeated a codeword of `last`, and say where, [lanes]."""
        if seen.data_channel is None or seen.data_codes is None or seen.data_time_s is None:
            return np.zeros(len(seen.codes), bool)
        same = (last.codes == seen.data_codes[:, None]).all(axis=2)
        which, repeats = same.argmax(axis=1), np.asarray(same.any(axis=1))
        earlier = last.channel[np.arange(len(which)), which]
        self.take_repeat(earlier, seen.data_channel, seen.data_time_s - last.time_s[which], repeats)
        return repeats

    def take_phase(
        self, angle_rad: Floats, variance: Floats, lag_s: Array, where: Bools | bool = True
    ) -> None:
        """Learn from a phase of 2π·offset·lag, [lanes]. `variance` leaves out the phase noise."""
        rad_per_hz = 2 * np.pi * np.reshape(lag_s, (-1, 1, 1))
        noise = variance[:, None, None] + 2 * _PHASE_VARIANCES + _EXACT_RAD
        spread = rad_per_hz**2 * self._variance_hz2 + noise
        surprise_rad = _wrapped(angle_rad[:, None, None] - rad_per_hz * self._mean_hz)
        capped = np.minimum(spread, np.pi**2)
        fit = -(surprise_rad**2 / capped + np.log(2 * np.pi * capped)) / 2
        likelihood, counts = np.logaddexp(fit, _OUTLIER), np.reshape(where, (-1, 1, 1))
        gain = counts * np.exp(fit - likelihood) * self._variance_hz2 * rad_per_hz / spread
        self._mean_hz += gain * surprise_rad
        self._variance_hz2 *= 1 - gain * rad_per_hz
        self._log_odds += counts * likelihood
        self._decide()

    def take_turn(self, angle_rad: Floats, variance: Floats) -> None:
        """Learn from the phase between one sounding and the next, [lanes]."""
        self._turns += np.exp(1j * angle_rad) / variance
        self._decide()

    def _decide(self) -> None:
        # The odds of a turn by any angle against none, for von Mises errors.
        strength, log_odds = abs(self._turns), self._log_odds.copy()
        turn_odds = strength - self._turns.real - np.log1p(2 * np.pi * strength) / 2
        log_odds[:, 1] += turn_odds[:, None]
        best = np.where(self._is_clean, 0, log_odds.reshape(len(log_odds), -1).argmax(axis=1))
        offsets, deviations = np.divmod(best, len(_PHASE_VARIANCES))
        self.has_offset = offsets == 1
        self.offset_hz = self._mean_hz[np.arange(len(best)), offsets, deviations]
        self.turn_rad = np.where(self.has_offset, np.angle(self._turns), 0.0)
        self.phase_variance = _PHASE_VARIANCES[deviations]

    def undoing(self, time_s: Array) -> Complexes:
        """Return the factors that undo the offset at times [n] or [lanes, n]: [lanes, n, 1]."""
        factors: Complexes = np.exp(-2j * np.pi * self.offset_hz[:, None] * time_s)[..., None]
        return factors


def _wrapped(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi
