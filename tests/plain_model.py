"""The default cell, worked out apart from the product."""

import math

import numpy as np

L_B_NH = [1.6821, 1.6703, 1.6361, 1.5838, 1.5198, 1.4519, 1.3882, 1.3364, 1.3026, 1.2909]


def plain_gamma(c_pf, angle_deg):
    jw = 2j * math.pi * 5.195e9
    bottom = jw * np.interp(abs(angle_deg), range(0, 91, 10), L_B_NH) * 1e-9
    top = 1 + jw * 0.5e-9 + 1 / (jw * 0.75e-12) + 1 / (jw * c_pf * 1e-12)
    z = bottom * top / (bottom + top)
    return (z - 376.73) / (z + 376.73)
