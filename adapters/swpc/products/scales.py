"""`noaa-scales.json`: entry 0 is now, 1 to 3 are today and the next two days, and -1 is the past day."""

from datetime import datetime

from adapters.swpc.outlook import Level, Source, SourceKind
from adapters.swpc.products.product import (
    DAY,
    SYNOPTIC,
    Product,
    SwpcStatement,
    lower_keys,
    parse_time,
    start_of_day,
    start_of_period,
)
from optimizer.errors import InputError


def read_scales(entries: dict[str, object], source: str) -> Product:
    issued, _ = _entry(entries, "0", source)
    statements = []
    for key in ("0", "1", "2", "3"):
        time, level = _entry(entries, key, source) if key in entries else (issued, None)
        if level is None:
            continue
        kind: SourceKind = "measurement" if key == "0" else "forecast"
        start, length = (start_of_period(time), SYNOPTIC) if key == "0" else (start_of_day(time), DAY)
        statement = Source(
            level=level,
            valid_from=start,
            valid_until=start + length,
            kind=kind,
            product="scales",
            reference="now" if key == "0" else f"day {key}",
            issued=issued,
        )
        statements.append(SwpcStatement(statement))
    if not statements:
        raise InputError(f"{source}: no entry has a G scale")
    return Product("scales", issued, tuple(statements))


def _entry(entries: dict[str, object], key: str, source: str) -> tuple[datetime, Level | None]:
    place = f"{source}: entry {key}"
    entry = lower_keys(entries.get(key), place)
    time = parse_time(
        f"{entry.get('datestamp')} {entry.get('timestamp')}", f"{place}: DateStamp and TimeStamp"
    )
    scale = lower_keys(entry.get("g"), f"{place}: G").get("scale")
    if scale is None:
        return time, None
    name = f"G{str(scale).strip()}"
    if name not in Level.__members__:
        raise InputError(f"{place}: the G scale {str(scale)[:40]!r} is not from 0 to 5")
    return time, Level(name)
