"""A worker process: it climbs the ladder of bounds, searches, or both."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from optimizer.bounds.copper_plate import copper_plate
from optimizer.bounds.ladder import Ladder
from optimizer.bounds.results import Bound, Suggestion
from optimizer.planning.economic.messages import LadderEnded, Progress, WorkOrder
from optimizer.planning.process import connect_to_parent
from optimizer.recovery.dispatch import Dispatch
from optimizer.search.economic.search import EconomicSearch

_SEARCH_SHARE = 0.15  # of the time left, between one rung and the next


class Assignment:
    """One order, and what the planner has said since. The listening thread writes; the work reads."""

    def __init__(self, number: int, order: WorkOrder) -> None:
        self.number, self.order = number, order
        self.deadline = time.monotonic() + order.seconds
        self.best: Dispatch | None = None
        self.floor, self.stopped = order.floor.value, False

    def hear(self, progress: Progress | None) -> None:
        if isinstance(progress, Dispatch):
            self.best = progress
        elif isinstance(progress, Bound):
            self.floor = progress.value
        elif progress is None:
            self.stopped = True

    def work(self, tell: Callable[[Progress], None]) -> None:
        order = self.order
        self.floor = max(self.floor, copper_plate(order.problem))
        search = EconomicSearch(order.problem, self.floor, order.seed)
        search.interrupt = lambda: self.stopped
        suggested: list[Suggestion] = []

        def pass_on(progress: Progress) -> None:
            if isinstance(progress, Suggestion):
                suggested.append(progress)
            tell(progress)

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

        if order.proves:
            ladder = Ladder(
                order.problem, order.floor.value, order.gap, pass_on, lambda: self.best, lambda: self.stopped
            )
            if order.floor.any_field:
                # The bound kept from the last solve is usually enough, and it is a plan that is wanted.
                search_until(time.monotonic() + min(_SEARCH_SHARE * order.seconds, 1.0))
            while ladder.rungs and not self.stopped and time.monotonic() < self.deadline:
                ladder.climb(self.deadline)
                search_until(time.monotonic() + _SEARCH_SHARE * (self.deadline - time.monotonic()))
            tell(LadderEnded())
        search_until(self.deadline)


def _listen(connection: Connection, assignments: queue.SimpleQueue[Assignment]) -> None:
    current = None
    with suppress(EOFError, OSError):
        while True:
            number, message = connection.recv()
            if isinstance(message, WorkOrder):
                assignments.put(current := Assignment(number, message))
            elif current:
                current.hear(message)


def main() -> None:
    connection, assignments = connect_to_parent(), queue.SimpleQueue[Assignment]()
    threading.Thread(target=_listen, args=(connection, assignments), daemon=True).start()

    def tell(progress: Progress | None) -> None:
        with suppress(OSError):  # the planner has gone, and this process is about to
            connection.send((assignment.number, progress))

    while True:
        assignment = assignments.get()
        if not assignment.stopped:
            assignment.work(tell)
        tell(None)


if __name__ == "__main__":
    main()
