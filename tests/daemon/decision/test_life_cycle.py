"""Quiet, prepare, act, hold, restore."""

from itertools import groupby, pairwise

import pytest

from optimizer.model.policy import Policy
from tests.daemon.decision.desk import L1, L2, L3, ONE, QUIET, THREE, TWO, WEST, CutoffPlanner, Desk, steps

MOVES = (("redispatch", "gen:4:1", 100.0), ("shed", "bus:3", 150.0))


def named(changes):
    return [change.equipment for change in changes]


def test_a_whole_storm():
    desk = Desk()
    desk.wait(60)
    desk.forecast(ONE, 900, 1000)
    desk.wait(120)
    desk.wait(60, field=TWO)
    desk.obey()
    desk.wait(1200)
    assert steps(desk.data) == [("close", L1), ("close", L2)]
    desk.obey()
    desk.wait(60)
    phases = [phase for phase, _ in groupby(advisory.data.phase for advisory in desk.published)]
    assert phases == ["quiet", "prepare", "act", "hold", "restore", "quiet"]
    assert desk.data.to_restore == ()
    for old, new in pairwise(desk.published):
        assert (new.data.supersedes, new.data.sequence) == (old.id, old.data.sequence + 1)


def test_steps_that_are_done_drop_off_without_counting_as_new_advice():
    desk = Desk()
    desk.field(TWO)
    assert desk.advise().headline.startswith(f"Act now, for 6.0 V/km: open {L1}, {L2}")
    desk.scada(L1, status="open")
    data = desk.advise()
    assert (steps(data), data.changed, named(data.to_restore)) == ([("open", L2)], False, [L1])
    desk.field(THREE)
    assert desk.advise().changed


def test_advice_is_renewed_before_it_expires_under_a_new_id():
    desk = Desk()
    desk.field(TWO)
    desk.advise()
    desk.wait(300, field=None, scada=False)
    desk.wait(900, field=None, scada=False)
    assert len({advisory.id for advisory in desk.published}) == len(desk.published) > 3
    assert not any(advisory.data.changed for advisory in desk.published[1:])
    assert all(new.time < old.data.valid_until for old, new in pairwise(desk.published))


def test_standing_down_waits_for_the_quiet_time():
    desk = Desk()
    desk.wait(2 * QUIET)
    desk.wait(60, field=TWO)
    assert set(desk.wait(QUIET - 60)) == {"act"}
    assert desk.wait(60) == ["quiet"]


def test_a_second_peak_starts_the_quiet_time_again():
    desk = Desk()
    assert desk.weather_a_storm().hold_until == desk.at(QUIET)
    desk.wait(QUIET - 60)
    desk.wait(60, field=3.0)
    assert set(desk.wait(QUIET - 60)) == {"hold"}
    assert desk.wait(60) == ["restore"]


def test_a_gap_in_the_field_starts_the_quiet_time_again():
    desk = Desk()
    desk.weather_a_storm()
    assert set(desk.wait(3 * QUIET, field=None)) == {"hold"}
    assert "no fresh field data" in desk.data.headline
    assert set(desk.wait(QUIET)) == {"hold"}
    assert desk.data.fields[0].peak_v_per_km == TWO
    assert desk.wait(60) == ["restore"]


def test_stale_scada_holds_and_withdraws_advice_to_restore():
    desk = Desk()
    desk.weather_a_storm()
    assert set(desk.wait(2 * QUIET, scada=False)) == {"hold"}
    assert desk.wait(60) == ["restore"]
    assert desk.wait(180, scada=False) == ["hold"]


def test_a_restoration_that_a_new_peak_has_overtaken_is_not_published():
    desk = Desk()
    desk.weather_a_storm()
    desk.wait(QUIET - 60)
    desk.now = desk.at(60)
    desk.field(0.1)
    job = desk.job()
    assert job.restore
    desk.field(TWO)
    assert desk.finish(job) is None
    assert desk.advise().phase == "hold"


def test_a_neutral_meter_that_shows_a_storm_holds_against_a_quiet_field():
    desk = Desk()
    desk.weather_a_storm()
    for _ in range(15):
        desk.scada(WEST, neutral_gic_a=-200.0)
        assert "restore" not in desk.wait(60)
    desk.scada(WEST, neutral_gic_a=-5.0)
    assert desk.wait(60) == ["restore"]


def test_only_what_was_advised_is_restored():
    desk = Desk()
    desk.weather_a_storm(ONE)
    desk.scada(L3, status="open")
    desk.wait(QUIET + 60)
    assert steps(desk.data) == [("close", L1)]


@pytest.mark.parametrize(("seconds_late", "to_restore"), [(60, [L1]), (1200, [])])
def test_a_step_taken_after_its_advice_was_withdrawn_counts_only_until_that_lapses(seconds_late, to_restore):
    desk = Desk()
    desk.wait(60, field=ONE)
    assert desk.wait(QUIET + 60)[-1] == "quiet"
    desk.wait(seconds_late)
    desk.scada(L1, status="open")
    assert named(desk.advise().to_restore) == to_restore


def test_a_line_restored_and_then_opened_for_other_work_is_not_ours_to_close():
    desk = Desk()
    desk.weather_a_storm(ONE)
    desk.wait(QUIET + 60)
    desk.obey()
    desk.wait(60)
    desk.scada(L1, status="open")
    assert set(desk.wait(QUIET)) == {"quiet"}


def test_restoration_keeps_to_the_cap():
    desk = Desk(policy=Policy(max_actions=1))
    desk.weather_a_storm(ONE)
    desk.weather_a_storm(TWO)
    desk.wait(QUIET + 60)
    assert steps(desk.data) == [("close", L1)]
    desk.obey()
    assert steps(desk.advise()) == [("close", L2)]


def test_shed_load_and_moved_units_are_released_with_the_restoration():
    desk = Desk(CutoffPlanner(moves=MOVES))
    held = desk.weather_a_storm(ONE)
    assert (held.phase, held.release, named(held.to_restore)) == ("hold", (), [L1, "gen:4:1", "bus:3"])
    desk.wait(QUIET)
    assert desk.data.headline == (
        f"Restore: close {L1}; then bring back 50.0 MW of shed load and return 1 unit to normal dispatch."
    )
    checked = desk.jobs[-1].released
    assert (checked.load_mw[2], checked.p_mw[0]) == (200, 152)
    desk.obey()
    data = desk.advise()
    assert (data.phase, steps(data), named(data.release)) == ("restore", [], ["gen:4:1", "bus:3"])
    desk.scada("bus:3", load_mw=195.0)
    assert named(desk.advise().release) == ["gen:4:1"]
    assert desk.wait(900)[-1] == "quiet"  # the unit stays where it is, and is not chased


def test_a_release_is_over_once_normal_dispatch_has_resumed():
    desk = Desk(CutoffPlanner(moves=[("redispatch", "gen:4:1", 100.0), ("redispatch", "gen:5:1", 200.0)]))
    desk.weather_a_storm(ONE)
    desk.wait(QUIET)
    desk.obey()
    desk.scada("gen:4:1", p_mw=150.0)
    assert desk.advise().phase == "quiet"


def test_a_forecast_gives_a_standing_plan_and_a_time_to_decide_by():
    desk = Desk()
    desk.field(0.1)
    desk.forecast(TWO, 7200, 9000)
    data = desk.advise()
    assert (data.phase, data.decide_by) == ("prepare", desk.at(7200 - 600))
    assert steps(data) == [("open", L1), ("open", L2)]
    assert "Decide by 01:50 UTC" in data.headline


@pytest.mark.parametrize(("observed", "phase"), [(3.0, "prepare"), (ONE, "act"), (THREE, "act")])
def test_prepare_becomes_act_when_the_observed_field_is_itself_dangerous(observed, phase):
    desk = Desk()
    desk.field(0.1)
    desk.forecast(TWO, 0, 9000)
    desk.advise()
    desk.field(observed)
    assert desk.advise().phase == phase


def test_forecasts_in_force_are_met_together():
    desk = Desk(any_direction=False)
    desk.forecast(2.0, 0, 900, bearing=0)
    desk.forecast(TWO, 1800, 2700, bearing=90)
    desk.forecast(1.0, 0, 900)
    desk.forecast(0.5, 60, 900)  # covered by the one before
    desk.forecast(THREE, 2 * 86400, 3 * 86400)  # past the horizon
    desk.forecast(THREE, -900, -1)
    data = desk.advise()
    assert [field.peak_v_per_km for field in data.fields] == pytest.approx([2.0, TWO, 1.0])
    assert data.field_quality == "missing"


def test_a_forecast_ends_by_itself_or_by_a_tombstone():
    desk = Desk()
    desk.forecast(ONE, 0, 200)
    desk.forecast(THREE, 0, 9000, key="mistake")
    assert desk.wait(60) == ["prepare"]
    desk.advisor.on_field_tombstone("mistake", desk.now)
    assert steps(desk.advise()) == [("open", L1)]
    assert desk.wait(180) == ["quiet"]


def test_steps_taken_for_a_forecast_are_held_when_it_ends_with_no_field_seen():
    desk = Desk()
    desk.forecast(TWO, 0, 300)
    desk.advise()
    desk.obey()
    assert set(desk.wait(3600, field=None)) == {"hold"}
    assert desk.data.valid_until > desk.now


@pytest.mark.parametrize(
    ("level", "phase", "peak"), [("G2", "quiet", 0.1), ("G3", "prepare", 2.6), ("G5", "prepare", 8)]
)
def test_an_outlook_at_the_threshold_starts_prepare(level, phase, peak):
    desk = Desk()
    desk.field(0.1)
    desk.outlook(level)
    data = desk.advise()
    assert (data.phase, data.fields[0].peak_v_per_km) == (phase, peak)
    assert (level in data.headline) == (phase == "prepare")


def test_a_renewed_or_extended_outlook_is_not_a_new_alarm():
    desk = Desk()
    desk.outlook("G4")
    desk.advise()
    desk.now = desk.at(60)
    desk.outlook("G4", 3540, 20000)
    assert desk.job() is None


def test_a_failed_outlook_neither_ends_a_storm_nor_lets_it_be_restored():
    desk = Desk()
    desk.outlook("G5", 0, 1800)
    desk.wait(60)
    desk.obey()
    desk.outlook(None, complete=False)
    desk.wait(600)
    desk.outlook("G0", complete=False)
    desk.wait(600)
    assert desk.data.fields[0].peak_v_per_km == 8
    desk.outlook(None, complete=False)
    assert set(desk.wait(3600)) == {"hold"}
    desk.outlook("G0")
    assert desk.wait(60) == ["restore"]


def test_a_cancelled_watch_ends_prepare():
    desk = Desk()
    desk.outlook("G4")
    desk.wait(60)
    desk.outlook("G0")
    assert desk.wait(60) == ["quiet"]


def test_no_safe_plan_is_advised_at_once():
    desk = Desk(policy=Policy(max_actions=1))
    desk.field(THREE)
    data = desk.advise()
    assert (data.phase, data.status) == ("act", "no_safe_plan")
    assert data.headline.startswith("No safe plan exists")
