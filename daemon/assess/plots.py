"""The report's figures."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from daemon.assess.events import BEARINGS_DEG, Assessment, Series, covered
from optimizer.model.arrays import Floats
from optimizer.model.grid import Grid

_UNDER, _OVER = "#00466e", "#d55e00"
_MOST_BARS = 25
_MOST_SERIES = 4
_MOST_LABELS = 5
_LARGEST_MARKER = 420  # points squared
_LABEL_SPACING = 0.06  # of the map's size
_CALLOUT: dict[str, Any] = {
    "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
    "arrowprops": {"arrowstyle": "-", "linewidth": 0.7, "relpos": (0, 0)},
}


def draw_map(assessment: Assessment) -> Figure:
    grid, gic_a, screened = assessment.grid, assessment.gic_a, assessment.screened_in
    places = _places(grid)
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplots()
    ends = np.stack([places[grid.branches.from_bus], places[grid.branches.to_bus]], axis=1)
    axes.add_collection(LineCollection(list(ends[grid.branches.closed]), colors="0.78", linewidths=0.6))
    at, size = places[grid.transformers.high_bus], _LARGEST_MARKER * gic_a / gic_a.max(initial=1.0)
    others = np.setdiff1d(np.arange(len(gic_a)), screened)
    for rows, colour, label in ((others, _UNDER, "other transformers"), (screened, _OVER, "screened in")):
        axes.scatter(at[rows, 0], at[rows, 1], s=size[rows], color=colour, alpha=0.55, linewidths=0, zorder=2)
        axes.scatter([], [], s=60, color=colour, alpha=0.55, label=label)
    labelled: list[int] = []
    for row in screened.tolist():
        apart = np.abs(at[labelled] - at[row]) > _LABEL_SPACING * np.ptp(places, axis=0) * (3, 1)
        if len(labelled) < _MOST_LABELS and apart.any(axis=1).all():
            labelled.append(row)
            label = f"{grid.transformer_ids[row]}, {gic_a[row]:.0f} A"
            axes.annotate(label, at[row], (14, 12), textcoords="offset points", fontsize=8, **_CALLOUT)
    axes.set_aspect(1 / max(np.cos(np.radians(places[:, 1].mean())), 0.1), adjustable="datalim")
    axes.margins(0.08)
    axes.set(xlabel="Longitude", ylabel="Latitude")
    axes.legend(title="Area shows GIC", frameon=False, loc="upper left")
    return figure


def draw_totals(assessment: Assessment) -> Figure:
    grid, gic_a = assessment.grid, assessment.gic_a
    order = np.argsort(-gic_a, kind="stable")
    rows = order[covered(grid)[order]][:_MOST_BARS]
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    bars, loss = figure.subplots(1, 2)
    colours = [_OVER if gic_a[row] >= assessment.event.screen_a else _UNDER for row in rows]
    bars.barh([grid.transformer_ids[row] for row in rows], gic_a[rows], color=colours)
    bars.axvline(assessment.event.screen_a, color="black", linestyle=":", linewidth=1)
    bars.invert_yaxis()
    bars.margins(y=0.01)
    bars.tick_params(axis="y", labelsize=7.5)
    bars.set(xlabel=f"Largest GIC, A per phase (dotted: the {assessment.event.screen_a:g} A screen)")
    mvar = assessment.mvar_by_bearing
    loss.plot(BEARINGS_DEG, mvar, color=_UNDER)
    loss.set(
        xlabel="Bearing of the field, degrees from north", ylabel="Reactive loss of the whole grid, Mvar"
    )
    loss.set(xlim=(0, 180), xticks=range(0, 181, 30), ylim=(0, 1.1 * mvar.max(initial=1.0)))
    loss.grid(alpha=0.3)
    return figure


def draw_series(assessment: Assessment, series: Series) -> Figure:
    """The transformers whose hot spots come nearest their limits."""
    shown = np.argsort(series.limit_c - series.hot_spot_c.max(axis=0), kind="stable")[:_MOST_SERIES]
    figure = Figure(figsize=(10, 0.6 + 1.7 * len(shown)), layout="constrained")
    rows, hours = figure.subplots(len(shown), 2, sharex=True, squeeze=False), series.seconds / 3600
    for (gic, heat), place in zip(rows, shown, strict=True):
        gic.plot(hours, series.gic_a[:, place], color=_UNDER, linewidth=0.5)
        gic.set_title(assessment.grid.transformer_ids[assessment.screened_in[place]], loc="left", fontsize=9)
        gic.set_ylabel("GIC, A per phase")
        heat.plot(hours, series.hot_spot_c[:, place], color=_OVER, linewidth=0.7)
        heat.axhline(series.limit_c[place], color="black", linestyle=":", linewidth=1)
        heat.set_ylabel("Hot spot, °C")
    for axes in rows[-1]:
        axes.set_xlabel("Hours")
    return figure


def _places(grid: Grid) -> Floats:
    """Longitude and latitude by bus, unbroken where a grid crosses the date line."""
    longitude = grid.buses.longitude
    first = (longitude[0] + 180) % 360 - 180
    return np.column_stack([first + (longitude - first + 180) % 360 - 180, grid.buses.latitude])
