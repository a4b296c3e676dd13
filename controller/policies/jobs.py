"""Work that does not fit a deadline. The loop has one worker, so there is one job at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Job(NamedTuple):
    """Work for another thread. `run` may read nothing that the loop goes on changing."""

    work: int
    run: Callable[[], Any]


class Jobs:
    def __init__(self) -> None:
        self.current: Job | None = None
        self._then: Callable[[Any], None] | None = None

    @property
    def free(self) -> bool:
        return self.current is None

    def start(self, job: Job, then: Callable[[Any], None]) -> None:
        """`then` gets the result, on the loop's thread."""
        assert self.current is None
        self.current, self._then = job, then

    def disown(self) -> None:
        """The job runs on, and its result goes to nobody."""
        self._then = None

    def finish(self, result: Any) -> None:
        then, self.current, self._then = self._then, None, None
        if then is not None:
            then(result)
