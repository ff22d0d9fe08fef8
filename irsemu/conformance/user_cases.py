"""What a channel may declare of several users, in the uplink and the downlink."""

from typing import Any

import numpy as np

from irs_link.arrays import C128, F64, Array
from irs_link.errors import Refusal
from irsemu.conformance.cases import Inapplicable, expect, require
from irsemu.conformance.channel_session import ChannelSession, ChannelTarget, setup_request
from irsemu.conformance.radio_cases import CHANNEL
from irsemu.conformance.target import FIXED

__all__ = ["CHANNEL"]

# Of the default scenario.
_NOISE_W, _BANDWIDTH_HZ = 1e-11, 1e7
_WEIGHTS = np.array([1.0, 0.25])


def _two_users(channel: ChannelTarget, lanes: int = 1, **sections: Any) -> ChannelSession:
    if channel.description.max_users < 2:
        raise Inapplicable("the channel does not declare several users")
    sections["ue"] = {"count": 2, "weights": _WEIGHTS.tolist()}
    return channel.session(setup_request(FIXED, scenario=sections, lanes=lanes)).start()


def _pilots(session: ChannelSession) -> Array:
    """Return two users' pilots over the noise's amplitude, [lanes, M, 2, 5]."""
    shape, received = (session.ready.lanes, session.codebook.size, 2, 5), session.pilots.received
    expect("pilots.received, bytes", 16 * int(np.prod(shape)), len(received))
    return np.asarray(np.frombuffer(received, C128).reshape(shape) / _NOISE_W**0.5)


def _user_rates(session: ChannelSession, frame: str) -> Array:
    """Send a frame, check the weighted sum, and return the rates in bit/s/Hz, [lanes, 2]."""
    outcome = session.send(frame).outcome
    expect("outcome.user_rates_bps, bytes", 16 * session.ready.lanes, len(outcome.user_rates_bps))
    rates_bps = np.frombuffer(outcome.user_rates_bps, F64).reshape(-1, 2)
    total, stated = float(rates_bps[0] @ _WEIGHTS), session.first_lane(outcome, "rate_bps")
    require(bool(np.isclose(total, stated, rtol=1e-9)), "outcome.rate_bps", total, stated)
    return np.asarray(rates_bps / _BANDWIDTH_HZ)


@CHANNEL.case("C35")
def each_users_pilots(channel: ChannelTarget) -> None:
    """Pilots have an axis of users, of whom the first has the channel that it would have alone."""
    session = _two_users(channel)
    expect("ready.users", 2, session.ready.users)
    require(session.ready.subbands < 2, "ready.subbands", "1, or 0", session.ready.subbands)
    first, second = _pilots(session)[0].swapaxes(0, 1)
    if heard := session.send(session.frame()).next.data_received:
        expect("data_received, bytes", 16 * 2 * 5, len(heard))
    alone = channel.session(setup_request(FIXED)).start().received()[0] / _NOISE_W**0.5
    require(np.allclose(first, alone), "user 0's pilots", "as with one user", "others")
    require(not np.allclose(first, second), "user 1's pilots", "its own", "user 0's")


@CHANNEL.case("C35")
def wrong_users(channel: ChannelTarget) -> None:
    """More users than declared are refused, and so are weights that are not one for each."""
    _two_users(channel)
    for ue in ({"count": channel.description.max_users + 1}, {"count": 2, "weights": [1.0]}):
        channel.hang_up()
        channel.probe().refuse(setup_request(scenario={"ue": ue}), Refusal.SETUP, f"ue = {ue}")


@CHANNEL.case("C36")
def uplink_rates(channel: ChannelTarget) -> None:
    """Each user's rate is that behind an MMSE receiver, in sounded and in held blocks."""
    session = _two_users(channel, lanes=3)
    by_block = []
    for _ in range(2):
        heard, rates = _pilots(session)[:, 1], _user_rates(session, session.frame(1))
        by_block.append(rates)
        for lane, user in np.ndindex(rates.shape):
            own, other = heard[lane, user], heard[lane, 1 - user]
            sinr = np.vdot(own, np.linalg.solve(np.eye(5) + np.outer(other, other.conj()), own))
            wanted, actual = np.log2(1 + sinr.real), rates[lane, user]
            require(
                np.isclose(wanted, actual, rtol=1e-6), f"user {user}'s rate / W", wanted, actual
            )
    if channel.description.holds:
        session = _two_users(channel, lanes=3, feedback={"every_blocks": 2})
        session.send(session.frame(1))
        held = _user_rates(session, "")
        require(np.allclose(held, by_block[1]), "a held block's rates / W", by_block[1], held)


@CHANNEL.case("C37")
def downlink_rates(channel: ChannelTarget) -> None:
    """The downlink's weighted sum is within 3% of the best of any linear precoder, and no more."""
    session = _two_users(channel, radio={"direction": "downlink"})
    shares, sums, best = np.linspace(0, 1, 2001), 0.0, 0.0
    for _ in range(10):
        heard = _pilots(session)[0, 0]
        total = float(_user_rates(session, session.frame(0))[0] @ _WEIGHTS)
        # By duality, the best precoder has the rates of the best uplink that shares the power.
        gram = heard @ heard.conj().T
        snrs = np.array([shares * gram[0, 0].real, (1 - shares) * gram[1, 1].real])
        sinrs = snrs - shares * (1 - shares) * abs(gram[0, 1]) ** 2 / (1 + snrs[::-1])
        bound = float((_WEIGHTS @ np.log2(1 + sinrs)).max())
        require(total <= bound * (1 + 1e-5), "the weighted sum rate / W", f"≤ {bound}", total)
        sums, best = sums + total, best + bound
    require(sums > 0.97 * best, "ten blocks' weighted sum rates / W", f"about {best}", sums)


@CHANNEL.case("C38")
def each_users_offset(channel: ChannelTarget) -> None:
    """Each user's pilots turn by a carrier offset of its own."""
    clean = _pilots(_two_users(channel))[0]
    if not channel.description.has_real_radios:
        raise Inapplicable("the channel does not declare real radios")
    turned = _pilots(session := _two_users(channel, bs={"cfo_hz": 300.0}))[0]
    times_s = np.arange(1, 4)[:, None, None] * session.ready.reconfig_ns / 1e9
    offsets_hz = np.angle(turned / clean) / (2 * np.pi * times_s)
    own_hz = offsets_hz[0, :, :1]
    require(np.allclose(offsets_hz, own_hz), "a user's offsets in Hz", "all alike", offsets_hz)
    is_apart = abs(own_hz).max() <= 300 and np.ptp(own_hz) > 1e-3
    require(is_apart, "the users' offsets in Hz", "unequal, within ± 300", own_hz.ravel())
