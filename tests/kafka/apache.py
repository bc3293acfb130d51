"""Apache Kafka in KRaft mode on loopback, from the jars that `make test-kafka` fetches."""

import base64
import os
import shlex
import signal
import subprocess
import uuid
from contextlib import closing, suppress
from pathlib import Path

from adapters.bus.cluster import Cluster
from adapters.bus.connection import Connection
from adapters.bus.interface import BusError
from tests.waiting import free_port, wait_for

JARS = os.environ.get("TEST_KAFKA_JARS")
PASSWORD = "login-secret"
KEY_PASSWORD = "key-secret"
TOOLS = {
    "kafka-acls.sh": "org.apache.kafka.tools.AclCommand",
    "kafka-configs.sh": "kafka.admin.ConfigCommand",
    "kafka-console-consumer.sh": "org.apache.kafka.tools.consumer.ConsoleConsumer",
    "kafka-console-producer.sh": "org.apache.kafka.tools.ConsoleProducer",
}
_QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


def java(main, *classes, jars=None, log="error"):
    path = os.pathsep.join([f"{jars or JARS}/*", *map(str, classes)])
    return [
        "java",
        "-Xmx400m",
        *_QUICK_START,
        f"-Dorg.slf4j.simpleLogger.defaultLogLevel={log}",
        "-cp",
        path,
        main,
    ]


def _run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def make_certificates(folder):
    """An authority, the broker and a client that it has signed, and a stranger that it has not."""
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false"
    for name, options in (
        ("ca", "-nodes"),
        ("stranger", "-nodes"),
        ("broker", f"-nodes {signed} -addext subjectAltName=IP:127.0.0.1"),
        ("client", f"-passout pass:{KEY_PASSWORD} {signed}"),
    ):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -days 2"
        _run(
            f"openssl {request} -subj /CN={name} -keyout {name}.key -out {name}.pem {options}".split(), folder
        )


class ApacheKafka:
    """One node, both broker and controller. It keeps its ports and its records across restarts.

    `address` is in plain text, with every right. A `secured` node also has `tls_address`, which asks for a
    client's certificate, and `scram_address`; and it caps the settings of new topics named "capped...".
    """

    def __init__(self, folder, *, secured=False, jars=None):
        self.folder, self._secured, self._jars = Path(folder), secured, jars or JARS
        self.port, controller_port, tls_port, scram_port = (free_port() for _ in range(4))
        self.address, self._controller = f"127.0.0.1:{self.port}", f"127.0.0.1:{controller_port}"
        self.tls_address, self.scram_address = f"127.0.0.1:{tls_port}", f"127.0.0.1:{scram_port}"
        self.id, self._nodes = 1, [self]
        self._cluster_id = "k" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        self.process = None

    @classmethod
    def cluster(cls, folder, size, jars=None):
        nodes = [cls(Path(folder) / f"node-{number}", jars=jars) for number in range(1, size + 1)]
        for number, node in enumerate(nodes, start=1):
            node.id, node._nodes, node._cluster_id = number, nodes, nodes[0]._cluster_id
        return nodes

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.process is not None:
            self.kill()

    def start(self):
        self.launch()
        return self.wait_until_up()

    def launch(self):
        if not (self.folder / "data").exists():
            self._format()
        with (self.folder / "broker.log").open("ab") as log:
            command = [*java("kafka.Kafka", self.folder, jars=self._jars, log="warn"), "server.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def wait_until_up(self):
        def serves():
            assert self.process.poll() is None, (self.folder / "broker.log").read_text()
            with suppress(BusError), closing(Cluster(Connection(self.address))) as cluster:
                return self.id in [broker.node_id for broker in cluster.metadata([]).brokers]

        wait_for(serves, "the broker to serve", 240, every=0.3)
        return self

    def stop(self):
        """A controlled shutdown, which hands its partitions to the others."""
        if self.process is not None:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            try:
                self.process.wait(90)
            finally:
                self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process = None

    def shell(self, script):
        """Runs commands written for a broker at localhost:9092, with Kafka's own tools on the path."""
        tools = self.folder / "bin"
        tools.mkdir(exist_ok=True)
        for name, main in TOOLS.items():
            (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(java(main))} "$@"\n')
            (tools / name).chmod(0o755)
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", script.replace("localhost:9092", self.address)],
            env=os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"},
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def _format(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        size = len(self._nodes)
        listeners = f"PLAINTEXT://{self.address}"
        if self._secured:
            listeners += f",SSL://{self.tls_address},SASL_SSL://{self.scram_address}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": self.id,
            "controller.quorum.voters": ",".join(f"{node.id}@{node._controller}" for node in self._nodes),
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{self._controller}",
            "advertised.listeners": listeners,
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": size,
            "offsets.topic.num.partitions": 3,
            "transaction.state.log.replication.factor": size,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "log.cleaner.backoff.ms": 200,
        }
        if size == 1:  # a cluster keeps Kafka's own timings, since its gaps are measured
            settings["group.initial.rebalance.delay.ms"] = 0
        users = []
        if self._secured:
            settings |= self._security()
            users = [f"--add-scram=SCRAM-SHA-{n}=[name=stormswitch,password={PASSWORD}]" for n in (256, 512)]
        (self.folder / "server.properties").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        options = ["format", "--config", "server.properties", "--cluster-id", self._cluster_id, *users]
        _run([*java("kafka.tools.StorageTool", self.folder, jars=self._jars), *options], self.folder)

    def _security(self):
        make_certificates(self.folder)
        pem = (self.folder / "broker.key").read_text() + (self.folder / "broker.pem").read_text()
        (self.folder / "keystore.pem").write_text(pem)
        policy = Path(__file__).with_name("CappedTopics.java")
        _run(["javac", "-proc:none", "-cp", f"{self._jars}/*", "-d", ".", policy], self.folder)
        protocols = ",".join(f"{name}:{name}" for name in ("PLAINTEXT", "SSL", "SASL_SSL"))
        login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        return {
            "listener.security.protocol.map": f"CONTROLLER:PLAINTEXT,{protocols}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": "keystore.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            **{f"listener.name.sasl_ssl.scram-sha-{n}.sasl.jaas.config": login for n in (256, 512)},
            "connections.max.reauth.ms": 4000,  # so that logins expire within a test
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "create.topic.policy.class.name": "CappedTopics",
        }
