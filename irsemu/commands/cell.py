"""`irsemu cell import` and `irsemu cell show`."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option, Typer

from irs_link.errors import InputError, printable
from irs_link.scenario.cell import cell_from, cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import MEASURED_COLUMNS, Table, state_count, sweeps_of_cell
from irs_link.storage import write_file
from irsemu.commands import common as c
from irsemu.inputs.advice import as_toml, needed_keys
from irsemu.inputs.cell import read_cell
from irsemu.inputs.columns import Choices
from irsemu.inputs.scenario import load_for_cell, load_scenario, parse_overrides, table_text
from irsemu.results.unrecorded import CELL_PLOT, begins_with, check_file, is_saved_table
from irsemu.runs.model_notes import cell_notes
from irsemu.runs.notes import Announcer

_DEFAULT = Scenario()
app = Typer(no_args_is_help=True, help="Import and plot meta-atoms.")

ScenarioOption = Annotated[
    Path | None,
    Option("--scenario", help="For the carrier and the varactor. Default: the paper's."),
]
Replace = Annotated[bool, Option("--overwrite", help="Replace irsemu's earlier file in --out.")]


def _extent(cell: Table) -> str:
    settings, angles_deg = cell.array()[:, :2].T
    extent = f"{len(settings)} points from {settings.min():g} to {settings.max():g} pF"
    extent = f"{states} states" if (states := state_count(cell)) else extent
    return f"{extent}, at {angles_deg.min():g}° to {angles_deg.max():g}°"


def _pairs(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    for left, _, right in pairs:
        if not left.strip() or not right.strip():
            raise InputError(f"{flag} {printable(left + _ + right, 60)}: write it as in {example}")
    return {left.strip(): right.strip() for left, _, right in pairs}


def _gate_ns(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    with suppress(ValueError):
        start_ns, stop_ns = (float(part.strip().removesuffix("ns")) for part in text.split(":"))
        if -1e9 < start_ns < stop_ns < 1e9:
            return start_ns, stop_ns
    raise InputError(f"--gate {printable(text, 60)}: write START:STOP in ns, as in 8:16")


@app.command("import")
def import_(
    sources: Annotated[
        list[Path],
        Argument(help="Touchstone files or exported tables, folders, or a CSV that lists files."),
    ],
    out: Annotated[Path, Option(metavar="FILE.csv", help="The cell's file.")] = Path("cell.csv"),
    scenario: ScenarioOption = None,
    settings: c.Settings = None,
    parameter: Annotated[
        str | None, Option(metavar="S21", help="The S-parameter that holds Γ. Default: S11.")
    ] = None,
    port: Annotated[int | None, Option(min=1, help="Take this port's reflection.")] = None,
    metal: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A sweep with a metal plate in the surface's place."),
    ] = None,
    empty: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A sweep of the empty fixture.")
    ] = None,
    gate: Annotated[
        str | None, Option(metavar="START:STOP", help="Keep only the echoes of these times, in ns.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="ROLE=COLUMN", help="Say what a table's column is."),
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="Take only these rows of a table.")
    ] = None,
    renormalise: Annotated[
        bool, Option("--renormalise", help="Convert from the files' impedance to free space.")
    ] = False,
    overwrite: Replace = False,
) -> None:
    """Build a cell from measured or simulated sweeps.

    For example: irsemu cell import vna/ --metal metal.s1p --out cell.csv
    """
    from irsemu.inputs.importing import Importer

    if port and parameter:
        raise InputError("give --port or --parameter, not both")
    trace = (f"S{port}{port}" if port < 10 else f"S{port},{port}") if port else parameter
    choices = Choices(
        _pairs(columns, "--column", "capacitance_pf=1"), _pairs(where, "--where", "phi=0"), trace
    )
    radio, varactor, data = load_for_cell(scenario, parse_overrides(settings or []))
    references = metal or (), empty or (), _gate_ns(gate)
    importer = Importer(radio.carrier_ghz, varactor, choices, renormalise, *references)
    cell = importer.cell(sources)
    check_file(out, is_saved_table, overwrite)
    write_file(out, table_text(cell))
    for line in importer.account:
        c.stdout.print(line)
    Announcer()([*cell.notes, *_notes(cell, radio.carrier_ghz, trace)])
    swept = ""
    if cell.sweeps is not None:
        ghz = sweeps_of_cell(cell)[0]
        swept = f", and at {len(ghz) - 1} more frequencies from {ghz[0]:g} to {ghz[-1]:g} GHz"
    c.stdout.print(f"{out}: {_extent(cell)}, at {radio.carrier_ghz:g} GHz{swept}")
    keys: dict[str, dict[str, Any]] = {}
    with suppress(ValueError, TypeError):
        # The keys are for the paper's carrier, since the user's scenario may not be at hand.
        wanted = {"irs": {**data.get("irs", {}), "cell": cell}, "channel": data.get("channel", {})}
        keys = needed_keys(wanted)
    keys["irs"] = {"cell": out.as_posix(), **keys.get("irs", {})}
    c.stdout.print(f"\nTo use it, put this in a scenario's file:\n\n{as_toml(keys)}")


def _range_pf(cell: Table) -> tuple[float, float]:
    if cell.columns != MEASURED_COLUMNS:
        return _DEFAULT.irs.c_min_pf, _DEFAULT.irs.c_max_pf
    return cell.array()[:, 0].min(), cell.array()[:, 0].max()


def _notes(cell: Table, carrier_ghz: float, trace: str | None) -> Iterator[str]:
    levels_pf = np.linspace(*_range_pf(cell), 1024)
    yield from cell_notes(cell_from(cell, _DEFAULT), levels_pf, 0.0, carrier_ghz)
    parts = cell.array()[:, 2:]
    if np.ptp(parts, axis=0).max() <= 0.05 * abs(parts).max() and trace is None:
        yield "Γ is nearly the same in every sweep. For two horns, give --parameter S21"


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
    """Plot a cell's Γ against capacitance and angle, as the channel interpolates it.

    For example: irsemu cell show cell.csv --out cell.png
    """
    from irsemu.reports.block_charts import reflection
    from irsemu.results.figures import render

    if out.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"--out {out}: it must end in .png or .pdf")
    if file is None:
        resolved = c.scenario_of(scenario, settings)
        source = resolved.irs.cell
    else:
        radio, varactor, data = load_for_cell(scenario, parse_overrides(settings or []))
        source = read_cell(file, radio.carrier_ghz, varactor)
        Announcer()(source.notes)
        ends = {f"irs.{k}": v for k, v in data.get("irs", {}).items() if k.endswith("_pf")}
        resolved = load_scenario(
            {"radio.carrier_ghz": source.frequency_ghz or radio.carrier_ghz} | ends
        )
    check_file(out, partial(begins_with, CELL_PLOT), overwrite)
    cell, range_pf = cell_of(resolved), (resolved.irs.c_min_pf, resolved.irs.c_max_pf)
    if isinstance(source, Table):
        cell = cell_from(source, resolved)
        if source.columns == MEASURED_COLUMNS:
            range_pf = _range_pf(source)
            c.stdout.print(_extent(source))
    Announcer()(cell_notes(cell, np.linspace(*range_pf, 1024), 0.0, resolved.radio.carrier_ghz))
    write_file(out, render(reflection(cell, source, range_pf).figure, out.suffix[1:].lower()))
    c.stdout.print(out)
