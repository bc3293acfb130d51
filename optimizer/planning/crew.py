"""The planner's worker processes.

They are plain subprocesses on pipes, so they need no guard in the caller's main module, may be started
from any thread or daemonic process, and end when the planner's process does.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

from optimizer.planning.news import Job, LadderEnded, News

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_GRACE_SECONDS = 1.0

Letter = tuple[int, News | None]


class _Worker:
    def __init__(self, inbox: "queue.SimpleQueue[Letter]") -> None:
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "optimizer.planning.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
        )
        self.given = self.finished = 0
        self.proves = False
        self.outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(inbox,), daemon=True).start()

    def _write(self) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError), self.process.stdin as pipe:
            while (data := self.outbox.get()) is not None:
                pipe.write(data)
                pipe.flush()

    def _read(self, inbox: "queue.SimpleQueue[Letter]") -> None:
        assert self.process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self.process.stdout as pipe:
            while True:
                number, news = pickle.load(pipe)
                if news is None:
                    self.finished = number
                else:
                    inbox.put((number, news))
        if self.proves:
            inbox.put((self.given, LadderEnded("the process that proves bounds ended early")))

    def end(self) -> None:
        self.outbox.put(None)
        self.process.kill()
        self.process.wait()


class Crew:
    def __init__(self, size: int) -> None:
        self._inbox: queue.SimpleQueue[Letter] = queue.SimpleQueue()
        self._workers = [_Worker(self._inbox) for _ in range(size)]
        self._number, self._stopped_at = 0, 0.0

    def __len__(self) -> int:
        return len(self._workers)

    def begin(self, job: Job) -> None:
        """The first worker proves bounds; any others search from their own seeds."""
        self._number += 1
        for place, worker in enumerate(self._workers):
            stuck = worker.finished != worker.given and time.monotonic() - self._stopped_at > _GRACE_SECONDS
            if stuck or worker.process.poll() is not None:
                worker.end()
                worker = self._workers[place] = _Worker(self._inbox)
            worker.given, worker.proves = self._number, place == 0
            worker.outbox.put(
                pickle.dumps((self._number, replace(job, seed=job.seed + place + 1, proves=place == 0)))
            )

    def tell(self, news: News | None) -> None:
        data = pickle.dumps((self._number, news))
        for worker in self._workers:
            worker.outbox.put(data)

    def stop(self) -> None:
        self.tell(None)
        self._stopped_at = time.monotonic()

    def news(self, wait_seconds: float = 0.0) -> list[News]:
        letters = []
        with contextlib.suppress(queue.Empty):
            letters.append(self._inbox.get(timeout=max(wait_seconds, 0.0)))
            while True:
                letters.append(self._inbox.get_nowait())
        return [news for number, news in letters if number == self._number and news is not None]

    def close(self) -> None:
        while self._workers:
            self._workers.pop().end()
