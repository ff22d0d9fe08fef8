"""Fitting `static` and `track`: what is asked for, and the fit with its validation."""

import time
from typing import Any

import numpy as np

from bs_node import validation
from bs_node.fitting.site import FitSettings, fit_site
from bs_node.policy import Kind, Policy, PolicyInfo
from bs_node.schemes.linear_model import LEVEL_CODES
from channel_node.cell import cell_of
from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.scenario.settings import Scenario
from irsemu.runs.running import OnProgress
from irsemu.runs.schemes import build
from irsemu.stack.nodes import Connect


def fit_settings(kind: Kind, scenario: Scenario, sizes: dict[str, int]) -> FitSettings:
    """Return the settings of a fit, or raise InputError."""
    for name in sizes.keys() - {"episodes", "blocks"}:
        raise InputError(f"--{name} is for DPIC, not for {kind}")
    largest = max(FitSettings().largest_size, scenario.codebook.size)
    settings = validate(FitSettings, sizes | {"largest_size": largest}, "")
    settings.check(scenario)
    return settings


def fit(
    info: PolicyInfo, connect: Connect, progress: OnProgress | None
) -> tuple[Policy, dict[str, Any]]:
    """Return the policy, and the measured fields of its Training."""
    began, scenario, episodes = time.perf_counter(), info.scenario, info.settings["episodes"]
    # The cell's data over all its angles: the fit is not told which of them the site has.
    gamma = cell_of(scenario).gamma(
        scenario.irs.capacitance_pf(LEVEL_CODES), np.arange(-90.0, 91, 2)
    )
    policy = fit_site(
        info, gamma, connect, lambda done: progress(done, episodes) if progress else None
    )
    score, _ = validation.score(build(info.kind, scenario, policy).scheme, connect, info.seed)
    return policy, {
        "updates": 0,
        "wall_s": time.perf_counter() - began,
        "episodes": episodes,
        "best_episodes": episodes,
        "validation_effective_rate_mbps": score,
        "curve": {},
    }
