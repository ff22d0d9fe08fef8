"""What a channel may declare of the rician model: true distances, panels and scattering."""

import cmath
import math
from itertools import product
from typing import Any

import numpy as np

from irs_link.arrays import Array
from irsemu.conformance import reference
from irsemu.conformance.cases import Inapplicable, require
from irsemu.conformance.channel_session import ChannelSession, ChannelTarget, setup_request
from irsemu.conformance.target import FIXED
from irsemu.conformance.user_cases import CHANNEL

__all__ = ["CHANNEL"]

# Of the default scenario.
_WAVELENGTH_M, _TX_AMPLITUDE = 299_792_458 / 5.195e9, 0.1**0.5
_UE_M = (1.0, 0.5, 0.2)
# Each has one row of five atoms at λ/2. The first faces −y and the second −x.
_PANELS = (((0.6, 1.0, 0.4), (1, 0, 0)), ((1.5, 0.3, 0.0), (0, -1, 0)))


def _session(channel: ChannelTarget, lanes: int = 1, **keys: Any) -> ChannelSession:
    if not channel.description.has_rician:
        raise Inapplicable("the channel does not declare the rician model")
    irs = {"columns": 5, "rows": 1, "spacing_wavelengths": 0.5, "cell": "ideal"}
    scenario: dict[str, dict[str, Any]] = {
        "bs": {"position_m": [0, 0, 0.7]},
        "irs": irs | {"position_m": _PANELS[0][0]},
        "ue": {"centre_m": _UE_M, "radius_m": 0, "speed_kmh": 0},
        "channel": {"model": "rician", "ue_bs_gain_db": -75} | keys,
    }
    scenario["irs"]["panels"] = [{"position_m": _PANELS[1][0], "facing_deg": 180}]
    return channel.session(setup_request(FIXED, 1, scenario=scenario, lanes=lanes)).start()


def _sight(one_m: Array, other_m: Array, gain_db: float, exponent: float) -> complex:
    distance_m = math.dist(one_m, other_m)
    phase = cmath.exp(-2j * math.pi * distance_m / _WAVELENGTH_M)
    return complex(10 ** (gain_db / 20) * distance_m ** (-exponent / 2) * phase)


@CHANNEL.case("C39")
def true_distances(channel: ChannelTarget) -> None:
    """With lines of sight alone, h_eff is the sum over both panels' atoms at true distances."""
    session = _session(channel, rician_k=1e9, ue_irs_k=1e9, ue_bs_k=1e9)
    heard, ue_m = session.received()[0, 0] / _TX_AMPLITUDE, np.array(_UE_M)
    codes = reference.integers(session.send(session.frame()).outcome.codes, 2)
    steps_m = (np.arange(5) - 2) * _WAVELENGTH_M / 2
    atoms_m = [
        np.add(at_m, np.multiply(way, step)) for (at_m, way), step in product(_PANELS, steps_m)
    ]
    for antenna, actual in enumerate(heard):
        antenna_m = np.array([0, steps_m[antenna], 0.7])
        wanted = _sight(ue_m, antenna_m, -75, 3.75)
        for atom_m, code in zip(atoms_m, codes, strict=True):
            gamma = -cmath.exp(-2j * math.pi * code / 65535)
            wanted += _sight(ue_m, atom_m, -30, 2.2) * gamma * _sight(atom_m, antenna_m, -30, 2)
        is_close = abs(actual - wanted) < 1e-3 * abs(heard).max()
        require(is_close, f"h_eff at antenna {antenna}", wanted, actual)


@CHANNEL.case("C40")
def scattering(channel: ChannelTarget) -> None:
    """A link's entries scatter independently, with the power that K leaves and the stated ρ."""
    session = _session(channel, 8, ue_bs_k=3.0, ue_irs_gain_db=-200, correlation=0.6)
    antennas_m = [(0, (n - 2) * _WAVELENGTH_M / 2, 0.7) for n in range(5)]
    sight = np.array([_sight(np.array(_UE_M), np.array(at_m), -75, 3.75) for at_m in antennas_m])
    blocks = []
    for _ in range(-(-600 // session.ready.lanes)):
        blocks.append(session.received()[:, 0] / _TX_AMPLITUDE)
        session.send(session.frame())
    # [blocks, lanes, antennas], which should be CN(0, 1).
    g = (np.array(blocks) - sight * 0.75**0.5) / (abs(sight) * 0.25**0.5)
    for what, wanted, products in (
        ("power", 1.0, g * g.conj()),
        ("correlation from block to block", 0.6, g[1:] * g[:-1].conj()),
        ("correlation from antenna to antenna", 0.0, g[..., 1:] * g[..., :-1].conj()),
    ):
        actual = products.mean()
        require(abs(actual - wanted) < 0.13, f"the scattering's {what}", wanted, actual)
