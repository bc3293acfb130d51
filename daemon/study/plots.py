"""A study's charts: cost, overheating and savings by direction, and the map."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from daemon.study.cases import Comparison, Overheating, Study, StudyField
from daemon.study.topology_map import draw_topologies

# Each case has its own marker as well as its own colour, so that the charts survive printing in grey.
_STYLES: dict[str, dict[str, Any]] = {
    "C2": {"color": "#0072b2", "marker": "o", "label": "C2: switched for the storm"},
    "C3": {"color": "#d55e00", "marker": "s", "label": "C3: C1's topology"},
    "C4": {"color": "#009e73", "marker": "^", "label": "C4: nothing switched"},
}
_NO_SAFE_POINT = Line2D([], [], color="black", marker="x", linestyle="", label="no safe operating point")
_BAND_FROM = 0.84  # of the axes' height
_MOST_TRANSFORMERS = 20


def write_plots(study: Study, folder: Path) -> list[Path]:
    charts = {"cost": _cost, "overheated": _overheated, "savings": _savings, "topology": draw_topologies}
    # Names come from the case file, and a dollar sign in one is not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9, "lines.markersize": 4.5}):
        for name, draw in charts.items():
            figure = Figure(layout="constrained")
            draw(figure, study)
            figure.savefig(folder / f"{name}.png", dpi=110)
    return [folder / f"{name}.png" for name in charts]


def _panels(figure: Figure, study: Study, title: str, rows: int = 1, height: float = 3.9) -> Any:
    """A column of axes for each strength, with the bearing along the bottom."""
    groups = study.by_strength()
    figure.set_size_inches(max(4.6 * len(groups), 7.5), height)
    figure.suptitle(f"{study.calm.switched.problem.grid.name}: {title}", fontweight="bold")
    panels = figure.subplots(rows, len(groups), squeeze=False, sharex=True, sharey="row")
    for column, label in enumerate(groups):
        panels[0, column].set_title(label)
        panels[-1, column].set(xlim=(-6, 180), xticks=range(0, 180, 30))
        panels[-1, column].set_xlabel("Bearing of the field, degrees clockwise from north")
    for axes in panels.flat:
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
    return panels


def _curve(axes: Axes, case: str, outcomes: Sequence[Comparison], values: Sequence[float | None]) -> None:
    """A bearing with no value breaks the line, and gets a cross in the case's own row above the data."""
    bearings = [outcome.storm.bearing_deg for outcome in outcomes]
    axes.plot(bearings, [float("nan") if value is None else value for value in values], **_STYLES[case])
    unsafe = [bearing for bearing, value in zip(bearings, values, strict=True) if value is None]
    level = _BAND_FROM + 0.03 + 0.05 * list(_STYLES).index(case)
    if unsafe:
        where = axes.get_xaxis_transform()
        axes.plot(unsafe, [level] * len(unsafe), "x", color=_STYLES[case]["color"], transform=where)
        axes.text(
            179, level, case, color=_STYLES[case]["color"], transform=where, ha="right", va="center", size=7
        )


def _finish(figure: Figure, panels: Any, label: str) -> None:
    """Sets the crosses apart in a band above the top row's scale, so that they are not read as values."""
    first = panels[0, 0]
    low, high = first.get_ylim()
    first.set_yticks([tick for tick in first.get_yticks() if low <= tick <= high])
    first.set(ylim=(low, low + (high - low) / _BAND_FROM), ylabel=label)
    for axes in panels[0]:
        axes.axhspan(high, first.get_ylim()[1], color="0.93", zorder=1)
    named = {line.get_label(): line for row in panels for line in row[0].get_legend_handles_labels()[0]}
    figure.legend(
        handles=[*named.values(), _NO_SAFE_POINT], loc="outside lower center", ncols=3, frameon=False
    )


def _cost(figure: Figure, study: Study) -> None:
    panels = _panels(figure, study, "cost by direction", rows=2, height=6.2)
    for (whole, close), outcomes in zip(panels.T, study.by_strength().values(), strict=True):
        for axes in (whole, close):
            axes.axhline(
                study.calm.switched.cost, color="0.35", linestyle="--", label="C1: the storm ignored"
            )
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        for case in ("C3", "C4"):
            _curve(whole, case, outcomes, [outcome.fixed[case].cost for outcome in outcomes])
        costs = [outcome.c2.cost for outcome in outcomes]
        _curve(whole, "C2", outcomes, costs)
        bearings = [outcome.storm.bearing_deg for outcome in outcomes]
        cost, bound = np.array([costs, [outcome.c2.lower_bound for outcome in outcomes]], dtype=float)
        close.plot(bearings, cost, **_STYLES["C2"])
        close.fill_between(bearings, bound, cost, color="#cfe5f2", label="C2: down to its proven bound")
    panels[1, 0].set_ylabel("C2 alone, $")
    _finish(figure, panels, "Generation and shedding, $")


def _savings(figure: Figure, study: Study) -> None:
    panels = _panels(figure, study, "what switching for the storm (C2) saves over a fixed topology")
    for axes, outcomes in zip(panels[0], study.by_strength().values(), strict=True):
        axes.axhline(0, color="0.35", linewidth=0.8)
        for case in ("C3", "C4"):
            _curve(axes, case, outcomes, [outcome.saving(outcome.fixed[case]) for outcome in outcomes])
        axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    _finish(figure, panels, "Share of the fixed topology's cost")


def _overheated(figure: Figure, study: Study) -> None:
    grid = study.calm.switched.problem.grid
    topologies: dict[str, dict[StudyField, tuple[Overheating, ...] | None]] = {
        "C1's topology": {o.storm: o.switched_overheating for o in study.outcomes},
        "Nothing switched": {o.storm: o.unswitched_overheating for o in study.outcomes},
    }
    counts = Counter(
        e.transformer for by in topologies.values() for found in by.values() for e in found or ()
    )
    shown = [transformer for transformer, _ in counts.most_common(_MOST_TRANSFORMERS)]
    title = "transformers overheated if the storm is ignored"
    if len(counts) > len(shown):
        title += f" (the {len(shown)} most often, of {len(counts)})"
    panels = _panels(figure, study, title, rows=2, height=2.6 + 0.4 * len(shown))
    kinds: dict[bool, dict[str, Any]] = {
        False: {"marker": "o", "color": "#e69f00", "label": "loaded above its curve"},
        True: {"marker": "X", "color": "#b2182b", "markersize": 7, "label": "GIC past the end of its curve"},
    }
    for row, (name, by_storm) in zip(panels, topologies.items(), strict=True):
        for axes, outcomes in zip(row, study.by_strength().values(), strict=True):
            marks = [
                (o.storm.bearing_deg, shown.index(entry.transformer), entry.allowed_loading == 0)
                for o in outcomes
                for entry in by_storm[o.storm] or ()
                if entry.transformer in shown
            ]
            for beyond, style in kinds.items():
                chosen = [mark for mark in marks if mark[2] == beyond]
                axes.plot([mark[0] for mark in chosen], [mark[1] for mark in chosen], linestyle="", **style)
            if not marks:
                note = "no solution even without a storm" if by_storm[outcomes[0].storm] is None else "none"
                axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", va="center")
        labels = [grid.branch_label(grid.transformers.branch[transformer]) for transformer in shown]
        row[0].set_yticks(range(len(shown)), labels)
        row[0].set(ylim=(max(len(shown), 1) - 0.4, -0.6), ylabel=name)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
