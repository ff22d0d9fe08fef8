"""`irsemu.run`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from bs_node.policy import PolicySource
from bs_node.schemes.base import Scheme
from irs_link.errors import InputError
from irs_link.stopping import saying_what_was_kept
from irsemu.inputs.measurements import measured_codebook
from irsemu.inputs.own_channel import filled_in, open_own_channel
from irsemu.inputs.scenario import SCENARIO_FILE, ScenarioSource, load_scenario
from irsemu.inputs.used import noting_inputs
from irsemu.results import kinds
from irsemu.results.folders import PLOT_FILE
from irsemu.results.holding import Folder, hold
from irsemu.results.progress import check_same_channel, load_progress, resumable
from irsemu.results.result import Result
from irsemu.runs.folder import finished_result
from irsemu.runs.job import Job, OnProgress
from irsemu.runs.notes import Announcer
from irsemu.runs.options import Options
from irsemu.runs.own_notes import is_fitted_to
from irsemu.runs.plan import Clock, counts_of, plan_of
from irsemu.runs.schemes import BuiltScheme, SchemeFactory, SchemeSource
from irsemu.runs.stored_options import exact, recorded, restored
from irsemu.runs.time_scale import find_time_scale
from irsemu.stack.nodes import Nodes, table_of
from irsemu.stack.options import NodeOptions, taking_node_options


@taking_node_options
@noting_inputs()
def run(
    scenario: ScenarioSource = None,
    *,
    scheme: SchemeSource | None = None,
    options: Options | None = None,
    codebook: str | PathLike[str] | ArrayLike | None = None,
    size: int | None = None,
    episodes: int | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    lanes: int | None = None,
    policy: PolicySource = None,
    clock: Clock | None = None,
    time_scale: float | Literal["auto"] | None = None,
    trace: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: OnProgress | None = None,
    **node_options: Unpack[NodeOptions],
) -> Result:
    """Run one scheme through the base station, the channel and the board, as `irsemu run` does.

    Each block's effective rate is W·log2(1 + P·‖h_eff‖²/σ²)·(T_c − T_p)/T_c, where T_p is the time
    that its sounding, feedback and reconfiguration take.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario. None is the paper's.
        scheme: A name, "ra" by default, or with a table as the instrument a sweep of its
            patterns; "file.py:Class"; a subclass of Scheme; or an instance,
            which brings its scenario. Text may have a label and options, as in
            "coarse=track-write(bits=1)".
        options: The scheme's options, which its constructor gets as keywords.
        codebook: A fixed codebook to run instead, as a file or a matrix [M, G].
        size: M, the number of codewords. By default it is the scenario's.
        episodes: Independent episodes: 500 by default, 1 with an instrument, or those of a file.
        blocks: Coherence blocks in each episode, 30 by default.
        seed: Runs with one seed meet the same channels. 0 by default.
        lanes: The most episodes to run side by side: 250 by default, or 1 on a wall clock.
        policy: A policy file or a training's folder. By default it is the shipped one.
        clock: "virtual", the default, counts time, and "wall" really waits.
        time_scale: How many times slower than real time a wall clock runs. With "auto", a short
            trial finds a scale at which this host keeps up.
        trace: A new file in which to record every message.
        out: The result folder. Without it, no file is written.
        overwrite: Whether to replace a result that `out` holds.
        resume: Whether to go on with a run that was stopped in `out`. What is left out is then as
            that run had it, except for the nodes.
        progress: Called with the blocks done and the blocks in all.
        **node_options: The nodes' keywords.

    Returns:
        The rates in Mbit/s with their 95% intervals, each episode's means, and what ran.

    Raises:
        InputError: An argument or a file is wrong.
        RunError: A node, a scheme or the disk failed.

    Examples:
        >>> result = irsemu.run(scheme="mdpic", size=4, episodes=10, transport="inproc")
        >>> result.feedback_bits, result.episode_effective_rate_mbps.shape
        (46, (10,))
    """
    check_resume(resume, out, overwrite)
    nodes = Nodes(trace=None if trace is None else Path(trace), **node_options)
    settings = {"episodes": episodes, "blocks": blocks, "seed": seed, "lanes": lanes}
    is_auto = time_scale == "auto"
    planned = settings | {"clock": clock, "time_scale": None if is_auto else time_scale}
    with nullcontext() if out is None else hold(Path(out)) as folder:
        earlier: dict[str, Any] = {}
        if resume and folder is not None:
            asked = (scenario, scheme, options or None, codebook, size, policy, *planned.values())
            if (stored := load_progress(folder.path)) is not None:
                earlier = stored.request
                is_own = scenario is None and not isinstance(scheme, Scheme)
                scenario = folder.path / SCENARIO_FILE if is_own else scenario
            elif all(value is None for value in asked):
                return _finished(folder, nodes)
            elif (finished := finished_result(folder)) is not None:
                earlier = {"plan": {"episodes": finished.episodes}}
        nodes = nodes.opened(scheme.scenario if isinstance(scheme, Scheme) else scenario)
        scenario = scenario if isinstance(scheme, Scheme) else filled_in(scenario, nodes.own)
        table = table_of(nodes.instrument)
        if table and scheme is None and codebook is None and "scheme" not in earlier:
            codebook, most_rows = measured_codebook(table, load_scenario(scenario))
            # A block uses one row of each pattern, and all of them count.
            planned["blocks"] = most_rows if blocks is None else blocks
            options = {"unit": "code", **(options or {})}
        request = _request(scheme, options, codebook, policy, earlier, Path(out or ""))
        built = _built(scenario, size, **request)
        is_fitted = built.policy is not None and is_fitted_to(built.policy, nodes.own)
        defaults = counts_of(nodes.own, is_fitted) | earlier.get("plan", {})
        plan = plan_of(planned, defaults, None if built.is_reference else nodes)
        if plan.clock == "virtual" and (plan.time_scale != 1 or is_auto):
            raise InputError("--time-scale needs --clock wall")
        if built.is_reference:
            if plan.clock == "wall" or trace is not None or nodes.are_given:
                raise InputError(
                    f"{built.name} is worked out from the channel's model, with no link. "
                    "Leave out --clock, --trace, --irs, --channel and --instrument"
                )
            nodes = Nodes(transport="inproc", channel_model=nodes.own)
        make_job = partial(
            Job,
            built,
            folder=folder,
            overwrite=overwrite,
            resume=resume,
            request=_storable(request),
            own=nodes.own,
        )
        job = make_job(plan)
        if is_auto and not job.finished and "time_scale" not in earlier.get("plan", {}):
            # A scheme of its own, so that the run's learns nothing from the trial.
            tried = _built(scenario, size, **request)
            found = find_time_scale(tried, replace(nodes, trace=None), plan)
            job = make_job(plan.model_copy(update={"time_scale": found}))
        with (
            resumable(folder.path if folder else None, kinds.RUN),
            saying_what_was_kept(lambda: job.kept),
        ):
            if job.finished:
                Announcer()(job.resume_notes)
            result = job.finished or _execute(job, nodes, progress, folder is not None)
            if folder is not None and not folder.holds_own(PLOT_FILE):
                _plot(result, folder)
    return result


def check_resume(resume: bool, out: object, overwrite: bool = False) -> None:
    if resume and out is None:
        raise InputError("--resume needs the stopped run's folder as --out")
    if resume and overwrite:
        raise InputError("give --resume or --overwrite, not both")


def _execute(job: Job, nodes: Nodes, progress: OnProgress | None, is_kept: bool) -> Result:
    scenario, plan, announce = job.built.scheme.scenario, job.plan, Announcer()
    block_s = scenario.channel.coherence_ms / 1000 * plan.time_scale if plan.clock == "wall" else 0
    with nodes.running(scenario.irs.states, block_s) as link:
        announce(job.notes(link.instrument))
        if link.instrument and not is_kept:
            announce(["without `out`, the instrument's readings are not kept"])
        result = job.execute(link, progress)
    announce(result.notes)
    return result


def _plot(result: Result, folder: Folder) -> None:
    from irsemu.results.figures import rate_by_block, render

    folder.write(PLOT_FILE, render(rate_by_block([result])))


def _finished(folder: Folder, nodes: Nodes) -> Result:
    if (result := finished_result(folder)) is None:
        raise InputError(f"{folder.path} holds no run to resume")
    if own := open_own_channel(nodes.channel_model, folder.path / SCENARIO_FILE):
        check_same_channel(folder.path, result.channel_model, own.record())
    if not folder.holds_own(PLOT_FILE):
        _plot(result, folder)
    return result


def _request(
    scheme: SchemeSource | None,
    options: Options | None,
    codebook: object,
    policy: PolicySource,
    earlier: dict[str, Any],
    folder: Path,
) -> dict[str, Any]:
    """Return what a scheme is built from: what was given, over an earlier run's of that scheme."""
    options = dict(options or {})
    if codebook is not None:
        if scheme not in (None, "codebook"):
            raise InputError("--codebook is a scheme of its own, so leave out --scheme")
        scheme, options["file"] = "codebook", codebook
    if scheme not in (None, earlier.get("scheme")):
        earlier = {}
    return {
        "scheme": earlier.get("scheme") if scheme is None else scheme,
        "options": restored(
            folder, earlier.get("options", {}), earlier.get("exact_options"), options
        ),
        "policy": earlier.get("policy") if policy is None else policy,
    }


def _storable(request: dict[str, Any]) -> dict[str, Any]:
    """Return those parts of a request that are not objects of the caller's program."""
    named = {k: str(v) for k, v in request.items() if isinstance(v, str | PathLike)}
    return named | {
        "options": recorded(request["options"]),
        "exact_options": exact(request["options"]),
    }


def _built(
    source: ScenarioSource,
    size: int | None,
    scheme: SchemeSource | None,
    options: dict[str, Any],
    policy: PolicySource,
) -> BuiltScheme:
    if isinstance(scheme, Scheme) and source is None:
        source = scheme.scenario
    scenario = load_scenario(source, {} if size is None else {"codebook.size": size})
    if not isinstance(scheme, Scheme):
        return SchemeFactory("ra" if scheme is None else scheme).build(scenario, policy, options)
    if scenario != scheme.scenario or options or policy is not None:
        raise InputError(
            "a scheme's instance has its scenario, M and options already. "
            "Leave them out, or give its class instead"
        )
    return SchemeFactory(scheme).build(scenario)
