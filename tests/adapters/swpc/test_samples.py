"""SWPC's real products. Each expected level was read from the messages' own text."""

import pytest

from adapters.swpc.merge import merge
from adapters.swpc.products.map_index import read_map_index
from adapters.swpc.products.read import NotALevelError, parse_product
from adapters.text import read_text
from tests.adapters.swpc.written import utc

APRIL = "*2025-04-17*"
JULY = "alerts_2026-08-01*"
OCTOBER = "[3an]*2026-10-15*"


def products(public_data, pattern):
    paths = sorted((public_data / "swpc").glob(pattern))
    assert paths
    return [parse_product(read_text(path, limit_bytes=2**24), path.name) for path in paths]


@pytest.mark.parametrize(
    ("pattern", "time", "expected", "observed"),
    [
        (APRIL, "2025-03-01T00:00", None, None),  # before the log starts
        (APRIL, "2025-04-15T15:20", "G2", "G0"),  # the watch of the 13th
        (APRIL, "2025-04-15T15:25", "G3", "G0"),  # the G3 watch for the 16th
        (APRIL, "2025-04-16T19:45", "G3", "G3"),  # Kp for this period will be 7.67, but is not yet known
        (APRIL, "2025-04-16T20:56", "G3", "G4"),  # the alert for K 8, 9-
        (APRIL, "2025-04-17T05:35", "G2", "G0"),  # yesterday's G4 is over
        (APRIL, "2025-04-25T00:00", None, None),  # long after the files were saved
        (JULY, "2026-07-03T12:00", "G2", "G0"),  # two watches share serial number 278
        (JULY, "2026-07-04T05:15", "G3", "G3"),
        (JULY, "2026-07-05T00:10", "G3", "G0"),  # K6 is cancelled; K7, with its wrong date, still stands
        (JULY, "2026-07-05T00:30", "G1", "G0"),  # K7 is cancelled too, which leaves the watch
        (OCTOBER, "2026-10-10T18:00", "G3", "G0"),  # the K7 alert of 17:58 ended with its period
        (OCTOBER, "2026-10-11T17:00", "G2", "G0"),
        (OCTOBER, "2026-10-11T17:05", "G0", "G0"),  # the watch is cancelled under its own code
        (OCTOBER, "2026-10-15T18:00", "G0", "G0"),
        ("*forecast_2025*.json", "2025-04-17T05:35", "G2", None),
        ("*forecast_2026-02*", "2026-02-09T19:00", "G0", None),
        ("3-day*2022*", "2022-04-28T13:00", "G1", None),
    ],
)
def test_the_level_at_a_time(public_data, pattern, time, expected, observed):
    outlook = merge(products(public_data, pattern), utc(time))
    assert (outlook.expected, outlook.observed) == (expected, observed)


def test_every_sample_is_read_in_full(public_data):
    for product in products(public_data, "[3an]*"):
        assert product.statements
        assert not product.doubts


def test_the_one_minute_kp_is_left_out(public_data):
    with pytest.raises(NotALevelError):
        products(public_data, "planetary_k_index_1m*")


def test_the_real_index_has_minutes_missing(public_data):
    (path,) = (public_data / "geoelectric").glob("rgeojson_index*")
    maps = read_map_index(path.read_bytes(), path.name)
    assert (len(maps), maps[0].time, maps[-1].time) == (
        15,
        utc("2026-11-24T18:27:30"),
        utc("2026-11-24T18:47:30"),
    )
