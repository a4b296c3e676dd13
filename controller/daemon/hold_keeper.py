"""Works the hold files from a thread, so that no disk holds up a stop."""

import math
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue

from pinchloop.controller.daemon.holds import HoldFiles
from pinchloop.controller.messages.incoming import Command

_LOOK_S = 0.1
"""How often to look for another daemon's hold, and to try again after a failure."""
_SLOW_S = 1.0
_CLOSE_S = 0.3


class HoldKeeper:
    """`Holds`. What is on disk is read before it returns. It calls `ring` when it has news."""

    def __init__(self, files: HoldFiles, ring: Callable[[], None]) -> None:
        self._files, self._ring = files, ring
        self._news: SimpleQueue[Command | None] = SimpleQueue()
        self._news.put(files.news())
        self._wanted: tuple[Command | None, float] = None, math.inf  # with when it came
        self._placed: object = self._wanted
        self._kept: object = self._wanted
        self._due, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._serve, name="holds", daemon=True)
        self._thread.start()

    @property
    def placed(self) -> bool:
        """The latest hold would outlast a killed daemon, or `problem` says why not."""
        return self._placed is self._wanted

    @property
    def settled(self) -> bool:
        """The latest hold would outlast a power cut too, or `problem` says why not."""
        return self._kept is self._wanted

    @property
    def problem(self) -> str | None:
        if not self.settled and time.monotonic() - self._wanted[1] > _SLOW_S:
            return (
                "The disk has not yet taken the latest stop, move or resume, so a restart may lose it. Check the disk."
            )
        return self._files.problem

    def news(self) -> Command | None:
        return None if self._news.empty() else self._news.get()

    def keep(self, hold: Command | None) -> None:
        self._wanted = hold, time.monotonic()
        self._due.set()

    def close(self) -> None:
        self._closing = True
        self._due.set()
        self._thread.join(_CLOSE_S)

    def _serve(self) -> None:
        while not (self._closing and self.settled):
            self._due.wait(_LOOK_S)
            self._due.clear()
            if (wanted := self._wanted) is not self._kept or self._files.unwritten:
                self._files.keep(wanted[0], partial(setattr, self, "_placed", wanted))
                self._placed = self._kept = wanted
            elif (found := self._files.news()) is not None:
                self._news.put(found)
                self._ring()
