"""Work that no advisory waits for: a better list than the first, the N-1 report, and the playbook."""

import math
from dataclasses import replace
from datetime import datetime

from daemon.decision.in_force import InForce
from daemon.decision.inputs.scada import same_topology
from daemon.decision.jobs import AdviceJob, AdviceResult, Job, ScreenJob
from daemon.decision.playbook import PlaybookKeeper
from daemon.decision.publishing.difference import differs, switchings
from daemon.decision.settings import AdviceSettings
from optimizer.model.plan import Plan
from optimizer.model.problem import StandingAdvice
from optimizer.model.state import GridState
from optimizer.model.steps import Step

_LEAST_SEARCH_SECONDS = 1.0  # with less of the budget left, a search would spend it on getting started
_SHORT_SCREEN_SHARE = 0.6  # of the time that the last one had, which leaves some for the playbook


class Improvement:
    """The rest of a search whose first list has gone out. It changes the advice once at most."""

    def __init__(self, settings: AdviceSettings) -> None:
        self._settings = settings
        self._seconds = 0.0
        self._best: tuple[Step, ...] | None = None  # from a search that was interrupted

    @property
    def wanted(self) -> bool:
        return self._seconds >= _LEAST_SEARCH_SECONDS

    def allow(self, seconds: float) -> None:
        self._seconds, self._best = seconds, None

    def job(self, job: AdviceJob) -> AdviceJob:
        standing = job.standing
        if self._best is not None:
            standing = StandingAdvice(self._best, self._settings.replace_if_saves)
        return replace(job, budget_seconds=self._seconds, standing=standing, patience_seconds=math.inf)

    def settle(self, result: AdviceResult, standing: Plan | None, seconds: float) -> bool:
        """Whether the search is over, and its result should replace the standing advice."""
        plan = result.plan
        safe = plan.status != "no_safe_plan"
        self._seconds -= seconds
        if result.provisional and self.wanted and (not safe or plan.shed_mw > 0):
            self._best = plan.steps if safe else self._best
            if not (safe and result.urgent and standing and standing.status == "no_safe_plan"):
                return False
        self.allow(0.0)
        if standing is None or standing.status == "no_safe_plan":
            return safe or standing is None or len(plan.remaining) < len(standing.remaining)
        return safe and differs(plan, standing, self._settings)


class Background:
    def __init__(
        self, in_force: InForce, keeper: PlaybookKeeper | None, settings: AdviceSettings, seconds: float
    ) -> None:
        self._in_force, self._settings, self._seconds = in_force, settings, seconds
        self.keeper = keeper
        self._screened: tuple[Plan, datetime] | None = None
        self._tried: Plan | None = None  # the advice that was screened last
        self._short_seconds: float | None = None  # for a screen that fits between the grid's changes
        self._partial = False  # the newest report is from such a screen

    def next_job(self, state: GridState, now: datetime) -> Job | None:
        """A missing N-1 report comes first, then the playbook, then the rest of a partial report."""
        plan = self._in_force.plan
        if (
            plan is None
            or plan.problem.policy.n1 == "off"
            or plan.status == "no_safe_plan"
            or not same_topology(plan.problem.state, state)
        ):
            plan = None
        elif plan is not self._tried and self.with_report(plan, now).contingencies is None:
            return ScreenJob(plan, self._short_seconds or self._seconds)
        if self.keeper and (job := self.keeper.next_job(state, now)):
            return job
        return ScreenJob(plan, self._seconds) if plan and self._partial else None

    def take_report(self, job: ScreenJob, plan: Plan | None, now: datetime) -> None:
        """`plan` is None if the screen failed, and then it is not tried again for the same advice."""
        self._tried, self._partial = job.plan, job.budget_seconds < self._seconds
        if not self._partial:
            self._short_seconds = None
        if plan is not None and plan.contingencies is not None:
            self._screened = (plan, now)

    def screen_interrupted(self, job: ScreenJob, seconds: float) -> None:
        """Where lines switch more often than a screen takes, part of a report is better than none."""
        fitting = max(_SHORT_SCREEN_SHARE * seconds, _LEAST_SEARCH_SECONDS)
        whole = job.budget_seconds >= self._seconds
        self._short_seconds = max(fitting, self._short_seconds or 0.0) if whole else fitting

    def forget_report(self) -> None:
        self._screened = None

    def with_report(self, plan: Plan, now: datetime) -> Plan:
        """A recent N-1 report still serves when only the loads have moved."""
        if self._screened is None or plan.contingencies is not None or plan.status == "no_safe_plan":
            return plan
        screened, time = self._screened
        if (
            abs((now - time).total_seconds()) >= self._settings.replan_seconds
            or not same_topology(plan.problem.state, screened.problem.state)
            or switchings(plan.steps) != switchings(screened.steps)
        ):
            return plan
        note = f"The N-1 report is for the loads and outputs of {time:%H:%M:%S} UTC."
        return replace(plan, contingencies=screened.contingencies, notes=(*plan.notes, note))
