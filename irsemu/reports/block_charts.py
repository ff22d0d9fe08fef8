"""Figures of the link itself: one block's timeline, and the meta-atom."""

import numpy as np
from matplotlib.figure import Figure

from irs_link.scenario.cell import Cell
from irs_link.scenario.tables import (
    MEASURED_COLUMNS,
    STATE_COLUMNS,
    Table,
    cell_angles_deg,
    state_count,
)
from irsemu.reports.charts import Chart
from irsemu.results import figures
from irsemu.results.result import Result

_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#d4b900")


def timeline(run: Result) -> Chart:
    """Draw the overhead of a run's first block."""
    block, size = run.example_block, run.codebook_size
    sounded, delivered, data = (
        block[f"{n}_ns"] / 1000 for n in ("sounded", "delivered", "overhead")
    )
    # Under the write rule, codeword 0 takes no time.
    first = int(run.rule == "write")
    each = sounded / max(size - first, 1)
    spans = [
        (f"codeword {m}", (m - first) * each, (m + 1 - first) * each) for m in range(first, size)
    ]
    spans += [("feedback", sounded, delivered), ("final", delivered, data)]
    axes = figures.new_axes("Time from the start of the block (µs)", "", (7.0, 1.9))
    lanes = {"codeword": (3, "#0072B2"), "feedback": (2, "#D55E00"), "final": (1, "#E69F00")}
    end = max(data * 1.25, 1)
    for name, begins, ends in [*spans, ("data", data, end)]:
        row, colour = lanes.get(name.split()[0], (0, "#009E73"))
        edge = "white" if row == 3 else colour
        axes.barh(row, ends - begins, 0.7, begins, color=colour, edgecolor=edge, zorder=2)
    axes.set_yticks(range(4), ["data, until T_c", "final reconfiguration", "feedback", "sounding"])
    axes.set_xlim(0, end)
    assert isinstance(axes.figure, Figure)
    caption = f"The first block: T_p = {data:g} µs."
    return Chart("timeline", caption, axes.figure, [("step", "from_us", "to_us"), *spans])


def reflection(cell: Cell, source: Table | str | None, range_pf: tuple[float, float]) -> Chart:
    """Plot Γ against C at up to five angles, with the points of a measured `source`."""
    table = source if isinstance(source, Table) else None
    states = state_count(table) if table else 0
    capacitances_pf = places = np.linspace(*range_pf, 231)
    if states:
        places = np.arange(float(states))
        capacitances_pf = range_pf[0] + (range_pf[1] - range_pf[0]) * (places + 0.5) / states
    x_label, line = ("State", "o") if states else ("Capacitance (pF)", "-")
    angles_deg = np.array([0.0, 30, 45, 60, 90]) if table is None else cell_angles_deg(table)
    angles_deg = angles_deg[np.unique(np.linspace(0, len(angles_deg) - 1, 5).round().astype(int))]
    gamma = cell.gamma(capacitances_pf, angles_deg)
    figure = Figure(figsize=(7.0, 2.9), layout="constrained")
    magnitude = figures.dress(figure.add_subplot(1, 2, 1), x_label, "|Γ|")
    phase = figures.dress(figure.add_subplot(1, 2, 2), x_label, "Phase of Γ (deg)")
    for angle, curve, colour in zip(angles_deg, gamma.T, _COLOURS, strict=False):
        degrees = np.degrees(np.unwrap(np.angle(curve)))
        magnitude.plot(places, abs(curve), line, color=colour, lw=1.2, label=f"θ = {angle:g}°")
        phase.plot(places, degrees, line, color=colour, lw=1.2)
        if table is not None and table.columns == MEASURED_COLUMNS:
            at, _, real, imag = table.array()[table.array()[:, 1] == angle].T
            wrapped = np.degrees(np.arctan2(imag, real))
            turns = np.round((np.interp(at, capacitances_pf, degrees) - wrapped) / 360)
            magnitude.plot(at, np.hypot(real, imag), ".", color=colour, markersize=4)
            phase.plot(at, wrapped + 360 * turns, ".", color=colour, markersize=4)
    magnitude.set_ylim(min(0.9, magnitude.get_ylim()[0]), max(1.02, magnitude.get_ylim()[1]))
    if states:
        phase.sharex(magnitude)
    rows = [
        (places[row], angles_deg[column], value.real, value.imag)
        for (row, column), value in np.ndenumerate(gamma)
    ]
    origin = "the scenario's own" if table else source or "irsemu's default, which is modelled"
    setting = "state" if states else "capacitance"
    caption = f"Γ against {setting} and incident angle. The cell is {origin}."
    return Chart(
        "reflection",
        caption,
        figures.finish(magnitude, bool(states), 5),
        [STATE_COLUMNS if states else MEASURED_COLUMNS, *rows],
    )
