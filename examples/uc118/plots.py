"""Pictures of a day. They need matplotlib, from the `plots` extra."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .day import Day
from .extras import import_extra
from .system import Case

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOT_FILES = ("commitment.png", "worst_case_dispatch.png")
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = {"coal": "#555555", "gas": "#e69f00", "wind": "#56b4e9", "shed": "#d55e00"}


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no display."""
    return import_extra("matplotlib.figure", extra="plots").Figure((width, height), layout="constrained")


def save_plots(case: Case, day: Day, folder: Path) -> None:
    for name, figure in zip(PLOT_FILES, (plot_commitment(case, day), plot_dispatch(day)), strict=True):
        figure.savefig(folder / name, dpi=150)


def plot_commitment(case: Case, day: Day) -> "Figure":
    """Which unit is on in which hour, as in the paper's Table II."""
    figure = new_figure(8, 1.5 + 0.2 * len(case.units))
    axes = figure.subplots()
    for row, unit in enumerate(case.units):
        colours = [COLOURS[unit.fuel] if on else "#eeeeee" for on in day.commitment.loc[unit.name]]
        axes.bar(case.hours, height=0.85, width=0.9, bottom=row - 0.425, color=colours)
    axes.set_yticks(range(len(case.units)), [unit.name for unit in case.units], fontsize=8, parse_math=False)
    axes.set(title="Commitment (filled is on)", ylim=(len(case.units) - 0.5, -0.5))
    axes.spines[:].set_visible(False)
    _label_hours(axes, len(case.hours))
    return figure


def plot_dispatch(day: Day, title: str = "Worst-case dispatch") -> "Figure":
    """Generation by source above, and shedding by bus below, as in the paper's Figures 4 and 5."""
    figure = new_figure(8, 6)
    supply, shedding = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    _draw_supply(supply, day)
    _draw_shedding(shedding, day)
    supply.set_title(title)
    _label_hours(shedding, len(day.dispatch))
    return figure


def _draw_supply(axes: "Axes", day: Day) -> None:
    hours, top = day.dispatch.index, np.zeros(len(day.dispatch))
    for source, colour in COLOURS.items():
        axes.bar(hours, day.dispatch[source], bottom=top, color=colour, label=source)
        top = top + day.dispatch[source]
    spilt = day.dispatch["curtailed"]
    axes.bar(hours, spilt, bottom=top, color=COLOURS["wind"], alpha=0.3, label="curtailed")
    axes.plot(hours, day.dispatch["load"], color="black", marker=".", label="load")
    axes.set(ylabel="MW", ylim=(0, 1.05 * max((top + spilt).max(), 1)))
    add_legend(axes)


def _draw_shedding(axes: "Axes", day: Day) -> None:
    tripped, top = day.shed.loc[:, (day.shed > 0).any()], np.zeros(len(day.shed))
    for bus, mw in tripped.items():
        axes.bar(mw.index, mw, bottom=top, label=f"bus {bus}")
        top = top + mw
    axes.set(ylabel="MW shed", ylim=(0, 1.05 * max(top.max(), 1)))
    if tripped.empty:
        axes.text(0.5, 0.5, "No load is shed", ha="center", transform=axes.transAxes)
    else:
        add_legend(axes)


def add_legend(axes: "Axes") -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def _label_hours(axes: "Axes", hours: int) -> None:
    axes.set(xlabel="Hour", xlim=(0.4, hours + 0.6), xticks=range(1, hours + 1, -(-hours // 24)))
