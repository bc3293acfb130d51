"""The storm and the advice as metrics, worked out at each scrape. What is unknown is NaN, never 0."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from adapters.messages.advice import Phase
from daemon.decision.status import Status
from daemon.page.view import View
from optimizer.model.arrays import Floats
from optimizer.model.plan import Plan

STATUSES = ("plan", "no_action", "no_safe_plan")
_ACTIONS = ("open", "close", "redispatch", "shed")


class StormCollector(Collector):
    def __init__(self, view: Callable[[], View], alive: Callable[[], bool]) -> None:
        self._view, self._alive = view, alive

    def collect(self) -> Iterator[GaugeMetricFamily]:
        view, now = self._view(), datetime.now(UTC)
        status = view.status
        yield _gauge("ready", "1 when connected and caught up.", view.ready and self._alive())
        yield _gauge("active", "1 on the instance that advises, 0 on a standby.", view.active)
        yield _gauge("broker_up", "1 while the broker answers.", view.broker_up)
        yield _gauge("solving", "1 during a solve.", status.solving)
        yield from _inputs(status, now)
        yield from _transformers(status)
        yield from _advice(status, now)
        yield from _plan(status.plan if status.advisory_valid else None)


def _inputs(status: Status, now: datetime) -> Iterator[GaugeMetricFamily]:
    times = {
        "state": status.state_time,
        "field": status.field_time,
        "outlook": status.outlook.time if status.outlook else None,
    }
    ages = {name: (now - time).total_seconds() if time else math.inf for name, time in times.items()}
    yield _gauges("input_age_seconds", "Since the newest source time; +Inf if none.", "input", ages)
    stale = {"state": status.state_quality != "live", "field": status.field_quality != "live"}
    yield _gauges("input_stale", "1 when stale or missing.", "input", stale)
    observed = status.field.peak_v_per_km if status.field and not stale["field"] else None
    strengths = {"observed": observed, "planning": status.planning_v_per_km}
    per_metre = {kind: None if value is None else value / 1000 for kind, value in strengths.items()}
    yield _gauges("field_volts_per_meter", "The strongest field over the grid.", "kind", per_metre)


def _transformers(status: Status) -> Iterator[GaugeMetricFamily]:
    live = status.field_quality == "live"

    def greatest(values: Floats | None) -> float | None:
        return float(values.max()) if live and values is not None and len(values) else None

    yield _gauge("gic_amperes", "The worst transformer's GIC now, per phase.", greatest(status.gic_a))
    yield _gauge("hot_spot_celsius", "The hottest modelled hot spot.", greatest(status.hot_spot_c))
    left = [spot.seconds_to_limit for spot in status.hot_spots if spot.seconds_to_limit is not None]
    least = min(left, default=math.inf) if live else None
    yield _gauge("hot_spot_time_left_seconds", "Until a hot spot reaches its limit; +Inf for never.", least)
    disagreeing = sum(meter.disagrees for meter in status.neutral_gic)
    yield _gauge("neutral_gic_disagreements", "Neutral meters that disagree with the model.", disagreeing)


def _advice(status: Status, now: datetime) -> Iterator[GaugeMetricFamily]:
    phases = {phase: phase == status.phase for phase in get_args(Phase)}
    yield _gauges("advice_phase", "1 for the present phase.", "phase", phases)
    yield _gauge("advisory_valid", "1 when unexpired and made for this topology.", status.advisory_valid)
    age = (now - status.advisory.time).total_seconds() if status.advisory else math.inf
    yield _gauge("advisory_age_seconds", "Since the newest advisory; +Inf if none.", age)
    yield _gauge("to_restore", "Advised steps that are done and not yet undone.", len(status.to_restore))


def _plan(plan: Plan | None) -> Iterator[GaugeMetricFamily]:
    statuses = {name: plan is not None and plan.status == name for name in STATUSES}
    yield _gauges("advice_status", "1 for the valid advisory's status.", "status", statuses)
    reports = plan.transformers if plan else ()
    sides = {"without": [r.before for r in reports], "with": [r.after or r.before for r in reports]}
    gic = {side: max((s.gic_a for s in stresses), default=None) for side, stresses in sides.items()}
    yield _gauges("worst_gic_amperes", "The worst GIC per phase under the planning field.", "plan", gic)
    margins = {
        side: min((s.margin for s in stresses if s.energised), default=None)
        for side, stresses in sides.items()
    }
    yield _gauges("thermal_margin_ratio", "The least margin; below 0 is past the curve.", "plan", margins)
    at_risk = {side: sum(s.at_risk for s in stresses) if plan else None for side, stresses in sides.items()}
    yield _gauges("transformers_at_risk", "Transformers past their curves.", "plan", at_risk)
    counts = {kind: sum(a.action == kind for a in plan.actions) if plan else None for kind in _ACTIONS}
    yield _gauges("actions", "Actions advised.", "action", counts)
    yield _gauge("shed_watts", "Load to shed.", plan.shed_mw * 1e6 if plan and plan.point else None)
    yield _gauge("gap_ratio", "(cost - lower bound) / cost.", plan.gap if plan else None)


def _gauge(name: str, text: str, value: float | None) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"stormswitch_{name}", text, math.nan if value is None else float(value))


def _gauges(name: str, text: str, label: str, values: Mapping[str, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"stormswitch_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], math.nan if value is None else float(value))
    return family
