"""The daemon as its own process: intake during a solve, memory over many solves, idling, and warm starts."""

import json
import re
import statistics
import tempfile
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import psutil

from adapters.bus.connection import Connection
from adapters.bus.interface import Start
from optimizer.model.field import V_PER_KM_IN_V_PER_MILE, Uniform
from tests.end_to_end.broker import Broker
from tests.end_to_end.daemons import Daemon, Site, merged, now

CASE = Path(__file__).parents[2] / "daemon" / "examples" / "rts24_gmd.m"
MIB = 2**20
AS_SHIPPED = {"solver": {"gap": 0.05, "budget_seconds": 10, "cores": psutil.cpu_count()}}
ECONOMIC = {"policy": {"name": "economic"}, "advice": {"any_direction": False, "margin": 1}}
OPERATOR = {"advice": {"margin": 1}}
TWELVE_V_PER_MILE = 12 * V_PER_KM_IN_V_PER_MILE


@contextmanager
def started(folder, broker, *settings):
    """An active daemon whose solver process has loaded, and has solved nothing."""
    prefix = f"bench-{uuid.uuid4().hex[:10]}"
    with ExitStack() as stack:
        daemon = stack.enter_context(Daemon(folder, broker, prefix, CASE, merged(AS_SHIPPED, *settings)))
        site = stack.enter_context(Site(broker, prefix))
        daemon.wait_until("active")  # it has made the topics
        site.scada("bus:3", load_mw=180)
        daemon.wait_for(lambda: daemon.events("solver_ready"), "the solver")
        yield daemon, site


def send_field(site, v_per_km, bearing):
    field = Uniform.toward(v_per_km, bearing)
    site.send("field", {"time": now(), **vars(field)})


def intake(start, broker, count, per_record):
    """The updates wait in an open transaction, so the producer's own work is not timed."""
    endless = {"solver": {"gap": 0, "budget_seconds": 300}}
    with (
        start(ECONOMIC, endless) as (daemon, site),
        closing(Connection(broker).open("KafkaProducer", transactional_id=site.topics.state)) as producer,
    ):
        producer.init_transactions()
        producer.begin_transaction()
        for first in range(0, count, per_record):
            updates = [
                {"equipment": f"bus:{1 + n % 20}", "time": now(), "load_mw": 100 + n % 7, "load_mvar": 20}
                for n in range(first, first + per_record)
            ]
            value = json.dumps(updates if per_record > 1 else updates[0]).encode()
            producer.send(site.topics.state, value, updates[0]["equipment"].encode())
        producer.flush()
        send_field(site, TWELVE_V_PER_MILE, 120)
        daemon.wait_for(lambda: daemon.events("solve_started"), "a solve")
        assert daemon.metric("state_updates_total") == 1
        began, taken, scrapes = time.perf_counter(), 0, []
        producer.commit_transaction()
        while taken <= count:
            assert time.perf_counter() - began < 120, "the updates did not arrive"
            time.sleep(0.05)
            asked = time.perf_counter()
            text = daemon.get("/metrics")[1]
            scrapes.append(time.perf_counter() - asked)
            taken = float(re.search(r"^stormswitch_state_updates_total (\S+)", text, re.MULTILINE)[1])
        seconds = time.perf_counter() - began
        assert not daemon.events("solve_ended"), "the solve ended before the updates did"
    return {
        "case": f"intake during a solve, {per_record} a record",
        "updates": count,
        "updates_per_second": round(count / seconds),
        "metrics_median_ms": round(1000 * statistics.median(scrapes), 1),
        "metrics_worst_ms": round(1000 * max(scrapes), 1),
    }


def memory_and_idling(start, warm_up, solves, idle_seconds):
    """A moderate storm that turns and swells, so that each message calls for a solve."""
    eager = {"advice": {"settle_seconds": 0, "field_change": 0}}
    with start(ECONOMIC, eager) as (daemon, site):
        reader = site.bus.reader({site.topics.advisories: Start()})

        def solve(numbers):
            for n in numbers:
                send_field(site, 3.5 + 0.1 * (n % 11), 7 * n)
                deadline = time.monotonic() + 60
                while not reader.poll(1):
                    assert time.monotonic() < deadline, "no advisory"
            daemon_mib = psutil.Process(daemon.process.pid).memory_info().rss / MIB
            return daemon_mib, sum(child.memory_info().rss for child in daemon.children()) / MIB

        with closing(reader):
            before = solve(range(warm_up))
            began = time.perf_counter()
            after = solve(range(warm_up, warm_up + solves))
            seconds = time.perf_counter() - began
        yield {
            "case": f"memory over {solves} solves, after {warm_up} to warm up",
            "seconds": round(seconds, 1),
            "solver_restarts": int(daemon.metric("solver_restarts_total")),
            "daemon_mib": f"{before[0]:.0f} to {after[0]:.0f}",
            "solver_mib": f"{before[1]:.0f} to {after[1]:.0f}",
            "growth_percent": round(100 * (sum(after) / sum(before) - 1), 1),
        }

        def cpu_seconds():
            processes = [psutil.Process(daemon.process.pid), *daemon.children()]
            return sum(sum(process.cpu_times()[:2]) for process in processes)

        time.sleep(10)  # until the reader has slowed to its idle pace
        used, began = cpu_seconds(), time.perf_counter()
        daemon.get("/metrics")
        time.sleep(idle_seconds)
        share = (cpu_seconds() - used) / (time.perf_counter() - began)
        yield {"case": f"idle for {idle_seconds} s, scraped once", "percent_of_a_core": round(100 * share, 2)}


def warm_against_cold(start, name, settings, v_per_km, bearing):
    """From sending the field to the advisory's record. Cold is a fresh daemon, not counting its start."""

    def advise(site, strength):
        seen = site.advisories()
        site.scada("bus:3", load_mw=180)  # a live feed keeps the reader equally awake for both
        time.sleep(0.5)
        sent = datetime.now(UTC)
        send_field(site, strength, bearing)
        event = site.advisory(after=seen[-1] if seen else None)
        return (site.records("advisories")[len(seen)].timestamp - sent).total_seconds(), event["data"]

    with start(settings) as (_, site):
        advise(site, v_per_km / 1.1)
        warm, warm_plan = advise(site, v_per_km)
    with start(settings) as (_, site):
        cold, cold_plan = advise(site, v_per_km)
    return {
        "case": f"10% more field, {name}",
        "cold_seconds": round(cold, 2),
        "warm_seconds": round(warm, 2),
        "times_sooner": round(cold / warm, 1),
        "cold_solve_seconds": round(cold_plan["solve_seconds"], 2),
        "warm_solve_seconds": round(warm_plan["solve_seconds"], 2),
        "cold_gap": cold_plan["gap"] and round(cold_plan["gap"], 3),
        "warm_gap": warm_plan["gap"] and round(warm_plan["gap"], 3),
    }


def run(data: Path | None, quick: bool) -> list[dict]:
    changes = [
        (f"economic, 12 V/mile at {b} degrees", ECONOMIC, TWELVE_V_PER_MILE, b) for b in range(0, 180, 30)
    ]
    changes = [*changes[: 1 if quick else None], ("operator, 8 V/km in any direction", OPERATOR, 8.0, 0)]
    with tempfile.TemporaryDirectory() as folder, Broker(folder) as broker:
        start = partial(started, folder, broker.address)
        count = 10_000 if quick else 50_000
        return [
            *(intake(start, broker.address, count, per_record) for per_record in (1, 500)),
            *memory_and_idling(start, *((5, 20, 5) if quick else (50, 500, 15))),
            *(warm_against_cold(start, *change) for change in changes),
        ]
