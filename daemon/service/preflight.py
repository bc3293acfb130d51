"""Trying, without changing anything, each thing that the daemon needs in order to advise."""

from dataclasses import dataclass
from typing import Literal

from adapters.bus.interface import Bus, BusError, Start, read_to_end
from adapters.cases.report import CaseReport
from adapters.cases.review import map_coverage
from adapters.messages.field import parse_field
from daemon.config.sections import Config
from daemon.service.loop import make_advisor
from daemon.service.monitoring.http import HttpServer, Response
from optimizer.errors import InputError
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid


@dataclass(frozen=True)
class Outcome:
    name: str
    result: Literal["ok", "warning", "failed"]
    detail: str


def preflight(config: Config) -> tuple[list[Outcome], CaseReport]:
    """Bad input raises `InputError`, as it would for `run`. What the surroundings lack is an outcome."""
    bus = config.kafka.to_bus()
    case = config.grid.load()
    make_advisor(config, case.grid)
    suspect = len(case.report.suspect)
    outcomes = [
        Outcome("configuration", "ok", "every key is known, and all the equipment it names is in the grid"),
        Outcome(
            "grid",
            "warning" if suspect else "ok",
            f"{case.grid.name}: {len(case.grid.buses):,} buses, {len(case.grid.transformers):,} transformers"
            + (f"; suspect findings: {suspect}" if suspect else ""),
        ),
        _solver(),
        _http(config),
        *_broker(config, bus, case.grid),
    ]
    if config.kafka.security_protocol == "SASL_PLAINTEXT":
        outcomes.append(
            Outcome("security", "warning", "SASL without TLS: the login can be read on the network")
        )
    return outcomes, case.report


def _solver() -> Outcome:
    try:
        import cyipopt
        import highspy
    except (ImportError, OSError) as error:
        return Outcome("solver", "failed", f"a solver cannot be loaded: {error}")
    ipopt = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return Outcome("solver", "ok", f"Ipopt {ipopt}, HiGHS {highspy.Highs().version()}")


def _http(config: Config) -> Outcome:
    try:
        with HttpServer(config.http.listen, lambda _: Response.text(503, "only checking")):
            return Outcome("http", "ok", f"{config.http.listen} is free")
    except InputError as error:
        return Outcome("http", "failed", str(error))


def _broker(config: Config, bus: Bus, grid: Grid) -> list[Outcome]:
    topics = config.kafka.topics
    streams = ["state", "field", "outlook", "advisories", "rejected", *["swpc"] * config.swpc.enabled]
    try:
        missing = bus.ensure_topics(topics.specs(*streams), dry_run=True)
        newest = {
            stream: read_to_end(bus, getattr(topics, stream), Start(last=1))
            for stream in streams
            if stream != "swpc" and getattr(topics, stream) not in missing
        }
    except BusError as error:
        return [Outcome("broker", "failed", str(error))]
    created = f"`run` will create {', '.join(missing)}" if missing else "every topic is there"
    outcomes = [Outcome("broker", "ok", f"{config.kafka.bootstrap_servers} answers; {created}")]
    if not newest.get("state"):
        outcomes.append(Outcome("state", "warning", "no SCADA yet: advice would rest on the case file"))
    if not (records := [record for record in newest.get("field", ()) if record.value]):
        return [*outcomes, Outcome("field", "warning", "no field yet: there is no advice until one arrives")]
    record = max(records, key=lambda record: record.timestamp)
    try:
        message = parse_field(record.value or b"", key=record.key, timestamp=record.timestamp)
    except InputError as error:
        return [*outcomes, Outcome("field", "warning", f"the newest record would be refused: {error}")]
    pattern = message.field.pattern
    if isinstance(pattern, FieldMap) and (note := map_coverage(grid, pattern)):
        return [*outcomes, Outcome("field", "warning", str(note))]
    return [*outcomes, Outcome("field", "ok", f"the newest is dated {message.time:%Y-%m-%d %H:%M:%S} UTC")]
