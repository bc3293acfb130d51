"""An advisor on the five-bus corridor, with a clock, a feed and a quick stand-in for the planner."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import combinations
from pathlib import Path

import numpy as np

from adapters.cases.load import load_case
from adapters.messages.advisory import parse_advisory
from adapters.messages.field import FieldMessage
from adapters.messages.state import StateUpdate
from adapters.swpc.outlook import Level, Outlook, Window
from daemon.decision.advisor import Advisor
from daemon.decision.settings import AdviceSettings
from optimizer.model.field import Field, Uniform
from optimizer.model.plan import OperatingPoint, Plan
from optimizer.model.steps import Step
from optimizer.physics.gic import Circuit, Exposure, worst

CASE = Path(__file__).with_name("corridor.m")
GRID = load_case(CASE).grid
CIRCUITS = L1, L2, L3 = GRID.branch_ids[:3]
WEST, EAST = GRID.transformer_ids
START = datetime(2030, 1, 1, tzinfo=UTC)
QUIET = 600
SETTINGS = {
    "margin": 1.0,
    "quiet_seconds": QUIET,
    "field_stale_seconds": 150,
    "state_stale_seconds": 150,
    "replan_seconds": 300,
    "lead_seconds": 600,
    "settle_seconds": 0,
}
# Strengths that call for one, two and three circuits to be opened.
ONE, TWO, THREE = 4.5, 6.0, 9.0


class CutoffPlanner:
    """Opens the fewest direct circuits that keep GIC under the cutoff. It knows nothing of AC."""

    def __init__(self, *, careless=False, moves=()):
        self.careless = careless  # of the policy and of doubt
        self.moves = moves  # (action, equipment, MW) to add while the field calls for any opening

    def plan(self, problem, *, budget_seconds, gap, patience_seconds=None, standing=None, on_plan=None):
        self.patience_seconds = patience_seconds
        state, policy = problem.state, problem.policy
        rows = [row for row in range(3) if state.closed[row] and self._may_switch(problem, row)]
        most = 3 if self.careless and policy.n1 != "off" else policy.max_actions
        for count in range(min(most, len(rows)) + 1):
            for chosen in combinations(rows, count):
                if self._is_safe(problem, chosen, False):
                    return self._plan(problem, chosen, "open", self.moves if chosen else ())
        return Plan("no_safe_plan", problem, failure="none_exists")

    def restore(self, problem, *, budget_seconds):
        rows = [GRID.find(name)[1] for name in sorted(problem.state.opened_by_advice)]
        rows = [row for row in rows if self._may_switch(problem, row)][: problem.policy.max_actions]
        return self._plan(problem, rows if self._is_safe(problem, rows, True) else (), "close", ())

    def _may_switch(self, problem, row):
        return self.careless or CIRCUITS[row] not in problem.state.doubtful | problem.policy.never_switch

    def _is_safe(self, problem, rows, to):
        closed = problem.state.closed.copy()
        closed[list(rows)] = to
        circuit = Circuit(GRID, closed, problem.state.in_service)
        return worst(circuit.signed_gic(Exposure(GRID, problem.fields).volts)).max() <= 146.31

    def _plan(self, problem, rows, kind, moves):
        state = problem.state
        closed = state.closed.copy()
        closed[list(rows)] = kind == "close"
        steps = [(kind, CIRCUITS[row], None) for row in rows] + list(moves)
        actions = tuple(
            Step(step, action, equipment, "", "made up", None if mw is None else 0.0, mw)
            for step, (action, equipment, mw) in enumerate(steps, start=1)
        )
        zeros = np.zeros(len(GRID.buses))
        point = OperatingPoint(
            zeros + 1, zeros, zeros, zeros, state.in_service, state.p_mw, zeros[:2], closed
        )
        return Plan("plan" if actions else "no_action", problem, point, 1.0, 1.0, steps=actions)


class Desk:
    def __init__(self, planner=None, *, policy=None, grid=GRID, budget_seconds=60, **settings):
        self.planner = planner or CutoffPlanner()
        self.grid, self.policy, self.budget_seconds = grid, policy, budget_seconds
        self.settings = AdviceSettings(**{**SETTINGS, **settings})
        self.now = START
        self.jobs, self.published = [], []
        self.compacted = {}  # the state topic
        self.advisor = self._new_advisor()

    def _new_advisor(self):
        return Advisor(
            self.grid,
            source="/test",
            policy=self.policy,
            settings=self.settings,
            budget_seconds=self.budget_seconds,
            gap=0.5,
        )

    @property
    def data(self):
        return self.published[-1].data

    def at(self, seconds):
        return self.now + timedelta(seconds=seconds)

    def field(self, v_per_km, *, age=0):
        self.advisor.on_field(FieldMessage(Field(Uniform(0.0, v_per_km)), self.at(-age)), self.now)

    def forecast(self, v_per_km, start, end, key=None, bearing=None):
        message = FieldMessage(Field.uniform(v_per_km, bearing), self.now, self.at(start), self.at(end))
        self.advisor.on_field(message, self.now, key=key)

    def outlook(self, level, start=3600, end=7200, **extra):
        window = None
        if level not in (None, "G0"):
            window = Window(level=Level(level), valid_from=self.at(start), valid_until=self.at(end))
        observed = None if level is None else Level.G0
        outlook = Outlook(time=self.now, expected=level, observed=observed, window=window, **extra)
        self.advisor.on_outlook(outlook, self.now)

    def scada(self, equipment="bus:1", *, age=0, **values):
        update = StateUpdate(equipment=equipment, time=self.at(-age), **(values or {"load_mw": 0.0}))
        self.advisor.on_state([update], self.now)
        self.compacted[equipment] = update

    def job(self):
        if job := self.advisor.next_job(self.now):
            self.jobs.append(job)
        return job

    def finish(self, job):
        if advisory := self.advisor.on_solved(job, job.run(self.planner), self.now):
            self.published.append(advisory)
        return advisory and advisory.data

    def advise(self):
        """The new advisory's data, if there is one."""
        job = self.job()
        return job and self.finish(job)

    def obey(self):
        """Takes the steps of the newest advisory."""
        for step in self.data.actions:
            value = {
                "open": {"status": "open"},
                "close": {"status": "closed"},
                "redispatch": {"p_mw": step.to_mw},
                "shed": {"load_mw": step.to_mw},
            }[step.action]
            self.scada(step.equipment, **value)

    def wait(self, seconds, *, field=0.1, scada=True):
        """Lets time pass a minute at a time, and returns the phases published meanwhile."""
        before = len(self.published)
        for _ in range(seconds // 60):
            self.now = self.at(60)
            if field is not None:
                self.field(field)
            if scada:
                self.scada()
            self.advise()
        return [advisory.data.phase for advisory in self.published[before:]]

    def weather_a_storm(self, v_per_km=TWO):
        """Ends in "hold", with the advice followed."""
        self.scada()
        self.field(v_per_km)
        self.advise()
        self.obey()
        return self.advise()

    def restart(self, *, state_topic=True):
        """A new process, which reads the newest advisory as bytes and the compacted state topic."""
        self.advisor = self._new_advisor()
        for advisory in self.published[-1:]:
            self.advisor.recall(parse_advisory(advisory.to_bytes()))
        if state_topic:
            self.advisor.on_state(list(self.compacted.values()), self.now)


def steps(data):
    return [(step.action, step.equipment) for step in data.actions]


def with_name(name):
    """The corridor with its first circuit and its west step-up both given that name."""
    names = tuple(name if row in (0, 5) else old for row, old in enumerate(GRID.branches.name))
    return replace(GRID, branches=replace(GRID.branches, name=names))
