"""What only Kafka has: partitions, codecs, outages and logins."""

import ast
import gc
import logging
import re
import socket
import ssl
import subprocess
import threading
from contextlib import closing, suppress
from pathlib import Path
from shutil import which

import psutil
import pytest

from adapters.bus import connection, kafka_bus
from adapters.bus.connection import Connection
from adapters.bus.interface import BusError, NewRecord, Start, Topic, read_to_end
from adapters.bus.kafka_bus import KafkaBus
from daemon.config.kafka import KafkaSection
from tests.end_to_end.broker import Broker
from tests.waiting import free_port, wait_for


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_MS", 1000)


def test_no_private_name_of_kafka_python_is_used():
    """Ours are reached through `self`, so any other private attribute or import would be the library's."""
    private = []
    for path in Path(connection.__file__).parent.glob("*.py"):
        tree = ast.parse(path.read_text())
        if path.stem != "memory":
            private += [
                ast.unparse(node)
                for node in ast.walk(tree)
                if isinstance(node, ast.Import | ast.ImportFrom | ast.Attribute)
                and re.search(r"(?<!self)(\.|import |, )_(?!_)", ast.unparse(node).split("(")[0])
            ]
    assert private == []


def test_every_partition_and_codec_is_read(broker, prefix):
    with closing(KafkaBus(Connection(broker))) as bus:
        bus.ensure_topics([Topic(prefix, partitions=4)])
        for partition, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
            with closing(Connection(broker).open("KafkaProducer", compression_type=codec)) as producer:
                producer.send(prefix, codec.encode() * 100, partition=partition).get(30)
        found = {record.partition: record.value[:3] for record in read_to_end(bus, prefix, Start())}
    assert found == {0: b"gzi", 1: b"sna", 2: b"lz4", 3: b"zst"}


def test_a_missing_topic_is_an_error_and_not_an_empty_one(broker, prefix):
    with pytest.raises(BusError, match=f"{prefix} does not exist"):
        read_to_end(KafkaBus(Connection(broker)), prefix, Start())


@pytest.mark.usefixtures("impatient")
def test_failing_to_connect_names_the_cause_and_leaks_nothing(monkeypatch):
    monkeypatch.setattr(logging.getLogger("kafka"), "propagate", False)  # captured errors hold sockets

    def held():
        gc.collect()
        return threading.active_count(), psutil.Process().num_fds()

    bus, before = KafkaBus(Connection(f"127.0.0.1:{free_port()}")), held()
    for attempt in (
        lambda: bus.ensure_topics([Topic("topic")]),
        lambda: bus.send("topic", NewRecord(b"x")),
        (reader := bus.reader({"topic": Start()})).ends,
        bus.membership("group", "topic").poll,
    ):
        with pytest.raises(BusError, match=r"cannot connect to Kafka at 127\.0\.0\.1.*ECONNREFUSED"):
            attempt()
    bus.close()
    reader.close()
    wait_for(lambda: all(now <= then for now, then in zip(held(), before, strict=True)), "their release", 20)


def test_a_broker_that_lost_acknowledged_records_is_written_to_and_read_again(own_broker, monkeypatch):
    monkeypatch.setattr(kafka_bus, "TIMEOUT_MS", 1000)
    monkeypatch.setattr(kafka_bus, "_DELIVERY_MS", 2000)
    with closing(KafkaBus(Connection(own_broker.start().address))) as bus:
        bus.ensure_topics([Topic("topic")])
        own_broker.stop()
        own_broker.start()
        for _ in range(5):
            bus.send("topic", NewRecord(b"before"))
        own_broker.kill()
        own_broker.start()

        def sent():
            with suppress(BusError):
                bus.send("topic", NewRecord(b"after"))
                return True

        wait_for(sent, "a send to succeed")
        assert read_to_end(bus, "topic", Start())[-1].value == b"after"


class TlsFront:
    """TLS in front of a plain broker. It puts its own port where the broker advertises the plain one."""

    def __init__(self, folder, broker_port):
        self.heard = b""
        self._broker_port = broker_port
        self._context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "client.pem")
        self._context.verify_mode = ssl.CERT_REQUIRED
        self._context.load_cert_chain(folder / "server.pem", folder / "server.key")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, plain):
        def frame(file):
            size = file.read(4)
            return size + file.read(int.from_bytes(size))

        theirs, ours = (b"127.0.0.1" + port.to_bytes(4) for port in (self._broker_port, self.port))
        with (
            suppress(OSError),
            self._context.wrap_socket(plain, server_side=True) as client,
            socket.create_connection(("127.0.0.1", self._broker_port)) as upstream,
            client.makefile("rb") as requests,
            upstream.makefile("rb") as replies,
        ):
            while request := frame(requests):
                self.heard += request
                upstream.sendall(request)
                client.sendall(frame(replies).replace(theirs, ours))


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """Settings for a broker behind TLS that asks for a client's certificate, and that front."""
    if not which("openssl"):
        pytest.skip("openssl, which makes the certificates, is not installed")
    folder = tmp_path_factory.mktemp("tls")
    for name, protection in (("server", ["-nodes"]), ("client", ["-passout", "pass:key-secret"])):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN={name} -days 2"
        files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run(
            ["openssl", *request.split(), *files.split(), *protection],
            cwd=folder,
            check=True,
            capture_output=True,
        )
    (folder / "password").write_text("login-secret\r\n")
    with Broker(folder) as plain, closing(TlsFront(folder, plain.port)) as front:
        settings = {
            "bootstrap_servers": f"127.0.0.1:{front.port}",
            "security_protocol": "SASL_SSL",
            "tls_ca_file": folder / "server.pem",
            "tls_cert_file": folder / "client.pem",
            "tls_key_file": folder / "client.key",
            "tls_key_password": "key-secret",
            "sasl_mechanism": "PLAIN",
            "sasl_username": "operator",
            "sasl_password_file": folder / "password",
        }
        yield settings, front


def test_tls_with_a_client_certificate_and_a_login(secured):
    settings, front = secured
    with closing(KafkaSection(**settings).to_bus()) as bus:
        bus.ensure_topics([Topic("topic")])
        bus.send("topic", NewRecord(b"protected"))
        assert [record.value for record in read_to_end(bus, "topic", Start())] == [b"protected"]
    assert b"\0operator\0login-secret" in front.heard
    assert b"login-secret\n" not in front.heard


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tls_ca_file": None}, "CERTIFICATE_VERIFY_FAILED"),
        ({"sasl_mechanism": "SCRAM-SHA-256"}, "SCRAM-SHA-256"),
    ],
)
def test_a_refused_connection_gives_its_cause_and_no_secret(secured, change, cause, caplog):
    caplog.set_level("DEBUG")
    with pytest.raises(BusError, match=cause) as refusal:
        KafkaSection(**secured[0] | change).to_bus().ensure_topics([Topic("topic")])
    assert "-secret" not in str(refusal.value) + caplog.text


def test_a_leader_that_freezes_while_the_group_is_choosing_is_replaced(broker, prefix, monkeypatch):
    with closing(KafkaBus(Connection(broker, failover_seconds=6))) as bus:
        bus.ensure_topics([Topic(prefix)])
        first, second, thawed = (
            bus.membership(prefix, prefix),
            bus.membership(prefix, prefix),
            threading.Event(),
        )
        with closing(first), closing(second):
            wait_for(first.poll, "the first to lead")
            monkeypatch.setattr(first._member, "_assignments", lambda _: thawed.wait() and [])

            def second_leads():
                with suppress(BusError):
                    return second.poll()

            try:
                wait_for(second_leads, "the second to lead", 40)
            finally:
                thawed.set()
