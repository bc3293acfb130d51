"""Many products, one outlook. A storm from any of them counts; G0 must be vouched for."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta

from adapters.swpc.outlook import HORIZON, Feed, Health, Level, Outlook, Source, span
from adapters.swpc.products.product import SYNOPTIC, Product
from adapters.swpc.settings import ALERTS_MAX_AGE_HOURS

_OBSERVATIONS = ("alert", "measurement")
_LAST_KP_LASTS = 4 * SYNOPTIC


def merge(
    products: Sequence[Product],
    time: datetime,
    *,
    feeds: Mapping[Feed, Health] | None = None,
    alerts_max_age: timedelta = timedelta(hours=ALERTS_MAX_AGE_HOURS),
) -> Outlook:
    """The outlook at `time`, from what had been issued by then. Any failed product rules out G0."""
    time = time.astimezone(UTC)
    feeds = dict(feeds or {})
    standing = {
        source
        for product in products
        for source in _standing(product, time)
        if not _overruled(source, product, products, time)
    }
    ahead = [s for s in standing if s.kind not in _OBSERVATIONS and s.valid_from < time + HORIZON]
    current = [s for s in standing if s.kind in _OBSERVATIONS and s.valid_from <= time]

    logged = any(
        product.history_from is not None and product.history_from <= time <= product.newest + alerts_max_age
        for product in products
    )
    sound = not doubts(products, time) and all(
        health == "ok" for feed, health in feeds.items() if feed != "maps"
    )
    foreseen = logged or _covers_horizon((s for s in ahead if s.kind == "forecast"), time)
    seen = logged or any(s.kind == "measurement" for s in current)
    expected = _highest(ahead, vouched=sound and foreseen)
    observed = _highest(current, vouched=sound and seen)

    storms = sorted(
        (s for s in ahead + current if s.level > Level.G0),
        key=lambda s: (-s.level.number, s.valid_from, s.valid_until, s.product, s.reference, s.issued),
    )
    readings = [r for product in products for r in product.readings if time - _LAST_KP_LASTS <= r[0] <= time]
    return Outlook(
        time=time,
        expected=expected,
        observed=observed,
        complete=sound and foreseen and seen,
        window=span(s for s in storms if s.level == storms[0].level),
        sources=tuple(storms),
        kp=max(reversed(readings), key=lambda reading: reading[0])[1] if readings else None,
        feeds=feeds,
    )


def doubts(products: Iterable[Product], time: datetime) -> list[str]:
    """Why messages that might apply at `time` could not be read."""
    return [d.reason for product in products for d in product.doubts if d.issued <= time < d.until]


def _overruled(source: Source, product: Product, products: Iterable[Product], time: datetime) -> bool:
    """Of several saved copies, a later forecast replaces an earlier one, and a later log what it repeats."""
    for other in products:
        if other.feed == product.feed and other.newest > product.newest:
            if other.history_from is None:
                if other.newest <= time:
                    return True
            elif other.history_from <= source.issued:
                return True
    return False


def _standing(product: Product, time: datetime) -> list[Source]:
    return [
        statement.source
        for statement in product.statements
        if statement.source.issued <= time < statement.source.valid_until
        and (statement.withdrawn is None or time < statement.withdrawn)
    ]


def _covers_horizon(forecasts: Iterable[Source], time: datetime) -> bool:
    """No gap to the horizon. The period under way may be missing, as it may already be listed as observed."""
    reach = time + SYNOPTIC
    for forecast in sorted(forecasts, key=lambda source: source.valid_from):
        if forecast.valid_from <= reach:
            reach = max(reach, forecast.valid_until)
    return reach >= time + HORIZON


def _highest(sources: Iterable[Source], *, vouched: bool) -> Level | None:
    level = max((source.level for source in sources), default=Level.G0)
    return level if vouched or level > Level.G0 else None
