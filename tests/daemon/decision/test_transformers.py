"""Hot spots and neutral meters. On the corridor, 1 V/km east drives 150 V through 1.4 ohms."""

import math

import pytest

from adapters.messages.field import FieldMessage
from daemon.decision.settings import HotspotSettings
from optimizer.errors import InputError
from optimizer.model.field import Field, Uniform
from tests.daemon.decision.desk import EAST, GRID, L1, L2, L3, WEST, Desk

NEUTRAL_A = 150 / 1.4


def test_the_hot_spot_follows_the_observed_field_and_gives_the_time_left():
    desk = Desk(margin=1.5)
    desk.field(6.0)
    rise = 0.63 * 6 * NEUTRAL_A / 3
    desk.now = desk.at(60)
    hottest = desk.advise().hot_spots[0]
    assert hottest.temperature_c == pytest.approx(100 + rise * (1 - math.exp(-60 / 150)), rel=1e-3)
    assert hottest.seconds_to_limit == pytest.approx(150 * math.log(rise / (rise - 80)) - 60, rel=0.01)
    assert hottest.seconds_to_limit_at_planning_field < hottest.seconds_to_limit


def test_switching_cools_it():
    desk = Desk()
    desk.field(6.0)
    desk.now = desk.at(100)
    hot = desk.advisor.status(desk.now).hot_spots[0].temperature_c
    for circuit in (L1, L2, L3):
        desk.scada(circuit, status="open")
    cooler = desk.advisor.status(desk.at(30)).hot_spots[0]
    assert cooler.gic_a == pytest.approx(6 * 150 / 4.6 / 3, rel=0.01)
    assert (cooler.temperature_c < hot, cooler.seconds_to_limit) == (True, None)


def test_a_field_across_the_corridor_heats_nothing_though_it_is_planned_for():
    desk = Desk()
    desk.advisor.on_field(FieldMessage(Field(Uniform(6.0, 0.0)), desk.now), desk.now)
    data = desk.advise()
    assert (data.phase, data.hot_spots[0].seconds_to_limit) == ("act", None)


@pytest.mark.parametrize(
    ("measured", "disagrees"), [(110, False), (-110, False), (70, False), (NEUTRAL_A / 3, True), (300, True)]
)
def test_a_neutral_meter_is_compared_with_the_three_phases_together(measured, disagrees):
    desk = Desk(margin=2)
    desk.field(1.0)
    desk.advise()
    desk.scada(EAST, neutral_gic_a=measured)
    (meter,) = desk.advisor.status(desk.now).neutral_gic
    assert meter.modelled_a == pytest.approx(NEUTRAL_A, rel=0.01)
    assert meter.disagrees == disagrees
    data = desk.advise()
    assert bool(data and "Measured neutral GIC disagrees" in data.warnings[-1]) == disagrees


def test_the_modelled_neutral_follows_the_field_and_the_topology():
    desk = Desk()
    desk.scada(EAST, neutral_gic_a=0.0)
    modelled = []
    for change in (lambda: desk.field(1.0), lambda: desk.field(2.0), lambda: desk.scada(L1, status="open")):
        change()
        modelled.append(desk.advisor.status(desk.now).neutral_gic[0].modelled_a)
    assert modelled == pytest.approx([NEUTRAL_A, 2 * NEUTRAL_A, 300 / (12 / 11 + 0.6)], rel=0.01)


def test_a_reading_from_another_time_or_of_bad_quality_is_not_compared():
    desk = Desk()
    desk.field(1.0)
    desk.scada(EAST, neutral_gic_a=900.0, age=140)
    desk.scada(WEST, neutral_gic_a=900.0, quality="bad")
    (meter,) = desk.advisor.status(desk.now).neutral_gic
    assert (meter.equipment, meter.modelled_a, meter.disagrees) == (EAST, None, False)


def test_a_peak_with_no_direction_is_only_a_ceiling():
    desk = Desk()
    desk.advisor.on_field(FieldMessage(Field.uniform(1.0), desk.now), desk.now)
    desk.scada(WEST, neutral_gic_a=2.0)
    desk.scada(EAST, neutral_gic_a=400.0)
    assert [meter.disagrees for meter in desk.advisor.status(desk.now).neutral_gic] == [False, True]


def test_one_transformer_may_have_figures_of_its_own():
    response = HotspotSettings(oil_c=80, transformers={"branch:5-2:1": {"limit_c": 200}}).for_grid(GRID)
    assert (response.oil_c.tolist(), response.limit_c.tolist()) == ([80, 80], [180, 200])


@pytest.mark.parametrize(
    ("transformers", "cause"),
    [
        ({L1: {}}, "not a transformer"),
        ({"T9": {}}, "no equipment"),
        ({WEST: {"limit_c": 90}}, "not above oil_c"),
    ],
)
def test_figures_that_make_no_sense_are_refused(transformers, cause):
    with pytest.raises(InputError, match=cause):
        HotspotSettings(transformers=transformers).for_grid(GRID)
