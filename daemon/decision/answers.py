"""What becomes of the solver's answers: each is published, held back for a recheck, kept or dropped."""

from dataclasses import replace
from datetime import datetime

from adapters.messages.advisory import Advisory
from daemon.decision.in_force import InForce
from daemon.decision.inputs.scada import same_topology
from daemon.decision.jobs import AdviceJob, AdviceResult, Answer, Job, PlaybookJob, ScreenJob, WithstandJob
from daemon.decision.phases import Facts, next_phase
from daemon.decision.publishing.permission import objection
from daemon.decision.publishing.writer import AdvisoryWriter
from daemon.decision.scheduling import RunningJob, Scheduler
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import Situation, drifted
from optimizer.model.plan import Plan


class Answers:
    def __init__(
        self, in_force: InForce, scheduler: Scheduler, writer: AdvisoryWriter, settings: AdviceSettings
    ) -> None:
        self._in_force, self._scheduler = in_force, scheduler
        self._writer, self._settings = writer, settings
        self._held_back = False  # the last result was not published, as the field had grown
        self.failure: str | None = None  # why the last solve gave nothing, until one succeeds

    def on_solved(self, job: Job, answer: Answer, now: datetime) -> Advisory | None:
        """The advisory to publish, if there is one."""
        if (running := self._scheduler.finish(job)) is None:
            return None
        keeper = self._scheduler.background.keeper
        match job, answer:
            case AdviceJob() as job, AdviceResult() as result:
                return self._on_result(job, result, running, now)
            case ScreenJob() as job, Plan() if running.interrupted:
                self._scheduler.background.screen_interrupted(job, (now - running.started).total_seconds())
            case ScreenJob() as job, Plan() as plan:
                return self._on_screened(job, plan, now)
            case PlaybookJob() as job, Plan() as plan if keeper:
                keeper.take_plan(job, plan, now, interrupted=running.interrupted)
            case WithstandJob() as job, float(v_per_km) if keeper:
                keeper.take_strongest(job, v_per_km, now)
        return None

    def on_failed(self, job: Job, reason: str, now: datetime) -> None:
        if self._scheduler.finish(job) is None:
            return
        if isinstance(job, AdviceJob):
            self._fail(job, reason, now)
        elif isinstance(job, ScreenJob):
            self._scheduler.background.take_report(job, None, now)
        elif keeper := self._scheduler.background.keeper:
            keeper.failed(job, now)

    def on_abandoned(self, job: Job) -> None:
        if self._scheduler.finish(job) and isinstance(job, AdviceJob):
            self._scheduler.field_arrived = self._scheduler.field_arrived or job.field_arrived

    def _on_result(
        self, job: AdviceJob, result: AdviceResult, running: RunningJob, now: datetime
    ) -> Advisory | None:
        scheduler, in_force = self._scheduler, self._in_force
        plan, then, present = result.plan, running.situation, in_force.situation(now)
        grown = in_force.stronger(present, then)
        if fault := objection(plan.steps, job.problem, job.undo):
            return self._fail(job, f"the plan was withheld: {fault}", now)
        seconds = (now - running.started).total_seconds()
        if job.reason == "improve":
            better = scheduler.improvement.settle(result, in_force.standing, seconds)
            if not better or present.steps_taken != then.steps_taken:
                return None  # an operator who has begun a list is left to finish it
            result = replace(result, provisional=False)
        elif plan.status == "no_safe_plan" and running.interrupted:
            self.on_abandoned(job)
            return None
        elif plan.failure == "time_ran_out" and not plan.steps and self._still_holds(then, now):
            return self._fail(job, "time ran out, and the advice in force stands", now)
        self.failure = None
        self._scheduler.pacing.look_again(succeeded=True)
        if running.interrupted or self._is_overtaken(job, result, then, present, grown=grown):
            self._held_back = self._held_back or grown
            scheduler.recheck_later(job, result, then)
            return None
        self._held_back = False
        scheduler.after_advice(result, seconds)
        result = replace(result, plan=scheduler.background.with_report(plan, now))
        advisory = self._writer.write(result, then, now, grown=grown, searching=scheduler.improvement.wanted)
        in_force.adopt(advisory, result.plan, then)
        return advisory

    def _is_overtaken(
        self, job: AdviceJob, result: AdviceResult, then: Situation, present: Situation, *, grown: bool
    ) -> bool:
        """Advice to act is never held back for a newer field, nor twice for newer loads: a steady stream
        would starve it. An all-clear is held back for a stronger field once, and a restoration always.
        """
        plan, phase = result.plan, self._writer.phase(result, then)
        facts = Facts(
            field_live=present.field_quality == "live",
            outstanding=bool(present.to_restore),
            may_restore=present.may_restore,
            unanswered=grown and phase == "restore",
        )
        operator = job.problem.policy.name == "operator"
        moved = operator and bool(plan.steps) and drifted(present.state, then.state, self._settings)
        return (
            not same_topology(present.state, then.state)
            or objection(plan.steps, replace(job.problem, state=present.state), job.undo) is not None
            or next_phase(phase, "inputs", facts) != phase
            or (result.searched and moved)
            or (plan.status == "no_action" and grown and not self._held_back)
        )

    def _still_holds(self, situation: Situation, now: datetime) -> bool:
        """Whether safe advice is in force for this grid, these loads and a field at least as strong."""
        advisory, answered = self._in_force.advisory, self._in_force.answered
        return (
            advisory is not None
            and answered is not None
            and advisory.data.status != "no_safe_plan"
            and now < advisory.data.valid_until
            and same_topology(situation.state, answered.state)
            and not drifted(situation.state, answered.state, self._settings)
            and not self._in_force.stronger(situation, answered)
        )

    def _on_screened(self, job: ScreenJob, plan: Plan, now: datetime) -> Advisory | None:
        """If anything has changed meanwhile, the report goes out with the advisory that follows."""
        in_force = self._in_force
        self._scheduler.background.take_report(job, plan, now)
        if job.plan is not in_force.plan or in_force.reason_to_solve(in_force.situation(now), now):
            return None
        advisory = self._writer.with_contingencies(plan, now)
        in_force.adopt(advisory, plan, in_force.answered)
        return advisory

    def _fail(self, job: AdviceJob, reason: str, now: datetime) -> Advisory | None:
        if job.reason == "improve":
            self._scheduler.improvement.allow(0.0)
        else:
            self.failure = reason
            self._scheduler.pacing.failed(now)
        return None
