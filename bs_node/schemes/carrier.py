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

# A phase fits many offsets, so there is a filter for each part of the range, and first one for no
# offset at all. Each comes with every deviation of the phase noise: [offsets, deviations].
_CENTRES_HZ = np.append(0, np.linspace(-MOST_OFFSET_HZ, MOST_OFFSET_HZ, 33))[:, None]
_VARIANCES_HZ2 = np.append(0, np.full(33, 40.0**2))[:, None]
_DEVIATIONS_DEG = np.array([0, 3, 6, 12, 24, 48])
_PHASE_VARIANCES = np.radians(_DEVIATIONS_DEG) ** 2
# No offset is twelve times as likely as any, and small ones are likelier than large ones.
_OFFSET_LOG_PRIOR = np.where(_VARIANCES_HZ2 > 0, -5.3 - (_CENTRES_HZ / 400) ** 2 / 2, 0)
_LOG_PRIOR = _OFFSET_LOG_PRIOR + np.where(_DEVIATIONS_DEG > 0, -2 - _DEVIATIONS_DEG / 12, 0)
# Of a phase that fits no hypothesis, as after a bit error, per radian.
_OUTLIER_DENSITY = 0.0025
_EXACT_RAD = 1e-9


def by_carrier(h_eff: Complexes) -> Complexes:
    """[lanes, n, users, sub-bands, antennas] -> [lanes·users, n, sub-bands·antennas]

    An offset turns all of a user's sub-bands and antennas alike.
    """
    lanes, count, users = h_eff.shape[:3]
    return h_eff.swapaxes(1, 2).reshape(lanes * users, count, -1)


def by_lane(rows: Complexes, h_eff_shape: tuple[int, ...]) -> Complexes:
    """Undo `by_carrier`. `h_eff_shape` is the users, sub-bands and antennas."""
    users, *rest = h_eff_shape
    return rows.reshape(-1, users, rows.shape[1], *rest).swapaxes(1, 2)


class Carrier:
    """What a batch has shown of its carriers. Each user has its own, so "lanes" are lanes·users.

    Until an offset is the likelier hypothesis, a lane's estimates are exactly 0. A lane whose
    repeated measurement had exactly the same phase has shown itself clean for good.
    """

    def __init__(self, scenario: Scenario, lanes: int) -> None:
        self._noise = pilot_noise(scenario) / scenario.radio.snr_per_gain
        self._users = scenario.ue.count
        lanes *= self._users
        self._is_clean = np.zeros(lanes, bool)
        # A scalar Kalman filter of the offset under each hypothesis.
        self._log_odds = np.tile(_LOG_PRIOR, (lanes, 1, 1))
        self._mean_hz = np.zeros(self._log_odds.shape) + _CENTRES_HZ
        self._variance_hz2 = np.zeros(self._log_odds.shape) + _VARIANCES_HZ2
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
        heard, codes, time_s = seen.data_h_eff, seen.data_codes, seen.data_time_s
        if self.is_clean or heard is None or codes is None or time_s is None:
            return np.zeros(len(self._is_clean), bool)
        same = (last.codes == codes[:, None]).all(axis=2).repeat(self._users, axis=0)
        which, repeats = same.argmax(axis=1), np.asarray(same.any(axis=1))
        earlier = by_carrier(last.h_eff)[np.arange(len(which)), which]
        lag_s = time_s.repeat(self._users) - last.time_s[which]
        self.take_repeat(earlier, by_carrier(heard[:, None])[:, 0], lag_s, repeats)
        return repeats

    def take_phase(
        self, angle_rad: Floats, variance: Floats, lag_s: Array, where: Bools | bool = True
    ) -> None:
        """Learn from a phase of 2π·offset·lag, [lanes]. `variance` leaves out the phase noise.

        This is Kalman's update, weighted by the chance that the phase is no outlier.
        """
        rad_per_hz = 2 * np.pi * np.reshape(lag_s, (-1, 1, 1))
        noise = variance[:, None, None] + 2 * _PHASE_VARIANCES + _EXACT_RAD
        spread = rad_per_hz**2 * self._variance_hz2 + noise
        surprise_rad = _wrapped(angle_rad[:, None, None] - rad_per_hz * self._mean_hz)
        # A phase cannot spread further than round the circle.
        on_circle = np.minimum(spread, np.pi**2)
        density = np.exp(-(surprise_rad**2) / (2 * on_circle)) / np.sqrt(2 * np.pi * on_circle)
        likelihood, is_taken = density + _OUTLIER_DENSITY, np.reshape(where, (-1, 1, 1))
        weight = np.where(is_taken, density / likelihood, 0)
        gain = weight * self._variance_hz2 * rad_per_hz / spread
        self._mean_hz += gain * surprise_rad
        self._variance_hz2 *= 1 - gain * rad_per_hz
        self._log_odds += np.where(is_taken, np.log(likelihood), 0)
        self._decide()

    def take_turn(self, angle_rad: Floats, variance: Floats) -> None:
        """Learn from the phase between one sounding and the next, [lanes]."""
        self._turns += np.exp(1j * angle_rad) / variance
        self._decide()

    def _decide(self) -> None:
        # The odds of a turn by any angle against none, for von Mises errors.
        strength, lane = abs(self._turns), np.arange(len(self._turns))
        turn_odds = strength - self._turns.real - np.log1p(2 * np.pi * strength) / 2
        without, others = self._log_odds[:, 0], self._log_odds[:, 1:]
        best = others.max(axis=1)
        summed = best + np.log(np.exp(others - best[:, None]).sum(axis=1)) + turn_odds[:, None]
        self.has_offset = (summed.max(axis=1) > without.max(axis=1)) & ~self._is_clean
        deviations = np.where(self.has_offset, summed.argmax(axis=1), without.argmax(axis=1))
        deviations[self._is_clean] = 0
        offsets = np.where(self.has_offset, 1 + others[lane, :, deviations].argmax(axis=1), 0)
        self.offset_hz = self._mean_hz[lane, offsets, deviations]
        self.turn_rad = np.where(self.has_offset, np.angle(self._turns), 0.0)
        self.phase_variance = _PHASE_VARIANCES[deviations]

    def undoing(self, time_s: Array) -> Complexes:
        """Return the factors that undo the offset at times [n] or [lanes, n]: [lanes, n, 1]."""
        factors: Complexes = np.exp(-2j * np.pi * self.offset_hz[:, None] * time_s)[..., None]
        return factors


def slots_for_a_repeat(scenario: Scenario, most: int) -> int:
    """Return how many codewords later to repeat one: as late as tells all offsets apart."""
    return min(max(int(1e9 * UNAMBIGUOUS_S // max(scenario.irs.reconfig_ns, 1)), 1), most)


def _wrapped(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi
