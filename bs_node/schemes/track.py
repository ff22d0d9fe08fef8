"""A Bayesian tracker in DPIC's place: the same frame, directions and board."""

import os
from contextlib import suppress

import numpy as np

from bs_node.policy import PolicySource, policy_for
from bs_node.schemes.base import Observation
from bs_node.schemes.following import Follower
from bs_node.schemes.kalman import count_as_measured
from bs_node.schemes.site_model import SiteModel
from bs_node.schemes.static import Thrifty, site_codebook
from bs_node.schemes.track_search import Search
from irs_link.arrays import Codes, Ints
from irs_link.limits import MAX_BLOCK_ENTRIES
from irs_link.scenario.settings import Scenario

# This was chosen on the default scenario with seed 500, which no reported figure uses.
_RECEIVE_DIRECTIONS = 2


class Track(Thrifty):
    """Steers each codeword to the direction with the best score,

        ‖predicted h‖ + β·(its standard deviation) − (distance from each group's best value).

    The last term leads a capacitance across stretches where one step gains nothing. Codewords
    are steered from the last to the first, and each choice then counts as measured, so that the
    next explores something else.
    """

    def __init__(self, scenario: Scenario, policy: PolicySource = None) -> None:
        super().__init__(scenario)
        self._policy = policy = policy_for("track", scenario, policy)
        scenario.need_one_stream("track")
        self._model = model = SiteModel(scenario, policy, _RECEIVE_DIRECTIONS)
        self._most_lanes = model.most_lanes
        if model.span is not None:
            self._most_lanes = max(1, MAX_BLOCK_ENTRIES // len(model.span) ** 2)
        self._start = site_codebook(policy, scenario) if scenario.codebook.site_start else None
        self._search = _search_class()(model.basis, self.directions, self.step_codes)

    def initial_codes(self) -> Codes | None:
        return self._start

    def reset(self, lanes: int) -> None:
        self._follower = Follower(self.scenario, self._model, lanes, uses_data=False)

    def steer(self, seen: Observation) -> Ints:
        model, kalman = self._model, self._follower.kalman
        self._follower.take_data(seen)
        self._follower.take_sounding(seen)
        kalman.predict()
        mean = kalman.mean[..., 0].mT.astype(np.complex64, order="C")
        covariance = kalman.covariance[:, 0].astype(np.complex64)
        if model.span is not None:
            # The search needs every group's own weight.
            mean = (model.span @ mean).astype(np.complex64)
            covariance = (model.span @ covariance @ model.span.conj().T).astype(np.complex64)
        chosen: Ints = np.empty(seen.codes.shape[:2], np.int64)
        for m in reversed(range(chosen.shape[1])):
            chosen[:, m], x = self._search.best(seen.codes[:, m], mean, covariance)
            if m:
                count_as_measured(covariance, x, float(model.noise[0]))
        return chosen


def _search_class() -> type[Search]:
    """Return the compiled search, unless Numba is missing or broken, or IRSEMU_NUMBA is 0."""
    if os.environ.get("IRSEMU_NUMBA") != "0":
        with suppress(ImportError):
            from bs_node.schemes.track_compiled import CompiledSearch

            return CompiledSearch
    return Search
