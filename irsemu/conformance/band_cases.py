"""What a channel may declare of sub-bands."""

from typing import Any

import numpy as np

from irs_link.arrays import C128, Array
from irs_link.errors import Refusal
from irs_link.scenario.site import DELAY, SITE_COLUMNS
from irsemu.conformance import reference
from irsemu.conformance.cases import Inapplicable, expect, require
from irsemu.conformance.channel_session import ChannelSession, ChannelTarget, setup_request
from irsemu.conformance.rician_cases import CHANNEL
from irsemu.conformance.target import FIXED

__all__ = ["CHANNEL"]

# Of the default scenario.
_CARRIER_GHZ, _NOISE_W, _TX_AMPLITUDE = 5.195, 1e-11, 0.1**0.5
_RADIO = {"subbands": 3, "bandwidth_mhz": 600.0}
_OFFSETS_GHZ = np.array([-0.2, 0, 0.2])


def _session(channel: ChannelTarget, /, **sections: Any) -> ChannelSession:
    if channel.description.max_subbands < _RADIO["subbands"]:
        raise Inapplicable("the channel does not declare sub-bands")
    return channel.session(setup_request(FIXED, 1, scenario=sections | {"radio": _RADIO})).start()


def _pilots(session: ChannelSession) -> Array:
    """Return the one codeword's pilots, [3, 5]."""
    expect("pilots.received, bytes", 16 * 3 * 5, len(session.pilots.received))
    return np.frombuffer(session.pilots.received, C128).reshape(3, 5)


@CHANNEL.case("C41")
def each_subbands_pilots(channel: ChannelTarget) -> None:
    """Pilots have an axis of sub-bands, the rate is their mean, and the carrier's is as alone."""
    session = _session(channel, channel={"delay_spread_ns": 20.0})
    expect("ready.subbands", 3, session.ready.subbands)
    heard, finished = _pilots(session), session.send(session.frame())
    wanted = 600e6 * np.log2(1 + (abs(heard) ** 2).sum(axis=1) / _NOISE_W).mean()
    actual = session.first_lane(finished.outcome, "rate_bps")
    require(bool(np.isclose(wanted, actual, rtol=1e-9)), "outcome.rate_bps", wanted, actual)
    alone = channel.session(setup_request(FIXED, 1)).start().received()[0, 0]
    is_alike = np.allclose(heard[1], alone, atol=0)
    require(is_alike, "the middle sub-band's pilots", "as with one sub-band", "others")
    channel.hang_up()
    radio = {"subbands": channel.description.max_subbands + 1}
    channel.probe().refuse(setup_request(scenario={"radio": radio}), Refusal.SETUP, f"{radio}")


@CHANNEL.case("C42")
def delays_and_squint(channel: ChannelTarget) -> None:
    """A site's paths turn by their delays, and the arrays' phases follow the frequency."""
    # Direct from broadside; to the surface from 30° off its normal; on along both broadsides.
    rows = [
        [0, 0, 1e-4, 0, 0, 0, 0, 0, 31.0],
        [0, 1, 1e-2, 0, 0, 0, -60, 0, 12.0],
        [0, 2, 1e-3, 0, -90, 0, 0, 0, 20.5],
    ]
    site = {"columns": [*SITE_COLUMNS, DELAY], "rows": [[*map(float, row)] for row in rows]}
    irs = {"columns": 10, "rows": 1, "spacing_wavelengths": 0.5, "cell": "ideal"}
    session = _session(channel, irs=irs, channel={"site": site})
    heard = _pilots(session) / _TX_AMPLITUDE
    codes = np.array(reference.integers(session.send(session.frame()).outcome.codes, 2))
    gamma, atom = -np.exp(-2j * np.pi * codes / 65535), np.arange(10)
    for offset_ghz, actual in zip(_OFFSETS_GHZ, heard[:, 0], strict=True):
        turns = 0.25 * (atom + (atom - 4.5) * offset_ghz / _CARRIER_GHZ) - 32.5 * offset_ghz
        wanted = 1e-4 * np.exp(-2j * np.pi * 31 * offset_ghz) + 1e-5 * gamma @ np.exp(
            2j * np.pi * turns
        )
        require(abs(actual - wanted) < 1e-9, f"h_eff at {offset_ghz:+g} GHz", wanted, actual)
