"""Tell a product by its content, as saved files go by any name, and read it."""

import re

from adapters.swpc.products.alerts import read_alerts
from adapters.swpc.products.kp import header_row, read_kp, read_three_day
from adapters.swpc.products.product import Product
from adapters.swpc.products.scales import read_scales
from adapters.text import parse_json
from optimizer.errors import FormatError, InputError

_PRODUCT_LINE = re.compile(r":product:(.*)", re.IGNORECASE)
_KP_TABLES = re.compile(r"3-day[ -]forecast|geomag(netic)?[ -]forecast", re.IGNORECASE)
_JSON = re.compile(r"\{|\[\s*+(?![a-z])", re.IGNORECASE)
_PRODUCTS = (
    "the products that are read are alerts.json, noaa-planetary-k-index.json, "
    "noaa-planetary-k-index-forecast.json, noaa-scales.json, 3-day-forecast.txt and 3-day-geomag-forecast.txt"
)


class NotALevelError(InputError):
    """A sound SWPC product that must not be used as a storm level."""


def parse_product(text: str, source: str) -> Product:
    start = text.lstrip()[:200]
    named = _PRODUCT_LINE.match(start)
    if named and _KP_TABLES.search(named[1]):
        return read_three_day(text, source)
    if start and (named or not _JSON.match(start)):
        what = (
            f"SWPC's {named[1].strip()[:60]!r} is not read"
            if named
            else "not valid JSON, nor a forecast in text"
        )
        line = text[: text.index(start)].count("\n") + 1
        raise FormatError(f"{what}; {_PRODUCTS}", file=source, line=line)
    document = parse_json(text, source)
    if isinstance(document, dict) and "0" in document:
        return read_scales(document, source)
    if document == []:
        raise InputError(f"{source}: an empty list, which says nothing of the weather")
    if isinstance(document, list):
        first = document[0]
        names = [name.strip().lower() for name in first] if isinstance(first, dict) else header_row(document)
        if "estimated_kp" in names:
            raise NotALevelError(
                f"{source}: the one-minute Kp restarts every three hours, so it is not a level"
            )
        if "issue_datetime" in names:
            return read_alerts(document, source)
        if "time_tag" in names and "kp" in names:
            return read_kp(document, source)
    raise FormatError(
        f"not SWPC's alerts, three-hour Kp, Kp forecast, NOAA scales or 3-day forecast; {_PRODUCTS}",
        file=source,
    )
