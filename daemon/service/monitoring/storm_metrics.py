"""The storm and the advice as metrics, worked out at each scrape. What is unknown is NaN, never 0."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from adapters.messages.advice import Phase
from adapters.messages.sources import SourceName
from daemon.decision.status import Status
from daemon.page.view import View
from optimizer.model.arrays import Floats
from optimizer.model.plan import Plan
from optimizer.model.steps import ACTION_VERBS, Verb

STATUSES = ("plan", "no_action", "no_safe_plan")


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
        yield from _sources(status, now)
        yield from _transformers(status)
        yield from _advice(status, now)
        yield from _playbook(status, now)
        plan = status.plan if status.advisory_valid else None
        yield from _plan(plan)
        yield from _margins(plan)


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
    yield _fields("field", "The strongest field over the grid.", "kind", strengths)


def _sources(status: Status, now: datetime) -> Iterator[GaugeMetricFamily]:
    heard = {source.source: source for source in status.field_sources}
    sources = {name: heard.get(name) for name in get_args(SourceName)}
    ages = {name: (now - one.time).total_seconds() if one else math.inf for name, one in sources.items()}
    yield _gauges("field_source_age_seconds", "Since its newest measurement; +Inf if none.", "source", ages)
    leading = {name: bool(one and one.leading) for name, one in sources.items()}
    yield _gauges("field_source_leading", "1 for the source taken as the field now.", "source", leading)
    warnings = {name: len(one.warnings) if one else 0 for name, one in sources.items()}
    yield _gauges("field_source_warnings", "Its standing warnings.", "source", warnings)
    # The meters are listed only while fresh, and their field counts even when it allows no all-clear.
    strengths = {
        name: one.v_per_km if one and (one.live or one.fit) else None for name, one in sources.items()
    }
    yield _fields("field_source", "The field that each source gives.", "source", strengths)
    fit = meters.fit if (meters := sources["neutral_meters"]) else None
    counts = {"reporting": fit.meters if fit else 0, "used": fit.used if fit else 0}
    yield _gauges("neutral_meters", "Meters with a reading, and those that the fit explains.", "kind", counts)
    bounds = {"low": fit.low_v_per_km if fit else None, "high": fit.high_v_per_km if fit else None}
    yield _fields("meter_fit", "The 90% interval of the field fitted to the meters.", "bound", bounds)
    yield _gauge("meter_fit_error_ratio", "Rms error over rms reading.", fit.misfit if fit else None)
    yield _gauge("meter_fit_determined", "1 when the meters fix the field.", fit.determined if fit else None)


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


def _playbook(status: Status, now: datetime) -> Iterator[GaugeMetricFamily]:
    playbook = status.playbook
    age = (now - playbook.time).total_seconds() if playbook else math.inf
    yield _gauge("playbook_age_seconds", "Since the strongest field was worked out; +Inf if never.", age)
    yield _gauge(
        "playbook_levels", "Storm levels with advice ready.", len(playbook.entries) if playbook else 0
    )
    strongest = _or_infinite(playbook.strongest_v_per_km) / 1000 if playbook else None
    yield _gauge("strongest_field_volts_per_meter", "The most that the grid takes as it stands.", strongest)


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
    counts = {kind: sum(a.action == kind for a in plan.actions) if plan else None for kind in ACTION_VERBS}
    yield _gauges("actions", "Actions advised.", "action", counts)
    steps = {verb: sum(s.action == verb for s in plan.steps) if plan else None for verb in get_args(Verb)}
    yield _gauges("steps", "Entries in the advice's steps, least-harm steps included.", "action", steps)
    yield _gauge(
        "remaining_violations", "Limits still broken after them.", len(plan.remaining) if plan else None
    )
    yield _gauge("shed_watts", "Load to shed.", plan.shed_mw * 1e6 if plan and plan.point else None)
    yield _gauge("gap_ratio", "(cost - lower bound) / cost.", plan.gap if plan else None)
    intervention = plan.intervention if plan else None
    yield _gauge(
        "intervention_gap_ratio", "The same for the steps alone.", intervention.gap if intervention else None
    )


def _margins(plan: Plan | None) -> Iterator[GaugeMetricFamily]:
    margins = plan.margins if plan else None
    least = {limit: getattr(margins, limit, None) for limit in ("voltage", "mva", "heating")}
    values = {limit: margin.margin if margin else None for limit, margin in least.items()}
    yield _gauges("margin_ratio", "The least room left after the steps; below 0 is past.", "limit", values)
    fields: dict[str, float | None] = {"without": None, "with": None}
    if margins and (collapse := margins.collapse):
        fields["without"] = _or_infinite(collapse.without_steps_v_per_km)
        fields["with"] = _or_infinite(collapse.with_steps_v_per_km)
    yield _fields("collapse_field", "Where the power flow is lost; +Inf if it never was.", "plan", fields)


def _or_infinite(v_per_km: float | None) -> float:
    return math.inf if v_per_km is None else v_per_km


def _fields(name: str, text: str, label: str, v_per_km: Mapping[str, float | None]) -> GaugeMetricFamily:
    per_metre = {key: None if value is None else value / 1000 for key, value in v_per_km.items()}
    return _gauges(f"{name}_volts_per_meter", text, label, per_metre)


def _gauge(name: str, text: str, value: float | None) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"stormswitch_{name}", text, math.nan if value is None else float(value))


def _gauges(name: str, text: str, label: str, values: Mapping[str, float | None]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"stormswitch_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], math.nan if value is None else float(value))
    return family
