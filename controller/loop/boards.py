"""All the boards as one. Every order passes through here, so that none goes against an operator's word."""

import math
import threading
from collections.abc import Container, Sequence
from typing import Protocol

from pinchloop.controller.messages.incoming import Command
from pinchloop.controller.messages.state import Slots
from pinchloop.drivers.interface.board import BoardSpec, BoardStatus, Driver, permit_auto_home

STOP = Command(command="stop")
_HEARING_S = 10.0
"""The built-in drivers have reached their boards, or given a reason, by then."""


class Holds(Protocol):
    """Where a hold outlasts the loop. A hold is the stop or move command that is in force."""

    @property
    def problem(self) -> str | None: ...

    def news(self) -> Command | None:
        """A hold that this loop did not put there, once."""

    def keep(self, hold: Command | None) -> None: ...


class Boards:
    """The loop's thread uses it. `halt` and `poll` may also come from another, while the loop is busy."""

    def __init__(
        self, wiring: Sequence[tuple[list[int], BoardSpec]], drivers: Sequence[Driver], holds: Holds | None
    ) -> None:
        self._wiring, self._drivers, self._holds = wiring, drivers, holds
        self._lock = threading.Lock()
        self._halts = 0  # stops that are on the wire, and that the loop has yet to meet
        self._sent: Slots = [None] * sum(len(guides) for guides, _ in wiring)
        self._hold: Command | None = None
        self._now_s = -math.inf
        self._hearing = len(drivers) > 1  # a lone board's driver hears it before it moves it
        self._hearing_until_s = math.inf
        self._home_waits = False
        self._unheard: list[int] = []
        self._permit_auto_home()

    @property
    def wake_s(self) -> float:
        with self._lock:
            return min([driver.wake_s for driver in self._drivers])

    @property
    def problems(self) -> list[str]:
        unheard = [
            f"{self._wiring[index][1].name} has not answered, so the rig runs without knowing whether it holds a stop. "
            "Check its cable and its driver."
            for index in self._unheard
        ]
        return [*unheard, problem] if self._holds and (problem := self._holds.problem) else unheard

    def descriptors(self) -> dict[int, int]:
        """Each board that has a descriptor just now, by that."""
        with self._lock:
            return {fd: index for index, driver in enumerate(self._drivers) if (fd := driver.fileno()) is not None}

    def poll(self, now_s: float, quiet: Container[int] = ()) -> list[BoardStatus]:
        """quiet: the boards that are known to have sent nothing"""
        with self._lock:
            return self._poll(now_s, quiet)

    def halt(self, now_s: float) -> None:
        """Stop ahead of the loop. Until it meets this stop in `obey`, its older orders are void."""
        with self._lock:
            self._halts += 1
            self._stop()
            self._poll(now_s)
            self._keep(STOP)

    def obey(self, name: str) -> None:
        """A command that the loop has accepted."""
        with self._lock:
            if name == "stop" and self._halts:
                self._halts -= 1
            elif name == "stop":
                self._stop()
            elif name == "resume" and not self._halts:
                for driver in self._drivers:
                    driver.resume()
            elif name == "home" and not self._halts:
                self._home_waits = True
                self._home()

    def hold(self, hold: Command | None) -> bool:
        """Follow the loop's hold. Returns whether that gave the drivers a stop, for which a poll is due."""
        if hold == self._hold:
            return False
        with self._lock:
            if self._halts:
                return False
            if hold == STOP:
                self._stop()
            self._keep(hold)
        return hold == STOP

    def heard(self, statuses: Sequence[BoardStatus], now_s: float) -> bool:
        """What the loop knows of each board. Returns true once, when none may still hold an unknown stop."""
        if not self._hearing and not self._unheard:
            return False
        unheard = [index for index, status in enumerate(statuses) if status.reaching]
        self._hearing_until_s = min(self._hearing_until_s, now_s + _HEARING_S)
        if self._hearing and unheard and now_s < self._hearing_until_s:
            return False
        self._unheard = [index for index in unheard if self._hearing or index in self._unheard]
        with self._lock:
            was_hearing, self._hearing = self._hearing, False
            self._permit_auto_home()
            self._home()
        return was_hearing

    def move(self, target: Slots) -> bool:
        """Returns whether the drivers were given a new target, for which a poll is due."""
        if target == self._sent or self._hearing:
            return False
        with self._lock:
            if self._halts:
                return False
            self._sent = target
            for (guides, _), driver in zip(self._wiring, self._drivers, strict=True):
                driver.move([target[m] for m in guides])
        return True

    def _poll(self, now_s: float, quiet: Container[int] = ()) -> list[BoardStatus]:
        now_s = self._now_s = max(now_s, self._now_s)  # the other thread may have read the clock later
        for index, driver in enumerate(self._drivers):
            if index not in quiet or now_s >= driver.wake_s:
                driver.poll(now_s)
        return [driver.status for driver in self._drivers]

    def _stop(self) -> None:
        self._sent, self._home_waits = [None] * len(self._sent), False
        for driver in self._drivers:
            driver.stop()

    def _home(self) -> None:
        if self._home_waits and not self._hearing:
            self._home_waits = False
            for driver in self._drivers:
                driver.home()

    def _keep(self, hold: Command | None) -> None:
        self._hold = hold
        self._permit_auto_home()
        if self._holds is not None:
            self._holds.keep(hold)

    def _permit_auto_home(self) -> None:
        for driver in self._drivers:
            permit_auto_home(driver, not self._hearing and self._hold is None)
