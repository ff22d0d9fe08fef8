"""The Bayesian tracker under the write rule."""

from typing import Annotated

import numpy as np
from pydantic import Field

from bs_node.policy import Policy, PolicySource, policy_for
from bs_node.schemes.ascent import Ascent, SumRate
from bs_node.schemes.base import Observation
from bs_node.schemes.carrier import slots_for_a_repeat
from bs_node.schemes.following import Follower
from bs_node.schemes.kalman import count_as_measured
from bs_node.schemes.linear_model import LEVEL_SHIFT
from bs_node.schemes.site_model import SiteModel
from bs_node.schemes.static import site_codebook
from bs_node.schemes.writer import Bits, Writer
from irs_link.arrays import Array, Codes, Ints
from irs_link.protocol.frames import index_bits
from irs_link.scenario.settings import Scenario

# Only the last probe can serve for the data at no cost, so the others explore this much more.
_BOLDER = 3
# On a large surface no probe is good enough to stay on, so all explore.
_LARGE_BOLDER = 10
_MANY_PROBES = 5
# A frame that rewrote more codewords than this would cost more than they tell.
_MOST_REWRITTEN = 16
_PROBE_OPTIMISM = 1.5


class TrackWrite(Writer):
    """Follows the linear model's weights with Kalman filters, and writes the best codeword.

    A probe has the best predicted magnitude plus `probe_optimism` standard deviations, after
    counting as measured all that will be by then. The data's codeword adds `data_optimism`: by
    default none, or 0.4 at M = 1, where it is all that explores. With `stay`, the last probe serves
    for the data if that saves more time than it loses rate. `directions` is the number of receive
    directions that are followed for each user, and `bits` is b. The defaults were chosen on
    the default scenario with seed 500, which no reported figure uses.

    Each frame rewrites `probes` codewords: by default all, or none if M is over 16. Then 16 are the
    fitted codebook, and the rest are fixed ones that tell most about the weights.

    With several users or sub-bands, the data's codeword has the best predicted rate, and a probe
    the greatest variance.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: PolicySource = None,
        *,
        bits: Bits = None,
        directions: Annotated[int, Field(ge=1)] = 2,
        data_optimism: Annotated[float | None, Field(ge=0, le=100)] = None,
        probe_optimism: Annotated[float, Field(ge=0, le=100)] = _PROBE_OPTIMISM,
        stay: bool = True,
        probes: Annotated[int | None, Field(ge=0)] = None,
    ) -> None:
        size = scenario.codebook.size
        if probes is None:
            probes = size - 1 if size <= _MOST_REWRITTEN else 0
        super().__init__(scenario, bits, min(probes, size - 1))
        self._policy = policy = policy_for("track-write", scenario, policy)
        self._model = model = SiteModel(scenario, policy, directions * scenario.ue.count)
        if data_optimism or probe_optimism != _PROBE_OPTIMISM:
            scenario.need_one_stream("track-write's optimism")
        if data_optimism is None:
            data_optimism = 0.0 if size > 1 else 0.4
        self._most_lanes, self._optimism = model.most_lanes, (data_optimism, probe_optimism)
        at_levels = model.basis[self.levels[: self.distinct] >> LEVEL_SHIFT]
        self._ascent, self._sum_rate = Ascent(at_levels, model.span), SumRate(scenario, at_levels)
        self._fresh = ((1 - model.correlation**2) * model.prior[0]).astype(np.complex64)
        self._objective, self._start = scenario.objective.in_noise_units, None
        if scenario.codebook.site_start:
            self._start = self.levels[self._first_levels(policy)]
            # The data cannot tell the carrier offset after a long frame, or if it never repeats a
            # probe, as with several streams. They have too few probes to spare one needlessly.
            is_untold = model.span is not None or (scenario.streams > 1 and scenario.bs.cfo_hz)
            if size - 1 >= _MANY_PROBES or (size > 1 and is_untold):
                self._start[slots_for_a_repeat(scenario, size - 1)] = self._start[0]
        # The data's time after a final reconfiguration, over its time without one.
        bits_sent = (1 + self.probes) * scenario.irs.groups * index_bits(len(self.levels))
        reconfig_ns = scenario.irs.reconfig_ns
        data_ns = scenario.period_ns - (size - 1) * reconfig_ns - scenario.feedback_ns(bits_sent)
        self._moving_share = 1 - reconfig_ns / max(data_ns, 1) if stay and size > 1 else None

    def _first_levels(self, policy: Policy) -> Ints:
        """Return [M, G]: the fitted codebook, after any further codewords, which only explore."""
        scenario, size = self.scenario, self.scenario.codebook.size
        fitted = size if self.probes == size - 1 else min(size, _MOST_REWRITTEN)
        book = list(self.level_of(site_codebook(policy, scenario.with_size(fitted))))
        covariance = self._model.prior[:1].astype(np.complex64)
        unknown = np.zeros((1, len(covariance[0]), 1), np.complex64)
        for levels in book:
            self._count_as_measured(levels[None], covariance)
        while len(book) < size:
            book.insert(0, self._ascent.explore(unknown, covariance, 1.0)[0])
            self._count_as_measured(book[0][None], covariance)
        return np.array(book)

    def initial_codes(self) -> Codes | None:
        return self._start

    def reset(self, lanes: int) -> None:
        self._follower = Follower(self.scenario, self._model, lanes, uses_data=True)

    def write(self, seen: Observation) -> Ints:
        model, kalman = self._model, self._follower.kalman
        if seen.block:
            self._follower.take_data(seen)
            kalman.predict()
        self._follower.take_sounding(seen)
        # [lanes, features, users, sub-bands, directions]
        weights = kalman.mean.transpose(0, 2, 3, 1).astype(np.complex64)
        weights = weights.reshape(*weights.shape[:2], *seen.h_eff.shape[2:4], -1)
        covariance = kalman.covariance[:, 0].astype(np.complex64)
        written = [self._or_stay(self._best(weights, covariance, seen), weights, seen)]
        if self.probes:
            # The data's codeword is measured in this block, and again in the next.
            self._count_as_measured(written[0], covariance)
            covariance = model.correlation**2 * covariance + self._fresh
            weights = weights * model.correlation
        for left in reversed(range(self.probes)):
            self._count_as_measured(written[-1], covariance)
            written.append(self._probe(weights[:, :, 0, 0], covariance, is_last=not left))
        return np.stack(written, axis=1)

    def _best(self, weights: Array, covariance: Array, seen: Observation) -> Ints:
        """Return the codeword for the data, [lanes, G]."""
        if self.scenario.streams == 1:
            return self._ascent.best(weights[:, :, 0, 0], covariance, self._optimism[0])
        if (span := self._model.span) is not None:
            by_group = span.astype(np.complex64) @ weights.reshape(*weights.shape[:2], -1)
            weights = by_group.reshape(len(weights), -1, *weights.shape[2:])
        return self._sum_rate.best(weights, self.level_of(seen.codes[:, :1]), seen.block)

    def _probe(self, mean: Array, covariance: Array, is_last: bool) -> Ints:
        """Return a probe [lanes, G]. `mean` [lanes, features, directions] is the first stream's."""
        ascent, optimism = self._ascent, self._optimism[1]
        if self.scenario.streams > 1:
            # With no mean, only the variance counts.
            return ascent.explore(np.zeros_like(mean[..., :1]), covariance, 1.0)
        if self._model.span is not None:
            return ascent.explore(mean, covariance, optimism * _LARGE_BOLDER)
        return ascent.best(mean, covariance, optimism * (1 if is_last else _BOLDER))

    def _or_stay(self, best: Ints, weights: Array, seen: Observation) -> Ints:
        if self._moving_share is None:
            return best
        last = self.level_of(seen.codes[:, -1])
        x = self._ascent.features(np.stack((best, last), axis=1))
        h = (x @ weights.reshape(*weights.shape[:2], -1)).reshape(-1, 2, *weights.shape[2:])
        moved, stayed = self._objective.rate_bps(h.astype(np.complex128)).T
        # A random start, or a lost frame after one, leaves codes that no frame can name.
        nameable = (self.levels[last] == seen.codes[:, -1]).all(axis=1)
        return np.where((nameable & (stayed > moved * self._moving_share))[:, None], last, best)

    def _count_as_measured(self, levels: Ints, covariance: Array) -> None:
        x = self._ascent.features(levels[:, None])
        count_as_measured(covariance, x, float(self._model.noise[0]))
