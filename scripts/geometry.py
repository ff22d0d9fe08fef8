"""Draw docs/figures/geometry.png: the default scenario's nodes and links, not to scale."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, Wedge

BS, SURFACE, USER, BOARD = (0.6, 0.8), (6.4, 3.3), (8.4, 0.8), (3.6, 3.55)
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"

axes = Figure(figsize=(7.2, 3.3), layout="constrained").add_subplot()
axes.set(xlim=(-0.5, 9.7), ylim=(-0.1, 4.4), aspect="equal")
axes.axis("off")


def arrow(start, end, colour="black", **style):
    style |= {"arrowstyle": "-|>", "color": colour, "shrinkA": 11, "shrinkB": 11}
    axes.annotate("", end, start, arrowprops=style)


def label(x, y, text, colour="black", **style):
    axes.text(x, y, text, color=colour, ha="center", va="center", fontsize=9, **style)


axes.plot(*BS, "^", color=BLUE, markersize=15)
label(0.6, 0.2, "base station (BS)", BLUE)
axes.plot(*USER, "o", color=GREEN, markersize=11)
label(8.4, 0.2, "user (UE)", GREEN)
for group in range(10):
    corner = 5.4 + 0.2 * group, 3.4
    axes.add_patch(Rectangle(corner, 0.2, 0.3, fc=ORANGE, ec="white", alpha=1 - 0.2 * (group % 3)))
label(6.4, 4.05, "surface (IRS, RIS), in G groups", ORANGE)
label(*BOARD, "board", bbox={"boxstyle": "round", "fc": "white", "ec": ORANGE})
axes.plot([4.0, 5.4], [3.55, 3.55], color=ORANGE, linewidth=1)
axes.add_patch(Wedge(SURFACE, 1.2, -90, -30, color=GREEN, alpha=0.15))
axes.plot([6.4, 6.4], [3.3, 1.9], ":", color="grey")
label(6.65, 2.55, r"$\theta$")
arrow(USER, BS)
label(4.5, 0.5, r"direct link, $\mathbf{h}_\mathrm{UB}$")
arrow(USER, SURFACE)
label(8.1, 2.0, r"$\mathbf{h}_\mathrm{UI}$")
arrow(SURFACE, BS)
label(4.0, 1.85, r"$\mathbf{H}_\mathrm{IB}$")
arrow(BS, (3.3, 3.55), BLUE, linestyle="--", connectionstyle="arc3,rad=-0.25")
label(0.65, 3.0, "slow feedback link:\na frame of a few bits", BLUE)
axes.figure.savefig(Path(__file__).parents[1] / "docs/figures/geometry.png", dpi=140)
