"""Processes that each keep a planner, and solve one storm at a time. This module is also their program."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Generic, Self, TypeVar

from optimizer.planning.planner import Planner
from optimizer.planning.process import Child, connect_to_parent

T = TypeVar("T")


class Workers(Generic[T]):
    def __init__(self, count: int) -> None:
        self._children = [Child("daemon.study.workers") for _ in range(count)]
        self._idle: SimpleQueue[Child] = SimpleQueue()
        for child in self._children:
            self._idle.put(child)
        self._threads = ThreadPoolExecutor(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Ends them at once, even inside a solver."""
        for child in self._children:
            child.close()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            child.connection.close()

    def submit(self, work: Callable[..., T], *arguments: object, **options: object) -> Future[T]:
        """Calls `work` in a worker, with that worker's `planner` as a further keyword."""
        return self._threads.submit(self._call, (work, arguments, options))

    def _call(self, request: object) -> Any:
        child = self._idle.get()
        try:
            child.connection.send(request)
            answer = child.connection.recv()
        except (EOFError, OSError):
            raise RuntimeError(f"the study's worker process {child.pid} died") from None
        finally:
            self._idle.put(child)
        if isinstance(answer, Exception):
            raise answer
        return answer


def main() -> None:
    connection = connect_to_parent()
    with Planner(cores=1) as planner, suppress(EOFError, ConnectionError):
        while True:
            work, arguments, options = connection.recv()
            try:
                answer = work(*arguments, planner=planner, **options)
            except Exception as error:
                answer = error
            connection.send(answer)


if __name__ == "__main__":
    main()
