"""`irsemu train`."""

import shlex
from typing import Annotated

from typer import Option

from irs_link.errors import InputError
from irsemu.commands import common as c
from irsemu.runs.built_in import LEARNED
from irsemu.stack.options import NodeOptions
from irsemu.training import train as training
from irsemu.training.request import TRAINING_SEED


def train(
    scenario: c.ScenarioFile = None,
    scheme: Annotated[str, Option(help=f"One of {', '.join(LEARNED)}.")] = "mdpic",
    recipe: Annotated[
        str | None,
        Option(
            metavar="minute|quick|unranked|paper", help="DPIC's hyperparameters. Default: quick."
        ),
    ] = None,
    agents: Annotated[int | None, Option(help="The number of DPIC's agents. Default: 8.")] = None,
    episodes: Annotated[int | None, Option(help="Default: the recipe's.")] = None,
    blocks: Annotated[int | None, Option(help="In each episode. Default: the recipe's.")] = None,
    lanes: Annotated[
        int | None, Option(help="Episodes side by side. Default: the recipe's.")
    ] = None,
    seed: Annotated[int | None, Option(help=f"Default: {TRAINING_SEED}.")] = None,
    settings: c.Settings = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    device: Annotated[str, Option(help="Any torch device.")] = "cpu",
    threads: Annotated[int | None, Option(help="CPU threads. Default: one a core.")] = None,
    nodes: NodeOptions = c.NODES,
    out: c.Out = None,
    overwrite: c.Overwrite = False,
    json: c.Json = False,
    _: None = c.TRACEBACK,
) -> None:
    """Train a policy through the feedback protocol. This process is the base station.

    For example: irsemu train off-specular --recipe minute --out my-policy
    """
    if resume and out is None:
        raise InputError("--resume needs the training's folder as --out")
    resolved = c.scenario_source(scenario, settings)
    with c.result_folder(out, f"train-{scheme}") as folder, c.Bars("episodes") as bars:
        done = training.train(
            resolved,
            out=folder,
            scheme=scheme,
            recipe=recipe,
            agents=agents,
            episodes=episodes,
            blocks=blocks,
            lanes=lanes,
            seed=seed,
            resume=resume,
            overwrite=overwrite,
            device=device,
            threads=threads,
            progress=bars.task(scheme),
            **c.with_default_channel(nodes),
        )
    if json:
        c.print_json(done.summary())
        return
    score = f"{done.validation_effective_rate_mbps:.2f}"
    c.print_table(
        ("scheme", "episodes", "updates", "best after", "validation (Mbit/s)", "time (s)"),
        [(scheme, done.episodes, done.updates, done.best_episodes, score, f"{done.wall_s:.0f}")],
        f"Policy: {done.policy}\nFor a page: irsemu report {shlex.quote(done.folder)}",
    )
