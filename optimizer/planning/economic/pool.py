"""The pool of worker processes. Every message carries the number of the solve that it belongs to."""

import pickle
import queue
import threading
import time
from contextlib import suppress
from dataclasses import replace

from optimizer.planning.economic.messages import LadderEnded, Progress, WorkOrder
from optimizer.planning.process import Child

_GRACE_SECONDS = 1.0  # a worker that is still on the last solve after this long is replaced

Inbox = queue.SimpleQueue[tuple[int, Progress]]


class _Worker:
    """Threads do the sending and receiving, so that a worker deep in a solver never holds up the planner."""

    def __init__(self, inbox: Inbox) -> None:
        self.child = Child("optimizer.planning.economic.worker")
        self.given = self.finished = 0
        self.proves = False
        self.outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()
        threading.Thread(target=self._receive, args=(inbox,), daemon=True).start()

    def _send(self) -> None:
        with suppress(OSError):
            while (data := self.outbox.get()) is not None:
                self.child.connection.send_bytes(data)

    def _receive(self, inbox: Inbox) -> None:
        with suppress(EOFError, OSError):
            while True:
                number, progress = self.child.connection.recv()
                if progress is None:
                    self.finished = number
                else:
                    inbox.put((number, progress))
        if self.proves:
            inbox.put((self.given, LadderEnded("the process that proves bounds ended early")))
        self._sender.join()
        self.child.connection.close()

    def end(self) -> None:
        self.outbox.put(None)
        self.child.close()


class WorkerPool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._inbox = Inbox()
        self._workers: list[_Worker] = []
        self._number, self._stopped_at = 0, 0.0

    def start(self) -> None:
        """Workers take a second or two to load Pyomo, and only the economic policy has a use for them."""
        self._workers += [_Worker(self._inbox) for _ in range(self.size - len(self._workers))]

    def begin(self, order: WorkOrder) -> None:
        """The first worker proves bounds; any others search from their own seeds."""
        self.start()
        self._number += 1
        for place, worker in enumerate(self._workers):
            stuck = worker.finished != worker.given and time.monotonic() - self._stopped_at > _GRACE_SECONDS
            if stuck or worker.child.exit_status() is not None:
                worker.end()
                worker = self._workers[place] = _Worker(self._inbox)
            worker.given, worker.proves = self._number, place == 0
            worker.outbox.put(pickle.dumps((self._number, replace(order, seed=place + 1, proves=place == 0))))

    def tell(self, progress: Progress | None) -> None:
        data = pickle.dumps((self._number, progress))
        for worker in self._workers:
            worker.outbox.put(data)

    def stop(self) -> None:
        self.tell(None)
        self._stopped_at = time.monotonic()

    def progress(self, wait_seconds: float = 0.0) -> list[Progress]:
        received = []
        with suppress(queue.Empty):
            received.append(self._inbox.get(timeout=max(wait_seconds, 0.0)))
            while True:
                received.append(self._inbox.get_nowait())
        return [progress for number, progress in received if number == self._number]

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()
