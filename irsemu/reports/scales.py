"""Scenario keys as axes: their names in words, and their scales."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

WORDS = {
    "radio.carrier_ghz": "Carrier frequency (GHz)",
    "radio.bandwidth_mhz": "Bandwidth (MHz)",
    "radio.tx_power_dbm": "Transmit power (dBm)",
    "radio.noise_dbm": "Noise power (dBm)",
    "radio.noise_dbm_hz": "Noise density (dBm/Hz)",
    "radio.direction": "Direction",
    "radio.subbands": "Sub-bands",
    "bs.antennas": "Base station antennas",
    "bs.spacing_wavelengths": "Antenna spacing (wavelengths)",
    "bs.position_m": "Base station's position (m)",
    "bs.facing_deg": "Direction that the base station faces (degrees)",
    "bs.pilot_symbols": "Pilot symbols",
    "bs.cfo_hz": "Largest carrier offset (Hz)",
    "bs.phase_noise_deg": "Phase noise (degrees)",
    "bs.assumed_cell": "Assumed cell",
    "bs.compute_us": "Computing time (µs)",
    "irs.columns": "Columns of meta-atoms",
    "irs.rows": "Rows of meta-atoms",
    "irs.groups": "Groups of meta-atoms",
    "irs.group_rows": "Rows in a group",
    "irs.spacing_wavelengths": "Meta-atom spacing (wavelengths)",
    "irs.position_m": "Surface's position (m)",
    "irs.facing_deg": "Direction that the surface faces (degrees)",
    "irs.c_min_pf": "Lowest capacitance (pF)",
    "irs.c_max_pf": "Highest capacitance (pF)",
    "irs.reconfig_us": "Reconfiguration time (µs)",
    "irs.cell": "Cell",
    "irs.aperture_gain": "Aperture gain",
    "irs.panels": "Further panels",
    "dac.bits": "DAC resolution (bits)",
    "dac.v_min_v": "Lowest bias (V)",
    "dac.v_max_v": "Highest bias (V)",
    "dac.c_j0_pf": "Junction capacitance at no bias (pF)",
    "dac.v_j_v": "Junction potential (V)",
    "dac.grading": "Varactor's grading coefficient",
    "dac.c_p_pf": "Package capacitance (pF)",
    "dac.bias": "Bias curve",
    "ue.centre_m": "Centre of the user's area (m)",
    "ue.radius_m": "Radius of the user's area (m)",
    "ue.speed_kmh": "User's speed (km/h)",
    "ue.count": "Users",
    "ue.positions_m": "Users' positions (m)",
    "ue.weights": "Users' weights",
    "channel.model": "Channel model",
    "channel.coherence_ms": "Coherence time (ms)",
    "channel.correlation": "Correlation from block to block",
    "channel.paths": "Scattered paths of each link",
    "channel.rician_k": "Rician K factor (linear)",
    "channel.ue_irs_k": "K factor, user to surface (linear)",
    "channel.ue_bs_k": "K factor, user to base station (linear)",
    "channel.ue_bs_gain_db": "Gain at 1 m, user to base station (dB)",
    "channel.ue_irs_gain_db": "Gain at 1 m, user to surface (dB)",
    "channel.irs_bs_gain_db": "Gain at 1 m, surface to base station (dB)",
    "channel.reference_gain_db": "Path gain at 1 m (dB)",
    "channel.ue_bs_exponent": "Path loss exponent, user to base station",
    "channel.ue_irs_exponent": "Path loss exponent, user to surface",
    "channel.irs_bs_exponent": "Path loss exponent, surface to base station",
    "channel.direct_link": "Direct link",
    "channel.incident_deg": "Incident angles (degrees)",
    "channel.scattered_deg": "Angles of the other scattered paths (degrees)",
    "channel.elevation_deg": "Elevation spread (degrees)",
    "channel.drift_deg": "Angle drift in a block (degrees)",
    "channel.delay_spread_ns": "Delay spread of each link (ns)",
    "channel.site": "Site",
    "feedback.spectral_efficiency": "Spectral efficiency of the feedback (bit/s/Hz)",
    "feedback.bit_error_rate": "Bit error rate of the feedback",
    "feedback.frame_loss_rate": "Frame loss rate",
    "feedback.crc_bits": "CRC length (bits)",
    "feedback.resync_blocks": "Resynchronisation period (blocks)",
    "feedback.latency_us": "Latency of the feedback (µs)",
    "feedback.header_bits": "Header of a frame (bits)",
    "feedback.every_blocks": "Blocks from one sounding to the next, N",
    "codebook.size": "Codewords M",
    "codebook.directions": "Directions K",
    "codebook.direction_seed": "Seed of the directions",
    "codebook.ra_step_fraction": "RA's step (share of the range)",
    "codebook.direction_step_fraction": "Directions' step (share of the range)",
    "codebook.site_start": "Start from the fitted codebook",
    "case": "",
    "atoms": "Meta-atoms",
}
# For these, 0 switches something off and is no end of their scale.
_OFF_AT_ZERO = {
    "bs.pilot_symbols": "no noise",
    "dac.bits": "ideal",
    "feedback.resync_blocks": "never",
}
_NAMES_IN_NUMBERS = ("case", "codebook.direction_seed")
_LOG_RANGE = 30


def in_words(key: str) -> str:
    return WORDS.get(key, key.replace("option.", "Option "))


def tick(key: str, value: Any) -> str:
    return _OFF_AT_ZERO[key] if key in _OFF_AT_ZERO and value == 0 else str(value)


def is_quantity(key: str, values: Sequence[Any]) -> bool:
    """Say whether values lie on a scale, so that a line between them means something."""
    is_switched = key in _OFF_AT_ZERO and 0 in values
    are_numbers = all(type(value) in (int, float) for value in values)
    return are_numbers and not is_switched and key not in _NAMES_IN_NUMBERS


def set_scale(axes: Axes, key: str, values: Sequence[float]) -> str:
    """Make the x axis logarithmic if the values are spread so. Returns a sentence that says so."""
    above = sorted(value for value in values if value > 0)
    if key.endswith(("_db", "_dbm", "_dbm_hz", "_deg")) or min(values) < 0 or len(above) < 3:
        return ""
    middle = above[len(above) // 2 - 1 + len(above) % 2]
    if above[-1] < _LOG_RANGE * above[0] or middle > above[-1] / 4:
        return ""
    if min(values) > 0:
        axes.set_xscale("log")
        return " The axis is logarithmic."
    axes.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(above[0])), linscale=0.5)
    return " The axis is logarithmic, and linear next to 0."
