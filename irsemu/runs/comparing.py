"""Several schemes on the same episodes, through one set of nodes."""

from collections.abc import Callable, Sequence
from pathlib import Path

from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import load_scenario
from irsemu.results import folders
from irsemu.results.figures import rate_by_block, save_figure
from irsemu.results.result import Result
from irsemu.runs.running import PLOT_FILE, Job, OnProgress, Plan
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
    folders.check_folder(folder, [PLOT_FILE], overwrite=False)
    names = [folders.safe_name(f"{b.name}-M{b.scheme.scenario.codebook.size}") for b in builds]
    jobs = [Job(built, plan, folder / name) for built, name in zip(builds, names, strict=True)]
    with nodes.running() as connect:
        results = [
            job.execute(connect, nodes.transport, progress(name))
            for job, name in zip(jobs, names, strict=True)
        ]
    save_figure(rate_by_block(results), folder / PLOT_FILE)
    return results
