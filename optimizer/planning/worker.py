"""A worker process: it climbs the ladder of bounds, searches, or both. It ends when its input closes."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import BinaryIO

from optimizer.bounds.copper_plate import CopperPlate
from optimizer.planning.news import Bound, Candidate, Job, LadderEnded, News
from optimizer.recovery.dispatch import Dispatch
from optimizer.search.search import Search

_SEARCH_SHARE = 0.15  # of the time left, between one rung and the next


class Assignment:
    """One job, and what the planner has said about it since. The listening thread writes; the work reads."""

    def __init__(self, number: int, job: Job) -> None:
        self.number, self.job = number, job
        self.deadline = time.monotonic() + job.seconds
        self.best, self.floor, self.stopped = job.best, job.floor.value, False

    def hear(self, news: News | None) -> None:
        if isinstance(news, Dispatch):
            self.best = news
        elif isinstance(news, Bound):
            self.floor = news.value
        elif news is None:
            self.stopped = True

    def work(self, tell: Callable[[News], None]) -> None:
        job = self.job
        self.floor = max(self.floor, CopperPlate(job.posed).bound)
        search = Search(job.posed, self.floor, job.seed)
        search.interrupt = lambda: self.stopped
        suggested: list[Candidate] = []

        def pass_on(news: News) -> None:
            if isinstance(news, Candidate):
                suggested.append(news)
            tell(news)

        def search_until(until: float) -> None:
            if suggested:
                search.suggest(suggested[-1].closed)
                suggested.clear()
            while not self.stopped and time.monotonic() < until and not search.exhausted:
                if self.best and self.best.topology.closed.tobytes() not in search.costs:
                    search.admit(self.best)
                search.floor, before = self.floor, list(search.pool)
                search.round(self.deadline)
                for found in search.pool[:3]:
                    if found not in before:
                        tell(found)

        if job.proves:
            from optimizer.bounds.ladder import Ladder  # only after `_load_pyomo`

            ladder = Ladder(job, pass_on, lambda: self.best, lambda: self.stopped)
            if job.floor.any_field and not job.posed.operator:
                # The bound kept from the last solve is usually enough, and it is a plan that is wanted.
                search_until(time.monotonic() + min(_SEARCH_SHARE * job.seconds, 1.0))
            while ladder.rungs and not self.stopped and time.monotonic() < self.deadline:
                ladder.climb(self.deadline)
                search_until(time.monotonic() + _SEARCH_SHARE * (self.deadline - time.monotonic()))
            tell(LadderEnded())
        search_until(self.deadline)


def _listen(source: BinaryIO, assignments: "queue.SimpleQueue[Assignment]") -> None:
    current = None
    try:
        while True:
            number, message = pickle.load(source)
            if isinstance(message, Job):
                assignments.put(current := Assignment(number, message))
            elif current:
                current.hear(message)
    finally:
        # The planner has closed the pipe or died. The work may be deep in a solver, so leave at once.
        os._exit(0)


def _load_pyomo() -> None:
    """Pyomo imports parts of SciPy that it never uses here, which doubles a worker's starting time."""
    unused = [name for name in ("scipy.stats", "scipy.integrate", "scipy.spatial") if name not in sys.modules]
    sys.modules.update({name: ModuleType(name) for name in unused})
    try:
        import_module("optimizer.bounds.ladder")
    finally:
        for name in unused:
            del sys.modules[name]


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sink = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    assignments: queue.SimpleQueue[Assignment] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, assignments), daemon=True).start()

    _load_pyomo()

    def tell(news: News | None) -> None:
        try:
            pickle.dump((assignment.number, news), sink)
            sink.flush()
        except BrokenPipeError:
            os._exit(0)

    while True:
        assignment = assignments.get()
        if not assignment.stopped:
            assignment.work(tell)
        tell(None)


if __name__ == "__main__":
    main()
