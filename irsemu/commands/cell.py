"""`irsemu cell import` and `irsemu cell show`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option, Typer

from irs_link.errors import InputError
from irs_link.scenario.cell import cell_from, cell_of
from irs_link.scenario.tables import MEASURED_COLUMNS, Table
from irs_link.storage import write_file
from irsemu.commands import common as c
from irsemu.inputs.cell import read_cell
from irsemu.inputs.scenario import table_text
from irsemu.results.unrecorded import CELL_PLOT, begins_with, check_file, is_saved_table
from irsemu.runs.notes import Announcer, cell_notes

app = Typer(no_args_is_help=True, help="Import and plot meta-atoms.")

ScenarioOption = Annotated[
    Path | None,
    Option("--scenario", help="For the carrier and the varactor. Default: the paper's."),
]
Replace = Annotated[bool, Option("--overwrite", help="Replace irsemu's earlier file in --out.")]


def _extent(cell: Table) -> str:
    capacitances_pf, angles_deg = cell.array()[:, :2].T
    return (
        f"{len(cell.rows)} points from {capacitances_pf.min():g} to {capacitances_pf.max():g} pF, "
        f"at {angles_deg.min():g}° to {angles_deg.max():g}°"
    )


@app.command("import")
def import_(
    sources: Annotated[
        list[Path], Argument(help="Touchstone files, folders of them, or a CSV that lists them.")
    ],
    out: Annotated[Path, Option(metavar="FILE.csv", help="The cell's file.")] = Path("cell.csv"),
    scenario: ScenarioOption = None,
    settings: c.Settings = None,
    port: Annotated[int, Option(min=1, help="The port whose reflection is Γ.")] = 1,
    renormalise: Annotated[
        bool, Option("--renormalise", help="Convert from the files' impedance to free space.")
    ] = False,
    overwrite: Replace = False,
) -> None:
    """Build a cell from Touchstone files, at the carrier frequency."""
    from irsemu.inputs.touchstone import import_cell

    resolved = c.scenario_of(scenario, settings)
    cell = import_cell(sources, resolved, port, renormalise)
    check_file(out, is_saved_table, overwrite)
    write_file(out, table_text(cell))
    c.stdout.print(f"{out}: {_extent(cell)}, at {resolved.radio.carrier_ghz:g} GHz")


@app.command()
def show(
    file: Annotated[
        Path | None, Argument(help="A cell's CSV file. Default: the scenario's.")
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="A .png or .pdf.")] = Path("cell.png"),
    scenario: ScenarioOption = None,
    settings: c.Settings = None,
    overwrite: Replace = False,
) -> None:
    """Plot a cell's Γ against capacitance and angle, as the channel interpolates it."""
    from irsemu.reports.block_charts import reflection
    from irsemu.results.figures import render

    if out.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--out {out}: it must end in .png or .pdf")
    resolved = c.scenario_of(scenario, settings)
    source = resolved.irs.cell if file is None else read_cell(file)
    check_file(out, partial(begins_with, CELL_PLOT), overwrite)
    cell, range_pf = cell_of(resolved), (resolved.irs.c_min_pf, resolved.irs.c_max_pf)
    if isinstance(source, Table):
        cell = cell_from(source, resolved)
        if source.columns == MEASURED_COLUMNS:
            range_pf = source.array()[:, 0].min(), source.array()[:, 0].max()
            c.stdout.print(_extent(source))
    Announcer()(cell_notes(cell, np.linspace(*range_pf, 1024), 0.0, resolved.radio.carrier_ghz))
    write_file(out, render(reflection(cell, source, range_pf).figure, out.suffix[1:].lower()))
    c.stdout.print(out)
