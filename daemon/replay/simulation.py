"""The replay's clock: it feeds the advisor, runs its jobs and lets the control room act."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from adapters.messages.advice import AdvisoryData, Phase
from adapters.messages.advisory import Advisory
from adapters.messages.field import FieldMessage
from adapters.storms.record import Storm
from daemon.config.sections import Config, SolverSection
from daemon.decision.jobs import AdviceResult
from daemon.replay.control_room import ControlRoom
from daemon.replay.course import Course, Moment
from optimizer.errors import InputError
from optimizer.model.field import Field, Uniform
from optimizer.model.grid import Grid
from optimizer.model.plan import Plan
from optimizer.model.steps import Step, follow

if TYPE_CHECKING:
    from optimizer.planning.planner import Planner

UNDATED_START = datetime(2000, 1, 1, tzinfo=UTC)

_DEFAULTS = Config(solver=SolverSection(budget_seconds=10))  # a storm may call for hundreds of solves
_TICK_SECONDS = 60.0  # the longest step of simulated time: NOAA's maps are a minute apart
_NOTICE_SECONDS = 1800.0  # the forecast comes this long before the time to decide by
_RUN_ON_SPARE_SECONDS = 7200.0  # after the quiet time, for a restoration that comes in several lists


@dataclass(frozen=True)
class ReplayInputs:
    grid: Grid
    storm: Storm
    forecast_v_per_km: float | None = None  # any direction, for the whole record
    delay_seconds: float = 300.0
    config: Config = _DEFAULTS


@dataclass(frozen=True, slots=True)
class TimeStep:
    seconds: float  # since the record's start
    lasts_seconds: float
    field_v_per_km: tuple[float, float] | None  # north and east; None before the record and in its gaps
    planning_v_per_km: float | None
    phase: Phase
    switched: int  # branches that differ from the case
    shed_mw: float
    advised: Moment | None
    do_nothing: Moment | None


@dataclass(frozen=True)
class Issued:
    """What a replay keeps of an advisory."""

    seconds: float
    phase: Phase
    status: str
    changed: bool
    switching_changed: bool  # it leads to another topology than the advice before it
    headline: str
    steps: tuple[Step, ...]
    solve_seconds: float


@dataclass(frozen=True)
class Replay:
    inputs: ReplayInputs
    start: datetime
    ticks: list[TimeStep]
    advisories: list[Issued]
    advised: Course
    do_nothing: Course
    restored: bool
    withheld: list[str]  # why, for each plan that the advisor would not publish


def simulate(
    inputs: ReplayInputs, planner: "Planner", advance: Callable[[float], None] | None = None
) -> Replay:
    """Solving takes no simulated time. `advance` is told of each recorded sample passed."""
    return _Simulation(inputs, planner).run(advance)


class _Simulation:
    def __init__(self, inputs: ReplayInputs, planner: "Planner") -> None:
        grid = inputs.grid
        if not len(grid.transformers):
            raise InputError("the grid has no transformers, so a storm has nothing to heat")
        self._inputs, self._planner = inputs, planner
        self._start = inputs.storm.start or UNDATED_START
        config = inputs.config
        # Simulated time has no bursts to wait out and no idle time, and the record is the only source.
        advice = config.advice.model_copy(update={"settle_seconds": 0.0, "playbook": False})
        sources = {"meters": _DEFAULTS.meters, "magnetometers": _DEFAULTS.magnetometers}
        self._advisor = config.model_copy(update={"advice": advice, **sources}).to_advisor(grid)
        self._room = room = ControlRoom(grid, inputs.delay_seconds)
        response = config.hotspot.for_grid(grid)
        self._advised, self._idle = (Course(grid, config.heating.to_heating(), response) for _ in range(2))
        for course in (self._advised, self._idle):
            course.operate(room.state, room.point)
        self._reported: datetime | None = None
        self._advisory: Advisory | None = None
        self._target = room.normal.closed
        self._issued: list[Issued] = []
        self._withheld: list[str] = []

    def run(self, advance: Callable[[float], None] | None) -> Replay:
        inputs, advisor, room = self._inputs, self._advisor, self._room
        end = float(inputs.storm.seconds[-1])
        ticks: list[TimeStep] = []
        sampled_at, vector = -math.inf, (0.0, 0.0)
        for seconds, lasts, sample in self._clock():
            now = self._start + timedelta(seconds=seconds)
            if not ticks:
                self._open(now)
            if sample is not None:
                sampled_at, vector = seconds, sample
                advisor.on_field(FieldMessage(Field(Uniform(*sample)), now), now)
                if advance and seconds <= end:
                    advance(1)
            self._report(now)
            self._advise(seconds, now)
            if room.act(now):
                self._advised.operate(room.state, room.point)
                self._report(now, changed=True)
                self._advise(seconds, now)
            known = seconds - sampled_at <= inputs.config.advice.field_stale_seconds
            data = self._advisory.data if self._advisory and now < self._advisory.data.valid_until else None
            ticks.append(
                TimeStep(
                    seconds=seconds,
                    lasts_seconds=lasts,
                    field_v_per_km=vector if known else None,
                    planning_v_per_km=max(field.peak_v_per_km for field in data.fields) if data else None,
                    phase=data.phase if data else "unknown",
                    switched=int((room.state.closed != room.normal.closed).sum()),
                    shed_mw=room.shed_mw,
                    advised=self._advised.endure(*vector, lasts) if known else None,
                    do_nothing=self._idle.endure(*vector, lasts) if known else None,
                )
            )
            if seconds >= end and room.is_normal and ticks[-1].phase == "quiet":
                break
        return Replay(
            inputs,
            self._start,
            ticks,
            self._issued,
            self._advised,
            self._idle,
            room.is_normal,
            self._withheld,
        )

    def _clock(self) -> Iterator[tuple[float, float, tuple[float, float] | None]]:
        """Each tick's time, its length, and its sample if it has one. After the record the field is zero."""
        inputs, storm = self._inputs, self._inputs.storm
        settings = inputs.config.advice
        tick = min(_TICK_SECONDS, settings.field_stale_seconds / 2, settings.state_stale_seconds / 2)
        times = storm.seconds.tolist()
        samples: list[tuple[float, float] | None] = list(
            zip(storm.north_v_per_km.tolist(), storm.east_v_per_km.tolist(), strict=True)
        )
        if inputs.forecast_v_per_km is not None:
            times, samples = [-settings.lead_seconds - _NOTICE_SECONDS, *times], [None, *samples]
        last_step = float(np.median(np.diff(storm.seconds))) if len(storm.seconds) > 1 else tick
        for seconds, until, sample in zip(times, [*times[1:], times[-1] + last_step], samples, strict=True):
            count = math.ceil((until - seconds) / tick)
            for part in range(count):
                lasts = (until - seconds) / count
                yield seconds + part * lasts, lasts, None if part else sample
        run_on = 1.1 * settings.quiet_seconds + 4 * inputs.delay_seconds + _RUN_ON_SPARE_SECONDS
        for part in range(math.ceil(run_on / tick)):
            yield times[-1] + last_step + part * tick, tick, (0.0, 0.0)

    def _open(self, now: datetime) -> None:
        if (peak := self._inputs.forecast_v_per_km) is not None:
            end = self._start + timedelta(seconds=float(self._inputs.storm.seconds[-1]) + 1)
            self._advisor.on_field(FieldMessage(Field.uniform(peak), now, self._start, end), now)

    def _report(self, now: datetime, *, changed: bool = False) -> None:
        """While nothing changes, SCADA repeats itself only often enough to stay live."""
        period = timedelta(seconds=self._inputs.config.advice.state_stale_seconds / 2)
        if changed or self._reported is None or now - self._reported >= period:
            self._advisor.on_state(self._room.snapshot(now), now)
            self._reported = now

    def _advise(self, seconds: float, now: datetime) -> None:
        advisor = self._advisor
        while job := advisor.next_job(now):
            answer = job.run(self._planner)
            if (advisory := advisor.on_solved(job, answer, now)) is None:
                if failure := advisor.status(now).failure:
                    self._withheld.append(failure)
            elif isinstance(answer, AdviceResult):
                self._keep(advisory.data, answer.plan, seconds)
                self._advisory = advisory
                self._room.read(advisory.data, answer.plan, now)

    def _keep(self, data: AdvisoryData, plan: Plan, seconds: float) -> None:
        target = follow(self._inputs.grid, plan.problem.state, plan.steps).closed
        self._issued.append(
            Issued(
                seconds=seconds,
                phase=data.phase,
                status=plan.status,
                changed=data.changed,
                switching_changed=bool((target != self._target).any()),
                headline=data.headline,
                steps=plan.steps,
                solve_seconds=plan.solve_seconds,
            )
        )
        self._target = target
