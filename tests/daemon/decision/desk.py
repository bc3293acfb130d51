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
from daemon.decision.inputs.gic_cache import GicCache
from daemon.decision.jobs import in_background
from daemon.decision.ledger import SHOWN_BY, measured, target
from daemon.decision.settings import AdviceSettings
from optimizer.model.field import Field, Uniform
from optimizer.model.grid import Shunts
from optimizer.model.plan import Contingencies, OperatingPoint, Plan, Violation
from optimizer.model.steps import Step, follow

CASE = Path(__file__).with_name("corridor.m")
REACTOR = Shunts(np.array([2]), ("1",), np.array([-50.0]), np.array([True]), ((-50.0, 0.0),))
CORRIDOR = load_case(CASE).grid
GRID = replace(
    CORRIDOR, shunts=REACTOR, buses=replace(CORRIDOR.buses, shunt_mvar=np.array([0, 0, -50.0, 0, 0]))
)
CUTOFF_A = 146.31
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
    "playbook": False,
}
# Strengths that call for one, two and three circuits to be opened.
ONE, TWO, THREE = 4.5, 6.0, 9.0


class CutoffPlanner:
    """Opens the fewest direct circuits that keep GIC under the cutoff. It knows nothing of AC."""

    def __init__(self, *, careless=False, moves=()):
        self.careless = careless  # of the policy and of doubt
        self.moves = moves  # (action, equipment, value) to add while the field calls for any opening
        self.searches = 0

    def plan(self, problem, *, standing=None, on_plan=None, interrupted=None, **_):
        self.searches += 1
        rows = [row for row in range(3) if problem.state.closed[row] and self._may_switch(problem, row)]
        most = min(3 if self.careless else problem.policy.max_actions, len(rows))
        for count in range(most + 1):
            for chosen in combinations(rows, count):
                moves = [("open", CIRCUITS[row], None) for row in chosen] + list(self.moves if chosen else ())
                plan = self.recheck(problem, numbered(moves))
                if plan.status != "no_safe_plan":
                    return plan
        return replace(plan, failure="none_exists")

    def recheck(self, problem, steps):
        state, left = problem.state, []
        for step in steps:
            done = abs(measured(problem.grid, state, step) - target(step)) < 1e-6
            barred = step.action == "open" and not self._may_switch(problem, GRID.find(step.equipment)[1])
            left += [] if done or barred else [step]
        after = follow(problem.grid, state, left)
        if self._worst_gic_a(problem, after.closed) > CUTOFF_A:
            remaining = (Violation("gic", WEST, "past its curve"),)
            return Plan("no_safe_plan", problem, failure="none_found", steps=tuple(left), remaining=remaining)
        zeros, shed_mw = np.zeros(len(GRID.buses)), state.load_mw - after.load_mw
        point = OperatingPoint(
            zeros + 1, zeros, shed_mw, zeros, state.in_service, after.p_mw, zeros[:2], after.closed
        )
        return Plan("plan" if left else "no_action", problem, point, 1.0, 1.0, steps=tuple(left))

    def mend(self, problem, steps, *, budget_seconds):
        return self.recheck(problem, steps)

    def screen(self, plan, **_):
        outages = int(plan.point.closed.sum())
        return replace(plan, contingencies=Contingencies(outages, outages, outages, ()))

    def strongest_field(self, problem):
        return CUTOFF_A / self._worst_gic_a(problem, problem.state.closed)

    def restore(self, problem, *, budget_seconds, undo=()):
        rows = [GRID.find(name)[1] for name in sorted(problem.state.opened_by_advice)]
        rows = [row for row in rows if self._may_switch(problem, row)][: problem.policy.max_actions]
        closings = numbered(("close", CIRCUITS[row], None) for row in rows)
        plan = self.recheck(problem, (*closings, *(replace(step, step=len(rows) + 1) for step in undo)))
        return plan if plan.status == "plan" else self.plan(problem)

    def _may_switch(self, problem, row):
        return self.careless or CIRCUITS[row] not in problem.state.doubtful | problem.policy.never_switch

    def _worst_gic_a(self, problem, closed):
        return GicCache(GRID).gic_a(problem.fields, problem.state, closed).max()


def numbered(moves):
    """Steps from (action, equipment, value)."""
    before = {"gen:4:1": 152.0, "gen:5:1": 150.0, "bus:3": 200.0}
    values = {
        "redispatch": lambda item, mw: {"from_mw": before[item], "to_mw": mw},
        "shed": lambda item, mw: {"from_mw": before[item], "to_mw": mw},
        "set_voltage": lambda _, pu: {"from_pu": 1.02, "to_pu": pu},
        "switch_shunt": lambda _, mvar: {"from_mvar": -50.0, "to_mvar": mvar},
    }
    return tuple(
        Step(place, action, item, "", "made up", **(values[action](item, value) if action in values else {}))
        for place, (action, item, value) in enumerate(moves, start=1)
    )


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

    def scada(self, equipment="bus:2", *, age=0, **values):
        update = StateUpdate(equipment=equipment, time=self.at(-age), **(values or {"load_mw": 100.0}))
        self.advisor.on_state([update], self.now)
        kept = self.compacted.get(equipment)
        earlier = kept.values if kept and not (kept.doubtful or update.doubtful) else {}
        self.compacted[equipment] = update.model_copy(update=earlier | update.values)

    def refresh(self):
        """SCADA sends every load and output again, as it stands."""
        self.scada()
        for item, update in list(self.compacted.items()):
            if powers := {key: value for key, value in update.values.items() if key in ("load_mw", "p_mw")}:
                self.scada(item, **powers)

    def job(self):
        """The next job that an advisory waits for. Any work in the background is done on the way."""
        while (job := self.advisor.next_job(self.now)) and in_background(job):
            self.finish(job)
        if job:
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

    def obey(self, steps=None):
        """Takes these steps, or all those of the newest advisory."""
        for step in self.data.steps if steps is None else steps:
            name, value = SHOWN_BY[step.action], target(step)
            self.scada(
                step.equipment, **{name: ("closed" if value else "open") if name == "status" else value}
            )

    def wait(self, seconds, *, field=0.1, scada=True):
        """Lets time pass a minute at a time, and returns the phases published meanwhile."""
        before = len(self.published)
        for _ in range(seconds // 60):
            self.now = self.at(60)
            if field is not None:
                self.field(field)
            if scada:
                self.refresh()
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
    return [(step.action, step.equipment) for step in data.steps]


def with_name(name):
    """The corridor with its first circuit and its west step-up both given that name."""
    names = tuple(name if row in (0, 5) else old for row, old in enumerate(GRID.branches.name))
    return replace(GRID, branches=replace(GRID.branches, name=names))
