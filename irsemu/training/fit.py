"""The fits' path: sounding a site for `static` or a tracker, and validating the fit."""

import time
from functools import cache
from pathlib import Path
from typing import Any

from bs_node import validation
from bs_node.fitting.site import FitSettings, fit_site, is_large
from bs_node.policy import Policy, PolicyInfo
from bs_node.schemes.base import Scheme
from bs_node.schemes.writer import Writer
from bs_node.station import codebook_setup
from irs_link.errors import InputError, Unfit
from irs_link.model import validate
from irs_link.scenario.settings import Scenario
from irs_link.stopping import saying_what_was_kept, uninterrupted
from irsemu.inputs.scenario import SCENARIO_FILE, load_scenario
from irsemu.inputs.used import not_an_input
from irsemu.results.folders import TRAINING_FILE
from irsemu.results.holding import Folder
from irsemu.runs.job import OnProgress
from irsemu.runs.schemes import SchemeFactory
from irsemu.stack.nodes import Connect, Nodes, RunningNodes
from irsemu.training.record import (
    Training,
    conclude,
    connected,
    load_training,
    refuse_users_training,
    replacement,
)
from irsemu.training.request import TRAINING_SEED, Request

_SPOT_EPISODES = 400
# A large surface is slow to run, so its fit is validated on fewer episodes.
_LARGE_VALIDATION = 16
# About half a minute of one core.
_SPOT_WORK = 3e10


def resolve(request: Request) -> PolicyInfo:
    """Return the fit to do, or raise InputError."""
    scenario = load_scenario(request.scenario)
    for name in request.sizes.keys() - {"episodes", "blocks"}:
        raise InputError(f"--{name} is for DPIC, not for {request.scheme}")
    largest = max(FitSettings().largest_size, scenario.codebook.size)
    # Only a scheme that can write any codeword gains from a closer model.
    functions = 3 if request.scheme == "track-write" else 2
    settings = validate(
        FitSettings, request.sizes | {"largest_size": largest, "functions": functions}, ""
    )
    most = settings.most_episodes(scenario)
    if "episodes" not in request.sizes and most >= 10:
        settings = settings.model_copy(update={"episodes": min(most, settings.episodes)})
    if settings.episodes > most:
        raise Unfit(
            f"a fit of {scenario.irs.groups} groups holds at most {most} episodes of "
            f"{settings.blocks} blocks in memory. Lower --episodes or --blocks"
        )
    # A scheme that could not be validated is refused now, not after the fit.
    if request.scheme == "track":
        scenario.need_one_stream("track")
        codebook_setup(Scheme(scenario), 0)
    elif request.scheme == "track-write":
        codebook_setup(Writer(scenario, None, scenario.codebook.size - 1), 0)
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
    take_folder = cache(replacement(folder, info.scenario, resume, overwrite).begin)
    with connected(nodes, request.scheme, info, folder, take_folder) as (connect, link, log):
        policy, measured = fit(request.scheme, info, connect, progress)
    with saying_what_was_kept(lambda: f"Kept the whole fit in {folder.path}."), uninterrupted():
        take_folder()
        return conclude(
            policy, folder, link, scheme=request.scheme, instrument=log.summary(), **measured
        )


def is_spot_fit(folder: Path) -> bool:
    """Say whether a folder holds what `on_the_spot` makes, and not a training of the user's."""
    if not (folder / TRAINING_FILE).is_file():
        return False
    with not_an_input():
        training = load_training(folder)
        scheme = _spot_scheme(load_scenario(folder / SCENARIO_FILE))
    spot = scheme, _SPOT_EPISODES, TRAINING_SEED
    return (training.scheme, training.episodes, training.seed) == spot


def _spot_scheme(scenario: Scenario) -> str:
    """`track`'s fit is the quicker and every board can validate it, where `track` can run."""
    return "track-write" if is_large(scenario) or scenario.streams > 1 else "track"


def on_the_spot(
    scenario: Scenario,
    folder: Folder,
    link: RunningNodes,
    progress: OnProgress,
    overwrite: bool,
    resume: bool,
) -> Policy:
    """Make a short fit for a comparison, as `train` would, or raise Unfit if it is not quick."""
    sizes = {"episodes": _SPOT_EPISODES}
    request = Request(scenario, _spot_scheme(scenario), None, sizes, None, link.own)
    info = resolve(request)
    if validate(FitSettings, info.settings, "").work(scenario) > _SPOT_WORK:
        raise Unfit("a fit would take more than seconds")
    if resume and folder.holds_own(TRAINING_FILE):
        return Policy.load(load_training(folder.path).policy)
    if overwrite:
        refuse_users_training(folder, is_spot_fit)
    checked = replacement(folder, scenario, resume, overwrite)
    policy, measured = fit(request.scheme, info, link, progress)
    checked.begin()
    return Policy.load(conclude(policy, folder, link, scheme=request.scheme, **measured).policy)


def fit(
    scheme: str, info: PolicyInfo, connect: Connect, progress: OnProgress | None
) -> tuple[Policy, dict[str, Any]]:
    """Return the policy, and the measured fields of its Training."""
    began, scenario, episodes = time.perf_counter(), info.scenario, info.settings["episodes"]
    policy = fit_site(info, connect, lambda done: progress(done, episodes) if progress else None)
    built = SchemeFactory(scheme).build(scenario, policy).scheme
    validating = _LARGE_VALIDATION if "span" in policy.tensors else validation.EPISODES
    validating = max(validating // scenario.ue.count, _LARGE_VALIDATION)
    score, _ = validation.score(built, connect, info.seed, validating)
    return policy, {
        "updates": 0,
        "wall_s": time.perf_counter() - began,
        "episodes": episodes,
        "best_episodes": episodes,
        "validation_effective_rate_mbps": score,
        "curve": {},
    }
