"""One block's channel in a batch of lanes, for any capacitances."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Array, Complexes, Floats
from irs_link.scenario.cell import Cell, Summing


class Links(NamedTuple):
    """The links at every atom.

    `ue_irs` is [lanes, users, sub-bands, atoms, paths], and Γ is taken at `ue_irs_deg` [lanes,
    users, atoms or 1, paths]. `irs_bs` is [lanes, sub-bands, antennas, atoms].
    """

    ue_irs: Complexes
    ue_irs_deg: Floats
    irs_bs: Complexes


class BlockChannel(ABC):
    """In a shape, "..." stands for h_eff's users, sub-bands and antennas."""

    @abstractmethod
    def effective(self, capacitance_pf: Floats) -> Complexes:
        """Return h_eff: [lanes, codewords, G] -> [lanes, codewords, ...]."""

    @abstractmethod
    def plate(self) -> Complexes:
        """Return h_eff with Γ = −1 at every atom, [lanes, ...]."""

    @abstractmethod
    def no_surface(self) -> Complexes:
        """Return h_eff of the direct link alone, [lanes, ...]."""

    def prepare(self) -> None:  # noqa: B027
        """Do ahead what does not depend on the capacitances."""


@dataclass(frozen=True)
class LinearChannel(BlockChannel):
    """One to which each group adds its own part. `direct` is h_eff with no surface."""

    cell: Cell
    direct: Complexes

    def no_surface(self) -> Complexes:
        return self.direct

    @abstractmethod
    def options(self, levels_pf: Floats, mix: Array | None = None) -> Complexes:
        """Return what each group adds: [levels] -> [G, lanes, levels, users·sub-bands·antennas].

        With `mix` [n, levels], those n sums over the levels take their place.
        """

    @abstractmethod
    def by_group(self, capacitance_pf: Floats) -> Complexes:
        """Return what each group adds: [lanes, n, G] -> [lanes, n, G, users·sub-bands·antennas]."""


@dataclass(frozen=True)
class PathChannel(LinearChannel):
    """h_eff = direct + Σ over groups g and paths ℓ of Γ(C_g, θ_ℓ)·cascade[g, ℓ].

    `terms` [rows, terms, paths] is what the cell needs of the incident angles, and `cascade` is
    [rows, groups·paths, outputs]. A row is one sub-band of a lane's user, or a whole lane where Γ
    is the same for all of those. Its outputs are the rest of h_eff's axes.
    """

    cascade: Complexes
    terms: Array

    @cached_property
    def _summing(self) -> Summing:
        return self.cell.summing(self.terms, self.direct.reshape(len(self.terms), -1), self.cascade)

    def prepare(self) -> None:
        self._summing  # noqa: B018

    def effective(self, capacitance_pf: Floats) -> Complexes:
        lanes, codewords, _ = capacitance_pf.shape
        if (rows_each := len(self.terms) // lanes) == 1:
            h_eff = self._summing(capacitance_pf)
        else:
            h_eff = self._summing(capacitance_pf.repeat(rows_each, axis=0))
            h_eff = h_eff.reshape(lanes, rows_each, codewords, -1).swapaxes(1, 2)
        return h_eff.reshape(lanes, codewords, *self.direct.shape[1:])

    def plate(self) -> Complexes:
        return np.asarray(self.direct - self.cascade.sum(axis=1).reshape(self.direct.shape))

    def options(self, levels_pf: Floats, mix: Array | None = None) -> Complexes:
        (rows, _, paths), outputs = self.terms.shape, self.cascade.shape[-1]
        gamma = self.cell.reflect(self.terms, np.tile(levels_pf, (rows, 1)))
        gamma = gamma if mix is None else mix @ gamma
        added = gamma @ self.cascade.reshape(rows, -1, paths, outputs).swapaxes(0, 1)
        shape = len(added), len(self.direct), gamma.shape[1], -1
        return added.reshape(*shape[:2], -1, *added.shape[2:]).swapaxes(2, 3).reshape(shape)

    def by_group(self, capacitance_pf: Floats) -> Complexes:
        (lanes, count, groups), (rows, _, paths) = capacitance_pf.shape, self.terms.shape
        each_pf = capacitance_pf.mT.reshape(lanes, -1).repeat(rows // lanes, axis=0)
        gamma = self.cell.reflect(self.terms, each_pf).reshape(rows, groups, count, paths)
        added = gamma @ self.cascade.reshape(rows, groups, paths, -1)
        return _by_lane(added.reshape(lanes, -1, *added.shape[1:]))


@dataclass(frozen=True)
class AtomChannel(LinearChannel):
    """h_eff = direct + Σ over groups g and their atoms n of Γ(C_g, θ_gn)·cascade[g, n].

    `cascade` is [lanes, streams, G, a group's atoms, antennas], and `terms` [lanes, streams, G,
    terms, a group's atoms]. A stream is one sub-band of one user.
    """

    cascade: Complexes
    terms: Array

    def _gamma(self, capacitance_pf: Floats) -> Complexes:
        """[..., n], which broadcasts to [lanes, streams, G, n] -> [..., G, n, its atoms]"""
        batch, count = self.terms.shape[:3], capacitance_pf.shape[-1]
        each_pf = np.broadcast_to(capacitance_pf, (*batch, count)).reshape(-1, count)
        gamma = self.cell.reflect(self.terms.reshape(-1, *self.terms.shape[3:]), each_pf)
        return gamma.reshape(*batch, count, -1)

    def effective(self, capacitance_pf: Floats) -> Complexes:
        (lanes, streams, groups, atoms, _), count = self.cascade.shape, capacitance_pf.shape[1]
        gamma = self._gamma(capacitance_pf.mT[:, None]).swapaxes(2, 3)
        cascade = self.cascade.reshape(lanes, streams, groups * atoms, -1)
        added = (gamma.reshape(lanes, streams, count, -1) @ cascade).swapaxes(1, 2)
        return np.asarray(
            self.direct[:, None] + added.reshape(lanes, count, *self.direct.shape[1:])
        )

    def plate(self) -> Complexes:
        return np.asarray(self.direct - self.cascade.sum(axis=(2, 3)).reshape(self.direct.shape))

    def options(self, levels_pf: Floats, mix: Array | None = None) -> Complexes:
        if mix is None:
            # A level at a time, since Γ at every atom and level might not fit in memory.
            by_level = [self._gamma(pf) @ self.cascade for pf in levels_pf[:, None]]
            added = np.concatenate(by_level, axis=3)
        else:
            pairs = zip(mix.T[..., None], levels_pf[:, None], strict=True)
            added = sum(shares * self._gamma(pf) for shares, pf in pairs) @ self.cascade
        added = added.transpose(2, 0, 3, 1, 4)
        return added.reshape(*added.shape[:3], -1)

    def by_group(self, capacitance_pf: Floats) -> Complexes:
        return _by_lane(self._gamma(capacitance_pf.mT[:, None]) @ self.cascade)


def _by_lane(added: Complexes) -> Complexes:
    """[lanes, rows, G, n, outputs] -> [lanes, n, G, rows·outputs]"""
    added = added.transpose(0, 3, 2, 1, 4)
    return added.reshape(*added.shape[:3], -1)
