"""Following the linear model's weights through a receiver whose phase turns."""

import numpy as np

from bs_node.schemes.base import Observation
from bs_node.schemes.carrier import Carrier, by_carrier
from bs_node.schemes.kalman import Kalman
from bs_node.schemes.site_model import SiteModel
from irs_link.arrays import Array, Complexes, Floats
from irs_link.scenario.settings import Scenario


class Follower:
    """A batch's Kalman filters, fed with measurements from which the carrier's turn is removed.

    Phases are referred to the middle of the sounding. With `uses_data`, the measurement during the
    data goes to the filters too.
    """

    def __init__(self, scenario: Scenario, model: SiteModel, lanes: int, uses_data: bool) -> None:
        self._model, self._uses_data, self._users = model, uses_data, scenario.ue.count
        self.kalman = Kalman(
            model.prior, model.noise, model.correlation, lanes, self._users, scenario.radio.subbands
        )
        self._carrier = Carrier(scenario, lanes)
        # How far each user's carrier had turned by the last sounding.
        self._turned = np.ones(lanes * self._users, np.complex128)
        self._last: Observation | None = None

    def take_data(self, seen: Observation) -> None:
        """Take in the data's measurement, which belongs to the block of the last sounding."""
        last, carrier, model = self._last, self._carrier, self._model
        heard, codes, time_s = seen.data_h_eff, seen.data_codes, seen.data_time_s
        if last is None or heard is None or codes is None or time_s is None:
            return
        repeats = carrier.take_data(last, seen)
        if not self._uses_data:
            return
        x, z = model.features(codes[:, None]), self._projected(heard[:, None])
        lag_s = time_s.repeat(self._users) - last.time_s.mean()
        if not carrier.is_clean:
            carrier.take_phase(*self._against_prediction(x, z), lag_s, ~repeats)
        self._update(x, z, lag_s[:, None])

    def take_sounding(self, seen: Observation) -> None:
        """Take in a sounding, for which the filters must have been moved on."""
        carrier, model, times_s = self._carrier, self._model, seen.time_s - seen.time_s.mean()
        x, z = model.features(seen.codes), self._projected(seen.h_eff)
        if self._last is None:
            self._take_first_repeat(seen)
        elif not carrier.is_clean:
            carrier.take_turn(*self._against_prediction(x, z * carrier.undoing(times_s)[:, None]))
            self._turned *= np.exp(1j * carrier.turn_rad)
        self._update(x, z, times_s)
        self._last = seen

    def _projected(self, h_eff: Complexes) -> Complexes:
        """[lanes, M, users, sub-bands, antennas] -> z [lanes·users, sub-bands, M, directions]"""
        _, count, _, subbands, antennas = h_eff.shape
        z = h_eff.reshape(-1, antennas) @ self._model.project
        by_stream = z.reshape(len(h_eff), count, -1, z.shape[1]).swapaxes(1, 2)
        return np.asarray(by_stream.reshape(-1, subbands, count, z.shape[1]))

    def _take_first_repeat(self, seen: Observation) -> None:
        """Learn from a first codebook in which codeword 0 comes again."""
        for again in np.flatnonzero((seen.codes == seen.codes[:, :1]).all(axis=(0, 2)))[1:2]:
            lag_s = seen.time_s[again] - seen.time_s[0]
            heard = by_carrier(seen.h_eff)
            self._carrier.take_repeat(heard[:, 0], heard[:, again], lag_s)

    def _against_prediction(self, x: Complexes, z: Complexes) -> tuple[Floats, Floats]:
        """Return how much further z has turned, and its variance, both [lanes·users]."""
        expected, variance = self.kalman.expect(x)
        weighted = expected / variance
        angle_rad = np.angle(np.vecdot(weighted, z[..., 0]).sum(axis=1) / self._turned)
        # The measurements' errors may be much alike, so they count as the best one alone.
        return angle_rad, 0.5 / ((weighted.conj() * expected).real.max(axis=(1, 2)) + 1e-9)

    def _update(self, x: Complexes, z: Complexes, times_s: Array) -> None:
        turned = self._turned[:, None, None, None]
        if self._carrier.is_clean:
            self.kalman.update(x, z / turned)
        else:
            steady = z * self._carrier.undoing(times_s)[:, None] / turned
            self.kalman.update(x, steady, self._carrier.phase_variance)
