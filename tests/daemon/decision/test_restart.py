"""A new process knows only what is on the topics."""

import pytest

from adapters.cases.load import load_case
from optimizer.model.policy import Policy
from tests.daemon.decision.desk import L1, L2, L3, ONE, QUIET, THREE, TWO, CutoffPlanner, Desk, steps


def test_only_the_very_same_advisory_has_the_same_id():
    def event_id(strength, seconds_later):
        desk = Desk()
        desk.scada()
        desk.field(strength)
        desk.now = desk.at(seconds_later)
        desk.advise()
        return desk.published[-1].id

    assert event_id(TWO, 0) == event_id(TWO, 0)
    assert len({event_id(TWO, 0), event_id(TWO, 20), event_id(TWO + 0.01, 0)}) == 3


def test_a_topic_that_has_lost_its_advisories_is_numbered_on():
    desk = Desk()
    desk.advisor.number_after(500)
    desk.wait(60)
    assert (desk.data.sequence, desk.data.supersedes) == (501, None)


def test_a_restart_with_nothing_new_repeats_nothing_and_keeps_the_advice():
    desk = Desk()
    desk.scada()
    desk.field(TWO)
    desk.advise()
    desk.restart()
    desk.field(TWO)
    assert desk.job() is None
    assert desk.advisor.status(desk.now).advisory.id == desk.published[-1].id
    desk.field(THREE)
    assert steps(desk.job().standing) == [("open", L1), ("open", L2)]


def test_a_restart_under_another_policy_solves_again():
    desk = Desk()
    desk.field(ONE)
    desk.advise()
    desk.policy = Policy(never_switch=frozenset({L1}))
    desk.restart()
    desk.field(ONE)
    assert steps(desk.advise()) == [("open", L2)]


def test_what_is_to_be_restored_survives_and_the_quiet_time_must_be_seen_again():
    desk = Desk(CutoffPlanner(moves=[("shed", "bus:3", 150.0)]))
    desk.weather_a_storm()
    desk.now = desk.at(86400)
    desk.restart()
    assert set(desk.wait(QUIET)) == {"hold"}
    assert desk.data.fields[0].peak_v_per_km == TWO
    assert desk.wait(60) == ["restore"]
    assert steps(desk.data) == [("close", L1), ("close", L2)]
    assert [change.equipment for change in desk.data.release] == ["bus:3"]


def test_steps_taken_while_the_daemon_was_down_are_restored_later():
    desk = Desk()
    desk.wait(60, field=TWO)
    desk.now = desk.at(7200)
    desk.obey()
    desk.restart()
    desk.wait(QUIET + 60)
    assert steps(desk.data) == [("close", L1), ("close", L2)]


def test_the_advisories_topic_alone_keeps_what_is_open():
    desk = Desk()
    desk.weather_a_storm()
    desk.restart(state_topic=False)
    data = desk.advise()
    assert (data.phase, list(data.starting_state.closed[:3])) == ("hold", [False, False, True])
    assert [change.equipment for change in data.to_restore] == [L1, L2]


def test_the_last_good_value_survives_compaction():
    desk = Desk()
    desk.scada(L3, status="open")
    desk.now = desk.at(1)
    desk.scada(L3, status="bad")
    desk.wait(60)
    desk.restart()
    state = desk.advisor.status(desk.now).state
    assert (state.closed[2], state.doubtful) == (False, {L3})


def test_a_storm_outlook_survives_a_restart_into_a_failed_feed():
    desk = Desk()
    desk.outlook("G5")
    desk.wait(60)
    desk.restart()
    desk.outlook(None, complete=False)
    desk.wait(600)
    assert (desk.data.phase, desk.data.fields[0].peak_v_per_km) == ("prepare", 8)


def test_a_standby_takes_the_newest_advisory_in_any_order():
    active, standby = Desk(), Desk()
    active.weather_a_storm()
    for advisory in [*reversed(active.published), *active.published[:1]]:
        standby.advisor.recall(advisory)
    assert standby.advisor.advisory is active.published[-1]


@pytest.mark.parametrize("published", [0, 1])
def test_an_advisory_that_never_reached_the_topic_is_not_superseded(published):
    desk = Desk()
    desk.wait(60 * published)
    desk.wait(60, field=TWO)
    lost = desk.published.pop()
    desk.advisor.retract(desk.published[-1] if published else None)
    assert desk.advise().changed
    assert (desk.published[-1].id, desk.data.supersedes) == (lost.id, lost.data.supersedes)


def test_an_advisory_for_a_replaced_case_is_superseded(bundled_case):
    desk = Desk()
    desk.weather_a_storm()
    desk.grid = load_case(bundled_case).grid
    desk.restart(state_topic=False)
    desk.field(0.1)
    assert [change.equipment for change in desk.advisor.status(desk.now).to_restore] == [L1]  # in both grids
    assert desk.job().reason == "start"
