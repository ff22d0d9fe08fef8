"""Fixed codebooks for several users or sub-bands, whose rate is too costly to try at each level."""

from collections.abc import Iterator

import numpy as np

from bs_node.schemes.linear_model import LEVEL_SHIFT, features
from irs_link.arrays import Codes, Complexes, Floats, Ints
from irs_link.objective import Objective
from irs_link.search import Search

_CANDIDATES, _STARTS, _STEPS, _REFINING_STEPS = 64, 3, 15, 6
# A codeword is also drawn to the channels on which it trails by about this share of the rate.
_SOFTNESS = 0.01


def sum_rate_codebooks(
    basis: Complexes, samples: Complexes, levels: Codes, objective: Objective
) -> Iterator[Codes]:
    """Yield codebooks [M, G] of `levels` for M = 1, 2 and so on, which raise the mean best rate.

    `samples` [channels, users, sub-bands, antennas, features] is in units of the noise's amplitude.
    """
    search, groups = Search(basis[levels >> LEVEL_SHIFT]), (samples.shape[-1] - 1) // basis.shape[1]
    # One lane, whose outputs are all channels' h_eff.
    weights = np.moveaxis(samples, -1, 0)[None].astype(np.complex64, order="C")
    book: list[Ints] = []
    rates: list[Floats] = []

    def rates_of(codeword: Ints) -> Floats:
        return objective.slope(samples @ features(basis, levels[codeword]))[0]

    def climb(starts: Ints, rivals: list[Floats], steps: int) -> tuple[Ints, Floats]:
        rival = np.max(rivals, axis=0) if rivals else np.zeros(len(samples))
        softness = _SOFTNESS * rival.mean() + 1e-12

        def slope(h_eff: Complexes) -> tuple[Floats, Complexes]:
            own, slopes = objective.slope(h_eff)
            best = softness * np.logaddexp(own / softness, rival / softness)
            serves = np.exp(np.minimum(own - best, 0) / softness)
            return best.mean(axis=-1), slopes * serves[..., None, None, None]

        found = search.best(weights, slope, starts, steps)[0]
        return found, rates_of(found)

    # A new codeword starts from those that help most, of some channels' own best.
    few = samples[:_CANDIDATES]
    own = np.moveaxis(few, -1, 1)
    candidates = search.best(
        own, objective.slope, search.random_starts(0, len(few), 2, groups), _STEPS
    )
    by_candidate = np.array([rates_of(candidate) for candidate in candidates])
    while True:
        gains = np.maximum(by_candidate, np.max(rates, axis=0) if rates else 0).mean(axis=1)
        found, rate = climb(candidates[None, np.argsort(-gains)[:_STARTS]], rates, _STEPS)
        # The last codeword needs no final reconfiguration, so the most useful stays there.
        book.insert(0, found)
        rates.insert(0, rate)
        for m in range(len(book)):
            others = rates[:m] + rates[m + 1 :]
            book[m], rates[m] = climb(book[m][None, None], others, _REFINING_STEPS)
        yield levels[np.array(book)]
