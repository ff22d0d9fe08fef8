"""`irsemu sweep` and `irsemu report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from irs_link.stopping import saying_what_was_kept
from irsemu import reports
from irsemu.commands import common as c
from irsemu.studies import sweeping
from irsemu.studies.spec import STUDIES


def sweep(
    study: Annotated[str, Argument(help=f"A TOML file, or one of {', '.join(STUDIES)}.")] = "paper",
    scheduler: c.Scheduler = None,
    workers: c.Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study's folder. Default: results/NAME.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Run every point again, even those that are on disk.")
    ] = False,
    episodes: Annotated[
        int | None, Option(help="For each point, in the study's place, to try it quickly.")
    ] = None,
    channel_model: c.OwnModel = None,
    json: c.Json = False,
    _: None = c.TRACEBACK,
) -> None:
    """Run a grid of schemes, sizes, settings and seeds. A rerun does only what is missing.

    For example: irsemu sweep errors --episodes 20
    """
    from irsemu.reports import dataset, tables

    with c.Bars("points") as bars:
        done = sweeping.sweep(
            study,
            out=out,
            scheduler=scheduler,
            workers=workers,
            force=force,
            episodes=episodes,
            channel_model=channel_model,
            training_progress=bars.task(f"{study}, training", "episodes"),
            progress=bars.task(study),
        )
    with saying_what_was_kept(lambda: f"Kept every point, without the report, in {done.folder}."):
        page = reports.report(done.folder)
    if json:
        counts = {"points": done.points, "computed": done.computed}
        c.print_json({"folder": str(done.folder), "report": str(page), **counts})
        return
    for setting, points in dataset.load_dataset(done.folder).settings.items():
        c.stdout.print(setting or "Rates in Mbit/s, with 95% intervals:")
        c.print_table(*tables.best_table(points))
    c.stdout.print(f"Ran {done.computed} of {done.points} points. Report: {page}")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="Any result's folder.")],
) -> None:
    """Write one self-contained HTML page, with figures as PDF and PNG and data as CSV.

    For example: irsemu report results/errors
    """
    c.stdout.print(reports.report(folder))
