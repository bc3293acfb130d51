"""Runs the cases for many storms, one storm to a process at a time."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from functools import cache

from daemon.study.cases import Calm, Outcome, Storm, Study, borrow, solve_calm, solve_storm
from optimizer.model.arrays import Bools
from optimizer.model.problem import Problem
from optimizer.planning.planner import Planner

_NEIGHBOURS = 12


def sweep(
    problem: Problem,
    storms: Sequence[Storm],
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
    # Spawned, because forking a process whose solvers have started threads can deadlock.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(jobs or cores, len(storms)), context, initializer=_start_worker)

    def gathered(futures: list[Future[Outcome]]) -> dict[Storm, Outcome]:
        for future in as_completed(futures):
            future.result()
            advance(1)
        return {future.result().storm: future.result() for future in futures}

    try:
        outcomes = gathered([pool.submit(_solve, calm, storm, budget_seconds, gap) for storm in storms])
        # A search that stuck at one bearing would show as a costly direction. Its neighbours often free it.
        short = [o for o in outcomes.values() if o.c2.gap is None or o.c2.gap > gap]
        advance(len(storms) - len(short))
        outcomes |= gathered(
            [pool.submit(_borrow, o, _nearby(o.storm, outcomes), budget_seconds / 2, gap) for o in short]
        )
    finally:
        pool.shutdown(cancel_futures=True)
    return Study(calm, tuple(outcomes.values()))


def _nearby(storm: Storm, outcomes: dict[Storm, Outcome]) -> list[Bools]:
    """The distinct C2 topologies of the storms most like this one."""

    def unlikeness(other: Storm) -> tuple[float, float]:
        return abs((other.bearing_deg - storm.bearing_deg + 90) % 180 - 90), abs(
            other.v_per_km - storm.v_per_km
        )

    points = [outcomes[other].c2.point for other in sorted(outcomes, key=unlikeness) if other != storm]
    return list({p.closed.tobytes(): p.closed for p in points if p is not None}.values())[:_NEIGHBOURS]


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, even inside a solver
    threading.Thread(target=end_with_parent, daemon=True).start()


@cache
def _planner() -> Planner:
    return Planner(cores=1)


def _solve(calm: Calm, storm: Storm, budget_seconds: float, gap: float) -> Outcome:
    return solve_storm(calm, storm, _planner(), budget_seconds, gap)


def _borrow(outcome: Outcome, topologies: list[Bools], budget_seconds: float, gap: float) -> Outcome:
    return borrow(outcome, topologies, _planner(), budget_seconds, gap)
