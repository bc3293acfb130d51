"""Advice on a grid that never stands still, and the work that is done while no advisory waits."""

from dataclasses import replace
from itertools import groupby

import pytest

from daemon.decision import jobs, playbook, scheduling
from daemon.decision.jobs import AdviceJob, PlaybookJob, ScreenJob, in_background
from optimizer.model.plan import Contingencies, Plan
from optimizer.model.policy import Policy
from tests.daemon.decision.desk import L1, L2, L3, ONE, THREE, TWO, CutoffPlanner, Desk, numbered, steps

DETOUR = "branch:1-3:1"  # it carries little GIC, so switching it changes no advice


class Improving(CutoffPlanner):
    """Its first list sheds load. Left alone for long enough, it finds one that does not."""

    def plan(self, problem, *, on_plan=None, interrupted=None, **options):
        best = super().plan(problem, **options)
        if not best.steps:
            return best
        first = self.recheck(
            problem, numbered([("open", L2, None), ("open", L3, None), ("shed", "bus:3", 150)])
        )
        if on_plan:
            on_plan(first)
        return first if interrupted() else best


class TimingOut(CutoffPlanner):
    def plan(self, problem, **_):
        return Plan("no_safe_plan", problem, failure="time_ran_out")


@pytest.fixture
def large_grid(monkeypatch):
    """Searches and screens take long enough to matter."""
    monkeypatch.setattr(jobs, "_AT_ONCE_SECONDS", 0.0)
    monkeypatch.setattr(jobs, "_SHEDDING_SECONDS", 0.0)
    monkeypatch.setattr(scheduling, "_SMALL_GRID_BRANCHES", 0)


def run_busy(desk, seconds, search_seconds):
    """Loads move every 4 s and a line switches every 12 s. A recheck takes a second."""
    job, ends = None, 0
    for second in range(seconds):
        desk.now = desk.at(1)
        if second % 4 == 0:
            desk.scada("bus:3", load_mw=200 + 15 * (second // 4 % 2))
        if second % 12 == 11:
            desk.scada(DETOUR, status="closed" if second // 12 % 2 else "open")
        if job and (second >= ends or desk.advisor.wants_interrupt(desk.now)):
            desk.finish(job)
            job = None
        if job is None and (job := desk.advisor.next_job(desk.now)):
            quick = isinstance(job, AdviceJob) and job.known_lists
            ends = second + (1 if quick else min(search_seconds, job.budget_seconds))
    return job


@pytest.mark.parametrize("prepared", [False, True])
def test_a_search_longer_than_the_time_between_switchings_still_gives_steady_advice(large_grid, prepared):
    desk = Desk(playbook=prepared)
    desk.forecast(TWO, 0, 9000)
    started = desk.now
    run_busy(desk, 180, search_seconds=20)
    times = [(advisory.time - started).total_seconds() for advisory in desk.published]
    assert times[0] <= 23
    assert len(times) >= (180 - 23) // 12
    assert {tuple(steps(advisory.data)) for advisory in desk.published} == {(("open", L1), ("open", L2))}


def test_a_result_that_a_switching_has_overtaken_is_rechecked_and_not_sought_again():
    desk = Desk()
    desk.field(TWO)
    job = desk.job()
    desk.scada(DETOUR, status="open")
    assert not desk.advisor.wants_interrupt(desk.now)
    assert desk.finish(job) is None
    data = desk.advise()
    assert (steps(data), data.starting_state.closed[3]) == ([("open", L1), ("open", L2)], False)
    assert desk.planner.searches == 1


def test_a_result_that_no_longer_holds_on_the_newest_state_is_never_published():
    desk = Desk()
    desk.scada(L3, status="open")
    desk.field(TWO)
    job = desk.job()
    desk.scada(L3, status="closed")
    assert desk.finish(job) is None
    assert steps(desk.advise()) == [("open", L1), ("open", L2)]


def test_the_operators_first_step_leaves_the_rest_of_the_list_as_it_was(large_grid):
    desk = Desk(Improving())
    desk.field(TWO)
    first = desk.advise()
    improving = desk.advisor.next_job(desk.now)
    desk.obey(first.steps[:1])
    assert desk.finish(improving) is None
    data = desk.advise()
    assert (steps(data), data.changed) == (steps(first)[1:], False)


def test_steps_that_someone_elses_switching_has_made_needless_are_withdrawn():
    desk = Desk()
    desk.wait(60, field=TWO)
    desk.scada(L3, status="open")
    desk.advise()
    assert desk.job() is None
    assert steps(desk.data) == [("open", L1)]


def test_in_present_danger_the_first_list_goes_out_and_a_better_one_follows_once(large_grid):
    desk = Desk(Improving(), policy=Policy(n1="off"))
    desk.field(TWO)
    first = desk.advise()
    assert (first.phase, first.shed_mw) == ("act", 50)
    assert any("sheds less" in warning for warning in first.warnings)
    desk.wait(240, field=TWO)
    lists = [key for key, _ in groupby(steps(advisory.data) for advisory in desk.published)]
    assert lists == [steps(first), [("open", L1), ("open", L2)]]


def test_even_in_present_danger_a_list_that_sheds_waits_a_little_for_one_that_does_not(monkeypatch):
    monkeypatch.setattr(jobs, "_AT_ONCE_SECONDS", 0.0)
    monkeypatch.setattr(jobs, "_SHEDDING_SECONDS", 60.0)
    desk = Desk(Improving())
    desk.field(TWO)
    assert desk.advise().shed_mw == 0


def test_under_a_forecast_the_search_has_time_for_a_better_list(large_grid):
    desk = Desk(Improving())
    desk.forecast(TWO, 3600, 9000)
    assert desk.advise().shed_mw == 0


def test_an_observed_storm_interrupts_work_on_a_forecast():
    desk = Desk()
    desk.field(0.1)
    desk.forecast(ONE, 3600, 9000)
    job = desk.job()
    desk.field(0.3)
    assert not desk.advisor.wants_interrupt(desk.now)
    desk.field(TWO)
    assert desk.advisor.wants_interrupt(desk.now)
    assert desk.finish(job) is None
    job = desk.job()
    desk.field(THREE)
    assert not desk.advisor.wants_interrupt(desk.now)  # or a rising storm would get no advice at all
    assert desk.finish(job).phase == "act"


def test_a_long_screen_follows_the_advice_as_an_update(large_grid):
    desk = Desk()
    desk.field(TWO)
    assert desk.advise().contingencies is None
    assert desk.job() is None
    first, update = desk.published
    assert (update.data.contingencies.outages, update.data.changed) == (5, False)
    assert (update.data.supersedes, update.data.steps) == (first.id, first.data.steps)
    desk.scada("bus:3", load_mw=230)
    data = desk.advise()
    assert data.contingencies == update.data.contingencies
    assert "N-1 report is for the loads" in data.notes[-1]
    desk.scada(DETOUR, status="open")
    assert desk.advise().contingencies is None


def test_a_screen_longer_than_the_time_between_switchings_is_shortened_until_the_grid_is_still(large_grid):
    class Counting(CutoffPlanner):
        def screen(self, plan, *, budget_seconds, **_):
            done = 5 if budget_seconds >= 20 else 2
            return replace(plan, contingencies=Contingencies(5, done, done, ()))

    desk = Desk(Counting())
    desk.forecast(TWO, 0, 9000)
    job = run_busy(desk, 120, search_seconds=20)
    reports = [advisory.data.contingencies for advisory in desk.published]
    screened = [report.screened for report in reports if report]
    assert (set(screened), len(screened) >= 4) == ({2}, True)
    if job:
        desk.finish(job)
    desk.advise()
    assert desk.job() is None
    assert desk.data.contingencies.screened == 5


def test_a_stronger_field_interrupts_a_screen(large_grid):
    desk = Desk()
    desk.field(ONE)
    desk.advise()
    screen = desk.advisor.next_job(desk.now)
    assert isinstance(screen, ScreenJob)
    desk.field(THREE)
    assert desk.advisor.wants_interrupt(desk.now)
    assert desk.finish(screen) is None
    assert len(desk.advise().steps) == 3


def idle_desk(planner=None, **options):
    desk = Desk(planner, playbook=True, **options)
    desk.wait(60)
    assert desk.job() is None
    return desk


def test_the_playbook_is_made_while_idle_and_follows_the_grid():
    desk = idle_desk()
    before = desk.advisor.status(desk.now).playbook
    assert before.strongest_v_per_km == pytest.approx(146.31 / (150 / 1.4 / 3), rel=0.01)
    assert [len(entry.plan.steps) for entry in before.entries] == [0, 0, 0, 1, 3]
    assert len(desk.published) == 1
    desk.scada(L1, status="open")
    desk.wait(120)
    after = desk.advisor.status(desk.now).playbook
    assert after.strongest_v_per_km > before.strongest_v_per_km
    assert steps(after.entries[-1].plan) == [("open", L2), ("open", L3)]


def test_a_sudden_storm_is_answered_from_the_playbook_with_no_search():
    desk = idle_desk()
    searches = desk.planner.searches
    desk.field(7.8)
    data = desk.advise()
    assert (data.phase, len(data.steps), desk.planner.searches) == ("act", 3, searches)


class Slow(CutoffPlanner):
    """It has found nothing by the time that it is first asked to stop."""

    def plan(self, problem, *, interrupted, **options):
        if interrupted():
            return Plan("no_safe_plan", problem, failure="time_ran_out")
        return super().plan(problem, **options)


@pytest.mark.parametrize(("seconds", "counts"), [(60, [2]), (1e-9, [3, 2])])
def test_a_list_for_a_stronger_storm_serves_only_while_the_search_is_slow(monkeypatch, seconds, counts):
    desk = idle_desk(Slow())
    monkeypatch.setattr(playbook, "_FALLBACK_SECONDS", seconds)
    desk.wait(120, field=TWO)
    assert [len(advisory.data.steps) for advisory in desk.published[1:]] == counts


@pytest.mark.parametrize(("moves", "searches"), [((), 0), ([("shed", "bus:3", 150)], 1)])
def test_on_a_large_grid_a_stronger_storms_list_goes_out_at_once_unless_it_sheds(large_grid, moves, searches):
    desk = idle_desk(CutoffPlanner(moves=moves))
    before = desk.planner.searches
    desk.field(TWO)
    assert (desk.advise().phase, desk.planner.searches - before) == ("act", searches)


def test_a_forecast_waits_for_a_list_of_its_own(large_grid):
    desk = idle_desk()
    desk.forecast(TWO, 3600, 9000)
    assert len(desk.advise().steps) == 2


def test_a_prepared_list_that_does_not_hold_or_is_not_needed_is_not_advised():
    desk = idle_desk()
    desk.field(3.9)
    assert desk.advise().status == "no_action"
    desk.field(5.5)
    assert steps(desk.advise()) == [("open", L1), ("open", L2)]


def test_a_storm_interrupts_the_playbook_and_loads_do_so_only_once():
    desk = Desk(playbook=True)
    desk.wait(60)
    desk.finish(desk.advisor.next_job(desk.now))
    for load_mw, interrupts in ((230, True), (260, False)):
        job = desk.advisor.next_job(desk.now)
        assert isinstance(job, PlaybookJob)
        desk.scada("bus:3", load_mw=load_mw)
        assert desk.advisor.wants_interrupt(desk.now) == interrupts
        if interrupts:
            desk.finish(job)
            desk.finish(desk.advisor.next_job(desk.now))
    desk.field(TWO)
    assert desk.advisor.wants_interrupt(desk.now)


def test_a_fault_in_the_playbook_leaves_the_all_clear_alone():
    desk = Desk(playbook=True)
    desk.wait(60)
    while job := desk.advisor.next_job(desk.now):
        desk.advisor.on_failed(job, "the solver died", desk.now)
    status = desk.advisor.status(desk.now)
    assert (status.phase, status.failure, status.playbook) == ("quiet", None, None)


@pytest.mark.parametrize("policy", ["operator", "economic"])
def test_a_search_that_times_out_never_replaces_advice_that_holds(policy):
    desk = Desk(policy=Policy(name=policy))
    desk.wait(60, field=TWO)
    desk.planner = TimingOut()
    desk.wait(420, field=TWO)
    assert {advisory.data.status for advisory in desk.published} == {"plan"}
    assert steps(desk.data) == [("open", L1), ("open", L2)]
    desk.field(THREE)
    desk.now = desk.at(60)
    assert desk.advise().failure == "time_ran_out"


def test_a_search_that_times_out_in_present_danger_still_says_act():
    desk = Desk(TimingOut())
    desk.forecast(THREE, 0, 9000)
    desk.field(ONE)
    assert desk.advise().phase == "act"


def test_least_harm_steps_keep_coming_on_a_busy_grid():
    desk = Desk(policy=Policy(max_actions=1))
    desk.forecast(THREE, 0, 9000)
    run_busy(desk, 90, search_seconds=20)
    assert len(desk.published) >= 5
    assert {(advisory.data.failure, len(advisory.data.steps)) for advisory in desk.published} == {
        ("none_exists", 1)
    }


def protected_playbook_job(v_per_km):
    """An all-clear is in force, and the playbook is at work although the loads have moved."""
    desk = Desk(playbook=True)
    desk.wait(60, field=v_per_km)
    desk.scada("bus:3", load_mw=230)
    assert in_background(desk.advisor.next_job(desk.now))
    assert not desk.advisor.wants_interrupt(desk.now)
    return desk


@pytest.mark.parametrize(("v_per_km", "interrupts"), [(0.05, False), (3.0, True)])
def test_in_a_storm_an_all_clear_is_rechecked_as_soon_as_a_line_trips(v_per_km, interrupts):
    desk = protected_playbook_job(v_per_km)
    desk.scada(DETOUR, status="open")
    assert desk.advisor.wants_interrupt(desk.now) == interrupts


@pytest.mark.parametrize(("v_per_km", "interrupts"), [(0.05, False), (3.0, True)])
def test_in_a_storm_new_loads_do_not_wait_long_for_the_playbook(v_per_km, interrupts):
    desk = protected_playbook_job(v_per_km)
    desk.now = desk.at(20)
    assert desk.advisor.wants_interrupt(desk.now) == interrupts


@pytest.mark.parametrize("moves", [[("shed", "bus:3", 196.0)], [("redispatch", "gen:4:1", 148.0)]])
def test_a_small_new_step_or_figure_is_a_change(moves):
    class Mending(CutoffPlanner):
        def mend(self, problem, steps, **_):
            return self.recheck(problem, numbered([("open", L1, None), *self.moves]))

    desk = Desk(Mending(moves=[("redispatch", "gen:4:1", 150.0)]))
    desk.wait(60, field=ONE)
    desk.scada("bus:2", load_mw=120)
    assert not desk.advise().changed
    desk.planner.moves = moves
    desk.scada("bus:2", load_mw=140)
    assert desk.advise().changed


def test_a_prepared_list_whose_search_was_cut_short_is_sought_again():
    desk = Desk(playbook=True)
    desk.wait(60)
    while getattr(job := desk.advisor.next_job(desk.now), "level", None) != "G4":
        desk.finish(job)
    desk.scada("bus:3", load_mw=230)
    assert desk.advisor.wants_interrupt(desk.now)
    desk.finish(job)
    assert desk.advisor.status(desk.now).playbook.entries[-1].cut_short
    desk.wait(120)
    assert [entry.cut_short for entry in desk.advisor.status(desk.now).playbook.entries] == [False] * 5
