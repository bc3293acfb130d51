"""The access rights and topic settings that `run` depends on: what is wrong, and how to mend it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import structlog

from adapters.bus.interface import AccessDeniedError, Bus, BusError, Description, Right, Topic
from daemon.config.sections import Config

CheckResult = Literal["ok", "warning", "failed"]

_HOUR_MS = 3_600_000
_LONGEST_UNCOMPACTED_MS = 24 * _HOUR_MS  # a start with no checkpoint reads all of it
_MAP_BYTES = 2 * 2**20  # a NOAA map that its producer has not compressed, or a large grid's advisory
_SAFE_REPLICAS = 3

log = structlog.get_logger()


@dataclass(frozen=True)
class Check:
    name: str
    result: CheckResult
    detail: str


def used_streams(config: Config) -> dict[str, tuple[Right, ...]]:
    """The streams that a daemon with this configuration uses, and the rights that it needs on each."""
    polled: tuple[Right, ...] = ("Write",) if config.swpc.enabled else ()
    streams: dict[str, tuple[Right, ...]] = {
        "state": ("Read", "Write") if config.ems.folder else ("Read",),
        "field": ("Read", *polled),
        "outlook": ("Read", *polled),
        "advisories": ("Read", "Write"),
        "rejected": ("Read", "Write"),
        "checkpoint": ("Read", "Write"),
        "swpc": polled,
    }
    if config.magnetometers.stations:
        streams["magnetometer"] = ("Read", "Write") if config.magnetometers.polled else ("Read",)
    return {stream: rights for stream, rights in streams.items() if rights}


def kafka_checks(bus: Bus, config: Config) -> list[Check]:
    """Raises `BusError` if no broker answers. It creates no topic and writes no record."""
    bus.ensure_topics([])
    missing: list[str] = []
    checks: list[Check] = []
    for stream, rights in used_streams(config).items():
        (topic,) = config.kafka.topics.specs(stream)
        found = []
        try:
            if bus.ensure_topics([topic], dry_run=True):
                missing.append(topic.name)
            else:
                found += [check for right in rights for check in _right(bus, right, topic.name)]
                found += _settings(bus, stream, topic, config)
        except BusError as error:
            found.append(Check("topics", "failed", str(error)))
        if stream == "checkpoint":
            cost = "the daemon runs without checkpoints, but each start reads the whole state topic"
            found = [
                Check(c.name, "warning", f"{c.detail}; {cost}") if c.result == "failed" else c for c in found
            ]
        checks += found
    checks += _right(bus, "Join", config.kafka.group)
    created = f"`run` will create {', '.join(missing)}" if missing else "no topic needs creating"
    checks.insert(0, Check("broker", "ok", f"{config.kafka.bootstrap_servers} answers; {created}"))
    untried = " that exist" if missing else ""
    for name, detail in (
        ("rights", f"every right on the group and the topics{untried} is held"),
        ("topics", f"the settings of the topics{untried} are sound"),
    ):
        if not any(check.name == name for check in checks):
            checks.append(Check(name, "ok", detail))
    return checks


def log_findings(bus: Bus, config: Config) -> None:
    """What `check` would say, for a daemon that was started without it."""
    try:
        findings = [check for check in kafka_checks(bus, config) if check.result != "ok"]
    except BusError:
        return  # the intake reports a broker that is away
    for check in findings:
        log.warning("kafka_misconfigured", result=check.result, detail=check.detail)


def _right(bus: Bus, right: Right, name: str) -> Iterator[Check]:
    try:
        bus.try_right(right, name)
    except AccessDeniedError as error:
        yield Check("rights", "failed", str(error))
    except BusError as error:
        yield Check("rights", "warning", f"the right to {right.lower()} {name} could not be tried: {error}")


def _settings(bus: Bus, stream: str, topic: Topic, config: Config) -> Iterator[Check]:
    try:
        description = bus.describe(topic.name)
    except AccessDeniedError:
        return  # it has no right at all, which has been said
    try:
        settings = bus.settings(topic.name)
    except BusError as error:
        yield Check("topics", "warning", f"the settings of {topic.name} cannot be checked: {error}")
        settings = {}
    faults = _faults(stream, topic, settings, description, config.kafka.history_hours)
    for result, key, harm, wanted in faults:
        mend = f"kafka-configs.sh --alter --topic {topic.name} --add-config {key}={wanted}"
        yield Check("topics", result, f"{topic.name} has {key}={settings[key]}, so {harm}; run `{mend}`")
    if description and description.replicas < min(description.brokers, _SAFE_REPLICAS):
        harm = f"a replication factor of {description.replicas} on {description.brokers} brokers"
        mend = "raise it with `kafka-reassign-partitions.sh`"
        yield Check("topics", "warning", f"{topic.name} has {harm}; {mend}")


def _faults(
    stream: str,
    topic: Topic,
    settings: Mapping[str, str],
    description: Description | None,
    history_hours: float,
) -> Iterator[tuple[CheckResult, str, str, str]]:
    """Each is how grave it is, the setting, the harm that it does, and the value that mends it."""

    def number(key: str) -> float:
        """A setting that is -1, or that the broker does not give, sets no limit."""
        value = float(settings.get(key, -1))
        return float("inf") if value < 0 else value

    policy = settings.get("cleanup.policy")
    if stream == "state" and policy not in (None, "compact"):
        yield "failed", "cleanup.policy", "a breaker that has not moved lately is forgotten", "compact"
    if stream == "state" and policy == "compact":
        if number("min.compaction.lag.ms") < _HOUR_MS:
            harm = "records may be removed before a restarted daemon has read them"
            yield "warning", "min.compaction.lag.ms", harm, topic.configs["min.compaction.lag.ms"]
        rolls_ms = min(number("segment.ms"), number("max.compaction.lag.ms"))
        if "segment.ms" in settings and rolls_ms > _LONGEST_UNCOMPACTED_MS:
            harm = "a start with no checkpoint reads days of SCADA"
            yield "warning", "segment.ms", harm, topic.preferred["segment.ms"]
    if stream in ("advisories", "checkpoint") and policy != "compact":
        for key in ("retention.ms", "retention.bytes"):
            if stream == "advisories" and number(key) < float("inf"):
                yield "warning", key, "the lines to restore can be forgotten", "-1"
        if stream == "checkpoint" and policy:
            yield "warning", "cleanup.policy", "old checkpoints pile up, and the last can expire", "compact"
    if stream in ("field", "outlook", "magnetometer") and policy and "compact" in policy:
        yield "warning", "cleanup.policy", "records with no key are refused, and history is thinned", "delete"
    if stream in ("field", "outlook") and number("retention.ms") < history_hours * _HOUR_MS:
        yield "warning", "retention.ms", "a restart can lose a forecast", str(int(history_hours * _HOUR_MS))
    if stream in ("field", "advisories", "checkpoint") and number("max.message.bytes") < _MAP_BYTES:
        yield "warning", "max.message.bytes", "a large record is refused", str(4 * _MAP_BYTES)
    if settings.get("unclean.leader.election.enable") == "true":
        yield "warning", "unclean.leader.election.enable", "acknowledged records can be lost", "false"
    if description and description.replicas >= _SAFE_REPLICAS and number("min.insync.replicas") < 2:
        yield "warning", "min.insync.replicas", "one broker's loss can lose acknowledged records", "2"
