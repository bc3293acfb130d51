"""The daemon on Apache Kafka: intake during a solve, field to advisory, restarts, and gaps in advice."""

import json
import statistics
import tempfile
import time
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path

from adapters.bus.interface import NewRecord, Start
from tests.benchmarks.service import CASE, OPERATOR, intake, send_field, started
from tests.end_to_end.daemons import now
from tests.kafka.apache import JARS, ApacheKafka
from tests.kafka.three_brokers import ride_through_faults, running_cluster
from tests.waiting import wait_for

FETCHED = Path(__file__).parents[2] / "build" / "kafka"
UPDATES_A_RECORD = 500


def field_to_advisory(start, name, strengths):
    """From just before each field is sent until the first advisory that rests on it reaches a consumer."""
    seconds = []
    with (
        start(OPERATOR) as (_, site),
        closing(site.bus.reader({site.topics.advisories: Start()})) as consumer,
    ):

        def advises_on(offset):
            inputs = [json.loads(record.value)["data"]["inputs"] for record in consumer.poll(1)]
            return any(read["offset"] >= offset for each in inputs for read in each["field"]["offsets"])

        for offset, v_per_km in enumerate(strengths):
            site.scada("bus:3", load_mw=180)
            time.sleep(1)
            began = time.perf_counter()
            send_field(site, v_per_km, 90)
            wait_for(partial(advises_on, offset), "advice on the field", every=0)
            seconds.append(time.perf_counter() - began)
    return {
        "case": f"field to advisory, {name}",
        "fields": len(seconds),
        "median_seconds": round(statistics.median(seconds), 2),
        "worst_seconds": round(max(seconds), 2),
    }


def restart(start, count):
    """From the daemon's first log entry until it has caught up, with so many updates on the state topic."""
    with start() as (daemon, site):
        for _ in range(count // UPDATES_A_RECORD):
            updates = [
                {"equipment": f"bus:{1 + n % 20}", "time": now(), "load_mw": 100 + n % 7, "load_mvar": 20}
                for n in range(UPDATES_A_RECORD)
            ]
            site.bus.send(site.topics.state, NewRecord(json.dumps(updates).encode(), b"snapshot"))
        daemon.wait_for(lambda: daemon.metric("state_updates_total") > count, "the updates")
        daemon.stop()
        daemon.start().wait_until("active")
    began, ended = (
        datetime.fromisoformat(daemon.events(event)[-1]["timestamp"]) for event in ("started", "caught_up")
    )
    return {"case": f"restart after {count:,} updates", "seconds": round((ended - began).total_seconds(), 2)}


def gaps_in_advice(folder, jars):
    with running_cluster(Path(folder) / "cluster", jars) as nodes:
        gaps = ride_through_faults(nodes, folder, "bench", CASE)[0]
    return [{"case": f"three brokers: {fault}", "longest_gap_seconds": gap} for fault, gap in gaps.items()]


def run(data: Path | None, quick: bool) -> list[dict]:
    jars = Path(JARS or FETCHED)
    if not (jars / ".fetched").exists():
        return [{"case": "not run: `make build/kafka/.fetched` gets Apache Kafka, with Maven"}]
    count = 10_000 if quick else 50_000
    with tempfile.TemporaryDirectory() as folder:
        with ApacheKafka(Path(folder) / "broker", jars=jars) as broker:
            start = partial(started, folder, broker.address)
            rows = [
                *(intake(start, broker.address, count, per_record) for per_record in (1, UPDATES_A_RECORD)),
                field_to_advisory(start, "no steps needed", [0.2 * 1.3**n for n in range(7)]),
                field_to_advisory(start, "a storm growing from 5 to 9 V/km", [5, 6, 7, 8, 9]),
                *(restart(start, updates) for updates in (1000, 6 * count)),
            ]
        return rows if quick else [*rows, *gaps_in_advice(folder, jars)]
