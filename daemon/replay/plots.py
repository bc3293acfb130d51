"""A replay's charts: the storm hour by hour, and each transformer's worst."""

from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daemon.replay.simulation import Replay

_IDLE: dict[str, Any] = {"color": "#e69f00", "label": "doing nothing"}
_ADVISED: dict[str, Any] = {"color": "#00466e", "label": "following the advice"}
_LIMIT: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}
_LEGEND: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 4, "frameon": False}
_PHASES = ("unknown", "quiet", "prepare", "act", "hold", "restore")
_MOST_TRANSFORMERS = 12


def write_plots(replay: Replay, folder: Path) -> None:
    # Names come from the case file, and a dollar sign in one is not the start of a formula.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9, "legend.borderaxespad": 0}):
        for name, draw in (("timeline", _timeline), ("transformers", _transformers)):
            figure = Figure(layout="constrained")
            draw(figure, replay)
            figure.savefig(folder / f"{name}.png", dpi=110)


def _title(replay: Replay) -> str:
    inputs = replay.inputs
    peak = inputs.forecast_v_per_km
    forecast = "no forecast" if peak is None else f"a forecast of {peak:g} V/km"
    return f"{inputs.grid.name}: {forecast}, advice followed after {inputs.delay_seconds:g} s"


def _timeline(figure: Figure, replay: Replay) -> None:
    ticks, inputs = replay.ticks, replay.inputs
    hours = np.array([tick.seconds for tick in ticks]) / 3600
    figure.set_size_inches(11, 9.5)
    figure.suptitle(_title(replay), fontweight="bold")
    field, phase, switched, gic, heat = figure.subplots(5, sharex=True, height_ratios=(3, 1.8, 1.3, 3, 3))

    strength = [np.hypot(*tick.field_v_per_km) if tick.field_v_per_km else np.nan for tick in ticks]
    planning = np.array([tick.planning_v_per_km for tick in ticks], dtype=float)
    field.plot(hours, strength, color="0.35", linewidth=0.6, label="recorded")
    field.step(hours, planning, where="post", color=_ADVISED["color"], label="planned for")
    end = inputs.storm.seconds[-1] / 3600
    field.axvspan(end, max(hours[-1], end), color="0.93", label="after the record: zero field")
    field.set_ylabel("Field, V/km")

    _phases(phase, replay)
    switched.step(hours, [tick.switched for tick in ticks], where="post", color=_ADVISED["color"])
    switched.set_ylabel("Branches\nswitched")
    switched.set_ylim(-0.2, max(tick.switched for tick in ticks) + 1)
    switched.locator_params(axis="y", integer=True)

    for style, moments in ((_IDLE, [t.do_nothing for t in ticks]), (_ADVISED, [t.advised for t in ticks])):
        gic_a = np.array([moment.gic_a if moment else np.nan for moment in moments])
        gic.plot(hours, gic_a, linewidth=0.7, **style)
        heat.plot(
            hours, [moment.hot_spot_c if moment else np.nan for moment in moments], linewidth=0.9, **style
        )
        if any(past := [bool(moment and moment.past_curve) for moment in moments]):
            label = f"past a curve, {style['label']}"
            marker = "x" if style is _IDLE else "+"
            gic.plot(hours[past], gic_a[past], marker, color=style["color"], markersize=5, label=label)
    gic.set_ylabel("Worst GIC, A per phase")
    heat.axhline(inputs.config.hotspot.for_grid(inputs.grid).limit_c.min(), label="lowest limit", **_LIMIT)
    heat.set(ylabel="Hottest spot, °C", xlabel="Hours from the start of the record")
    for axes in (field, phase, gic, heat):
        axes.legend(**_LEGEND)
    for axes in figure.axes:
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.margins(x=0.01)


def _phases(axes: Axes, replay: Replay) -> None:
    for phase, run in groupby(replay.ticks, key=lambda tick: tick.phase):
        ticks = list(run)
        span = (ticks[0].seconds / 3600, sum(tick.lasts_seconds for tick in ticks) / 3600)
        axes.broken_barh([span], (_PHASES.index(phase) - 0.3, 0.6), color=_ADVISED["color"])
    changes = [issued for issued in replay.advisories if issued.switching_changed]
    axes.plot(
        [issued.seconds / 3600 for issued in changes],
        [_PHASES.index(issued.phase) for issued in changes],
        "o",
        color="#d55e00",
        markerfacecolor="none",
        markersize=8,
        label="the switching advice changes",
    )
    axes.set(yticks=range(len(_PHASES)), yticklabels=_PHASES, ylim=(-0.6, len(_PHASES) - 0.4))


def _transformers(figure: Figure, replay: Replay) -> None:
    inputs, idle, advised = replay.inputs, replay.do_nothing, replay.advised
    rows = np.argsort(-np.maximum(idle.peak_gic_a, advised.peak_gic_a), kind="stable")[:_MOST_TRANSFORMERS]
    names = [inputs.grid.branch_label(row)[:40] for row in inputs.grid.transformers.branch[rows]]
    places = np.arange(len(rows))
    figure.set_size_inches(11, 1.6 + 0.32 * len(rows))
    figure.suptitle(_title(replay), fontweight="bold")
    panels = figure.subplots(1, 3, sharey=True)
    oil_c = inputs.config.hotspot.for_grid(inputs.grid).oil_c
    for style, course, shift in ((_IDLE, idle, -0.2), (_ADVISED, advised, 0.2)):
        for axes, values in zip(
            panels, (course.peak_gic_a, course.peak_c - oil_c, course.seconds_past_curve), strict=True
        ):
            axes.barh(places + shift, values[rows], height=0.4, **style)
    labels = ("Peak GIC, A per phase", "Peak hot-spot rise over the oil, °C", "Seconds past the curve")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_xlabel(label)
        axes.set_xlim(0, max(axes.get_xlim()[1], 1))
        axes.grid(axis="x", color="0.9")
        axes.set_axisbelow(True)
    panels[0].set(yticks=places, yticklabels=names, ylim=(len(rows) - 0.4, -0.6))
    panels[-1].legend(**_LEGEND)
