"""The thread that runs policies' jobs."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

from pinchloop.controller.policies.jobs import Job


class ThreadWorker:
    """A `Worker`. It calls `ring` when a job ends. Unlike an executor's, its thread never holds up the exit."""

    wake_s = math.inf

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._jobs: SimpleQueue[tuple[Job, Future[Any]] | None] = SimpleQueue()
        self._result: Future[Any] = Future()
        threading.Thread(target=self._serve, name="worker", daemon=True).start()

    def start(self, job: Job, now_s: float) -> None:
        self._result = Future()
        self._jobs.put((job, self._result))

    def collect(self, now_s: float) -> tuple[Any] | None:
        return (self._result.result(),) if self._result.done() else None

    def close(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        for job, result in iter(self._jobs.get, None):
            try:
                result.set_result(job.run())
            except Exception as error:
                result.set_exception(error)
            self._ring()
