"""Runs the cases for many storms, one storm to a process at a time."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, as_completed
from functools import partial

from daemon.study.cases import Comparison, Study, StudyField, borrow, solve_calm, solve_storm
from daemon.study.workers import Workers
from optimizer.model.arrays import Bools
from optimizer.model.problem import Problem
from optimizer.planning.planner import Planner

_NEIGHBOURS = 12  # each costs an AC solve, and farther bearings seldom help


def sweep(
    problem: Problem,
    storms: Sequence[StudyField],
    *,
    budget_seconds: float,
    gap: float,
    jobs: int | None,
    advance: Callable[[float], None],
) -> Study:
    """`advance` counts one for C1 and two for each storm. The problem's own fields are not used."""
    with Planner(cores=jobs) as planner:
        calm = solve_calm(problem, planner, budget_seconds, gap)
    advance(1)
    if calm.switched.point is None:
        return Study(calm, ())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def gathered(futures: list[Future[Comparison]]) -> dict[StudyField, Comparison]:
        for future in as_completed(futures):
            future.result()
            advance(1)
        return {future.result().storm: future.result() for future in futures}

    with Workers[Comparison](min(jobs or cores, len(storms))) as workers:
        solve = partial(workers.submit, solve_storm, calm, budget_seconds=budget_seconds, gap=gap)
        outcomes = gathered([solve(storm) for storm in storms])
        # A search that stuck at one bearing would show as a costly direction. Its neighbours often free it.
        short = [o for o in outcomes.values() if o.c2.gap is None or o.c2.gap > gap]
        advance(len(storms) - len(short))
        retry = partial(workers.submit, borrow, budget_seconds=budget_seconds / 2, gap=gap)
        outcomes |= gathered([retry(outcome, _nearby(outcome.storm, outcomes)) for outcome in short])
    return Study(calm, tuple(outcomes.values()))


def _nearby(storm: StudyField, outcomes: dict[StudyField, Comparison]) -> list[Bools]:
    """The distinct C2 topologies of the storms most like this one."""

    def unlikeness(other: StudyField) -> tuple[float, float]:
        turn_deg = (other.bearing_deg - storm.bearing_deg + 90) % 180 - 90
        return abs(turn_deg), abs(other.v_per_km - storm.v_per_km)

    points = [outcomes[other].c2.point for other in sorted(outcomes, key=unlikeness) if other != storm]
    return list({p.closed.tobytes(): p.closed for p in points if p is not None}.values())[:_NEIGHBOURS]
