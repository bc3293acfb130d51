"""The daemon over a broker on ACTIVSg2000: a NOAA map at storm strength, a busy grid, and a sudden storm."""

import json
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

from adapters.cases.load import load_case
from adapters.messages.advisory import parse_advisory
from adapters.messages.field import parse_field
from adapters.messages.plan.convert import to_plan
from adapters.messages.plan.saved import recheck
from optimizer.model.steps import SWITCHING_VERBS
from tests.benchmarks.inputs import MAP, MAP_NAME
from tests.end_to_end.broker import Broker
from tests.end_to_end.daemons import Daemon, Site, merged, now
from tests.open_load_flow import broken

AS_SHIPPED = {
    "solver": {"gap": 0.05, "budget_seconds": 60, "cores": psutil.cpu_count()},
    "advice": {"playbook": True},
    "kafka": {"failover_seconds": 30},
}
STORM_V_PER_KM = 3.8
SUDDEN_V_PER_KM = {"G3": 2.6, "between G3 and G4": STORM_V_PER_KM, "G4": 4.1}
LOAD_NOISE, LOAD_SECONDS, SWITCH_SECONDS = 0.003, 4, 12


@contextmanager
def started(folder, broker, case, grid, *settings):
    """An active daemon with live SCADA, which has said that a quiet field needs no action."""
    prefix = f"bench-{uuid.uuid4().hex[:10]}"
    sections = merged(AS_SHIPPED, {"grid": {"gic_file": str(case.with_suffix(".gic"))}}, *settings)
    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(folder, broker, prefix, case, sections))
        site = stack.enter_context(Site(broker, prefix))
        daemon.wait_until("active")
        send_loads(site, grid, np.ones(len(grid.buses)))
        site.field(0.05)
        assert site.advisory(seconds=240)["data"]["status"] == "no_action"
        yield daemon, site


def send_loads(site, grid, scale):
    bus, stamp = grid.buses, now()
    loads = [
        {"equipment": name, "time": stamp, "load_mw": mw, "load_mvar": mvar}
        for name, mw, mvar in zip(grid.bus_ids, scale * bus.load_mw, scale * bus.load_mvar, strict=True)
        if mw
    ]
    site.send("state", loads, "loads")


def verifies(grid, event):
    """As `stormswitch verify` does it, by a power flow that shares no code with the planner's."""
    return not recheck(parse_advisory(json.dumps(event).encode()).data, grid)


def holds_in_open_load_flow(grid, event):
    """The published steps, taken on the published state, at no field and every 15 degrees."""
    plan = to_plan(parse_advisory(json.dumps(event).encode()).data, grid)
    found = broken(plan.problem, plan.steps)
    named = {violation.equipment for violation in plan.remaining}
    return not [fault for fault in found if not any(f": {item} is" in fault for item in named)]


def switchings(event):
    return {(s["action"], s["equipment"]) for s in event["data"]["steps"] if s["action"] in SWITCHING_VERBS}


def plans_since(site, sent):
    """Each advisory with steps, and the seconds from `sent` until the broker had it."""
    events = [(json.loads(record.value), record.timestamp) for record in site.records("advisories")]
    return [
        (event, (at - sent).total_seconds()) for event, at in events if at > sent and event["data"]["steps"]
    ]


def first_plan(daemon, site, value):
    """The first advisory that this field message brings, and the seconds until the broker had it."""

    def published():
        return sum(event["status"] != "no_action" for event in daemon.events("advisory_published"))

    before, sent = published(), datetime.now(UTC)
    site.send("field", value)
    daemon.wait_for(lambda: published() > before, "advice", 240)
    return plans_since(site, sent)[0]


def summary(event):
    data = event["data"]
    counts = {"steps": len(data["steps"]), "still_at_risk": len(data["remaining"])}
    return {"status": data["status"], **counts, "shed_mw": round(data["shed_mw"], 1)}


def scaled_map(start, grid, data):
    """NOAA's sample is of a quiet day. It is scaled until its mean over the grid is a storm's."""
    served = (data / MAP).read_bytes()
    local = parse_field(served, key=MAP_NAME).field.pattern.around(grid)
    scale = STORM_V_PER_KM / np.nanmean(np.hypot(local.north_v_per_km, local.east_v_per_km))
    scaled = json.loads(served)
    for feature in scaled["features"]:
        feature["properties"] |= {axis: scale * feature["properties"][axis] for axis in ("Ex", "Ey")}
    with start({"advice": {"playbook": False}}) as (daemon, site):
        event, seconds = first_plan(daemon, site, scaled)
    return {
        "case": f"NOAA map scaled to a mean of {STORM_V_PER_KM} V/km",
        "peak_v_per_km": scale * local.peak_v_per_km,
        "first_plan_seconds": seconds,
        **summary(event),
        "verifies": verifies(grid, event),
        "holds_in_open_load_flow": holds_in_open_load_flow(grid, event),
    }


def small_line(grid):
    """The lowest-rated line that has a twin, so that opening it cuts nobody off."""
    branch = grid.branches
    ends = list(zip(branch.from_bus.tolist(), branch.to_bus.tolist(), strict=True))
    lines = set(np.flatnonzero(branch.closed).tolist()) - set(grid.transformers.branch.tolist())
    twins = [row for row in sorted(lines) if row + 1 in lines and ends[row] == ends[row + 1]]
    return grid.branch_ids[min(twins, key=lambda row: branch.rate_mva[row])]


def busy_grid(start, grid, seconds):
    random, line = np.random.default_rng(1), small_line(grid)
    with start() as (daemon, site):
        sent, began = datetime.now(UTC), time.monotonic()
        until = (sent + timedelta(hours=3)).isoformat()
        site.send("field", {"time": now(), "peak_v_per_km": STORM_V_PER_KM, "valid_until": until})
        for second in range(LOAD_SECONDS, seconds + 1, LOAD_SECONDS):
            time.sleep(max(began + second - time.monotonic(), 0))
            send_loads(site, grid, 1 + LOAD_NOISE * random.standard_normal(len(grid.buses)))
            if second % SWITCH_SECONDS == 0:
                site.scada(line, status="open" if second // SWITCH_SECONDS % 2 else "closed")
        plans, restarts = plans_since(site, sent), daemon.metric("solver_restarts_total")
    assert plans, "no plan was published"
    events, times = zip(*plans, strict=True)
    return {
        "case": f"busy grid for {seconds} s, forecast of {STORM_V_PER_KM} V/km",
        "first_plan_seconds": times[0],
        "advisories": len(plans),
        "longest_wait_seconds": max(np.diff([*times, seconds])),
        "switching_changes": sum(switchings(a) != switchings(b) for a, b in pairwise(events)),
        "with_n1": sum(event["data"]["contingencies"] is not None for event in events),
        "solver_restarts": int(restarts),
        **summary(events[-1]),
        "verify": f"{sum(verifies(grid, event) for event in events)} of {len(events)}",
    }


def sudden_storms(start, grid):
    """Each comes after an all-clear, so both solvers are loaded. Only one daemon has a playbook.

    The loads move with each storm, so no list is published on the state that it was made for. N-1 is off,
    which spares the wait for each all-clear's report: on this grid it follows the advice anyway.
    """

    def is_idle(daemon):
        time.sleep(2)
        ended = daemon.events("background_ended") + daemon.events("solve_ended")
        return len(ended) == len(daemon.events("background_started") + daemon.events("solve_started"))

    def is_quiet(daemon, site):
        site.field(0.05)
        time.sleep(2)
        return daemon.events("advisory_published")[-1]["phase"] == "quiet"

    def strikes(playbook):
        random = np.random.default_rng(1)
        settings = {"advice": {"playbook": playbook, "quiet_seconds": 2}, "policy": {"n1": "off"}}
        with start(settings) as (daemon, site):
            for v_per_km in SUDDEN_V_PER_KM.values():
                daemon.wait_for(lambda: is_quiet(daemon, site), "an all-clear")
                daemon.wait_for(lambda: is_idle(daemon), "the playbook", 400)
                send_loads(site, grid, 1 + LOAD_NOISE * random.standard_normal(len(grid.buses)))
                yield first_plan(
                    daemon, site, {"time": now(), "north_v_per_km": 0, "east_v_per_km": v_per_km}
                )

    def told(event):
        return "{status}, {steps} steps, {shed_mw} MW shed".format(**summary(event))

    return [
        {
            "case": f"sudden storm of {v_per_km} V/km, {level}",
            "ready_seconds": ready_seconds,
            "cold_seconds": cold_seconds,
            "times_sooner": cold_seconds / ready_seconds,
            "ready": told(ready),
            "cold": told(cold),
            "both_verify": verifies(grid, ready) and verifies(grid, cold),
        }
        for (level, v_per_km), (ready, ready_seconds), (cold, cold_seconds) in zip(
            SUDDEN_V_PER_KM.items(), list(strikes(playbook=True)), list(strikes(playbook=False)), strict=True
        )
    ]


def run(data: Path | None, quick: bool) -> list[dict]:
    if data is None:
        return [{"case": "real time", "skipped": "needs the public test data"}]
    case = data / "psse" / "activsg2000.raw"
    grid = load_case(case).grid
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        start = partial(started, folder, broker.address, case, grid)
        rows = [scaled_map(start, grid, data)]
        return rows if quick else [*rows, busy_grid(start, grid, 180), *sudden_storms(start, grid)]
