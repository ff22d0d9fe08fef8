"""`irsemu.train`, which leads to DPIC's path or to the fits'."""

from os import PathLike
from pathlib import Path

from bs_node.policy import PolicyInfo
from irs_link.errors import InputError
from irs_link.rpc.network import Tls
from irsemu.inputs.scenario import ScenarioSource
from irsemu.inputs.used import noting_inputs
from irsemu.results.holding import hold
from irsemu.runs.job import OnProgress
from irsemu.stack.nodes import BoardSource, InstrumentSource, Nodes, Transport
from irsemu.training import dpic, fit
from irsemu.training.record import Training
from irsemu.training.request import Request


def resolve(request: Request) -> PolicyInfo:
    """Return the training that a request stands for, or raise InputError."""
    return fit.resolve(request) if request.is_fit else dpic.resolve(request)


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
    transport: Transport = "grpc",
    irs: BoardSource = None,
    channel: str | None = None,
    instrument: InstrumentSource = None,
    wait: float = 0.0,
    tls: Tls | None = None,
    progress: OnProgress | None = None,
) -> Training:
    """Train a policy into the folder `out`, as `irsemu train` does.

    What is left out comes from the recipe ("quick" by default), or with `resume` from the
    checkpoint. `progress` is called with the episodes done and the episodes in all.
    """
    nodes = Nodes(transport, irs, channel, tls, instrument=instrument, wait_s=wait)
    if threads is not None and threads < 1:
        raise InputError(f"threads: should be at least 1, not {threads}")
    sizes = {"agents": agents, "episodes": episodes, "blocks": blocks, "lanes": lanes}
    request = Request(
        scenario, scheme, recipe, {k: v for k, v in sizes.items() if v is not None}, seed
    )
    with hold(Path(out)) as folder:
        if request.is_fit:
            return fit.train(request, folder, nodes, resume, overwrite, progress)
        return dpic.train(request, folder, nodes, resume, overwrite, progress, device, threads)
