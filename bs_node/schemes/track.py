"""A Bayesian tracker in DPIC's place: the same frame, directions and board."""

import numpy as np

from bs_node.policy import Policy
from bs_node.schemes.base import Observation
from bs_node.schemes.kalman import count_as_measured
from bs_node.schemes.linear_model import LEVEL_CODES, LEVEL_SHIFT, features
from bs_node.schemes.site_model import SiteModel
from bs_node.schemes.static import Thrifty, site_codebook
from irs_link.arrays import Array, Codes, Ints
from irs_link.protocol.codebook import MAX_CODE, saturate
from irs_link.scenario.settings import Scenario

# These three were chosen on the default scenario with seed 500, which no reported figure uses.
_RECEIVE_DIRECTIONS = 2
_OPTIMISM = 1.25
_PULL = 1.0

_SHORTLIST = 32
_KNOTS = 9
_PASSES = 2
_COARSE = slice(16, None, 32)


class Track(Thrifty):
    """Steers each codeword to the direction with the best score,

        ‖predicted h‖ + β·(its standard deviation) − (distance from each group's best value).

    The last term leads a capacitance across stretches where one step gains nothing. Codewords
    are steered from the last to the first, and each choice then counts as measured, so that the
    next explores something else.
    """

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        super().__init__(scenario)
        self._model = model = SiteModel(scenario, policy, _RECEIVE_DIRECTIONS)
        self._most_lanes = model.most_lanes
        self._start = site_codebook(policy, scenario) if scenario.codebook.site_start else None
        self._search = _Search(model.basis, self.directions, self.step_codes)

    def initial_codes(self) -> Codes | None:
        return self._start

    def reset(self, lanes: int) -> None:
        self._kalman = self._model.filters(lanes)

    def steer(self, seen: Observation) -> Ints:
        model = self._model
        self._kalman.step(features(model.basis, seen.codes), seen.channel @ model.project)
        mean = self._kalman.mean[..., 0].mT.astype(np.complex64)
        covariance = self._kalman.covariance[:, 0].astype(np.complex64)
        chosen: Ints = np.empty(seen.codes.shape[:2], np.int64)
        for m in reversed(range(chosen.shape[1])):
            chosen[:, m], x = self._search.best(seen.codes[:, m, None], mean, covariance)
            if m:
                count_as_measured(covariance, x, float(model.noise[0]))
        return chosen


class _Search:
    """Finds a good direction without scoring all K.

    Linearised, the score is a sum over groups of a function of that group's step. Those functions
    are sampled at a few knots, so one product scores every direction roughly. The best of each
    of 32 buckets is scored exactly, and a second pass linearises at the winner.
    """

    def __init__(self, basis: Array, steps: Ints, step_codes: int) -> None:
        self._basis, self._steps = basis.astype(np.complex64), steps.astype(np.int32)
        knots = np.linspace(-step_codes, step_codes, _KNOTS)
        self._knot_steps = knots.round().astype(np.int32)[:, None]
        buckets = min(_SHORTLIST, len(steps))
        self._buckets = np.resize(np.arange(len(steps)), (buckets, -(-len(steps) // buckets)))
        hats = [np.interp(steps[self._buckets.ravel()].T, knots, row) for row in np.eye(_KNOTS)]
        # [knots·groups, directions]
        self._interpolate = np.concatenate(hats, dtype=np.float32)

    def best(self, codes: Codes, mean: Array, covariance: Array) -> tuple[Ints, Array]:
        """Return k [lanes], and the features [lanes, 1, features] to which it leads.

        `codes` is [lanes, 1, G], `mean` [lanes, features, receive directions] and `covariance`
        [lanes, features, features].
        """
        lanes, buckets = len(codes), len(self._buckets)
        lane, x = np.arange(lanes), features(self._basis, codes)
        slope = self._slope(x, mean, covariance)
        levels = (slope @ self._basis[_COARSE].T).real
        goal = LEVEL_CODES[_COARSE][levels.argmax(axis=2)][:, None].astype(np.float32)
        pull = np.ptp(levels, axis=2)[:, None] * (_PULL / MAX_CODE)
        knots = saturate(codes + self._knot_steps)
        at_knots, knot_costs = (
            self._basis.take(knots >> LEVEL_SHIFT, axis=0),
            pull * abs(knots - goal),
        )
        for number in range(_PASSES):
            slope = self._slope(x, mean, covariance) if number else slope
            gains = np.einsum("lkgf,lgf->lkg", at_knots, slope).real - knot_costs
            rough = (gains.reshape(lanes, -1) @ self._interpolate).reshape(lanes, buckets, -1)
            shortlist = self._buckets[np.arange(buckets), rough.argmax(axis=2)]
            reached = saturate(codes + self._steps.take(shortlist, axis=0))
            xs = features(self._basis, reached)
            h = xs @ mean
            scores = np.sqrt(np.vecdot(h, h).real) - np.vecdot(pull, abs(reached - goal))
            scores += _OPTIMISM * np.sqrt(abs(np.vecdot(xs, xs @ covariance)))
            winner = scores.argmax(axis=1)
            x = xs[lane, winner, None]
        return shortlist[lane, winner], x

    def _slope(self, x: Array, mean: Array, covariance: Array) -> Array:
        """Return v [lanes, G, functions], such that near x the score changes by Re(v·Δx)."""
        h, cross = x @ mean, x @ covariance
        slope: Array = h.conj() @ mean.mT / (np.sqrt(np.vecdot(h, h).real)[..., None] + 1e-20)
        slope += _OPTIMISM * cross.conj() / (np.sqrt(abs(np.vecdot(x, cross)))[..., None] + 1e-20)
        return slope[:, 0, 1:].reshape(len(x), -1, self._basis.shape[1])
