"""Maps of C1 and C2 side by side, for each strength at the bearing that is worst for C1."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from daemon.study.cases import Comparison, Overheating, Study
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan

_CLOSED: dict[str, Any] = {"color": "0.6", "linewidth": 1.0}
_OPENED: dict[str, Any] = {"color": "#0072b2", "linewidth": 2.0, "linestyle": "--"}
_OFF: dict[str, Any] = {
    "color": "#0072b2",
    "marker": "s",
    "markersize": 8,
    "fillstyle": "none",
    "linestyle": "",
}
_HOT: dict[str, Any] = {"color": "#b2182b", "marker": "X", "markersize": 10, "linestyle": ""}
_MOST_LABELS = 40


def draw_topologies(figure: Figure, study: Study) -> None:
    groups = study.by_strength()
    figure.set_size_inches(10, 0.7 + 4.4 * len(groups))
    figure.suptitle(f"{study.calm.switched.problem.grid.name}: topology", fontweight="bold")
    for (left, right), outcomes in zip(
        figure.subplots(len(groups), 2, squeeze=False), groups.values(), strict=True
    ):
        worst = max(outcomes, key=_harm)
        storm = f"{worst.storm.label}, bearing {worst.storm.bearing_deg:g}"
        _draw(left, f"C1 under {storm}", study.calm.switched, worst.switched_overheating)
        _draw(right, f"C2 for {storm}", worst.c2, ())
        for axes in (left, right):
            _draw_field(axes, worst.storm.bearing_deg)
    kinds = {"closed line": _CLOSED, "opened line": _OPENED, "opened transformer": _OFF, "overheated": _HOT}
    handles = [Line2D([], [], label=label, **style) for label, style in kinds.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(kinds), frameon=False)


def _harm(outcome: Comparison) -> tuple[float, float]:
    return max((entry.gic_a for entry in outcome.switched_overheating), default=0.0), outcome.c2.cost or 0.0


def _draw(axes: Axes, title: str, plan: Plan, overheated: Sequence[Overheating]) -> None:
    grid, start = plan.problem.grid, plan.problem.state.closed
    opened = start & ~(start if plan.point is None else plan.point.closed)
    places = np.column_stack([grid.buses.longitude, grid.buses.latitude])
    segments = np.stack([places[grid.branches.from_bus], places[grid.branches.to_bus]], axis=1)
    is_line = np.ones(len(grid.branches), dtype=bool)
    is_line[grid.transformers.branch] = False
    # Closed lines go on top, so that one of two parallel circuits still shows beside its opened twin.
    for chosen, style in ((opened, _OPENED), (start & ~opened, _CLOSED)):
        axes.add_collection(LineCollection(list(segments[chosen & is_line]), **style))
    axes.plot(*places.T, ".", color="0.2", markersize=4 if len(places) < 500 else 1)
    axes.plot(*segments[opened & ~is_line, 0].T, **_OFF)
    hot = [int(grid.transformers.branch[entry.transformer]) for entry in overheated]
    axes.plot(*segments[hot, 0].T, **_HOT)
    _name(axes, grid, segments, np.flatnonzero(opened & is_line).tolist(), _OPENED["color"])
    _name(axes, grid, segments, hot, _HOT["color"])
    axes.set_aspect(1 / max(math.cos(math.radians(grid.buses.latitude.mean())), 0.05), adjustable="datalim")
    axes.margins(0.08)
    axes.set(xlabel="Longitude", ylabel="Latitude", title=title + (": no safe plan" * (plan.point is None)))


def _name(axes: Axes, grid: Grid, segments: Any, rows: Iterable[int], colour: str) -> None:
    """Branches that share a middle share a label."""
    at: dict[tuple[float, float], list[str]] = defaultdict(list)
    for row in rows:
        longitude, latitude = segments[row].mean(axis=0).round(3)
        at[longitude, latitude].append(grid.branch_label(row).removeprefix("branch:"))
    if len(at) <= _MOST_LABELS:
        backing = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 0.5}
        for place, names in at.items():
            text = ", ".join(names)
            axes.annotate(text, place, (6, 5), textcoords="offset points", color=colour, size=8, bbox=backing)


def _draw_field(axes: Axes, bearing_deg: float) -> None:
    east, north = (16 * f(math.radians(bearing_deg)) for f in (math.sin, math.cos))
    axes.annotate(
        "field",
        (0.91 + east / 300, 0.1 + north / 300),
        (-2 * east, -2 * north),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        va="center",
        arrowprops={"arrowstyle": "-|>", "color": "black"},
    )
