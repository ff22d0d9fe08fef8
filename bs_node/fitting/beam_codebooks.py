"""Fixed codebooks for a large surface, where choosing the groups one by one would take minutes."""

from collections.abc import Iterator

import numpy as np

from bs_node.fitting.plane_waves import Span
from bs_node.schemes.linear_model import LEVEL_SHIFT, features
from irs_link.arrays import Array, Codes, Complexes, Floats, Ints
from irs_link.objective import Objective

_MOST_BEAMS = 768
_STEPS = 10
# It keeps whole rows of atoms off the edge between two states.
_OFFSET_TURNS = 0.06


def beam_codebooks(
    basis: Complexes, span: Span, samples: Complexes, levels: Codes, objective: Objective
) -> Iterator[Codes]:
    """Yield codebooks [M, G] of `levels` for M = 1, 2 and so on.

    Each adds the plane-wave beam that helps most. The beams are then reshaped freely, but with
    many groups that fits the samples and not the site, so it must also help on samples held back.
    `samples` [channels, users, sub-bands, antennas, rank] is within the span, over σ/√P.
    """
    held_back = len(samples) // 4
    every, fitting, judging = (
        _Channels(basis, span.vectors, part, levels, objective)
        for part in (samples, samples[held_back:], samples[:held_back])
    )
    beams = list(_beams(basis, span.spectrum, levels))
    by_beam = np.array([every.rates(beam[None]) for beam in beams])
    rival, chosen = np.zeros(len(samples)), list[Codes]()
    while True:
        best = int(np.maximum(by_beam, rival).mean(axis=1).argmax())
        rival = np.maximum(rival, by_beam[best])
        # The last codeword needs no final reconfiguration, so the most useful stays there.
        chosen.insert(0, beams[best])
        book = reshaped = np.array(chosen)
        for _ in range(_STEPS):
            reshaped = fitting.improved(reshaped)
        gains = judging.rates(reshaped) - judging.rates(book)
        yield reshaped if gains.mean() > 2 * gains.std() / len(gains) ** 0.5 else book


def _beams(basis: Complexes, spectrum: Floats, levels: Codes) -> Iterator[Codes]:
    """Yield the codewords [G] that line up the spectrum's strongest plane waves."""
    grid, phi = spectrum.shape, basis[levels >> LEVEL_SHIFT, 0]
    places = np.indices((grid[0] // 2, grid[1] // 2)).reshape(2, -1)
    strongest = np.argsort(-spectrum, axis=None, kind="stable")[:_MOST_BEAMS]
    for turns in np.transpose(np.unravel_index(strongest, grid)) / grid:
        wave = np.exp(2j * np.pi * (turns @ places + _OFFSET_TURNS))
        yield levels[(wave[:, None] * phi).real.argmax(axis=1)]


class _Channels:
    """Sampled channels, and what a codebook [M, G] makes of them."""

    def __init__(
        self, basis: Array, vectors: Array, samples: Array, levels: Codes, objective: Objective
    ) -> None:
        self._basis, self._vectors, self._levels = basis, vectors, levels
        self._shape, self._rows = samples.shape[:-1], samples.reshape(-1, samples.shape[-1])
        self._objective = objective

    def _slopes(self, book: Codes) -> tuple[Floats, Complexes]:
        """Return the rates [M, channels], and their gradients in h_eff."""
        h_eff = features(self._basis, book) @ self._vectors @ self._rows.T
        return self._objective.slope(h_eff.reshape(len(book), *self._shape))

    def rates(self, book: Codes) -> Floats:
        """Return the best codeword's rate in nats, [channels]."""
        return np.asarray(self._slopes(book)[0].max(axis=0))

    def improved(self, book: Codes) -> Codes:
        """Take a step of Lloyd's algorithm: move each codeword up the rates that it is best for."""
        rates, pulls = self._slopes(book)
        serves = rates.argmax(axis=0) == np.arange(len(book))[:, None]
        pulls[~serves] = 0
        slopes = pulls.reshape(len(book), -1) @ self._rows @ self._vectors[1:].T
        phi = self._basis[self._levels >> LEVEL_SHIFT]
        best: Ints = (slopes.reshape(*book.shape, -1) @ phi.T).real.argmax(axis=2)
        return np.where(serves.any(axis=1, keepdims=True), self._levels[best], book)
