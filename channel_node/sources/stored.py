"""Channel matrices from a file, handed out by episode and block."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from channel_node.sources.blocks import BlockChannel
from channel_node.sources.matrices import Matrices
from channel_node.sources.own import OwnChannel
from irs_link import limits
from irs_link.arrays import Array, Ints
from irs_link.errors import InputError
from irs_link.scenario.cell import band_cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table, check_cover
from irs_link.v1 import channel_pb2 as pb

SCALES = ("gain", "noise_w", "noise_mw", "snr")
# A training that comes round again begins so many blocks later, and so meets more of each episode.
_TRAINING_STRIDE = 2


class Arrays(NamedTuple):
    """Each is [episodes, blocks, ...], and goes on as in `Matrices`. An axis of 1 serves for all.

    `ue_bs` and `irs_bs` have a last axis of paths, which are summed.
    """

    ue_bs: Array
    ue_irs: Array
    ue_irs_deg: Array
    irs_bs: Array


def amplitude_of(scale: str, scenario: Scenario) -> float:
    """Return what turns an h_eff in one of SCALES into a gain."""
    noise_w = scenario.radio.noise_w
    powers = 1.0, noise_w, 1000 * noise_w, noise_w / scenario.radio.tx_power_w
    return float(dict(zip(SCALES, powers, strict=True)).get(scale, 1.0) ** 0.5)


def lane_entries(about: pb.ChannelModelDescription, has_angles_by_atom: bool) -> int:
    """Return the entries of the largest array that one block of a file needs."""
    each = about.paths * about.antennas if has_angles_by_atom else max(about.paths, about.antennas)
    return about.users * about.subbands * about.atoms * each


class StoredChannel(OwnChannel):
    """A run's episode e is the file's. Trainings have only the file's second half.

    If the arrays have one episode and `about` says more, their blocks are cut into those.
    """

    def __init__(self, about: pb.ChannelModelDescription, arrays: Arrays) -> None:
        super().__init__(about)
        self._arrays = arrays
        # How far apart two episodes begin along the arrays' blocks.
        self._episode_blocks = about.blocks if about.episodes > max(map(len, arrays)) else 0
        self.has_angles_by_atom = arrays.ue_irs_deg.shape[3] > 1
        self.lane_entries = lane_entries(about, self.has_angles_by_atom)

    def check_reference(self, name: str) -> None:
        """All of them follow matrices."""

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        about, irs = self.about, scenario.irs
        # An export may have paths of no gain at any angle.
        if isinstance(irs.cell, Table) and not about.scenario_json:
            angles_deg = np.array([about.least_deg, about.most_deg])
            try:
                check_cover(irs.cell, (irs.c_min_pf, irs.c_max_pf), angles_deg)
            except ValueError as error:
                cause = str(error).partition(". Add")[0]
                raise InputError(f"{about.name}: irs.cell: {cause}. Give :ue_irs_deg=") from None

    def air(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        cell = band_cell_of(scenario)
        return (block.channel(scenario, cell) for block in self.matrices(scenario, episodes))

    def matrices(self, scenario: Scenario, episodes: Ints) -> Iterator[Matrices]:
        """Yield the links of `episodes` [lanes]. Past the file's end, they come round again."""
        about, amplitude = self.about, amplitude_of(self.about.scale, scenario)
        which, starts = np.array([*map(self._place, episodes.tolist())]).T
        streams = len(episodes), about.users, about.subbands
        for number in count():
            blocks = which * self._episode_blocks + (starts + number) % about.blocks
            ue_bs, ue_irs, ue_irs_deg, irs_bs = (
                array[which % len(array), blocks % array.shape[1]] for array in self._arrays
            )
            direct_amplitude = amplitude if scenario.channel.direct_link else 0.0
            angles_shape = *streams[:2], ue_irs_deg.shape[2], about.paths
            yield Matrices(
                _complexes(ue_bs.sum(axis=-1), direct_amplitude, streams),
                _complexes(ue_irs, amplitude, streams),
                np.broadcast_to(ue_irs_deg, angles_shape).astype(np.float64),
                _complexes(irs_bs.sum(axis=-1), 1.0, (len(episodes), about.subbands)),
            )

    def _place(self, episode: int) -> tuple[int, int]:
        """Return which of the file's episodes serves for one, and the block at which it begins."""
        about, first = self.about, self.unfitted_episodes
        if episode < limits.FIRST_TRAINING_EPISODE:
            return episode % about.episodes, 0
        laps, later = divmod(episode, about.episodes - first)
        return first + later, laps * _TRAINING_STRIDE % max(about.blocks - 1, 1)


def _complexes(values: Array, factor: float, leading: tuple[int, ...]) -> Array:
    """Return a multiple of `values`, with its first axes spread to these lengths."""
    spread = np.broadcast_to(values, (*leading, *values.shape[len(leading) :]))
    return np.asarray(np.multiply(spread, factor, dtype=np.complex128, order="C"))
