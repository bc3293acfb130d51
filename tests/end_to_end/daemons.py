"""The daemon as a process of its own, and the site around it: what feeds its topics and reads its advice."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from adapters.bus.interface import BusError, NewRecord, Start, read_to_end
from daemon.config.kafka import KafkaSection
from tests.end_to_end.broker import free_port, wait_for

STORMSWITCH = [sys.executable, "-m", "daemon.cli.main"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def now():
    return datetime.now(UTC).isoformat()


def clean_environment(**more):
    return {name: value for name, value in os.environ.items() if not name.startswith("STORMSWITCH_")} | more


def stormswitch(*arguments, **environment):
    command, environment = [*STORMSWITCH, *arguments], clean_environment(**environment)
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400, check=False)


def merged(*settings):
    sections = {}
    for more in settings:
        sections |= {name: sections.get(name, {}) | values for name, values in more.items()}
    return sections


def fetch(url):
    """The status and the body; the status is None if nothing listens."""
    try:
        with _DIRECT.open(url, timeout=20) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def sample(text, name, **labels):
    """The sum of a metric's samples that have these labels."""
    values = [
        found.value
        for family in text_string_to_metric_families(text)
        for found in family.samples
        if found.name == f"stormswitch_{name}" and labels.items() <= found.labels.items()
    ]
    assert values, f"no metric {name} {labels}"
    return sum(values)


def opened(event):
    """The branches that an advisory says to open."""
    return {action["equipment"] for action in event["data"]["actions"] if action["action"] == "open"}


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Daemon:
    """`stormswitch run`. `settings` holds sections of the configuration, by name. None leaves a key out."""

    def __init__(self, folder, broker, prefix, case, settings=None, command=STORMSWITCH, environment=None):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.config = Path(folder) / f"config-{port}.toml"
        self.log = Path(folder) / f"daemon-{port}.log"
        self.process = None
        self._command, self.environment = command, environment or {}
        sections = {
            "grid": {"case": str(case)},
            "kafka": {"bootstrap_servers": broker, "topic_prefix": prefix, "failover_seconds": 6},
            "solver": {"budget_seconds": 20, "gap": 0.9, "cores": 1},  # any verified plan will do
            "advice": {"playbook": False},
            "http": {"listen": f"127.0.0.1:{port}"},
        }
        self.config.write_text(
            "".join(
                f"[{name}]\n"
                + "".join(
                    f"{key} = {json.dumps(value)}\n" for key, value in values.items() if value is not None
                )
                for name, values in merged(sections, settings or {}).items()
            )
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, failure, *_):
        if failure:
            print(self.log.read_text())
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            try:
                self.stop()
            finally:
                self.process.kill()

    def start(self):
        """Returns once it answers over HTTP, which does not need the broker."""
        if self.process is None or self.process.poll() is not None:
            with self.log.open("ab") as log:
                self.process = subprocess.Popen(
                    [*self._command, "run", "--config", self.config],
                    stdout=log,
                    stderr=log,
                    env=clean_environment(**self.environment),
                )
        self.wait_for(lambda: self.get("/healthz")[0] == 200, "the daemon to listen")
        return self

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        """`kill -9`. Returns the processes that it had started."""
        children = self.children()
        self.process.kill()
        self.process.wait()
        return children

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def solver(self):
        return psutil.Process(self.events("solver_ready")[-1]["pid"])

    def get(self, path):
        return fetch(self.url + path)

    def metric(self, name, **labels):
        return sample(self.get("/metrics")[1], name, **labels)

    def events(self, name):
        """The log's entries of one kind."""
        lines = self.log.read_text().split("\n")[:-1]
        entries = [json.loads(line) for line in lines if line.startswith("{")]
        return [entry for entry in entries if entry["event"] == name]

    def wait_for(self, condition, what, seconds=90):
        def met():
            assert self.process.poll() is None, f"the daemon ended:\n{self.log.read_text()}"
            return condition()

        return wait_for(met, what, seconds)

    def wait_until(self, role):
        """Until it is "active" or "standby"."""
        self.wait_for(lambda: self.get("/readyz") == (200, f"{role}\n"), f"the daemon to be {role}")


class Site:
    def __init__(self, broker, prefix):
        settings = KafkaSection(bootstrap_servers=broker, topic_prefix=prefix)
        self.bus, self.topics = settings.to_bus(), settings.topics
        self._reader = self.bus.reader({self.topics.advisories: Start()})
        self._seen = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()
        self.bus.close()

    def create_topics(self):
        streams = ("state", "field", "outlook", "advisories", "rejected", "checkpoint")
        self.bus.ensure_topics(self.topics.specs(*streams))

    def send(self, stream, value, key=None):
        """A value that is neither bytes nor None is sent as JSON."""
        data = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
        self.bus.send(getattr(self.topics, stream), NewRecord(data, key and key.encode()))

    def field(self, v_per_km):
        self.send("field", {"time": now(), "north_v_per_km": 0, "east_v_per_km": v_per_km})

    def scada(self, equipment, **values):
        self.send("state", {"equipment": equipment, "time": now(), **values}, equipment)

    def advisories(self):
        """Every advisory so far, as a consumer sees them."""
        try:
            while batch := self._reader.poll(0.1):
                self._seen += [json.loads(record.value) for record in batch if record.headers]
        except BusError:
            pass  # not there yet
        return list(self._seen)

    def advisory(self, wanted=lambda data: True, *, after=None, seconds=90):
        """Waits for the first advisory, later than `after`, whose data is wanted."""

        def find():
            seen = self.advisories()
            start = 0 if after is None else [event["id"] for event in seen].index(after["id"]) + 1
            return next((event for event in seen[start:] if wanted(event["data"])), None)

        return wait_for(find, "an advisory", seconds)

    def records(self, stream):
        return read_to_end(self.bus, getattr(self.topics, stream), Start())
