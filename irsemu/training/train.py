"""`irsemu.train`, which leads to DPIC's path or to the fits'."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

from bs_node.policy import PolicyInfo
from irs_link.errors import InputError
from irsemu.inputs.own_channel import filled_in
from irsemu.inputs.scenario import ScenarioSource
from irsemu.inputs.used import noting_inputs
from irsemu.results.folders import CHECKPOINT_FILE
from irsemu.results.holding import hold
from irsemu.runs.built_in import built_in_name
from irsemu.runs.job import OnProgress
from irsemu.stack.nodes import Nodes
from irsemu.stack.options import NodeOptions, taking_node_options
from irsemu.training import dpic, fit
from irsemu.training.record import Training
from irsemu.training.request import Request


def resolve(request: Request) -> PolicyInfo:
    """Return the training that a request stands for, or raise InputError."""
    return fit.resolve(request) if request.is_fit else dpic.resolve(request)


@taking_node_options
@noting_inputs()
def train(
    scenario: ScenarioSource = None,
    *,
    out: str | PathLike[str],
    scheme: str = "mdpic",
    recipe: str | None = None,
    agents: int | None = None,
    episodes: int | None = None,
    blocks: int | None = None,
    lanes: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "cpu",
    threads: int | None = None,
    progress: OnProgress | None = None,
    **node_options: Unpack[NodeOptions],
) -> Training:
    """Train DPIC's agents, or fit `static` and the trackers, as `irsemu train` does.

    What is left out comes from the recipe, or with `resume` from the checkpoint.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario. None is the paper's.
        out: The folder for the policy and its record.
        scheme: "mdpic" or "sdpic", which need torch, or "static", "track" or "track-write".
        recipe: For DPIC, "quick" (the default), "minute", "unranked" or "paper".
        agents: The number of DPIC's agents, each of which steers a codeword.
        episodes: The episodes to train on. No run ever meets them.
        blocks: The coherence blocks in each.
        lanes: The episodes that DPIC runs side by side.
        seed: Keys the channels, the first weights and the exploration.
        resume: Whether to go on from the checkpoint in `out`.
        overwrite: Whether to replace a training that `out` holds.
        device: A torch device.
        threads: The threads that update agents. The result does not depend on their number.
        progress: Called with the episodes done and the episodes in all.
        **node_options: The nodes' keywords.

    Returns:
        The training's record. Pass its `policy` to `run`.

    Raises:
        InputError: An argument or a file is wrong.
        RunError: A node, a scheme or the disk failed.

    Examples:
        >>> fit = irsemu.train(scheme="static", episodes=20, out="my-fit", transport="inproc")
        >>> irsemu.run(scheme="static", policy=fit.policy, episodes=5, transport="inproc").scheme
        'static'
    """
    nodes = Nodes(**node_options)
    if threads is not None and threads < 1:
        raise InputError(f"threads: should be at least 1, not {threads}")
    sizes = {"agents": agents, "episodes": episodes, "blocks": blocks, "lanes": lanes}
    request = Request(
        scenario,
        # auto runs on the fit of track-write.
        "track-write" if built_in_name(scheme) == "auto" else built_in_name(scheme) or scheme,
        recipe,
        {k: v for k, v in sizes.items() if v is not None},
        seed,
    )
    nodes = nodes.opened(scenario)
    if scenario is not None or not (resume and Path(out, CHECKPOINT_FILE).exists()):
        scenario = filled_in(scenario, nodes.own)
    request = replace(request, scenario=scenario, own=nodes.own)
    with hold(Path(out)) as folder:
        if request.is_fit:
            return fit.train(request, folder, nodes, resume, overwrite, progress)
        return dpic.train(request, folder, nodes, resume, overwrite, progress, device, threads)
