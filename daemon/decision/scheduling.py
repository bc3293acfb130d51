"""Which job the solver runs next, and when it is interrupted. One job is out at a time."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from daemon.decision.background import Background, Improvement
from daemon.decision.in_force import InForce
from daemon.decision.inputs.observed import SLIGHT
from daemon.decision.inputs.scada import same_topology
from daemon.decision.jobs import AdviceJob, AdviceResult, Job, KnownList, ScreenJob, in_background
from daemon.decision.pacing import Pacing
from daemon.decision.playbook import UNIT_FIELD, PlaybookKeeper
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import Reason, Situation
from daemon.decision.store import InputStore
from optimizer.model.problem import Problem, StandingAdvice

_SMALL_GRID_BRANCHES = 500  # up to this size a first list, or the N-1 screen, takes a fraction of a second
_LONGEST_RECHECK_WAIT = timedelta(seconds=20)  # loads drift far less than the margins in this time


@dataclass(eq=False)
class RunningJob:
    job: Job
    situation: Situation
    started: datetime
    protected: bool  # routine changes wait for it
    interrupted: bool = False


class Scheduler:
    def __init__(
        self,
        store: InputStore,
        in_force: InForce,
        keeper: PlaybookKeeper | None,
        template: Problem,
        settings: AdviceSettings,
        budget_seconds: float,
        gap: float,
    ) -> None:
        self._store, self._in_force, self._template = store, in_force, template
        self._settings, self._budget_seconds, self._gap = settings, budget_seconds, gap
        self._operator = template.policy.name == "operator"
        self._small = len(template.grid.branches) <= _SMALL_GRID_BRANCHES
        self.pacing = Pacing(settings.settle_seconds)
        self.background = Background(in_force, keeper, settings, budget_seconds)
        self.improvement = Improvement(settings)
        self.running: RunningJob | None = None
        self.field_arrived: datetime | None = None
        self._last: RunningJob | None = None
        self._background_interrupted = False  # the last job in the background did not finish
        self._unchecked: tuple[KnownList, Situation] | None = None  # a result that the grid has overtaken

    def next_job(self, situation: Situation, now: datetime) -> Job | None:
        reason = self._in_force.reason_to_solve(situation, now) or (self._unchecked and "power")
        job: Job | None = None
        # Loads may move faster than they can be rechecked, so other work gets every second turn.
        advised_last = self._last is not None and not in_background(self._last.job)
        if self._operator and (
            reason is None or (reason == "power" and advised_last and not self._unchecked)
        ):
            if self.improvement.wanted and situation.fields:
                job = self.improvement.job(self._advice_job("improve", situation, now))
            else:
                job = self.background.next_job(situation.state, now)
        protected = reason is not None or self._background_interrupted or isinstance(job, AdviceJob)
        if job is None and reason is not None and situation.fields:
            job = replace(self._advice_job(reason, situation, now), field_arrived=self.field_arrived)
            self._unchecked = None
        if reason is None or (job and not in_background(job)):
            self.field_arrived = None
        self.running = RunningJob(job, situation, now, protected) if job else None
        return job

    def wants_interrupt(self, situation: Situation, now: datetime) -> bool:
        running, in_force = self.running, self._in_force
        assert running is not None
        job, then = running.job, running.situation
        switched = not same_topology(situation.state, then.state)
        if not in_background(job):
            if not self._operator:
                return switched  # the economic policy has no recheck, so its result would be of no use
            # An observed field interrupts work on a forecast, but a rising one must not do so for ever.
            again = self._last is not None and self._last.interrupted and not in_background(self._last.job)
            return (
                in_force.urgency(then) is not True
                and in_force.observed_stronger(situation, then)
                and (not again or in_force.urgency(situation) is True)
            )
        reason = in_force.reason_to_solve(situation, now)
        if reason is None:
            return False
        answered, screening = in_force.answered, isinstance(job, ScreenJob)
        # A search resumes from its best list, but a screen that is cut short has to begin again.
        overdue = not screening and now - running.started >= _LONGEST_RECHECK_WAIT
        return (
            not running.protected
            or answered is None
            or in_force.needs_renewal(now)
            or in_force.storm_unanswered(situation, SLIGHT)
            or situation.doubts != answered.doubts
            or (switched and screening)
            or ((switched or overdue) and in_force.at_stake(situation))
        )

    def finish(self, job: Job) -> RunningJob | None:
        """None if the job has been abandoned."""
        running = self.running
        if running is None or running.job is not job:
            return None
        self.running, self._last = None, running
        if in_background(job):
            self._background_interrupted = running.interrupted
        self.pacing.look_again(succeeded=False)
        return running

    def recheck_later(self, job: AdviceJob, result: AdviceResult, situation: Situation) -> None:
        """The result is not published, but its steps are the first to be tried on the newest state."""
        plan = result.plan
        self.field_arrived = self.field_arrived or job.field_arrived
        if self._operator and plan.status != "no_action" and not result.restoring:
            self._unchecked = (KnownList(plan.steps, True, plan.failure, result.provisional), situation)

    def after_advice(self, result: AdviceResult, seconds: float) -> None:
        """The search goes on if it was cut short, or if mending the standing advice has cost more load."""
        plan, standing = result.plan, self._in_force.standing
        before_mw = standing.shed_mw if standing else 0.0
        sheds_more = not result.searched and plan.shed_mw > before_mw * (1 + self._settings.replace_if_saves)
        if self._operator and (result.provisional or sheds_more):
            self.improvement.allow(self._budget_seconds - seconds)
        elif result.searched or result.restoring or plan.status == "no_action":
            self.improvement.allow(0.0)

    def start_afresh(self) -> None:
        """The advice in force is not what this scheduler was working from."""
        self._unchecked = None
        self.improvement.allow(0.0)
        self.pacing.look_again(succeeded=False)

    def _advice_job(self, reason: Reason, situation: Situation, now: datetime) -> AdviceJob:
        ledger, policy = self._store.ledger, self._template.policy
        urgent = self._in_force.urgency(situation)
        if self._in_force.storm_unanswered(situation, SLIGHT):
            self.background.forget_report()
        return AdviceJob(
            problem=replace(self._template, state=situation.state, fields=situation.fields),
            budget_seconds=self._budget_seconds,
            reason=reason,
            gap=self._gap,
            patience_seconds=self._settings.patience_seconds if self._operator else math.inf,
            known_lists=self._known_lists(situation, now) if self._operator and reason != "improve" else (),
            standing=self._standing_advice(),
            urgent=urgent is not False,
            observed=situation.observed if urgent is None else (),
            restore=situation.may_restore and bool(ledger.opened or ledger.undo),
            undo=ledger.undo,
            released=ledger.released(situation.state) if situation.may_restore else None,
            screen=self._operator and policy.n1 != "off" and self._small,
        )

    def _standing_advice(self) -> StandingAdvice | None:
        plan = self._in_force.standing
        if plan is None or (self._operator and not plan.steps) or not (self._operator or plan.point):
            return None
        return StandingAdvice(plan.steps, self._settings.replace_if_saves if self._operator else 0.0)

    def _known_lists(self, situation: Situation, now: datetime) -> tuple[KnownList, ...]:
        """The newest list first, then the playbook's. A list for a stronger field may ask too much."""
        in_force, plan = self._in_force, self._in_force.standing
        known, then = self._unchecked or (None, in_force.answered)
        if known is None and then is not None and plan is not None and plan.status != "no_action":
            if in_force.needs_renewal(now) and plan.status == "plan":
                return ()
            exhausted = plan.status == "no_safe_plan" and (not plan.steps or in_force.needs_renewal(now))
            known = KnownList(plan.steps, True, plan.failure, exhausted or in_force.relieved(situation))
        keeper = self.background.keeper
        prepared = keeper and keeper.known_list(
            self._equivalent_v_per_km(situation), quick_search=self._small
        )
        if known is None or then is None:
            return (prepared,) if prepared else ()
        if in_force.stronger(situation, then):
            known = replace(known, provisional=True)
        elif in_force.stronger(then, situation):
            return ()
        lists = (known, prepared) if prepared and not known.failure else (known,)
        # Units share the change in losses, so they never land quite where they were sent. If the steps that
        # have been taken are enough, what is left over is not asked for again.
        return (KnownList(()), *lists) if situation.steps_taken != then.steps_taken else lists

    def _equivalent_v_per_km(self, situation: Situation) -> float:
        """The uniform field, in any direction, that takes the worst transformer as far as these fields do."""
        store = self._store
        share, per_v_per_km = (
            float((store.worst_gic_a(fields, situation.state)[0] / store.cutoff_a).max(initial=0))
            for fields in (situation.fields, (UNIT_FIELD,))
        )
        return share / per_v_per_km if per_v_per_km else 0.0
