import threading
from datetime import UTC, datetime, timedelta
from queue import SimpleQueue

from adapters.bus.interface import NewRecord
from adapters.bus.memory import MemoryBus
from adapters.cases.load import load_case
from adapters.messages.field import PeakField
from adapters.messages.noaa_map import map_to_bytes
from daemon.config.sections import Config
from daemon.demo.storm import field_map
from daemon.service.transport import intake


def caught_up_on(grid, topic, messages):
    """What a start makes of these records, by offset."""
    bus, events, stop = MemoryBus(), SimpleQueue(), threading.Event()
    bus.send(topic, *messages)
    reader = intake.Intake(bus, Config(), grid, events.put)
    threading.Thread(target=reader.run, args=[stop], daemon=True).start()
    contents = {}
    while not isinstance(event := events.get(timeout=30), intake.CaughtUp):
        if isinstance(event, intake.Arrived):
            contents |= {record.offset: content for record, content in event.items}
            reader.taken()
    stop.set()
    return contents


def test_a_start_recovers_an_old_forecast_and_parses_only_the_last_of_the_old_maps(bundled_case):
    grid, now = load_case(bundled_case).grid, datetime.now(UTC)
    times = [now - timedelta(hours=hours) for hours in (100, 50, 40, 30, 2)]
    forecast = PeakField(time=times[1], peak_v_per_km=8, valid_from=now, valid_until=now + timedelta(hours=9))
    values = [map_to_bytes(field_map(grid, 1, 0), time).ljust(20_000) for time in times]
    values[1] = forecast.to_bytes()
    messages = [NewRecord(value, timestamp=time) for value, time in zip(values, times, strict=True)]
    contents = caught_up_on(grid, "stormswitch.field", messages)
    assert {offset: content.time for offset, content in contents.items()} == {n: times[n] for n in (1, 3, 4)}


def test_a_fault_in_a_parser_costs_one_record(bundled_case, monkeypatch):
    monkeypatch.setattr(intake, "parse_state", lambda value, _: 1 / int(value))
    contents = caught_up_on(
        load_case(bundled_case).grid, "stormswitch.state", [NewRecord(b"0"), NewRecord(b"2")]
    )
    assert (contents[0].kind, contents[1]) == ("internal", 0.5)
