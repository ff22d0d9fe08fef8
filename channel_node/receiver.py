"""What the BS's matched filter makes of the pilots."""

import numpy as np

from irs_link.arrays import C128, Array, Complexes, Ints, pack
from irs_link.protocol.threefry import Draws, Purpose, draw, to_gaussian, to_uniform
from irs_link.scenario.settings import Scenario

# The purposes of a measurement's noise, and of its phase noise.
PILOTS = Purpose.PILOT_NOISE, Purpose.PILOT_PHASE
DATA = Purpose.DATA_NOISE, Purpose.DATA_PHASE


class Receiver:
    """The receiver of one batch of `episodes` [lanes]. Unless `is_modelled`, it adds no fault."""

    def __init__(self, scenario: Scenario, seed: int, episodes: Ints, is_modelled: bool) -> None:
        radio, bs = scenario.radio, scenario.bs
        self._seed, self._episodes = seed, episodes
        self._coherence_s = scenario.channel.coherence_ns / 1e9
        self._amplitude = np.sqrt(radio.tx_power_w * (bs.pilot_symbols or 1))
        self._noise_amplitude = np.sqrt(radio.noise_w) if bs.pilot_symbols and is_modelled else 0.0
        self._phase_noise_rad = np.radians(bs.phase_noise_deg) if is_modelled else 0.0
        self._offset_hz = None
        if bs.cfo_hz and is_modelled:
            words = draw(seed, Purpose.CARRIER_OFFSET, episodes, 0, scenario.ue.count)[0][0]
            # [lanes, 1, users]
            self._offset_hz = (2 * to_uniform(words[:, None]) - 1) * bs.cfo_hz
        self._draws: dict[Purpose, Draws] = {}

    def hear(
        self, h_eff: Complexes, block: int, within_ns: Array, purposes: tuple[Purpose, Purpose]
    ) -> bytes:
        """Return what is received through h_eff, packed.

        `h_eff` is [lanes, measurements, users, sub-bands, antennas]. `within_ns` broadcasts to
        [lanes, measurements], and is their time from the block's start.
        """
        noise, phase_noise = purposes
        received = h_eff * self._amplitude
        if self._offset_hz is not None:
            turns = self._offset_hz * (block * self._coherence_s + within_ns[..., None] / 1e9)
            received *= np.exp(2j * np.pi * turns)[..., None, None]
        if self._phase_noise_rad:
            # The real part of CN(0, 1) has a variance of a half.
            normal = 2**0.5 * self._gaussian(phase_noise, block, received.shape[:3]).real
            received *= np.exp(1j * self._phase_noise_rad * normal)[..., None, None]
        if self._noise_amplitude:
            received += self._noise_amplitude * self._gaussian(noise, block, received.shape)
        return pack(received, C128)

    def _gaussian(self, purpose: Purpose, block: int, shape: tuple[int, ...]) -> Complexes:
        """Return CN(0, 1) in `shape`, which begins with lanes, measurements and users.

        Each user's numbers come after the last one's, so no user's depend on those that follow.
        """
        lanes, measurements, users, *rest = shape
        if purpose not in self._draws:
            count = int(np.prod(shape[1:]))
            self._draws[purpose] = Draws(self._seed, purpose, self._episodes, count, to_gaussian)
        return (
            self._draws[purpose].at(block).reshape(lanes, users, measurements, *rest).swapaxes(1, 2)
        )
