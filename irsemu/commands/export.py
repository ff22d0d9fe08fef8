"""`irsemu export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from irs_link.errors import InputError
from irs_link.model import validate
from irsemu.commands import common as c
from irsemu.inputs.own_channel import filled_in, open_stored
from irsemu.inputs.scenario import load_scenario, parse_overrides
from irsemu.runs.plan import Plan
from irsemu.runs.schemes import SchemeFactory


def export(
    scenario: c.ScenarioFile = None,
    out: Annotated[Path, Option(metavar="FILE", help="A .npz or .mat.")] = Path("channels.npz"),
    episodes: Annotated[int, Option(help="The first so many of a run's episodes.")] = 20,
    blocks: Annotated[int, Option(help="Coherence blocks in each episode.")] = 30,
    seed: Annotated[int, Option(help="The run's seed.")] = 0,
    settings: c.Settings = None,
    scheme: Annotated[
        str | None, Option(help="Also write what this scheme applies, and its rates.")
    ] = None,
    size: Annotated[int | None, Option("-M", "--size", help="That scheme's codewords.")] = None,
    options: c.SchemeOptions = None,
    policy: Annotated[Path | None, Option(help="That scheme's policy.")] = None,
    channel_model: c.OwnModel = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace irsemu's earlier file in --out.")
    ] = False,
) -> None:
    """Write the channels that a seed's runs meet, for NumPy or MATLAB.

    For example: irsemu export off-specular --episodes 20 --out channels.mat
    """
    from irsemu.exchange import export as exporting

    if scheme is None and (size or options or policy):
        raise InputError("-M, --option and --policy need --scheme")
    stored = open_stored(channel_model, source := c.scenario_source(scenario, settings))
    resolved = load_scenario(
        filled_in(source, stored), {} if size is None else {"codebook.size": size}
    )
    plan = validate(Plan, {"episodes": episodes, "blocks": blocks, "seed": seed}, "")
    given = parse_overrides(options or [], "--option")
    built = None if scheme is None else SchemeFactory(scheme).build(resolved, policy, given)
    with c.Bars("blocks") as bars:
        resolved = resolved if built is None else built.scheme.scenario
        exporting.export(out, resolved, plan, built, stored, overwrite, bars.task("export"))
    c.stdout.print(
        f"{out}: {episodes} episodes of {blocks} blocks, {out.stat().st_size / 1e6:.1f} MB"
    )
