"""The scene from above, so that a wrong position or facing is seen at once."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from irs_link.arrays import Floats
from irs_link.scenario import geometry, site
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irsemu.reports.charts import Chart
from irsemu.results import figures

_BS, _SURFACE, _USER, _BEHIND = "#0072B2", "#D55E00", "#009E73", "#ececec"
_MOST_NUMBERED, _MOST_PATHS = 16, 2000


def from_above(scenario: Scenario) -> Chart:
    """Draw the nodes. A site has no positions, so it gets its paths' directions at the surface."""
    if scenario.channel.site is not None:
        return _directions(scenario.channel.site, scenario.irs.facing_deg)
    irs, ue, bs = scenario.irs, scenario.ue, scenario.bs
    rows = [("BS", *geometry.point_m(bs.position_m), bs.facing_deg)]
    for number, panel in enumerate(irs.all_panels):
        rows.append((f"panel {number}", *geometry.point_m(panel.position_m), panel.facing_deg))
    places = ue.places_m
    names = [f"user {user}" for user in range(ue.count)] if ue.positions_m else ["disc's centre"]
    users = [
        (name, *geometry.point_m(at_m), None) for name, at_m in zip(names, places, strict=True)
    ]

    ends_m = [_ends_m(scenario, number) for number in range(len(irs.all_panels))]
    near_m = np.vstack((*ends_m, geometry.user_area_m(ue)[:, :2]))
    views_m = [np.vstack((near_m, bs.position_m[:2]))]
    if np.ptp(views_m[0], axis=0).max() > 2 * np.ptp(near_m, axis=0).max():
        views_m.append(near_m)
    figure = Figure(figsize=(3.4 * len(views_m) + 0.8, 3.9), layout="constrained")
    for number, shown_m in enumerate(views_m, 1):
        axes = figures.dress(figure.add_subplot(1, len(views_m), number), "x (m)", "y (m)")
        _draw(axes, scenario, shown_m, is_closest=number == len(views_m))
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=3,
        frameon=False,
        fontsize=8,
    )
    caption = "The scene from above, to scale. Arrows show which way the arrays face."
    if len(views_m) > 1:
        caption += " On the right it is enlarged."
    if heights := [f"{name} {z_m:g} m" for name, _, _, z_m, _ in (*rows, *users) if z_m][:8]:
        caption += f" Heights: {', '.join(heights)}."
    fraunhofer_m = geometry.fraunhofer_m(irs, scenario.radio.wavelength_m)
    caption += f" A panel's Fraunhofer distance is {fraunhofer_m:.3g} m."
    header = ("node", "x_m", "y_m", "height_m", "facing_deg")
    return Chart("geometry", caption, figure, [header, *rows, *users])


def _ends_m(scenario: Scenario, number: int) -> Floats:
    """Return x and y of a panel's two ends, [2, 2]."""
    irs, panel = scenario.irs, scenario.irs.all_panels[number]
    half_m = irs.columns * irs.spacing_wavelengths * scenario.radio.wavelength_m / 2
    along = geometry.axes_of(panel.facing_deg)[1, :2]
    return np.asarray(panel.position_m[:2] + np.outer([-half_m, half_m], along))


def _draw(axes: Axes, scenario: Scenario, shown_m: Floats, is_closest: bool) -> None:
    """Draw everything, in a square around the points `shown_m` [n, 2]."""
    irs, ue, bs = scenario.irs, scenario.ue, scenario.bs
    side_m = 1.45 * np.ptp(shown_m, axis=0).max()
    x_m, y_m = (shown_m.min(axis=0) + shown_m.max(axis=0) - side_m) / 2

    def arrow(place_m: tuple[float, ...], facing_deg: float, colour: str) -> None:
        dx_m, dy_m = 0.11 * side_m * geometry.axes_of(facing_deg)[0, :2]
        axes.arrow(
            place_m[0], place_m[1], dx_m, dy_m, head_width=0.022 * side_m, color=colour, width=0
        )

    axes.plot(*bs.position_m[:2], "^", color=_BS, markersize=8, label="base station")
    arrow(bs.position_m, bs.facing_deg, _BS)
    for number, panel in enumerate(irs.all_panels):
        label = None if number else "surface"
        axes.plot(*_ends_m(scenario, number).T, color=_SURFACE, linewidth=3.5, label=label)
        axes.plot(*panel.position_m[:2], ".", color=_SURFACE)
        arrow(panel.position_m, panel.facing_deg, _SURFACE)
        if irs.panels:
            _number(axes, number, panel.position_m, _SURFACE)
    centre_m, facing_deg = (irs.position_m[0], irs.position_m[1]), irs.facing_deg
    if not irs.panels:
        behind = Wedge(centre_m, 3 * side_m, facing_deg + 90, facing_deg + 270, color=_BEHIND)
        axes.add_patch(behind).set(label="behind it", zorder=0)
    if not scenario.channel.is_rician:
        low_deg, high_deg = (facing_deg + angle for angle in scenario.channel.incident_deg)
        sector = Wedge(centre_m, 0.2 * side_m, low_deg, high_deg, color=_USER, alpha=0.15)
        axes.add_patch(sector).set(label="where users' paths arrive")
    if ue.positions_m is None:
        label = "user's disc" if ue.count == 1 else f"{ue.count} users' disc"
        axes.add_patch(Circle((ue.centre_m[0], ue.centre_m[1]), ue.radius_m, ec=_USER, fill=False))
        axes.plot(*ue.centre_m[:2], "+", color=_USER, label=label)
    else:
        axes.plot(*geometry.user_area_m(ue).T[:2], "o", color=_USER, markersize=4, label="users")
        for user, place_m in enumerate(ue.positions_m[:_MOST_NUMBERED] if is_closest else ()):
            _number(axes, user, place_m, _USER)
    axes.set(xlim=(x_m, x_m + side_m), ylim=(y_m, y_m + side_m), aspect="equal", axisbelow=True)


def _number(axes: Axes, number: int, place_m: tuple[float, ...], colour: str) -> None:
    at_m = place_m[0], place_m[1]
    axes.annotate(str(number), at_m, (4, 4), textcoords="offset points", color=colour, fontsize=9)


def _directions(table: Table, facing_deg: float) -> Chart:
    figure = Figure(figsize=(4.2, 3.9), layout="constrained")
    axes, rows = figure.add_subplot(projection="polar"), [("link", "azimuth_deg", "gain_db")]
    values, gains_db = table.array(), 10 * np.log10(site.path_powers(table) + 1e-300)
    drawn: list[tuple[object, ...]] = []
    for link, column, colour, label in (
        (site.INCIDENT, 6, _USER, "from the users"),
        (site.REFLECTED, 4, _BS, "to the base station"),
    ):
        own = np.flatnonzero(values[:, 1] == link)
        own = own[np.argsort(-gains_db[own])[:_MOST_PATHS]]
        below_db = np.maximum(gains_db[own] - gains_db[own[0]], -40)
        axes.plot(np.radians(values[own, column]), below_db, ".", color=colour, label=label)
        drawn += [(site.LINKS[link], values[row, column], gains_db[row]) for row in own]
    facing_rad = np.radians(facing_deg)
    axes.bar(
        facing_rad + np.pi, 55, np.pi, -50, color=_BEHIND, label="behind the surface", zorder=0
    )
    axes.plot([facing_rad] * 2, [-50, 5], color=_SURFACE, label="its normal")
    axes.set(ylim=(-50, 5), yticks=[-40, -20, 0])
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=8)
    caption = (
        "The site's strongest paths from above, as the surface sees them: their azimuths, and "
        "their gains in dB against each link's strongest. Those behind it are lost."
    )
    return Chart("geometry", caption, figure, [*rows, *drawn])
