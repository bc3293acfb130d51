"""Trying, without changing anything, each thing that the daemon needs in order to advise."""

from adapters.bus.interface import AccessDeniedError, Bus, BusError, Record, Start, read_to_end
from adapters.cases.load import Case
from adapters.cases.review import map_coverage
from adapters.messages.field import parse_field
from daemon.config.sections import Config
from daemon.page.reply import Reply
from daemon.service.ems import try_folder
from daemon.service.kafka_checks import Check, kafka_checks
from daemon.service.monitoring.http import HttpServer
from optimizer.errors import InputError
from optimizer.model.field import FieldMap
from optimizer.model.grid import Grid


def preflight(config: Config, case: Case) -> list[Check]:
    """Bad input raises `InputError`, as it would for `run`. What the surroundings lack is a failed check."""
    bus = config.kafka.to_bus()
    config.to_advisor(case.grid)
    suspect = len(case.report.suspect)
    checks = [
        Check("configuration", "ok", "every key is known, and all the equipment it names is in the grid"),
        Check(
            "grid",
            "warning" if suspect else "ok",
            f"{case.grid.name}: {len(case.grid.buses):,} buses, {len(case.grid.transformers):,} transformers"
            + (f"; suspect findings: {suspect}" if suspect else ""),
        ),
        _solver(),
        _http(config),
        *_broker(config, bus, case.grid),
    ]
    if config.ems.folder:
        checks.append(Check("ems", *try_folder(config.ems.folder, case.grid)))
    if config.kafka.security_protocol == "SASL_PLAINTEXT":
        checks.append(Check("security", "warning", "SASL without TLS: the login can be read on the network"))
    return checks


def _solver() -> Check:
    try:
        import cyipopt
        import highspy
    except (ImportError, OSError) as error:
        return Check("solver", "failed", f"a solver cannot be loaded: {error}")
    ipopt = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return Check("solver", "ok", f"Ipopt {ipopt}, HiGHS {highspy.Highs().version()}")


def _http(config: Config) -> Check:
    try:
        with HttpServer(config.http.listen, lambda _: Reply.text(503, "only checking")):
            return Check("http", "ok", f"{config.http.listen} is free")
    except InputError as error:
        return Check("http", "failed", str(error))


def _broker(config: Config, bus: Bus, grid: Grid) -> list[Check]:
    topics = config.kafka.topics
    try:
        checks = kafka_checks(bus, config)
    except BusError as error:
        return [Check("broker", "failed", str(error))]
    newest = {}
    for stream in ("state", "field", "outlook", "advisories"):
        try:
            topic = getattr(topics, stream)
            newest[stream] = read_to_end(bus, topic, Start(last=1)) if bus.describe(topic) else []
        except AccessDeniedError:
            continue  # named above
        except BusError as error:
            checks.append(Check(stream, "failed" if stream == "advisories" else "warning", str(error)))
    if newest.get("state") == []:
        checks.append(Check("state", "warning", "no SCADA yet: advice would rest on the case file"))
    return [*checks, _field(newest["field"], grid)] if "field" in newest else checks


def _field(newest: list[Record], grid: Grid) -> Check:
    if not (records := [record for record in newest if record.value]):
        return Check("field", "warning", "no field yet: advice would rest on meters or magnetometers alone")
    record = max(records, key=lambda record: record.timestamp)
    try:
        message = parse_field(record.value or b"", key=record.key, timestamp=record.timestamp)
    except InputError as error:
        return Check("field", "warning", f"the newest record would be refused: {error}")
    pattern = message.field.pattern
    if isinstance(pattern, FieldMap) and (note := map_coverage(grid, pattern)):
        return Check("field", "warning", str(note))
    return Check("field", "ok", f"the newest is dated {message.time:%Y-%m-%d %H:%M:%S} UTC")
