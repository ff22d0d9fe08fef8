"""What follows from the carrier and the UE's speed."""

import math

import numpy as np

LIGHT_M_PER_S = 299_792_458.0


def free_space_gain_db(carrier_ghz: float) -> float:
    """Return (λ/4π)², the power gain between isotropic antennas 1 m apart."""
    return 20 * math.log10(LIGHT_M_PER_S / (4 * math.pi * carrier_ghz * 1e9))


def doppler_hz(speed_kmh: float, carrier_ghz: float) -> float:
    """Return the largest Doppler shift, f_D."""
    return speed_kmh / 3.6 * carrier_ghz * 1e9 / LIGHT_M_PER_S


def jakes_correlation(shift_hz: float, coherence_ms: float) -> float:
    """Return J0(2π·f_D·T_c), to 1e-9. It is not worth depending on SciPy for."""
    x = 2 * math.pi * shift_hz * coherence_ms / 1000
    if x > 1000:
        phase = x - math.pi / 4 - 1 / (8 * x)
        return math.sqrt(2 / (math.pi * x)) * (1 - 1 / (16 * x * x)) * math.cos(phase)
    # The mean of cos(x·sin θ) over evenly spaced θ is exact once there are more than x/2 or so.
    return float(np.cos(x * np.sin(np.arange(1024) * (math.pi / 1024))).mean())
