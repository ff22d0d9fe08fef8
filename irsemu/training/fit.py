"""The fits' path: sounding a site for `static` or `track`, and validating the fit."""

import time
from typing import Any

import numpy as np

from bs_node import validation
from bs_node.fitting.site import FitSettings, fit_site
from bs_node.policy import Policy, PolicyInfo
from bs_node.schemes.base import Scheme
from bs_node.schemes.linear_model import LEVEL_CODES
from bs_node.station import codebook_setup
from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.scenario.cell import cell_of
from irsemu.inputs.scenario import load_scenario
from irsemu.results.holding import Folder
from irsemu.results.stopping import telling, uninterrupted
from irsemu.runs.job import OnProgress
from irsemu.runs.notes import Announcer
from irsemu.runs.schemes import build
from irsemu.stack.nodes import Connect, Nodes
from irsemu.training.record import Training, conclude, replacement, training_notes
from irsemu.training.request import Request


def resolve(request: Request) -> PolicyInfo:
    """Return the fit to do, or raise InputError."""
    scenario = load_scenario(request.scenario)
    for name in request.sizes.keys() - {"episodes", "blocks"}:
        raise InputError(f"--{name} is for DPIC, not for {request.scheme}")
    largest = max(FitSettings().largest_size, scenario.codebook.size)
    settings = validate(FitSettings, request.sizes | {"largest_size": largest}, "")
    settings.check(scenario)
    if request.scheme != "static":
        codebook_setup(Scheme(scenario), 0)
    return request.info(scenario, settings, request.sizes, {})


def train(
    request: Request,
    folder: Folder,
    nodes: Nodes,
    resume: bool,
    overwrite: bool,
    progress: OnProgress | None,
) -> Training:
    """Fit a policy into `folder`."""
    info = resolve(request)
    checked = replacement(folder, info.scenario, resume, overwrite)
    Announcer()(training_notes(info))
    with nodes.running() as connect:
        policy, measured = fit(info, connect, progress)
    with telling(lambda: f"Kept the whole fit in {folder.path}."), uninterrupted():
        checked.begin()
        return conclude(policy, folder, scheme=request.scheme, **measured)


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
