"""Three brokers and two daemons in a storm, while one thing after another fails."""

import json
import signal
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from itertools import count, pairwise

from adapters.bus.cluster import Cluster
from adapters.bus.connection import Connection
from adapters.bus.interface import BusError
from tests.end_to_end.daemons import Daemon, Site, merged, now, opened
from tests.end_to_end.test_faults import EASY, STORM_V_PER_KM, assert_one_chain
from tests.kafka.apache import ApacheKafka
from tests.waiting import wait_for

# The shipped fail-over time, and advice renewed so often that any silence is a gap.
SETTINGS = merged(EASY, {"kafka": {"failover_seconds": 10}, "advice": {"replan_seconds": 1}})
FROZEN_SECONDS = 12  # at least: longer than the cluster and the group wait for a silent member
LOADS = {"bus:1": 108, "bus:2": 97, "bus:3": 180, "bus:4": 74}


@contextmanager
def running_cluster(folder, jars=None):
    nodes = ApacheKafka.cluster(folder, 3, jars=jars)
    with ExitStack() as stack:
        for node in nodes:
            stack.push(node)
            node.launch()
        yield [node.wait_until_up() for node in nodes]


def leader_of(nodes, topic):
    with closing(Cluster(Connection(addresses(nodes)))) as cluster:
        leader = cluster.topic(topic, "Read").partitions[0].leader_id
    return next(node for node in nodes if node.id == leader)


def coordinator_of(nodes, group):
    with closing(Cluster(Connection(addresses(nodes)))) as cluster:
        coordinator = cluster.coordinator(group)
    return next(node for node in nodes if node.address == coordinator)


def addresses(nodes):
    return ",".join(node.address for node in nodes)


def wait_until_in_sync(nodes, topics):
    """By what each broker says, since one that has just woken still believes that it was never away."""

    def in_sync(node):
        with suppress(BusError), closing(Cluster(Connection(node.address))) as cluster:
            found = cluster.metadata([*topics, "__consumer_offsets"]).topics
            return all(len(part.isr_nodes) == len(part.replica_nodes) for t in found for part in t.partitions)

    wait_for(lambda: all(map(in_sync, nodes)), "every replica to be in sync", 180, every=0.5)


class Storm:
    """A steady field and a SCADA bridge, and a consumer that notes when each advisory reaches it."""

    def __init__(self, site):
        self.site, self.acknowledged, self.arrivals = site, [], []
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._feed, self._watch)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _feed(self):
        for number in count():
            bus = list(LOADS)[number % len(LOADS)]
            update = {"equipment": bus, "time": now(), "load_mw": LOADS[bus] + number / 1e6}
            with suppress(BusError):
                self.site.send("state", update, bus)
                self.acknowledged.append(update)
                if number % 10 == 0:
                    self.site.field(STORM_V_PER_KM)
            if self._stop.wait(0.2):
                return

    def _watch(self):
        while not self._stop.is_set():
            self.arrivals += [
                (time.monotonic(), event) for event in self.site.advisories()[len(self.arrivals) :]
            ]

    def wait_for_advice(self):
        """Until an advisory arrives that rests on SCADA from after this moment."""
        since = datetime.fromisoformat(now())

        def is_fresh():
            state_time = self.arrivals and self.arrivals[-1][1]["data"]["inputs"]["state"]["time"]
            return state_time and datetime.fromisoformat(state_time) > since

        wait_for(is_fresh, "fresh advice", 180)


def ride_through_faults(nodes, folder, prefix, case):
    """Asserts that nothing is lost and that the advice is steady. Returns each fault's longest gap."""
    servers, gaps = addresses(nodes), {}
    with ExitStack() as stack:
        daemons = [stack.enter_context(Daemon(folder, servers, prefix, case, SETTINGS)) for _ in range(2)]
        site = stack.enter_context(Site(servers, prefix))
        topics = [site.topics.state, site.topics.field, site.topics.advisories]
        wait_for(
            lambda: sorted(d.get("/readyz")[1] for d in daemons) == ["active\n", "standby\n"], "both roles"
        )
        assert [site.bus.describe(topic).replicas for topic in topics] == [3, 3, 3]
        storm = stack.enter_context(Storm(site))
        storm.wait_for_advice()

        @contextmanager
        def fault(name):
            first = len(storm.arrivals) - 1
            yield
            wait_until_in_sync(nodes, topics)
            storm.wait_for_advice()
            gaps[name] = round(max(b - a for (a, _), (b, _) in pairwise(storm.arrivals[first:])), 1)

        with fault("the advisories' leader is killed"):
            (node := leader_of(nodes, site.topics.advisories)).kill()
            storm.wait_for_advice()
            node.start()
        for name, find in (
            ("the state's leader is frozen", lambda: leader_of(nodes, site.topics.state)),
            ("the group's coordinator is frozen", lambda: coordinator_of(nodes, f"{prefix}.advisor")),
        ):
            with fault(name):
                (node := find()).process.send_signal(signal.SIGSTOP)
                time.sleep(FROZEN_SECONDS)
                storm.wait_for_advice()
                node.process.send_signal(signal.SIGCONT)
        with fault("all three restart in turn"):
            for node in nodes:
                node.stop()
                node.start()
                wait_until_in_sync(nodes, topics)
        with fault("the active daemon is killed"):
            active = wait_for(lambda: [d for d in daemons if d.get("/readyz")[1] == "active\n"], "a leader")
            active[0].kill()

        storm.__exit__()
        last = {update["equipment"]: update["load_mw"] for update in storm.acknowledged}
        site.advisory(
            lambda data: all(
                a >= b for a, b in zip(data["starting_state"]["load_mw"], map(last.get, LOADS), strict=False)
            )
        )
        stored = [json.loads(record.value) for record in site.records("state")]
        published = {entry["id"] for daemon in daemons for entry in daemon.events("advisory_published")}
        events = [json.loads(record.value) for record in site.records("advisories")]
    assert [update for update in storm.acknowledged if update not in stored] == []
    assert published <= {event["id"] for event in events}
    assert_one_chain(events)
    assert opened(events[0])
    assert {(event["data"]["phase"], frozenset(opened(event))) for event in events} == {
        ("act", frozenset(opened(events[0])))
    }
    return gaps, len(storm.acknowledged), len(events)
