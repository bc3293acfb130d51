"""The `[kafka]` section: where the broker is, how to log in, and the topics' names."""

import re
import ssl
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from adapters.bus.interface import Topic
from adapters.limits import CONFIG_BYTES
from adapters.text import read_text
from daemon.config.values import FilePath, host_and_port, split_text
from daemon.decision.settings import ConfigSection
from optimizer.errors import InputError

if TYPE_CHECKING:
    from adapters.bus.kafka_bus import KafkaBus

_TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_HOUR_MS = 3_600_000
_REQUIRED = {
    # The hour before compaction lets a daemon that was briefly down read every record.
    "state": {"cleanup.policy": "compact", "min.compaction.lag.ms": str(_HOUR_MS)},
    # The last advisory is the daemon's memory, and a quiet spell outlasts any usual retention.
    "advisories": {"retention.ms": "-1"},
    "checkpoint": {"cleanup.policy": "compact"},
}
# Kafka never compacts the segment being written, which by default lasts a week.
_PREFERRED = {
    "state": {
        "segment.ms": str(_HOUR_MS // 6),
        "max.compaction.lag.ms": str(2 * _HOUR_MS),
        "delete.retention.ms": str(30 * 24 * _HOUR_MS),  # a tombstone casts doubt only while it is there
    },
    "checkpoint": {"segment.ms": str(_HOUR_MS // 6)},
}


@dataclass(frozen=True)
class Topics:
    state: str
    field: str
    outlook: str
    advisories: str
    rejected: str
    swpc: str
    magnetometer: str
    checkpoint: str

    def specs(self, *streams: str) -> list[Topic]:
        """How to create the topics of these streams, such as "field"."""
        return [
            Topic(getattr(self, stream), _REQUIRED.get(stream, {}), preferred=_PREFERRED.get(stream, {}))
            for stream in streams
        ]


class KafkaSection(ConfigSection):
    bootstrap_servers: str = "localhost:9092"
    topic_prefix: str = "stormswitch"
    state_topic: str = ""
    field_topic: str = ""
    outlook_topic: str = ""
    advisories_topic: str = ""
    rejected_topic: str = ""
    swpc_topic: str = ""
    magnetometer_topic: str = ""
    checkpoint_topic: str = ""
    history_hours: float = Field(default=72.0, gt=0, le=24 * 365)
    failover_seconds: float = Field(default=10.0, ge=6, le=300)
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    tls_ca_file: FilePath = None
    tls_cert_file: FilePath = None
    tls_key_file: FilePath = None
    tls_key_password: SecretStr = SecretStr("")
    tls_key_password_file: FilePath = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    sasl_username: str = ""
    sasl_password: SecretStr = SecretStr("")
    sasl_password_file: FilePath = None

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _addresses(cls, value: object) -> str:
        servers = (
            split_text(value) if not re.match(r"\s*\[[0-9a-fA-F:]", str(value)) else str(value).split(",")
        )
        if not (isinstance(servers, list) and servers):
            raise ValueError("must be HOST:PORT, or several with commas between")
        for server in servers:
            host_and_port(str(server), 9092)
        return ",".join(str(server).strip() for server in servers)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = astuple(self.topics)
        for name in (self.topic_prefix, *names):
            if not _TOPIC_NAME.fullmatch(name) or name in (".", ".."):
                raise ValueError(f"{name[:80]!r} cannot name a topic: use letters, digits, '.', '_' and '-'")
        if len(set(names)) < len(names):
            raise ValueError("two of the topics have the same name")
        # Settings that would be ignored must not let anyone believe that the connection is protected.
        for family, protocol in (("tls_", "SSL"), ("sasl_", "SASL")):
            given = [
                key for key, value in self if key.startswith(family) and key != "sasl_mechanism" and value
            ]
            if given and protocol not in self.security_protocol:
                raise ValueError(f"{given[0]} is set, but security_protocol is {self.security_protocol}")
        for key in ("tls_key_password", "sasl_password"):
            if getattr(self, key) and getattr(self, f"{key}_file"):
                raise ValueError(f"give {key} or {key}_file, not both")
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("tls_key_file needs tls_cert_file")
        return self

    @property
    def topics(self) -> Topics:
        streams = Topics.__dataclass_fields__
        return Topics(*(getattr(self, f"{name}_topic") or f"{self.topic_prefix}.{name}" for name in streams))

    @property
    def group(self) -> str:
        return f"{self.topic_prefix}.advisor"

    @property
    def source(self) -> str:
        """What this grid's advisories give as their CloudEvents source."""
        return f"/stormswitch/{self.topic_prefix}"

    def to_bus(self) -> "KafkaBus":
        """Reads the certificates and secrets, but connects to nothing yet."""
        from adapters.bus.connection import Connection
        from adapters.bus.kafka_bus import KafkaBus

        sasl = self.security_protocol.startswith("SASL")
        password = self._secret("sasl_password")
        if sasl and not (self.sasl_username and password):
            raise InputError(
                f"kafka.security_protocol is {self.security_protocol}, which needs kafka.sasl_username and "
                "kafka.sasl_password_file (or STORMSWITCH_KAFKA__SASL_PASSWORD)"
            )
        return KafkaBus(
            Connection(
                self.bootstrap_servers,
                tls=self._tls() if self.security_protocol.endswith("SSL") else None,
                sasl_mechanism=self.sasl_mechanism if sasl else None,
                sasl_username=self.sasl_username or None,
                sasl_password=password or None,
                failover_seconds=self.failover_seconds,
            )
        )

    def _secret(self, key: str) -> str:
        if path := getattr(self, f"{key}_file"):
            return read_text(path, limit_bytes=CONFIG_BYTES).rstrip("\n")
        return str(getattr(self, key).get_secret_value())

    def _tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.tls_ca_file)
        except OSError as error:
            raise InputError(f"kafka.tls_ca_file: {self.tls_ca_file}: {error.strerror or error}") from None
        if self.tls_cert_file:
            try:
                # With no password at all, OpenSSL would wait for one on the terminal.
                context.load_cert_chain(
                    self.tls_cert_file, self.tls_key_file, self._secret("tls_key_password")
                )
            except OSError as error:
                raise InputError(
                    f"kafka.tls_cert_file: {self.tls_cert_file} and its key cannot be loaded; check both "
                    f"files and the key's password ({error.strerror or error})"
                ) from None
        return context
