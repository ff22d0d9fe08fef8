"""Interpolating a reflection coefficient between measurements."""

import numpy as np

from irs_link.arrays import Complexes, Floats

# Two arcs count as one if they differ by less than this share of the gap that they bridge.
_AGREEMENT = 0.2


def interpolate(known_at: Floats, known: Complexes, wanted_at: Floats) -> Complexes:
    """Interpolate along the first axis: [n, columns] -> [wanted, columns]. Ends are held.

    Near a resonance Γ runs round a circle, by more than 180° between the points of a coarse grid.
    A straight line would cut that circle, and the shorter way round may be the wrong one. So each
    gap is bridged by the Möbius map through its ends and a neighbour, which is exact for a
    resonant circuit in C. Where two neighbours give unlike arcs, as with noise or under four
    points, magnitude and phase are interpolated instead, the phase the shorter way round.
    """
    if len(known_at) == 1:
        return np.repeat(known, len(wanted_at), axis=0)
    last = len(known_at) - 1
    wanted_at = np.clip(wanted_at, known_at[0], known_at[last])
    gaps = np.minimum(np.searchsorted(known_at, wanted_at, "right"), last) - 1
    values = np.empty((len(wanted_at), known.shape[1]), np.complex128)
    for gap in np.unique(gaps):
        inside = gaps == gap
        begin, end, width = known[gap], known[gap + 1], known_at[gap + 1] - known_at[gap]
        share = ((wanted_at[inside] - known_at[gap]) / width)[:, None]
        phase = np.angle(begin) + share * np.angle(end * begin.conj())
        values[inside] = (abs(begin) + share * (abs(end) - abs(begin))) * np.exp(1j * phase)
        near = [n for n in (gap - 1, gap + 2, gap - 2, gap + 3) if 0 <= n <= last][:2]
        if len(near) < 2:
            continue
        # The arcs are judged at fixed places, so that the answer does not depend on `wanted_at`.
        shares = np.concatenate((np.linspace(0.05, 0.95, 19)[:, None], share))
        with np.errstate(all="ignore"):
            one, other = (
                _arc(begin, end, known[n], (known_at[n] - known_at[gap]) / width, shares)
                for n in near
            )
            arc = (one + other) / 2
            agree = abs(one - other)[:19].max(axis=0) <= _AGREEMENT * abs(end - begin)
            passive = abs(arc[:19]).max(axis=0) <= np.maximum(
                1.001, np.maximum(abs(begin), abs(end))
            )
        values[inside] = np.where(agree & passive, arc[19:], values[inside])
    return values


def _arc(
    begin: Complexes, end: Complexes, third: Complexes, third_at: float, at: Floats
) -> Complexes:
    """Evaluate the Möbius map that takes 0, 1 and `third_at` to the three values."""
    bend = (third - begin) * (1 - third_at) / ((end - third) * third_at)
    arc: Complexes = (begin * (1 - at) + end * bend * at) / (1 - at + bend * at)
    return arc
