"""Why a Grbl board must stand still. Grbl latches no stop, so the link does: the daemon's, and the machine's own."""

import math

from pinchloop.drivers.grbl.wire import HELD, Report

_STUCK_S = 3.0


class Hold:
    def __init__(self, name: str) -> None:
        self.stopped = False
        self.cause: str | None = None
        """What happened at the machine, if the stop came from there."""
        self.release = False
        """Whether a held state may be cleared: it is ours, or the operator has said so."""
        self.stuck: str | None = None
        """The state of motion that the board keeps, though it has long been told to halt."""
        self._name = name
        self._pressed = True  # an input that reads active from the start is unwired or inverted
        self._halting_s = math.inf

    def latch(self, cause: str) -> None:
        self.stopped, self.cause = True, self.cause or cause

    def resume(self, state: str | None) -> None:
        self.stopped, self.cause = False, None
        self.release |= state in HELD

    def hear(self, report: Report) -> None:
        pressed = "H" in report.pins
        if pressed and not self._pressed:
            self.latch("had its feed-hold button pressed")
        self._pressed = pressed
        if report.state in HELD and not self.release:
            self.latch(f"is held ({report.state})")

    def watch_halting(self, state: str | None, braking_s: float, now_s: float) -> None:
        """`state`: that of a board which moves though it should not, or else None"""
        self._halting_s = min(self._halting_s, now_s) if state else math.inf
        self.stuck = state if now_s > self._halting_s + 2 * braking_s + _STUCK_S else None

    def forget(self) -> None:
        """The board has started afresh, or is out of reach. Only a stop outlasts that."""
        self.release, self.stuck, self._halting_s = False, None, math.inf

    @property
    def problem(self) -> str | None:
        if self.stuck:
            return (
                f"{self._name} is stuck in {self.stuck}, though it has been told to halt. "
                "If a carriage moves, cut the power. Restart the board, then run `pinchloop ctl home`."
            )
        return self.cause and f"{self._name} {self.cause}. When it is safe to move, run `pinchloop ctl resume`."
