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
# A fit takes so many blocks of an episode by default.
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


class StoredChannel(OwnChannel):
    """A run's episode e is the file's. Trainings have only the file's second half.

    If the arrays have one episode and `about` says more, their blocks are cut into those.
    """

    def __init__(self, about: pb.ChannelModelDescription, arrays: Arrays) -> None:
        super().__init__(about)
        self._arrays = arrays
        self._is_cut = about.episodes > max(map(len, arrays))
        self.has_angles_by_atom = arrays.ue_irs_deg.shape[3] > 1
        each = about.paths * about.antennas if self.has_angles_by_atom else about.paths
        self.lane_entries = about.users * about.subbands * about.atoms * max(each, about.antennas)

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
        if self.lane_entries > limits.MAX_LANE_ENTRIES:
            raise InputError(
                f"{about.name}: one block needs an array of {self.lane_entries} entries, past the "
                f"limit of {limits.MAX_LANE_ENTRIES}"
            )

    def air(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        cell = band_cell_of(scenario)
        return (block.channel(scenario, cell) for block in self.matrices(scenario, episodes))

    def matrices(self, scenario: Scenario, episodes: Ints) -> Iterator[Matrices]:
        """Yield the links of `episodes` [lanes]. Past the file's end, they come round again."""
        about, amplitude = self.about, amplitude_of(self.about.scale, scenario)
        is_training = episodes >= limits.FIRST_TRAINING_EPISODE
        first = self.unfitted_episodes * is_training
        laps, own = np.divmod(episodes, about.episodes - first)
        own += first
        # A training that comes round again begins later in each episode, and so meets more of it.
        starts = laps * _TRAINING_STRIDE % max(about.blocks - 1, 1) * is_training
        for number in count():
            blocks = (starts + number) % about.blocks + own * about.blocks * self._is_cut
            ue_bs, ue_irs, ue_irs_deg, irs_bs = (
                array[own % len(array), blocks % array.shape[1]] for array in self._arrays
            )
            shape = len(own), about.users, ue_irs_deg.shape[2], about.paths
            yield Matrices(
                _complexes(ue_bs.sum(axis=-1), amplitude * scenario.channel.direct_link),
                _complexes(ue_irs, amplitude),
                np.broadcast_to(ue_irs_deg, shape).astype(np.float64),
                _complexes(irs_bs.sum(axis=-1), 1.0),
            )


def _complexes(values: Array, factor: float) -> Array:
    return np.asarray(np.multiply(values, factor, dtype=np.complex128, order="C"))
