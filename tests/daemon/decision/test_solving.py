"""When a solve starts, and what becomes of its result."""

import pickle

import numpy as np
import pytest

from adapters.messages.field import FieldMessage
from optimizer.errors import InputError
from optimizer.model.field import Field, FieldMap
from optimizer.model.policy import Policy
from tests.daemon.decision.desk import L1, L2, L3, ONE, THREE, TWO, CutoffPlanner, Desk, steps


def test_without_a_field_there_is_no_advice_and_no_all_clear():
    desk = Desk()
    assert desk.wait(600, field=None) == []
    status = desk.advisor.status(desk.now)
    assert (status.phase, status.field_quality, status.gic_a) == ("unknown", "missing", None)


def test_by_default_the_field_may_turn_and_has_a_margin():
    desk = Desk(margin=1.25)
    desk.field(2.0)
    (field,) = pickle.loads(pickle.dumps(desk.job())).problem.fields
    assert field.any_direction
    assert field.peak_v_per_km == pytest.approx(2.5)


def test_a_burst_makes_one_solve_on_the_newest_data():
    desk = Desk(settle_seconds=1)
    for load in range(200, 250):
        desk.field(load / 100)
        desk.scada("bus:3", load_mw=load)
        desk.now = desk.at(0.1)
        assert desk.job() is None
    desk.now = desk.advisor.due(desk.now)
    data = desk.advise()
    assert (data.starting_state.load_mw[2], data.fields[0].peak_v_per_km) == (249, 2.49)
    desk.now = desk.at(5)
    assert desk.job() is None


@pytest.mark.parametrize(("fields_too", "wait"), [(False, 1), (True, 10)])
def test_messages_that_never_pause_do_not_put_a_solve_off(fields_too, wait):
    desk = Desk(settle_seconds=1)
    desk.field(TWO)
    for _ in range(4 * wait):
        assert desk.job() is None
        desk.now = desk.at(0.25)
        desk.scada()
        if fields_too:
            desk.field(TWO)
    assert desk.job() is not None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda desk: desk.field(2.08), None),
        (lambda desk: desk.field(2.2), "field"),
        (lambda desk: desk.field(0.5), None),
        (lambda desk: desk.scada("bus:3", load_mw=209), None),
        (lambda desk: desk.scada("bus:3", load_mw=211), "power"),
        (lambda desk: desk.scada("bus:3", load_mvar=60), "power"),
        (lambda desk: (desk.scada("bus:3", load_mw=206), desk.scada("bus:2", load_mw=106)), "power"),
        (lambda desk: desk.scada("gen:4:1", p_mw=130), "power"),
        (lambda desk: desk.scada("gen:4:1", in_service=False), "topology"),
        (lambda desk: desk.scada(L3, status="open"), "topology"),
        (lambda desk: desk.scada(L3, status="closed"), None),
        (lambda desk: desk.scada(L3, status="intermediate"), "quality"),
    ],
)
def test_only_a_material_change_starts_a_solve(change, reason):
    desk = Desk()
    desk.scada()
    desk.field(2.0)
    desk.advise()
    desk.now = desk.at(10)
    change(desk)
    job = desk.job()
    assert (job and job.reason) == reason


def test_small_changes_add_up():
    desk = Desk()
    for strength in (2.0, 2.04, 2.08, 2.12):
        desk.field(strength)
        desk.advise()
    assert [job.problem.fields[0].peak_v_per_km for job in desk.jobs] == [2.0, 2.12]


def test_a_plan_for_a_topology_that_has_changed_is_not_published():
    desk = Desk()
    desk.field(TWO)
    job = desk.job()
    desk.scada(L3, status="open")
    assert desk.finish(job) is None
    assert not desk.advise().starting_state.closed[2]
    assert desk.advisor.is_current(desk.published[-1])
    desk.scada(L3, status="closed")
    assert not desk.advisor.is_current(desk.published[-1])
    assert not desk.advisor.status(desk.now).advisory_valid


def test_a_plan_is_not_published_if_its_breaker_has_become_doubtful():
    desk = Desk()
    desk.field(ONE)
    job = desk.job()
    desk.scada(L1, status="bad")
    assert desk.finish(job) is None
    assert steps(desk.advise()) == [("open", L2)]


def test_loads_and_fields_that_keep_changing_do_not_starve_advice():
    desk = Desk()
    desk.field(ONE)
    for round_ in range(1, 5):
        for _ in range(2):  # a search, and then its recheck
            job = desk.job()
            desk.scada("bus:3", load_mw=200 + 20 * len(desk.jobs))
            desk.field(ONE * 1.06 ** len(desk.jobs))
            if data := desk.finish(job):
                break
        assert "The field grew" in data.warnings[-1]
        assert data.sequence >= round_


def test_an_all_clear_that_a_storm_has_overtaken_is_held_back_but_not_for_ever():
    desk = Desk()
    desk.field(0.5)
    results = []
    for strength in (1.0, 2.0):
        job = desk.job()
        desk.field(strength)
        results.append(desk.finish(job))
    assert results[0] is None
    assert results[1].phase == "quiet"


def test_the_status_stops_saying_quiet_as_soon_as_a_storm_arrives():
    desk = Desk()
    desk.field(0.1)
    desk.advise()
    assert desk.advisor.status(desk.now).phase == "quiet"
    desk.field(THREE)
    assert desk.advisor.status(desk.now).phase == "unknown"


def test_a_failed_solve_is_tried_again_with_back_off():
    desk = Desk()
    desk.field(TWO)
    for pause in (1, 2, 4, 8):
        desk.advisor.on_failed(desk.job(), "the solver died", desk.now)
        assert desk.advisor.status(desk.now).failure == "the solver died"
        desk.now = desk.at(pause - 0.01)
        assert desk.job() is None
        desk.now = desk.at(0.01)
    assert desk.advise().phase == "act"
    assert desk.advisor.status(desk.now).failure is None


def test_an_abandoned_job_is_made_again_and_its_late_result_is_ignored():
    desk = Desk()
    desk.field(TWO)
    abandoned = desk.job()
    assert desk.job() is None
    desk.advisor.on_abandoned(abandoned)
    again = desk.job()
    assert desk.finish(abandoned) is None
    assert desk.finish(again).phase == "act"


def test_a_clock_that_is_set_back_does_not_stall_advice():
    desk = Desk(settle_seconds=1)
    desk.field(TWO, age=3600)
    desk.now = desk.at(-1800)
    assert desk.advise().phase == "act"


@pytest.mark.parametrize(
    ("policy", "doubted", "fault"),
    [
        (Policy(max_actions=1), None, "the cap is 1"),
        (Policy(never_switch=frozenset({"branch:2-1:1"})), None, "forbids"),
        (Policy(may_switch=frozenset({L2, L3})), None, "forbids"),
        (Policy(), L2, "doubtful"),
    ],
)
def test_a_plan_that_breaks_the_policy_is_withheld(policy, doubted, fault):
    desk = Desk(CutoffPlanner(careless=True), policy=policy)
    if doubted:
        desk.scada(doubted, quality="suspect")
    desk.field(TWO)
    assert desk.advise() is None
    assert fault in desk.advisor.status(desk.now).failure


def test_the_standing_advice_goes_to_the_planner():
    desk = Desk(replace_if_saves=0.3)
    desk.field(ONE)
    desk.advise()
    desk.scada("branch:1-3:1", status="open")
    standing = desk.job().standing
    assert steps(standing) == [("open", L1)]
    assert standing.replace_if_saves == 0.3


def test_the_economic_policy_follows_the_field_and_starts_from_its_last_plan():
    desk = Desk(policy=Policy(name="economic"))
    desk.field(TWO)
    desk.advise()
    desk.now = desk.at(1)
    desk.field(0.9 * TWO)
    job = desk.job()
    assert job.problem.fields[0].peak_v_per_km == pytest.approx(0.9 * TWO)
    assert (steps(job.standing), job.standing.replace_if_saves) == ([("open", L1), ("open", L2)], 0)


def map_at(south_deg, east_v_per_km):
    return Field(FieldMap(south_deg, -90.0, 0.5, 0.5, np.zeros((20, 40)), np.full((20, 40), east_v_per_km)))


def test_a_map_is_cut_down_to_the_grid_and_one_that_misses_it_is_refused():
    desk = Desk()
    with pytest.raises(InputError, match="no data near the grid"):
        desk.advisor.on_field(FieldMessage(map_at(10.0, 0.0), desk.now), desk.now)
    assert desk.job() is None
    desk.advisor.on_field(FieldMessage(map_at(35.0, TWO), desk.now), desk.now, (2, 41))
    data = desk.advise()
    assert steps(data) == [("open", L1), ("open", L2)]
    assert desk.jobs[-1].problem.fields[0].pattern.east_v_per_km.size < 50
    assert [(at.partition, at.offset) for at in data.inputs.field.offsets] == [(2, 41)]
