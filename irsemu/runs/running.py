"""`irsemu.run`."""

from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from bs_node.schemes.base import Scheme
from irs_link.errors import InputError
from irs_link.model import validate
from irs_link.rpc.network import Tls
from irsemu.inputs.scenario import ScenarioSource, load_scenario
from irsemu.inputs.used import noting_inputs
from irsemu.results.folders import PLOT_FILE
from irsemu.results.holding import hold
from irsemu.results.result import Result
from irsemu.results.stopping import telling
from irsemu.runs.job import Clock, Job, OnProgress, Plan
from irsemu.runs.notes import Announcer
from irsemu.runs.options import Options
from irsemu.runs.schemes import Built, Maker, PolicySource, SchemeSource, adopt
from irsemu.stack.nodes import Nodes, Transport


@noting_inputs()
def run(
    scenario: ScenarioSource = None,
    *,
    scheme: SchemeSource | None = None,
    options: Options | None = None,
    codebook: str | PathLike[str] | ArrayLike | None = None,
    size: int | None = None,
    episodes: int = 500,
    blocks: int = 30,
    seed: int = 0,
    lanes: int | None = None,
    policy: PolicySource = None,
    transport: Transport = "grpc",
    clock: Clock = "virtual",
    time_scale: float = 1.0,
    trace: str | PathLike[str] | None = None,
    irs: str | None = None,
    channel: str | None = None,
    tls: Tls | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: OnProgress | None = None,
) -> Result:
    """Run a scheme, as `irsemu run` does. `size` is M.

    `scheme` is a name, RA's by default; a subclass of Scheme, whose constructor gets `options` as
    keywords; or an instance, which brings its scenario. `codebook` is a fixed one, as a file or a
    matrix [M, G].

    Files are written only if `out` is given. `progress` is called with the blocks done and the
    blocks in all. Raises InputError for bad input and RunError for a run that failed.
    """
    settings = {"episodes": episodes, "blocks": blocks, "seed": seed, "lanes": lanes}
    plan = validate(Plan, settings | {"clock": clock, "time_scale": time_scale}, "")
    if clock == "virtual" and time_scale != 1:
        raise InputError("--time-scale needs --clock wall")
    nodes = Nodes(transport, irs, channel, tls, None if trace is None else Path(trace))
    built = _built(scenario, size, scheme, dict(options or {}), codebook, policy)
    if built.is_reference:
        if clock == "wall" or trace is not None or irs or channel:
            raise InputError(
                f"{built.name} is worked out from the channel's model, with no link. "
                "Leave out --clock, --trace, --irs and --channel"
            )
        nodes = Nodes("inproc")
    block_s = (
        built.scheme.scenario.channel.coherence_ms / 1000 * time_scale if clock == "wall" else 0.0
    )
    with nullcontext() if out is None else hold(Path(out)) as folder:
        job, announce = Job(built, plan, folder, overwrite), Announcer()
        announce(job.notes)
        with telling(lambda: job.kept):
            with nodes.running(block_s) as connect:
                result = job.execute(connect, transport, progress)
            announce(result.notes)
            if folder is not None:
                from irsemu.results.figures import rate_by_block, render

                folder.write(PLOT_FILE, render(rate_by_block([result])))
    return result


def _built(
    source: ScenarioSource,
    size: int | None,
    scheme: SchemeSource | None,
    options: dict[str, Any],
    codebook: object,
    policy: PolicySource,
) -> Built:
    if isinstance(scheme, Scheme) and source is None:
        source = scheme.scenario
    scenario = load_scenario(source, {} if size is None else {"codebook.size": size})
    if codebook is not None:
        if scheme not in (None, "codebook"):
            raise InputError("--codebook is a scheme of its own, so leave out --scheme")
        scheme, options["file"] = "codebook", codebook
    if not isinstance(scheme, Scheme):
        return Maker("ra" if scheme is None else scheme).build(scenario, policy, options)
    if scenario != scheme.scenario or options or policy is not None:
        raise InputError(
            "a scheme's instance has its scenario, M and options already. "
            "Leave them out, or give its class instead"
        )
    return adopt(scheme)
