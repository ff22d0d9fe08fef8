"""Fitting a policy: sound the site at random, fit the prior, and grow the codebooks."""

from collections.abc import Callable
from itertools import islice

import numpy as np
from pydantic import Field

from bs_node.fitting.beam_codebooks import beam_codebooks
from bs_node.fitting.codebooks import grow_codebooks
from bs_node.fitting.plane_waves import MOST_RANK, fit_span
from bs_node.fitting.prior import WIDE, fit_prior, leading_span
from bs_node.fitting.sounding import sound
from bs_node.fitting.sum_rate_codebooks import sum_rate_codebooks
from bs_node.policy import Policy, PolicyInfo
from bs_node.schemes.levels import ALL_ANGLES, band_gamma_of, even_levels
from bs_node.schemes.linear_model import features, leading_basis, pilot_noise
from irs_link import limits
from irs_link.arrays import Array, Complexes
from irs_link.model import Model, validate
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.scenario.settings import Scenario

_MAX_FIT_ENTRIES = 1 << 25
# From this many groups on, the prior is one over plane waves, and of bounded rank.
_LARGE_GROUPS = 128
# Several users need every receive direction followed, so fewer features are.
_MOST_USERS_RANK = 32


def is_large(scenario: Scenario) -> bool:
    return scenario.irs.groups >= _LARGE_GROUPS


class FitSettings(Model):
    """How a site is fitted. It is saved with the policy."""

    # Episodes are independent, so many short ones say most. Two blocks show the correlation.
    episodes: int = Field(2000, ge=10, le=10**6)
    blocks: int = Field(2, ge=2, le=10**4)
    # Random codewords in each block: 40, or as many as the block and the board allow.
    soundings: int = Field(40, ge=1, le=limits.MAX_SIZE)
    functions: int = Field(2, ge=1, le=8)
    largest_size: int = Field(16, ge=1, le=limits.MAX_SIZE)

    def width(self, scenario: Scenario) -> int:
        """Return the number of features."""
        return 1 + scenario.irs.groups * len(_basis(scenario, self).T)

    def most_episodes(self, scenario: Scenario) -> int:
        """Return how many episodes fit in memory."""
        width, streams = self.width(scenario), scenario.streams
        if is_large(scenario):
            held = self.soundings * max(2 * MOST_RANK, scenario.irs.groups // 6)
        else:
            held = width * (self.soundings if width > WIDE else max(width, self.soundings))
        if streams > 1:
            features = min(width, MOST_RANK) + self.soundings
            held = max(held, 4 * streams * scenario.bs.antennas * features)
        return _MAX_FIT_ENTRIES // (self.blocks * held)

    def work(self, scenario: Scenario) -> float:
        """Return about how many complex products the fit takes."""
        width, samples = self.width(scenario), self.episodes * self.blocks
        antennas, users = scenario.bs.antennas, scenario.ue.count
        if is_large(scenario):
            # These are large matrix products, which take a third of the time of the others.
            outputs = antennas * (8 * MOST_RANK + 4 * (scenario.radio.subbands - 1))
            return samples * self.soundings * MOST_RANK * (width + outputs) / 3
        if scenario.streams > 1:
            # Nearly all of it is the codebooks' search, which works out thousands of sum rates.
            return samples * 2e3 * scenario.streams * (users * users + width * antennas / 2)
        prior = 12 * antennas * width**2 * (3 * self.soundings if width > WIDE else width)
        # Each step of the codebooks' search takes a logarithm at every level.
        sweeps = self.largest_size * (13 + self.largest_size)
        return samples * (prior + 20.0 * sweeps * scenario.irs.groups * (scenario.irs.states or 64))


def _basis(scenario: Scenario, settings: FitSettings) -> Complexes:
    # The cell's data over all its angles: the fit is not told which of them the site has.
    return leading_basis(band_gamma_of(scenario, np.arange(-90.0, 91, 2)), settings.functions)


def fit_site(
    info: PolicyInfo,
    connect: Callable[[], ChannelEndpoint],
    progress: Callable[[int], None],
) -> Policy:
    """Fit a `static` or `track` policy."""
    settings, scenario = validate(FitSettings, info.settings, "fit"), info.scenario
    irs, rng = scenario.irs, np.random.default_rng(info.seed)
    basis, objective = _basis(scenario, settings), scenario.objective.in_noise_units
    shape = settings.episodes, settings.blocks, settings.soundings
    codes, heard, may_turn = sound(scenario, info.seed, shape, connect, progress)
    # The pilots' noise, and a little for what the linear model misses.
    noise = pilot_noise(scenario) + 1e-3 * float(np.mean(abs(heard) ** 2)) + 1e-12
    arrays, levels = {"basis": basis}, even_levels(scenario, 6, ALL_ANGLES)
    by_block = codes.reshape(-1, *codes.shape[2:])
    outputs = heard.reshape(*by_block.shape[:2], -1)
    channels = len(by_block), *scenario.h_eff_shape, -1
    if is_large(scenario):
        span = fit_span(basis, by_block, outputs, (irs.bands, irs.across), rng)
        x = span.x.reshape(*codes.shape[:3], -1).astype(np.complex128)
        prior = fit_prior(x, heard, rng, noise, shares=span.shares, may_turn=may_turn)
        grown = beam_codebooks(basis, span, prior.samples.reshape(channels), levels, objective)
        arrays["span"] = span.vectors.astype(np.complex64)
    elif scenario.streams == 1:
        prior = fit_prior(features(basis, codes), heard, rng, noise, may_turn=may_turn)
        last_bonus = 1 + irs.reconfig_ns / scenario.period_ns
        grown = grow_codebooks(basis, prior.samples[:, 0], irs.state_codes, last_bonus, rng)
    else:
        x = features(basis, codes)
        vectors, shares = np.eye(x.shape[-1], dtype=complex), None
        if scenario.ue.count > 1 and x.shape[-1] > _MOST_USERS_RANK:
            vectors, shares = leading_span(x.reshape(-1, *x.shape[2:]), outputs, _MOST_USERS_RANK)
            arrays["span"] = vectors.astype(np.complex64)
        prior = fit_prior(x @ vectors, heard, rng, noise, shares, may_turn)
        samples = (prior.samples @ vectors.T).reshape(channels)
        grown = sum_rate_codebooks(basis, samples, levels, objective)
    books = islice(grown, settings.largest_size)
    tensors: dict[str, Array] = {f"codebook{len(book)}": book for book in books}
    if info.kind == "track":
        arrays |= {"receive": prior.receive, "covariance": prior.covariance}
        tensors |= {name: np.stack((a.real, a.imag), axis=-1) for name, a in arrays.items()}
        tensors |= {"noise": prior.noise, "correlation": np.array([prior.correlation])}
    return Policy(info, tensors)
