"""Several schemes on the same episodes, through one set of nodes."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import load_scenario
from irsemu.results import folders
from irsemu.results.figures import rate_by_block, render
from irsemu.results.holding import hold
from irsemu.results.result import Result
from irsemu.results.stopping import telling
from irsemu.runs.job import Job, OnProgress, Plan
from irsemu.runs.notes import Announcer
from irsemu.runs.schemes import build
from irsemu.stack.nodes import Nodes


def compare(
    scenario: Scenario,
    schemes: Sequence[str],
    sizes: Sequence[int],
    plan: Plan,
    nodes: Nodes,
    folder: Path,
    progress: Callable[[str], OnProgress],
) -> list[Result]:
    """Run each scheme at each M, each into a folder of its own under `folder`."""
    builds = [
        build(scheme, load_scenario(scenario, {"codebook.size": size}))
        for scheme in dict.fromkeys(schemes)
        for size in dict.fromkeys(sizes)
    ]
    labels = (f"{built.name}-M{built.scheme.scenario.codebook.size}" for built in builds)
    names = list(folders.distinct(map(folders.safe_name, labels)))
    results: list[Result] = []
    with ExitStack() as stack:
        whole, announce = stack.enter_context(hold(folder)), Announcer()
        whole.check_kind(None)
        whole.check_new([folders.PLOT_FILE])
        whole.check([folders.PLOT_FILE])
        parts = [stack.enter_context(hold(folder / name)) for name in names]
        for part in parts:
            part.check_new([folders.RUN_FILE, folders.BLOCKS_FILE])
        jobs = [Job(built, plan, part) for built, part in zip(builds, parts, strict=True)]
        announce(note for job in jobs for note in job.notes)
        stack.enter_context(telling(lambda: "\n".join(job.kept for job in jobs if job.kept)))
        with nodes.running() as connect:
            for job, name in zip(jobs, names, strict=True):
                results.append(job.execute(connect, nodes.transport, progress(name)))
                announce(results[-1].notes)
        whole.write(folders.PLOT_FILE, render(rate_by_block(results)))
    return results
