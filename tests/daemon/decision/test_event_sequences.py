"""What must hold whatever happens, judged from the test's own record of what it sent."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from optimizer.errors import InputError
from optimizer.model.policy import Policy
from optimizer.planning.planner import Planner
from optimizer.verification.verify import verify
from tests.daemon.decision.desk import CIRCUITS, L1, ONE, QUIET, THREE, TWO, CutoffPlanner, Desk

circuits = st.sampled_from(CIRCUITS)
storms = st.sampled_from([ONE, TWO, THREE])
events = st.one_of(
    st.tuples(st.just("field"), storms | st.floats(0, 3), st.sampled_from([0, 0, 0, 100, 5000, -5000])),
    st.tuples(st.just("forecast"), storms, st.integers(0, 600)),
    st.tuples(
        st.just("status"), circuits, st.sampled_from(["open", "closed", "closed", "intermediate", "bad"])
    ),
    st.tuples(st.just("tombstone"), circuits),
    st.tuples(st.just("load"), st.integers(150, 230)),
    st.tuples(st.just("wait"), st.sampled_from([60, 180, QUIET, QUIET + 120]), st.booleans(), st.booleans()),
    st.just(("wait", QUIET + 120, True, True)),
    st.tuples(st.sampled_from(["obey", "obey", "obey", "restart", "crash"])),
)
CAUSES = [("field", ONE, 0), ("field", THREE, 0), ("forecast", TWO, 0)]
# Each event comes either between solves or in the middle of one.
sequences = st.builds(
    lambda opening, rest: opening + rest,
    st.sampled_from([[], *([(cause, False), (("obey",), False)] for cause in CAUSES)]),
    st.lists(st.tuples(events, st.booleans()), min_size=3, max_size=14),
)
policies = st.builds(
    Policy, max_actions=st.sampled_from([3, 2, 1, 0]), never_switch=st.frozensets(circuits, max_size=1)
)
STORM_THEN_SILENCE = [
    (event, False)
    for event in [
        ("status", L1, "bad"),
        ("field", TWO, 0),
        ("obey",),
        ("wait", QUIET + 120, False, True),
        ("restart",),
        ("wait", QUIET + 120, True, False),
        ("wait", 60, True, True),
    ]
]
CALM_THEN_SILENCE = [
    (event, False)
    for event in [
        ("forecast", TWO, 0),
        ("obey",),
        ("wait", QUIET, False, True),
        ("wait", QUIET + 120, True, True),
        ("wait", QUIET, False, True),
    ]
]


class WatchedDesk(Desk):
    """Checks each advisory as it is published."""

    def __init__(self, planner, policy, **options):
        super().__init__(planner, policy=policy, **options)
        self.fields, self.scada_time = [], None
        self.closed = dict.fromkeys(CIRCUITS, True)
        self.doubtful, self.reported, self.advised_open = set(), set(), set()

    def field(self, v_per_km, *, age=0):
        super().field(v_per_km, age=age)
        self.fields.append((self.at(-age), v_per_km))

    def scada(self, equipment="bus:2", **values):
        super().scada(equipment, **values)
        self.scada_time = self.now
        if values.get("status") in ("open", "closed"):
            self.closed[equipment] = values["status"] == "closed"
            self.doubtful.discard(equipment)
            self.reported.add(equipment)
        elif "status" in values:
            self.doubtful.add(equipment)

    def finish(self, job):
        if data := super().finish(job):
            self.check(data)
        return data

    def check(self, data):
        switchings = [step for step in data.steps if step.action in ("open", "close")]
        assert len(switchings) <= self.policy.max_actions
        assert not {step.equipment for step in switchings} & (self.policy.never_switch | self.doubtful)
        for row, circuit in enumerate(CIRCUITS):
            assert circuit in self.doubtful or data.starting_state.closed[row] == self.closed[circuit]
        closings = {step.equipment for step in switchings if step.action == "close"}
        assert closings <= self.advised_open
        self.advised_open |= {step.equipment for step in switchings if step.action == "open"}
        stale = self.now - timedelta(seconds=150)
        if closings or data.phase in ("quiet", "restore"):
            assert max(self.fields)[0] >= stale
        if closings or data.phase == "restore":
            assert self.scada_time >= stale
        if data.phase == "restore":
            start = max(self.fields)[0] - timedelta(seconds=QUIET)
            assert all(peak < ONE for time, peak in self.fields if time > start)
            times = sorted(time for time, _ in self.fields)
            assert times[0] <= start
            assert all((b - a).total_seconds() <= 150 for a, b in pairwise(times) if b > start)
        if not isinstance(self.planner, CutoffPlanner) and data.status != "no_safe_plan":
            assert verify(self.advisor.status(self.now).plan) == []

    def play(self, sequence):
        for (kind, *details), in_a_solve in sequence:
            self.now = self.at(1)
            job = self.job() if in_a_solve else self.advise() and None
            self.happen(kind, details)
            if job and kind == "crash":
                self.advisor.on_failed(job, "crashed", self.now)
            elif job and kind != "restart":
                self.finish(job)
        self.now = self.at(1)
        self.advise()

    def happen(self, kind, details):
        match kind, details:
            case "field", [peak, age] if age < 0:
                with pytest.raises(InputError):
                    self.field(peak, age=age)
            case "field", [peak, age]:
                self.field(peak, age=age)
            case "forecast", [peak, start]:
                self.forecast(peak, start, start + 300)
            case "status", [circuit, status]:
                self.scada(circuit, status=status)
            case "tombstone", [circuit] if circuit in self.reported and circuit not in self.doubtful:
                self.advisor.on_state_tombstone(circuit, self.now)
                self.doubtful.add(circuit)
            case "load", [load_mw]:
                self.scada("bus:3", load_mw=load_mw)
            case "wait", [seconds, field, scada]:
                self.wait(seconds, field=0.1 if field else None, scada=scada)
            case "obey", [] if self.published:
                self.obey()
            case "restart", []:
                self.restart()
                for circuit in self.doubtful:
                    self.advisor.on_state_tombstone(circuit, self.now)


@settings(max_examples=100)
@given(sequences, policies, st.booleans())
@example(STORM_THEN_SILENCE, Policy(), False)
@example(CALM_THEN_SILENCE, Policy(), False)
def test_the_advisor_keeps_its_promises_even_if_the_planner_does_not(sequence, policy, careless):
    WatchedDesk(CutoffPlanner(careless=careless, moves=[("redispatch", "gen:4:1", 100.0)]), policy).play(
        sequence
    )


@pytest.fixture(scope="module")
def planner():
    with Planner(cores=1) as planner:
        yield planner


class Unguarded:
    """Checks the real planner's own answers, since the advisor would withhold a bad one in silence."""

    def __init__(self, planner):
        self.planner = planner

    def plan(self, problem, **options):
        return self.checked(self.planner.plan(problem, **options), problem)

    def restore(self, problem, **options):
        return self.checked(self.planner.restore(problem, **options), problem)

    def mend(self, problem, steps, **options):
        return self.checked(self.planner.mend(problem, steps, **options), problem)

    def recheck(self, problem, steps):
        return self.checked(self.planner.recheck(problem, steps), problem)

    def checked(self, plan, problem):
        if plan.point is not None:
            moved = plan.point.closed != problem.state.closed
            switched = {name for name, differs in zip(problem.grid.branch_ids, moved, strict=True) if differs}
            assert switched == {step.equipment for step in plan.actions if step.action in ("open", "close")}
            assert len(switched) <= problem.policy.max_actions
            assert not switched & (problem.policy.never_switch | problem.state.doubtful)
        return plan


@settings(max_examples=10)
@given(sequences, policies)
@example(STORM_THEN_SILENCE, Policy())
def test_the_real_planner_keeps_to_the_switching_limits(planner, sequence, policy):
    # The limits must hold whether or not the budget suffices, so a short one is no less a test.
    policy = replace(policy, n1="off")
    WatchedDesk(Unguarded(planner), policy, budget_seconds=2, replan_seconds=3600).play(sequence)


def test_the_checks_do_meet_a_restoration():
    desk = WatchedDesk(CutoffPlanner(), Policy())
    desk.play(STORM_THEN_SILENCE)
    assert (desk.data.phase, len(desk.data.actions)) == ("restore", 2)
