"""The three-hour planetary K index, observed and forecast, as JSON in either layout or as the 3-day text."""

import re
from datetime import datetime

from adapters.swpc.outlook import Feed, Source, SourceKind
from adapters.swpc.products.product import (
    DAY,
    SYNOPTIC,
    Product,
    SwpcStatement,
    level_of_kp,
    lower_keys,
    nearest_day,
    parse_time,
    worded_time,
)
from optimizer.errors import InputError


def read_kp(rows: list[object], source: str) -> Product:
    """Neither file says when it was issued, so that is taken to be the time of its last measured row."""
    records = _records(rows, source)
    feed: Feed = "kp_forecast" if records[0][1].keys() & {"observed", "noaa_scale"} else "kp"
    measured: list[tuple[datetime, float]] = []
    forecast: list[tuple[datetime, float]] = []
    for place, record in records:
        status = str(record.get("observed")).strip().lower() if feed == "kp_forecast" else "observed"
        if status not in ("observed", "estimated", "predicted"):
            raise InputError(f"{place}: 'observed' is {status[:40]!r}, not observed, estimated or predicted")
        start = parse_time(record.get("time_tag"), f"{place}: time_tag")
        if "kp" not in record:
            raise InputError(f"{place}: no Kp")
        if record["kp"] is not None:
            (measured if status == "observed" else forecast).append((start, _kp(record["kp"], place)))
    if not measured and not forecast:
        raise InputError(f"{source}: no row has a Kp value")
    measured.sort()
    forecast.sort()

    newest = measured[-1][0] if measured else forecast[0][0] - SYNOPTIC
    # An earlier row is known once its period is over. The last may be a running value.
    known = [min(start + SYNOPTIC, newest) for start, _ in measured]
    statements = [
        _statement(feed, "measurement", *row, time) for row, time in zip(measured, known, strict=True)
    ]
    issued = newest if measured else newest - DAY  # With no measured row, err towards counting the forecast.
    statements += [_statement(feed, "forecast", *row, issued) for row in forecast]
    readings = tuple((time, kp) for (_, kp), time in zip(measured, known, strict=True))
    return Product(feed, newest, tuple(statements), readings=readings)


def read_three_day(text: str, source: str) -> Product:
    issue = re.search(r"^:issued:(.*)", text, re.IGNORECASE | re.MULTILINE)
    if issue is None:
        raise InputError(f"{source}: no ':Issued:' line")
    issued = worded_time(issue[1], f"{source}: Issued")
    days: list[datetime] = []
    statements = []
    for number, line in enumerate(text.lower().splitlines(), 1):
        place = f"{source}: line {number}"
        words = [word for word in line.split() if not word.startswith("(")]
        if not days and re.fullmatch(r"(?:[a-z]{3} [0-9]{1,2} ?){3}", " ".join(words)) and len(words) == 6:
            days = [nearest_day(words[at], words[at + 1], issued, place) for at in (0, 2, 4)]
        elif words and (hours := re.fullmatch(r"(00|03|06|09|12|15|18|21)-\d\dut", words[0])):
            if len(words) != 4 or not days:
                raise InputError(f"{place}: expected a Kp value under each of three days")
            for day, word in zip(days, words[1:], strict=True):
                start = day + int(hours[1]) // 3 * SYNOPTIC
                statements.append(_statement("kp_forecast", "forecast", start, _kp(word, place), issued))
    if len(statements) != 24:
        raise InputError(f"{source}: the Kp table has {len(statements) // 3} rows, not 8")
    return Product("kp_forecast", issued, tuple(statements))


def _records(rows: list[object], source: str) -> list[tuple[str, dict[str, object]]]:
    """Rows as objects. The older layout has a header row, which comes last if the file was reversed."""
    places = [f"{source}: row {number}" for number in range(1, len(rows) + 1)]
    if not isinstance(rows[0], list):
        return [(place, lower_keys(row, place)) for place, row in zip(places, rows, strict=True)]
    header = header_row(rows)
    records = []
    for place, row in zip(places, rows, strict=True):
        if not isinstance(row, list) or len(row) != len(header):
            raise InputError(f"{place}: expected {len(header)} values, as in the header")
        if _names(row) != header:
            records.append((place, dict(zip(header, row, strict=True))))
    if not records:
        raise InputError(f"{source}: a header but no rows")
    return records


def header_row(rows: list[object]) -> list[str]:
    for row in (rows[0], rows[-1]):
        if isinstance(row, list) and "time_tag" in _names(row):
            return _names(row)
    return []


def _names(row: list[object]) -> list[str]:
    return [str(cell).strip().lower() for cell in row]


def _kp(value: object, place: str) -> float:
    try:
        kp = float(str(value).replace(",", "."))
    except ValueError:
        kp = -1.0
    if not 0 <= kp <= 9:
        raise InputError(f"{place}: Kp {str(value)[:40]!r} is not a number from 0 to 9")
    return kp


def _statement(feed: Feed, kind: SourceKind, start: datetime, kp: float, issued: datetime) -> SwpcStatement:
    return SwpcStatement(
        Source(
            level=level_of_kp(kp),
            valid_from=start,
            valid_until=start + SYNOPTIC,
            kind=kind,
            product=feed,
            reference=f"Kp {kp:.2f}",
            issued=issued,
        )
    )
