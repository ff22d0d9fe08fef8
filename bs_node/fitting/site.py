"""Fitting a policy: sound the site at random, fit the prior, and grow the codebooks."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import islice

import numpy as np
from pydantic import Field

from bs_node.fitting.codebooks import grow_codebooks
from bs_node.fitting.prior import WIDE, fit_prior
from bs_node.policy import Policy, PolicyInfo
from bs_node.schemes.levels import gamma_of
from bs_node.schemes.linear_model import LEVEL_CODES, features, leading_basis
from bs_node.schemes.rvq import Rvq
from bs_node.station import BaseStation
from irs_link import limits
from irs_link.arrays import Array, Codes, Complexes
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.model import Model, validate
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.scenario.settings import Scenario

_LANES = 250
_TOO_MANY = (Refusal.LIMIT, Refusal.OVERHEAD, Refusal.SETUP)
_MAX_FIT_ENTRIES = 1 << 25


class _Sounder(Rvq):
    """RVQ, for a fit of what it hears."""

    needs_phase = True


class FitSettings(Model):
    """How a site is fitted. It is saved with the policy."""

    # Episodes are independent, so many short ones say most. Two blocks show the correlation.
    episodes: int = Field(2000, ge=10, le=10**6)
    blocks: int = Field(2, ge=2, le=10**4)
    # Random codewords in each block: 40, or as many as the block and the board allow.
    soundings: int = Field(40, ge=1, le=limits.MAX_SIZE)
    functions: int = Field(2, ge=1, le=8)
    largest_size: int = Field(16, ge=1, le=limits.MAX_SIZE)

    def most_episodes(self, scenario: Scenario) -> int:
        """Return how many episodes fit in memory."""
        width = _width(scenario, self)
        held = width * (self.soundings if width > WIDE else max(width, self.soundings))
        return _MAX_FIT_ENTRIES // (self.blocks * held)

    def work(self, scenario: Scenario) -> float:
        """Return about how many complex products the fit takes."""
        width, samples = _width(scenario, self), self.episodes * self.blocks
        prior = (
            12 * scenario.bs.antennas * width**2 * (3 * self.soundings if width > WIDE else width)
        )
        # Each step of the codebooks' search takes a logarithm at every level.
        sweeps = self.largest_size * (13 + self.largest_size)
        return samples * (prior + 20.0 * sweeps * scenario.irs.groups * (scenario.irs.states or 64))


def _basis(scenario: Scenario, settings: FitSettings) -> Complexes:
    # The cell's data over all its angles: the fit is not told which of them the site has.
    return leading_basis(
        gamma_of(scenario, LEVEL_CODES, np.arange(-90.0, 91, 2)), settings.functions
    )


def _width(scenario: Scenario, settings: FitSettings) -> int:
    return 1 + scenario.irs.groups * len(_basis(scenario, settings).T)


def _sounding_station(
    info: PolicyInfo, wanted: int, connect: Callable[[], ChannelEndpoint], stack: ExitStack
) -> BaseStation:
    """Set up RVQ with as many codewords, up to `wanted`, as the block and the board allow."""
    for size in range(wanted, 0, -1):
        codebook = info.scenario.codebook.model_copy(update={"size": size})
        scheme = _Sounder(info.scenario.model_copy(update={"codebook": codebook}))
        channel = stack.enter_context(closing(connect()))
        try:
            return BaseStation(channel, scheme, info.seed, _LANES)
        except (InputError, ProtocolError) as error:
            channel.close()
            if size == 1 or (isinstance(error, ProtocolError) and error.refusal not in _TOO_MANY):
                raise
    raise AssertionError("wanted is at least 1")


def fit_site(
    info: PolicyInfo,
    connect: Callable[[], ChannelEndpoint],
    progress: Callable[[int], None],
) -> Policy:
    """Fit a `static` or `track` policy."""
    settings, scenario = validate(FitSettings, info.settings, "fit"), info.scenario
    rng = np.random.default_rng(info.seed)
    basis = _basis(scenario, settings)
    codes, heard = _sound(info, settings, connect, progress)
    # The pilots' noise, and a little for what the linear model misses.
    pilots = scenario.bs.pilot_symbols
    noise = (1 / pilots if pilots else 0) + 1e-3 * float(np.mean(abs(heard) ** 2)) + 1e-12
    prior = fit_prior(features(basis, codes), heard, rng, noise)
    last_bonus = 1 + scenario.irs.reconfig_ns / scenario.channel.coherence_ns
    grown = grow_codebooks(basis, prior.samples, scenario.irs.state_codes, last_bonus, rng)
    books = islice(grown, settings.largest_size)
    tensors: dict[str, Array] = {f"codebook{len(book)}": book for book in books}
    if info.kind == "track":
        arrays = {"basis": basis, "receive": prior.receive, "covariance": prior.covariance}
        tensors |= {name: np.stack((a.real, a.imag), axis=-1) for name, a in arrays.items()}
        tensors |= {"noise": prior.noise, "correlation": np.array([prior.correlation])}
    return Policy(info, tensors)


def _sound(
    info: PolicyInfo,
    settings: FitSettings,
    connect: Callable[[], ChannelEndpoint],
    progress: Callable[[int], None],
) -> tuple[Codes, Complexes]:
    """Run RVQ. Returns [episodes, blocks, M, G] codes and [..., antennas] estimates over σ/√P."""
    codes, heard = [], []
    with ExitStack() as stack:
        station = _sounding_station(info, settings.soundings, connect, stack)
        for first in range(0, settings.episodes, station.ready.lanes):
            lanes = min(station.ready.lanes, settings.episodes - first)
            station.start(limits.FIRST_TRAINING_EPISODE + first, lanes)
            seen = [station.seen]
            for _ in range(settings.blocks - 1):
                station.send(station.decide())
                seen.append(station.seen)
            codes.append(np.stack([block.codes for block in seen], axis=1))
            heard.append(np.stack([block.channel for block in seen], axis=1))
            progress(first + lanes)
    radio = info.scenario.radio
    return np.concatenate(codes), np.concatenate(heard) * (radio.tx_power_w / radio.noise_w) ** 0.5
