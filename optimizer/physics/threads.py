"""Power flows side by side. The compiled solver lets other threads run, so these use every core."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Response = TypeVar("Response")

_LEAST_BUSES = 500  # on a smaller grid, a solve takes less time than handing it to a thread


class Threads:
    def __init__(self, cores: int = 1) -> None:
        self._pool = ThreadPoolExecutor(cores, "power-flow") if cores > 1 else None

    def map(self, work: Callable[[Item], Response], items: Iterable[Item], buses: int) -> list[Response]:
        items = list(items)
        if self._pool is None or buses < _LEAST_BUSES or len(items) < 2:
            return [work(item) for item in items]
        return list(self._pool.map(work, items))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None
