"""Advice for each storm level, kept ready on the present state so that a storm needs only a recheck."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from adapters.swpc.outlook import Level
from adapters.swpc.settings import OutlookSettings
from daemon.decision.inputs.forecasts import level_field
from daemon.decision.inputs.scada import same_topology
from daemon.decision.jobs import KnownList, PlaybookJob, WithstandJob
from daemon.decision.settings import AdviceSettings
from daemon.decision.situation import drifted
from optimizer.model.field import Field
from optimizer.model.plan import Plan
from optimizer.model.problem import Problem, StandingAdvice
from optimizer.model.state import GridState

STORM_LEVELS: tuple[Level, ...] = tuple(level for level in Level if level is not Level.G0)
UNIT_FIELD = Field.uniform(1.0)

_DRIFT_SECONDS = 60.0  # loads never stand still, so they call for a recheck no more often than this
_FALLBACK_SECONDS = 3.0  # in present danger, about the longest that a list of the storm's own is worth
_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Prepared:
    level: Level
    plan: Plan
    time: datetime  # when it was last checked
    cut_short: bool = False  # its search was interrupted, and might have found a better list

    @property
    def v_per_km(self) -> float:
        return self.plan.problem.fields[0].peak_v_per_km


@dataclass(frozen=True, eq=False)
class Playbook:
    strongest_v_per_km: float | None  # that the grid takes as it stands, in any direction; None for any
    state: GridState  # that this figure is for
    time: datetime
    entries: tuple[Prepared, ...]  # those that are ready, the weakest storm first


class PlaybookKeeper:
    """Says which part of the playbook to work on next, and keeps the answers."""

    def __init__(
        self, template: Problem, levels: OutlookSettings, settings: AdviceSettings, seconds: float, gap: float
    ) -> None:
        self._template, self._settings, self._seconds, self._gap = template, settings, seconds, gap
        self._fields = {level: level_field(level, levels, settings) for level in STORM_LEVELS}
        self._withstand: Playbook | None = None
        self._entries: dict[Level, Prepared] = {}
        # By level; None stands for the strongest field.
        self._tried: dict[Level | None, datetime] = dict.fromkeys((None, *STORM_LEVELS), _NEVER)
        self._searched: dict[Level, datetime] = {}
        self._failed: dict[Level | None, datetime] = {}

    @property
    def playbook(self) -> Playbook | None:
        entries = tuple(self._entries[level] for level in STORM_LEVELS if level in self._entries)
        return self._withstand and replace(self._withstand, entries=entries)

    def next_job(self, state: GridState, now: datetime) -> PlaybookJob | WithstandJob | None:
        """The parts take turns, so that one that is always interrupted does not hold up the rest."""
        due = [level for level in self._tried if self._is_due(level, state, now)]
        if not due:
            return None
        level = min(due, key=self._tried.__getitem__)
        self._tried[level] = now
        if level is None:
            return WithstandJob(replace(self._template, state=state, fields=(UNIT_FIELD,)), self._seconds)
        problem = replace(self._template, state=state, fields=(self._fields[level],))
        job = PlaybookJob(problem, self._seconds, level, self._gap)
        if (entry := self._entries.get(level)) is None:
            return job
        plan = entry.plan
        job = replace(job, standing=StandingAdvice(plan.steps, self._settings.replace_if_saves))
        if entry.cut_short or self._is_old(self._searched[level], now):
            return job
        return replace(job, known_list=KnownList(plan.steps, mend=False, failure=plan.failure))

    def take_strongest(self, job: WithstandJob, v_per_km: float, now: datetime) -> None:
        self._withstand = Playbook(v_per_km if math.isfinite(v_per_km) else None, job.problem.state, now, ())

    def take_plan(self, job: PlaybookJob, plan: Plan, now: datetime, *, interrupted: bool) -> None:
        if interrupted and (plan.status == "no_safe_plan" or plan.shed_mw):
            return  # nothing so drastic is kept on the word of half a search
        self._entries[job.level] = Prepared(job.level, plan, now, interrupted and bool(plan.steps))
        if job.known_list is None:
            self._searched[job.level] = now

    def failed(self, job: PlaybookJob | WithstandJob, now: datetime) -> None:
        self._failed[job.level if isinstance(job, PlaybookJob) else None] = now

    def known_list(self, v_per_km: float, *, quick_search: bool) -> KnownList | None:
        """The list of the mildest level that covers a storm of this strength, or else of the strongest."""
        near = 1 + self._settings.field_change
        entries = [self._entries[level] for level in STORM_LEVELS if level in self._entries]
        if not v_per_km or not entries:
            return None
        entry = next((entry for entry in entries if near * entry.v_per_km >= v_per_km), entries[-1])
        plan, made_for_it = entry.plan, entry.v_per_km / near <= v_per_km <= near * entry.v_per_km
        if not plan.steps:
            return None
        known = KnownList(plan.steps, failure=plan.failure and "none_found", provisional=True, prepared=True)
        if made_for_it and not entry.cut_short:
            return known
        harmless = plan.status == "plan" and not plan.shed_mw
        return replace(known, wait_seconds=0.0 if harmless and not quick_search else _FALLBACK_SECONDS)

    def _is_due(self, level: Level | None, state: GridState, now: datetime) -> bool:
        if not self._is_old(self._failed.get(level, _NEVER), now):
            return False
        if level is None and self._withstand:
            was, time = self._withstand.state, self._withstand.time
        elif level is not None and (entry := self._entries.get(level)) and not entry.cut_short:
            was, time = entry.plan.problem.state, entry.time
        else:
            return True
        if not same_topology(state, was) or self._is_old(time, now):
            return True
        moved = state.doubtful != was.doubtful or drifted(state, was, self._settings)
        return moved and (now - time).total_seconds() >= _DRIFT_SECONDS

    def _is_old(self, time: datetime, now: datetime) -> bool:
        return abs((now - time).total_seconds()) >= self._settings.replan_seconds
