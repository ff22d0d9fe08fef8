"""Fixed codebooks for a large surface: the beams that serve a site's sampled channels best.

Choosing thousands of groups one by one takes minutes, and fits the samples and not the site.
"""

from collections.abc import Iterator

import numpy as np

from bs_node.fitting.plane_waves import Span
from bs_node.schemes.linear_model import LEVEL_SHIFT, features
from irs_link.arrays import Codes, Complexes, power
from irs_link.objective import spectral_efficiency

_MOST_BEAMS = 768


def beam_codebooks(
    basis: Complexes, span: Span, samples: Complexes, levels: Codes
) -> Iterator[Codes]:
    """Yield codebooks [M, G] of `levels` for M = 1, 2 and so on, adding the best beam each time.

    `samples` [channels, antennas, rank] is within the span, in units of the noise's amplitude.
    """
    grid, phi = span.spectrum.shape, basis[levels >> LEVEL_SHIFT, 0]
    places = np.indices((grid[0] // 2, grid[1] // 2)).reshape(2, -1)
    strongest = np.argsort(-span.spectrum, axis=None, kind="stable")[:_MOST_BEAMS]
    beams, rates = [], []
    for turns in np.transpose(np.unravel_index(strongest, grid)) / grid:
        # The small further turn keeps whole rows of atoms off the edge between two states.
        wave = np.exp(2j * np.pi * (turns @ places + 0.06))
        beams.append(levels[(wave[:, None] * phi).real.argmax(axis=1)])
        rates.append(
            spectral_efficiency(power(samples @ (features(basis, beams[-1]) @ span.vectors)))
        )
    by_beam, rival, book = np.array(rates), np.zeros(len(samples)), list[Codes]()
    while True:
        best = int(np.maximum(by_beam, rival).mean(axis=1).argmax())
        rival = np.maximum(rival, by_beam[best])
        # The last codeword needs no final reconfiguration, so the most useful stays there.
        book.insert(0, beams[best])
        yield np.array(book)
