"""Advice from neutral meters and magnetometers, in simulated time on the 24-bus grid."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.cases.load import load_case
from adapters.messages.advisory import parse_advisory
from adapters.messages.field import FieldMessage
from adapters.messages.magnetometer import MagnetometerMessage, MagnetometerSample
from adapters.messages.state import StateUpdate
from daemon.decision.advisor import Advisor
from daemon.decision.inputs.magnetometers import Station
from daemon.decision.jobs import AdviceResult
from daemon.decision.settings import AdviceSettings, MeterSettings
from optimizer.errors import InputError
from optimizer.model.field import Field, FieldMap
from optimizer.model.plan import Plan
from optimizer.model.state import GridState
from optimizer.physics.earth import EarthFilter, Layers
from optimizer.physics.gic import compute_gic
from tests.conftest import ROOT

GRID = load_case(ROOT / "daemon" / "examples" / "rts24_gmd.m").grid
METERS = [f"branch:{ends}:1" for ends in ("18-47", "16-46", "3-24", "23-55", "21-48", "13-36")]
EARTH = EarthFilter.of_layers(Layers((1e-3,), ()))
SINE_V_PER_KM = 0.289  # for 100 nT and 600 s on that earth


def neutral_a(v_per_km, bearing_deg=70, opened=()):
    state = GridState.of_case(GRID)
    state.closed[[GRID.find(line)[1] for line in opened]] = False
    currents = compute_gic(GRID, state, Field.uniform(v_per_km, bearing_deg)).neutral_a
    return {meter: float(currents[GRID.transformer_ids.index(meter)]) for meter in METERS}


class Utility:
    def __init__(self, meters=None, stations=None, grid=GRID):
        self.now = datetime(2030, 1, 1, tzinfo=UTC)
        settings = AdviceSettings(margin=1.0, settle_seconds=0, playbook=False)
        self.advisor = Advisor(
            grid, source="/test", settings=settings, meters=MeterSettings(**meters or {}), stations=stations
        )

    def wait(self, seconds):
        self.now += timedelta(seconds=seconds)

    def scada(self, equipment, **values):
        self.advisor.on_state([StateUpdate(equipment=equipment, time=self.now, **values)], self.now)

    def scan(self, readings, after=15, watched=True):
        """One message for each meter, by default with the daemon looking on between them."""
        self.wait(after)
        for meter, amps in readings.items():
            self.scada(meter, neutral_gic_a=amps)
            if watched:
                self.advisor.status(self.now)

    def field(self, v_per_km):
        self.advisor.on_field(FieldMessage(Field.uniform(v_per_km, 70), self.now), self.now)

    def magnetometers(self, seconds, step, **x_nt):
        """Each station's X as a function of the time."""
        for _ in range(seconds // step):
            self.wait(step)
            samples = [
                MagnetometerSample(station=name, time=self.now, x_nt=course(self.now.timestamp()), y_nt=-3000)
                for name, course in x_nt.items()
            ]
            self.advisor.on_magnetometer(MagnetometerMessage(tuple(samples)), self.now)

    @property
    def status(self):
        return self.advisor.status(self.now)

    def source(self, name="neutral_meters"):
        return next(source for source in self.status.field_sources if source.source == name)

    @property
    def faults(self):
        return {meter.equipment: meter.fault for meter in self.status.neutral_gic if meter.fault}

    def advisory(self):
        """As published for a planner that finds nothing to do: what matters here is the field asked about."""
        job = self.advisor.next_job(self.now)
        result = AdviceResult(Plan("no_action", job.problem), urgent=True)
        return parse_advisory(self.advisor.on_solved(job, result, self.now).to_bytes()).data


def sine(amplitude_nt):
    return lambda seconds: 20_000 + amplitude_nt * np.sin(2 * np.pi * seconds / 600)


def test_meters_alone_give_a_live_field_and_are_named_as_its_source():
    utility = Utility()
    utility.scan(neutral_a(6))
    data = utility.advisory()
    assert [(basis.source, basis.peak_v_per_km) for basis in data.basis] == [
        ("neutral_meters", pytest.approx(6))
    ]
    (source,) = data.field_sources
    assert (data.field_quality, source.leading, source.warnings) == ("live", True, ())
    assert (source.fit.used, source.fit.bearing_deg) == (6, pytest.approx(70))


def test_a_peak_between_two_looks_is_held():
    utility = Utility()
    for v_per_km in (0.1, 5, 0.1, 0.2):
        utility.scan(neutral_a(v_per_km), watched=False)
    assert utility.status.planning_v_per_km == pytest.approx(5, rel=0.01)
    assert utility.status.field.peak_v_per_km == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("wrong", METERS)
def test_one_wrong_meter_on_a_quiet_day_warns_and_raises_no_field_even_as_the_feed_dies(wrong):
    utility = Utility()
    for _ in range(2):
        utility.scan({wrong: 456.0} | {key: amps for key, amps in neutral_a(0.05).items() if key != wrong})
    data = utility.advisory()
    assert (data.phase, utility.faults) == ("quiet", {wrong: "unexplained"})
    assert any("(456 A against" in warning for warning in data.warnings)
    utility.scan({wrong: 457.0}, after=200)
    for _ in range(8):
        utility.wait(100)
        assert utility.status.planning_v_per_km < 0.2
    assert utility.status.field_quality == "stale"


def test_a_wrong_meter_is_not_believed_because_its_quiet_peers_report_only_changes():
    utility = Utility()
    utility.scan(neutral_a(0.05))
    utility.wait(3600)
    for amps in (456.0, 457.0, 455.0):
        utility.scan({METERS[0]: amps}, after=60)
    assert utility.status.planning_v_per_km < 0.2
    assert (utility.status.field_quality, utility.source().concerns) == ("stale", ("unconfirmed",))


def test_a_meter_found_wrong_stays_suspect_when_one_scan_alone_would_believe_it():
    def last_field(*scans):
        utility = Utility()
        for v_per_km, bearing_deg in scans:
            readings = dict(list(neutral_a(v_per_km, bearing_deg).items())[:4])
            utility.scan(readings | {METERS[1]: 10 * readings[METERS[1]]})
        return utility.source().v_per_km

    assert last_field((3, 30)) > 4.5
    assert last_field((1, 70), (1.2, 70), (3, 30)) == pytest.approx(3, rel=0.02)


def test_a_local_peak_that_several_meters_see_is_planned_for(public_data):
    grid = load_case(public_data / "psse" / "activsg2000.raw").grid
    latitude, longitude = np.arange(25, 38, 0.5)[:, None], np.arange(-108, -92, 0.5)
    east = 1 + 5 * np.exp(-((latitude - 32.8) ** 2 + (longitude + 97) ** 2) / 2)  # 6 V/km at Dallas
    real, uniform = (
        compute_gic(grid, GridState.of_case(grid), field)
        for field in (Field(FieldMap(25, -108, 0.5, 0.5, 0 * east, east)), Field.uniform(1))
    )
    utility, metered = Utility(grid=grid), np.argsort(-uniform.neutral_a)[:30]
    utility.scan({grid.transformer_ids[row]: real.neutral_a[row] for row in metered}, watched=False)
    assert (utility.source().fit.v_per_km < 1.5, utility.source().concerns[-1]) == (True, "local")
    assert utility.status.planning_v_per_km == pytest.approx(east.max(), rel=0.15)


def test_readings_are_fitted_on_the_topology_of_their_own_time():
    utility, opened = Utility(), ("branch:16-19:1", "branch:17-18:1")
    utility.scan(neutral_a(6))
    utility.wait(2)
    for line in opened:
        utility.scada(line, status="open")
    assert utility.source().v_per_km == pytest.approx(6)
    utility.scan(neutral_a(5, opened=opened))
    assert (utility.source().v_per_km, utility.faults) == (pytest.approx(5), {})
    assert utility.status.planning_v_per_km == pytest.approx(6)


def test_a_lone_meter_is_planned_for_on_the_safe_side_but_gives_no_all_clear():
    utility = Utility()
    utility.scan({METERS[0]: neutral_a(6)[METERS[0]]})
    assert utility.status.planning_v_per_km is None
    utility.wait(10)
    data = utility.advisory()
    assert 6 < data.basis[0].peak_v_per_km < 12
    assert (data.phase, data.field_sources[0].fit.bearing_deg) == ("unknown", None)
    assert any("Too few neutral meters" in warning for warning in data.warnings)


@pytest.mark.parametrize("field_age", [0, 300])
def test_a_lone_meter_against_another_source_only_warns(field_age):
    utility = Utility()
    utility.field(0.1)
    utility.scan({METERS[0]: 456.0}, after=field_age)
    utility.wait(20)
    data = utility.advisory()
    assert [basis.source for basis in data.basis] == ["field_message"]
    assert sum("eutral GIC" in warning for warning in data.warnings) == 1


@pytest.mark.parametrize(("message", "meters", "named"), [(1, 6, "neutral_meters"), (6, 1, "field_message")])
def test_of_two_sources_the_stronger_is_planned_for_and_named(message, meters, named):
    utility = Utility()
    utility.field(message)
    utility.scan(neutral_a(meters))
    data = utility.advisory()
    assert (data.basis[0].source, data.basis[0].peak_v_per_km) == (named, pytest.approx(6))
    assert any(warning.startswith("Sources disagree") for warning in data.warnings)


def test_meters_can_be_kept_to_warnings():
    utility = Utility({"advise": False})
    utility.scan(neutral_a(6))
    assert (utility.status.planning_v_per_km, utility.status.field_quality) == (None, "missing")
    assert "suggests 6.0 V/km" in utility.source().warnings[0]


def test_a_stuck_meter_is_found_by_its_history_where_three_readings_could_not_tell():
    utility = Utility()
    for v_per_km in (0.1, 0.2, 0.1, 0.15, 6):
        readings = neutral_a(v_per_km)
        utility.scan({METERS[0]: readings[METERS[0]], METERS[2]: readings[METERS[2]], METERS[1]: 0.0})
    assert (utility.source().fit.v_per_km, utility.faults) == (
        pytest.approx(6, rel=0.01),
        {METERS[1]: "stuck"},
    )
    assert "is stuck" in utility.source().warnings[0]


@pytest.mark.parametrize("ranges", [False, True])
def test_clipping_does_not_hide_a_storm(ranges):
    utility = Utility({"transformers": {meter: {"range_a": 230} for meter in METERS if ranges}})
    readings = neutral_a(8)
    utility.scan({meter: float(np.clip(amps, -230, 230)) for meter, amps in readings.items()})
    assert utility.status.planning_v_per_km == pytest.approx(8, rel=0.02)
    assert utility.faults == {meter: "clipped" for meter, amps in readings.items() if abs(amps) > 230}


def test_meters_that_are_all_clipped_are_a_floor():
    utility = Utility()
    utility.scan({meter: float(np.clip(amps, -50, 50)) for meter, amps in neutral_a(8).items()})
    assert utility.status.planning_v_per_km > 50 / 25  # what the least sensitive of them needs
    assert not utility.source().fit.determined


def test_an_offset_is_learned_in_quiet_and_a_reversed_sign_does_no_harm():
    utility = Utility()

    def miswired(readings):
        return readings | {METERS[5]: readings[METERS[5]] + 25, METERS[1]: -readings[METERS[1]]}

    for minute in range(30):
        utility.scan(miswired(neutral_a(0.05, 97 * minute)), after=120, watched=False)
    utility.scan(miswired(neutral_a(1, 70)))
    assert utility.source().v_per_km == pytest.approx(1, rel=0.01)
    assert (utility.faults[METERS[5]], utility.faults[METERS[1]][:8]) == ("offset", "reversed")
    assert not any(meter.disagrees for meter in utility.status.neutral_gic)


def test_facts_about_a_meter_must_name_a_transformer():
    with pytest.raises(InputError, match=r"meters\.transformers: branch:16-19:1 is not a transformer"):
        Utility({"transformers": {"branch:19-16:1": {}}})


def test_a_magnetometer_alone_gives_a_live_field():
    utility = Utility(stations={"frd": Station(EARTH)})
    utility.magnetometers(3000, 2, FRD=sine(1000))
    data = utility.advisory()
    assert (data.field_quality, data.basis[0].source) == ("live", "magnetometers")
    assert data.basis[0].peak_v_per_km == pytest.approx(10 * SINE_V_PER_KM, rel=0.1)
    assert (data.field_sources[0].stations, data.field_sources[0].warnings) == (("FRD",), ())


def test_a_spike_and_a_gap_are_reported_and_raise_no_field():
    utility = Utility(stations={"FRD": Station(EARTH)})
    for seconds, course in ((600, sine(2)), (60, lambda _: 23_000), (300, sine(2)), (300, lambda _: 99999)):
        utility.magnetometers(seconds, 60, FRD=course)
        assert utility.status.planning_v_per_km < 0.02
    utility.magnetometers(120, 60, FRD=sine(2))
    assert utility.source("magnetometers").concerns == ("spike:FRD", "gap:FRD")


def test_a_logger_that_drops_to_zero_is_not_a_quiet_day():
    utility = Utility(stations={"FRD": Station(EARTH)})
    utility.magnetometers(600, 60, FRD=sine(50))
    for _ in range(15):
        assert utility.status.planning_v_per_km < 0.2
        utility.wait(60)
        sample = MagnetometerSample(station="FRD", time=utility.now, x_nt=0, y_nt=0)
        utility.advisor.on_magnetometer(MagnetometerMessage((sample,)), utility.now)
    assert utility.status.field_quality == "stale"


def test_a_frozen_magnetometer_is_not_a_quiet_day():
    utility = Utility(stations={"FRD": Station(EARTH)})
    utility.magnetometers(4500, 60, FRD=lambda _: 20_000)
    assert (utility.status.field_quality, utility.source("magnetometers").concerns) == (
        "stale",
        ("frozen:FRD",),
    )


def test_two_stations_make_a_map_and_one_carries_on_alone():
    latitude, longitude = GRID.buses.latitude.mean(), GRID.buses.longitude
    west = Station(EARTH, (latitude, longitude.min()))
    utility = Utility(stations={"W": west, "E": replace(west, place_deg=(latitude, longitude.max()))})
    utility.magnetometers(1260, 60, W=sine(1000), E=sine(200))
    pattern = utility.status.field.pattern
    assert isinstance(pattern, FieldMap)
    row = pattern.east_v_per_km[len(pattern.east_v_per_km) // 2]
    assert 3 < row[0] / row[-1] < 5
    utility.magnetometers(900, 60, W=sine(1000))
    source = utility.source("magnetometers")
    assert (source.stations, source.concerns, source.live) == (("W",), ("silent:E",), True)


def test_an_unknown_station_and_a_sample_from_the_future_are_refused():
    utility = Utility(stations={"FRD": Station(EARTH)})
    with pytest.raises(InputError, match="no station BOU"):
        utility.magnetometers(60, 60, BOU=sine(1))
    sample = MagnetometerSample(station="FRD", time=utility.now + timedelta(hours=1), x_nt=1, y_nt=1)
    with pytest.raises(InputError, match="in the future"):
        utility.advisor.on_magnetometer(MagnetometerMessage((sample,)), utility.now)
