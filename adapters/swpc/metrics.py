"""The outlook as Prometheus metrics, worked out at each scrape so that a dead feed shows by itself."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from adapters.swpc.outlook import Outlook


class OutlookCollector(Collector):
    def __init__(self, newest: Callable[[], Outlook | None], clock: Callable[[], datetime]) -> None:
        self._newest = newest
        self._clock = clock

    def collect(self) -> Iterator[GaugeMetricFamily]:
        now = self._clock()
        newest = self._newest()
        outlook = (
            newest.at(now) if newest else Outlook(time=now, expected=None, observed=None, complete=False)
        )

        levels = GaugeMetricFamily(
            "stormswitch_storm_level", "NOAA's G level, 0 to 5; NaN when unknown.", labels=["kind"]
        )
        for kind, level in (("expected", outlook.expected), ("observed", outlook.observed)):
            levels.add_metric([kind], math.nan if level is None else level.number)
        yield levels

        yield GaugeMetricFamily(
            "stormswitch_outlook_known",
            "1 when the storm level is current and rests on every SWPC product.",
            value=float(outlook.complete and outlook.level is not None),
        )
        yield GaugeMetricFamily(
            "stormswitch_kp",
            "The latest three-hour planetary K index; NaN when unknown.",
            value=math.nan if outlook.kp is None else outlook.kp,
        )

        feeds = GaugeMetricFamily(
            "stormswitch_swpc_feed_up", "1 when a feed's last poll gave sound, fresh data.", labels=["feed"]
        )
        for feed, health in outlook.feeds.items():
            feeds.add_metric([feed], float(health == "ok"))
        yield feeds
