"""`irsemu score`."""

from functools import cache
from pathlib import Path
from typing import Annotated

from typer import Option

from irs_link.stopping import saying_what_was_kept
from irsemu import reports
from irsemu.commands import common as c
from irsemu.inputs.scenario import parse_overrides
from irsemu.runs.built_in import NAMES
from irsemu.scoring import scoring
from irsemu.scoring.tasks import TASKS


def score(
    scheme: Annotated[
        str, Option(metavar="NAME", help=f"Your own file.py:Class, or {', '.join(NAMES)}.")
    ],
    options: c.SchemeOptions = None,
    tasks: Annotated[
        list[str] | None,
        Option("--task", metavar="NAME", help=f"Repeat for each. Default: {', '.join(TASKS)}."),
    ] = None,
    scheduler: c.Scheduler = None,
    workers: c.Workers = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder. Default: results/score-NAME.")
    ] = None,
    json: c.Json = False,
    _: None = c.TRACEBACK,
) -> None:
    """Score a scheme on nine fixed tasks. A rerun does only what is missing.

    For example: irsemu score --scheme mine.py:Mine --task rough
    """
    from irsemu.reports.score import remarks, task_table, verdict

    with c.Bars("runs") as bars:
        bar = cache(lambda stage: bars.task(stage, "steps" if stage == "training" else None))
        done = scoring.score(
            scheme,
            options=parse_overrides(options or [], "--option"),
            tasks=tasks,
            out=out,
            scheduler=scheduler,
            workers=workers,
            progress=lambda stage, count, total: bar(stage)(count, total),
        )
    if json:
        c.print_json(done.summary())
    else:
        caption = "Scores in per cent of the genie's gain, with 95% intervals. Rates in Mbit/s."
        c.print_table(*task_table(done), caption)
        c.stdout.print(*remarks(done), verdict(done), sep="\n")
    with saying_what_was_kept(lambda: f"Kept the score, without the report, in {done.folder}."):
        (c.stderr if json else c.stdout).print(f"Report: {reports.report(done.folder)}")
