"""`irsemu.compare`."""

import json
import logging
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from bs_node.schemes.base import Scheme
from irs_link.stopping import saying_what_was_kept
from irsemu.comparisons import defaults
from irsemu.comparisons.batch import Batch
from irsemu.comparisons.folder import ComparisonFolder
from irsemu.comparisons.record import Comparison, Request, load_request
from irsemu.inputs.own_channel import filled_in
from irsemu.inputs.scenario import SCENARIO_FILE, ScenarioSource, load_scenario, own_size
from irsemu.inputs.used import noting_inputs
from irsemu.results import kinds
from irsemu.results.progress import resumable
from irsemu.runs.built_in import COMPARED
from irsemu.runs.options import Options
from irsemu.runs.plan import counts_of, plan_of
from irsemu.runs.running import check_resume
from irsemu.runs.schemes import SchemeFactory, SchemeSource, tell_apart
from irsemu.runs.stored_options import digests, exact, recorded, restored
from irsemu.stack.nodes import Nodes
from irsemu.stack.options import NodeOptions, taking_node_options

SchemeChoice = SchemeSource | tuple[SchemeSource, Options]


@taking_node_options
@noting_inputs()
def compare(
    scenario: ScenarioSource = None,
    *,
    schemes: Iterable[SchemeChoice] | Mapping[str, SchemeChoice] | None = None,
    sizes: Iterable[int] | None = None,
    every_blocks: Iterable[int] | None = None,
    options: Options | None = None,
    codebook: str | PathLike[str] | ArrayLike | None = None,
    episodes: int | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    policies: Iterable[str | PathLike[str]] = (),
    train: bool = False,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **node_options: Unpack[NodeOptions],
) -> Comparison:
    """Run several schemes on the same episodes, as `irsemu compare` does.

    Args:
        scenario: A file, a built-in name, a dict of overrides or a Scenario.
        schemes: A list, or a dict by label. Each is as for `run`, or a pair of a scheme and a dict
            of its own options. An instance runs at its own M and N. By default, all built in.
        sizes: The values of M. By default 2, 4 and the scenario's.
        every_blocks: The values of N. By default the scenario's. If that is 1, also 5 and 30 where
            the channel is slow enough.
        options: Each goes to the schemes that take it.
        codebook: A fixed codebook to run as well, as for `run`.
        episodes: Independent episodes: 500 by default, 1 with an instrument, or those of a file.
        blocks: Coherence blocks in each episode, 30 by default.
        seed: Runs with one seed meet the same channels. 0 by default.
        policies: Policy files or trainings' folders, one of each kind at most.
        train: Whether to train DPIC by the recipe "minute" where no policy fits.
        out: A folder for the runs. Without it, nothing is kept.
        overwrite: Whether to replace a comparison that `out` holds, with all its runs.
        resume: Whether to go on with a comparison that was stopped in `out`.
        progress: Called with a run's name, and the blocks done and in all.
        **node_options: The nodes' keywords.

    Returns:
        The runs, and the schemes that do not fit the scenario or the board, with the reasons.

    Raises:
        InputError: An argument or a file is wrong.
        RunError: A node, a scheme or the disk failed.

    Examples:
        >>> done = irsemu.compare({"channel.correlation": 0.9}, schemes=["ra", "plate"], sizes=[4])
        >>> [row["scheme"] for row in done.rows()]
        ['ra', 'plate']
        >>> variants = {"1 bit": ("estimate", {"bits": 1}), "3 bits": "estimate(bits=3)"}
        >>> done = irsemu.compare(schemes=variants, episodes=10, transport="inproc")
        >>> done.best("3 bits").minus(done.best("1 bit")).mean > 0
        True
    """
    check_resume(resume, out, overwrite)
    nodes = Nodes(**node_options)
    chosen, counts = _labelled(schemes), [int(size) for size in _listed(sizes, int)]
    instances = [scheme for _, scheme in chosen if isinstance(scheme, Scheme)]
    holds, own_sizes = [int(n) for n in _listed(every_blocks, int)], {}
    files = [str(Path(policy)) for policy in _listed(policies, str | PathLike)]
    given = dict(options or {}) | ({} if codebook is None else {"file": codebook})
    earlier, words = load_request(Path(out)) if resume and out else None, _words(scenario)
    if earlier is not None:
        chosen = chosen or [(name, earlier.texts.get(name, name)) for name in earlier.schemes]
        counts, train = counts or earlier.sizes, train or earlier.train
        holds, own_sizes = holds or earlier.every_blocks, earlier.own_sizes
        given = restored(Path(out or ""), earlier.options, earlier.exact_options, given)
        files = files or earlier.policies
        if not words:
            scenario, words = earlier.scenario, earlier.scenario_words
    elif resume:
        log = logging.getLogger("irsemu")
        log.warning("%s holds no comparison to resume, so this one starts afresh", out)
    if scenario is None and instances:
        scenario = instances[0].scenario
    nodes = nodes.opened(scenario)
    scenario = filled_in(scenario, nodes.own)
    resolved = load_scenario(scenario, {"codebook.size": min(counts or [1])})
    planned = {"episodes": episodes, "blocks": blocks, "seed": seed}
    chosen = chosen or _labelled(COMPARED)
    factories = _factories(chosen + _labelled(None if codebook is None else "codebook"))
    if not counts:
        counts = defaults.sizes(resolved, own_size(scenario))
        own_sizes = {
            factory.name: defaults.sparse_size(resolved)
            for factory in factories
            if factory.built_in == "sparse"
        }
    is_fitted = bool(files) or train or any(f.policy_kind in ("static", "track") for f in factories)
    plan = plan_of(
        planned, dict(earlier.plan) if earlier else counts_of(nodes.own, is_fitted), nodes
    )
    if not holds:
        # A bench's channel has no known correlation, and each run of it is costly.
        is_measured = nodes.has_instrument()
        holds = defaults.every_blocks(resolved, 1 if is_measured else plan.blocks)
    request = Request(
        schemes=[factory.name for factory in factories],
        texts={f.name: f.text for f in factories if f.text and f.text != f.name},
        train=train,
        sizes=list(dict.fromkeys(counts)),
        own_sizes=own_sizes,
        every_blocks=[resolved.with_holding(n).feedback.every_blocks for n in dict.fromkeys(holds)],
        options=recorded(given),
        option_sha256=digests(given),
        exact_options=exact(given),
        policies=files,
        plan=plan,
        scenario=resolved,
        scenario_words=words,
        channel_model=nodes.own.record() if nodes.own else None,
    )
    batch, kept = Batch(request, factories, given, nodes.own), None if out is None else Path(out)
    request = request.model_copy(update={"has_training": batch.has_training})
    with ExitStack() as stack:
        path = kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = ComparisonFolder(path, request, stack, overwrite, resume)
        with resumable(kept, kinds.COMPARISON), saying_what_was_kept(batch.kept):
            batch.run(nodes, folder, kept is not None, progress or (lambda *_: None))
    return Comparison(batch.results, batch.skipped, kept)


def _labelled(schemes: Any) -> list[tuple[str | None, Any]]:
    if isinstance(schemes, Mapping):
        return list(schemes.items())
    return [(None, scheme) for scheme in _listed(schemes, str | type | Scheme)]


def _factories(chosen: list[tuple[str | None, Any]]) -> list[SchemeFactory]:
    """Return each scheme once, with a name of its own."""
    unique: dict[object, SchemeFactory] = {}
    for label, scheme in chosen:
        factory = SchemeFactory(scheme, label=label)
        unique.setdefault((factory.name, factory.text or id(scheme)), factory)
    tell_apart(factories := list(unique.values()))
    return factories


def _listed(values: Any, single: Any) -> list[Any]:
    """Take one value for a list of one, so that a name is not read letter by letter."""
    return [] if values is None else [values] if isinstance(values, single) else list(values)


def _words(scenario: ScenarioSource) -> list[str]:
    """Return a scenario as a command would name it. One that has no name needs its file."""
    if not isinstance(scenario, Mapping):
        is_named = isinstance(scenario, str | PathLike)
        return [] if scenario is None else [str(scenario) if is_named else SCENARIO_FILE]
    texts = {
        key: value if isinstance(value, str | PathLike) else json.dumps(value, default=str)
        for key, value in scenario.items()
        if key != "scenario"
    }
    return _words(scenario.get("scenario")) + [f"--set={k}={text}" for k, text in texts.items()]
