"""Each of several users' rates, and how fairly they are shared."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irs_link.arrays import Floats
from irsemu.results.stats import estimate

BY_USER = ("rate_mbps", "rate_ci95_mbps", "effective_rate_mbps", "effective_rate_ci95_mbps")
FAIRNESS_FIELDS = ("fairness", "fairness_ci95", "weakest_user_mbps", "weakest_user_ci95_mbps")


def fairness(rates: Floats) -> Floats:
    """Return Jain's index: [episodes, users] -> [episodes]. Users who all get 0 count as equal."""
    shares = rates / (rates.max(axis=1, keepdims=True) + 1e-300) + 1e-100
    return np.asarray(shares.mean(axis=1) ** 2 / (shares**2).mean(axis=1))


def user_fields(rates_mbps: Floats, effective_mbps: Floats) -> dict[str, Any]:
    """Return a Result's fields from each episode's means, both [episodes, users]."""
    estimates = (
        (*estimate(own), *estimate(effective))
        for own, effective in zip(rates_mbps.T, effective_mbps.T, strict=True)
    )
    shares = *estimate(fairness(effective_mbps)), *estimate(effective_mbps.min(axis=1))
    return dict[str, Any](zip(FAIRNESS_FIELDS, shares, strict=True)) | {
        "by_user": dict(zip(BY_USER, map(list, zip(*estimates, strict=True)), strict=True)),
        "episode_user_effective_rate_mbps": effective_mbps,
    }


def user_columns(effective_mbps: Sequence[float]) -> dict[str, float]:
    """Return the users' rates under the names of their columns."""
    return {f"user_{user}_effective_rate_mbps": rate for user, rate in enumerate(effective_mbps)}
