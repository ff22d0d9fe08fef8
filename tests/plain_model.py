"""The default cell, worked out apart from the product."""

import math

import numpy as np

L_B_NH = [1.6821, 1.6703, 1.6361, 1.5838, 1.5198, 1.4519, 1.3882, 1.3364, 1.3026, 1.2909]


def plain_gamma(c_pf, angle_deg, frequency_ghz=5.195):
    jw = 2j * math.pi * frequency_ghz * 1e9
    bottom = jw * np.interp(abs(angle_deg), range(0, 91, 10), L_B_NH) * 1e-9
    top = 1 + jw * 0.5e-9 + 1 / (jw * 0.75e-12) + 1 / (jw * c_pf * 1e-12)
    z = bottom * top / (bottom + top)
    return (z - 376.73) / (z + 376.73)


def plain_mmse_bits(h):
    """Each user's bit/s/Hz behind an MMSE receiver, for h [users, antennas] over σ/√P."""
    rates = []
    for user, own in enumerate(h):
        others = np.delete(h, user, axis=0)
        covariance = np.eye(len(own)) + others.T @ others.conj()
        rates.append(math.log2(1 + np.vdot(own, np.linalg.solve(covariance, own)).real))
    return np.array(rates)


def plain_wmmse_bits(h, weights, steps=60):
    """The same in the downlink, by WMMSE with a bisection for the multiplier, from zero forcing."""
    beams = np.linalg.solve(h.conj().T @ h + len(h) * np.eye(h.shape[1]), h.conj().T)
    beams /= np.linalg.norm(beams)
    for _ in range(steps):
        received = h @ beams
        u = np.diag(received) / (1 + (abs(received) ** 2).sum(axis=1))
        w = weights / (1 - (u.conj() * np.diag(received)).real)
        sizes, vectors = np.linalg.eigh(h.conj().T * (w * abs(u) ** 2) @ h)
        wanted, low, high = vectors.conj().T @ (h.conj().T * (w * u)), 1e-12, 1e6
        for _ in range(30):
            middle = (low * high) ** 0.5
            is_over = np.linalg.norm(wanted / (sizes[:, None] + middle)) > 1
            low, high = (middle, high) if is_over else (low, middle)
        beams = vectors @ (wanted / (sizes[:, None] + high))
    powers = abs(h @ beams) ** 2
    return np.log2(1 + np.diag(powers) / (1 + powers.sum(axis=1) - np.diag(powers)))
