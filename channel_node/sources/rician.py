"""The textbook's channel: on each link, a line of sight plus independent Rayleigh entries.

The line of sight has the true distance between its two ends, so the near field is right.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from channel_node.sources.fading import aperture
from channel_node.sources.matrices import Matrices
from channel_node.sources.users import points_m, walk
from irs_link.arrays import Array, Complexes, Floats, Ints, phasors
from irs_link.protocol.threefry import Draws, Purpose, to_gaussian
from irs_link.scenario import geometry
from irs_link.scenario.sections import Radio
from irs_link.scenario.settings import SCATTERING_TAPS, Scenario

# Of two ends that coincide, which gets a note.
_LEAST_WAVELENGTHS = 1e-3


@dataclass
class _Link:
    """A link's entries are amplitude·exp(−2πj·d/λ)·(√K + g)/√(K + 1), where g fades.

    At the carrier the phase of d is left out of g, whose own is random. With a delay spread, g is
    a sum of `echoes` [taps, sub-bands].
    """

    k_factor: float
    amplitude_at_1_m: float
    exponent: float
    radio: Radio
    echoes: Complexes
    draws: Draws
    # The line of sight and the scattering's factor, both [lanes, ..., sub-bands], and what fades.
    _sight: Complexes = field(init=False)
    _spread: Array = field(init=False)
    _faded: Complexes = field(init=False)

    def place(self, distance_m: Floats, gain: Floats | float) -> None:
        wavelength_m = self.radio.wavelength_m
        distance_m = np.maximum(distance_m, _LEAST_WAVELENGTHS * wavelength_m)
        spread = gain * self.amplitude_at_1_m * distance_m ** (-self.exponent / 2)
        self._spread = spread[..., None] / np.sqrt(self.k_factor + 1)
        turns = distance_m[..., None] / -wavelength_m
        if self.radio.subbands > 1:
            offsets = self.radio.subband_offsets_ghz / self.radio.carrier_ghz
            self._spread = self._spread * phasors(turns * offsets)
        self._sight = self._spread * np.sqrt(self.k_factor) * phasors(turns - np.rint(turns))

    def at(self, block: int, rho: float) -> Complexes:
        """Move on to a block, and return the entries, [lanes, ..., sub-bands]."""
        fresh = self.draws.at(block)
        self._faded = rho * self._faded + np.sqrt(1 - rho * rho) * fresh if block else fresh
        taps = self._faded.reshape(len(fresh), len(self.echoes), -1).mT
        g = taps if len(self.echoes) == 1 else taps @ self.echoes
        g = g.reshape(len(fresh), *self._sight.shape[1:-1], -1)
        return np.asarray(self._sight + self._spread * g)


def _echoes(scenario: Scenario) -> Complexes:
    """Return what independent draws of CN(0, 1) add to each sub-band, [draws, sub-bands].

    The taps are equally strong, and lie at the quantiles of an exponential profile. The first draw
    is their sum, so that the carrier has the channel that it would have alone.
    """
    radio, spread_ns = scenario.radio, scenario.channel.delay_spread_ns
    if radio.subbands == 1 or not spread_ns:
        return np.ones((1, 1), np.complex128)
    delays = -np.log1p(-(np.arange(SCATTERING_TAPS) + 0.5) / SCATTERING_TAPS)
    by_tap = phasors(-np.outer(delays * spread_ns / delays.std(), radio.subband_offsets_ghz))
    mean = by_tap.mean(axis=0)
    return np.vstack((mean, (by_tap - mean) / SCATTERING_TAPS**0.5))


def matrices(scenario: Scenario, seed: int, episodes: Ints) -> Iterator[Matrices]:
    """Yield the links of `episodes` [lanes] in block 0, 1 and so on."""
    channel, irs, wavelength_m = scenario.channel, scenario.irs, scenario.radio.wavelength_m
    users, antennas_m = scenario.ue.count, geometry.antennas_m(scenario.bs, wavelength_m)
    echoes = _echoes(scenario)

    def link(name: str, k_factor: float, purpose: Purpose, entries: int) -> _Link:
        amplitude = scenario.amplitude_at_1_m(getattr(channel, f"{name}_gain_db"))
        draws = Draws(seed, purpose, episodes, len(echoes) * entries, to_gaussian)
        exponent = getattr(channel, f"{name}_exponent")
        return _Link(k_factor, amplitude, exponent, scenario.radio, echoes, draws)

    ue_bs = link("ue_bs", channel.ue_bs_k, Purpose.UE_BS_ENTRY, users * len(antennas_m))
    ue_irs = link("ue_irs", channel.ue_irs_k, Purpose.UE_IRS_ENTRY, users * irs.atoms)
    irs_bs = link("irs_bs", channel.rician_k, Purpose.IRS_BS_ENTRY, irs.atoms * len(antennas_m))
    distance_m, angle_deg = geometry.from_atoms(irs, wavelength_m, antennas_m[None])
    irs_bs.place(distance_m.mT, _atom_gain(scenario, angle_deg.mT))
    start_m, step_m = walk(scenario, seed, episodes)
    rho = scenario.correlation
    for block in count():
        if block == 0 or scenario.ue.speed_kmh:
            users_m = points_m(scenario.ue, start_m + block * step_m)
            distance_m, angle_deg = geometry.from_atoms(irs, wavelength_m, users_m)
            ue_irs.place(distance_m, _atom_gain(scenario, angle_deg))
            distance_m = np.linalg.norm(users_m[:, :, None] - antennas_m, axis=-1)
            ue_bs.place(distance_m, float(channel.direct_link))
        yield Matrices(
            np.ascontiguousarray(ue_bs.at(block, rho).mT),
            ue_irs.at(block, rho).mT[..., None],
            angle_deg[..., None],
            np.moveaxis(irs_bs.at(block, rho), -1, 1),
        )


def _atom_gain(scenario: Scenario, angle_deg: Floats) -> Floats:
    """Return an atom's amplitude gain. Nothing passes through its back."""
    is_in_front = abs(angle_deg) < 90
    if not scenario.irs.aperture_gain:
        return np.asarray(is_in_front, float)
    return np.asarray(is_in_front * aperture(scenario, np.cos(np.radians(angle_deg))))
