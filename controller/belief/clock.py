"""Places a sender's time stamps on our own clock, and notices updates that others have overtaken."""

import math

_MAX_DRIFT = 1e-3  # seconds per second, far above any crystal's
_MAX_DELAY_S = 1.0  # a longer one means that the sender's clock has paused, or runs slow
_STEP_AFTER_S = 0.25
_STEP_AFTER_STAMPS = 3
_PROMPT_S = 0.02
_SLOW_LASTS_S = 5.0
_MOST_SOURCES = 256
_SAME_CLOCK_S = 0.05


class SenderClock:
    """The offset between the clocks is taken from the quickest recent message, so each message's extra delay shows."""

    __slots__ = ("_behind", "_heard_s", "_newest", "_offset_s", "_prompt_s", "_slow_s")

    def __init__(self) -> None:
        self._newest: float | None = None
        self._offset_s = self._heard_s = 0.0
        self._behind = 0
        self._prompt_s = self._slow_s = -math.inf

    def keeps_time(self, now_s: float) -> bool:
        """False for a while after every message of some tenths of a second was late, as a slow simulator's are."""
        return now_s - self._slow_s > _SLOW_LASTS_S

    def local(self, stamp: float | None, seq: int | None, now_s: float) -> float | None:
        """When a message was measured, on our clock; None if a newer one came first. With no stamp, `seq` orders."""
        order, newest = seq if stamp is None else stamp, self._newest
        if order is None or order == newest:
            return now_s
        if newest is not None and order < newest:
            self._behind += 1
            if self._behind < _STEP_AFTER_STAMPS or now_s - self._heard_s < _STEP_AFTER_S:
                return None
            newest = None  # nothing but old stamps for a while: the sender has restarted, or its clock stepped back
        delay_s = 0.0
        if stamp is not None:
            delay_s = now_s - stamp - self._offset_s - _MAX_DRIFT * (now_s - self._heard_s)
            if newest is None or not 0 < delay_s < _MAX_DELAY_S:
                delay_s = 0.0
            self._offset_s = now_s - stamp - delay_s
            if delay_s < _PROMPT_S:
                self._prompt_s = now_s
            elif now_s - self._prompt_s > _STEP_AFTER_S:
                self._slow_s = now_s
        self._newest, self._heard_s, self._behind = order, now_s, 0
        return now_s - delay_s

    def translate(self, stamp: float, other: "SenderClock") -> float:
        """Another sender's stamp, on this one's clock. Within a usual delay, the two are taken to be the same clock."""
        apart_s = other._offset_s - self._offset_s
        return stamp if abs(apart_s) < _SAME_CLOCK_S else stamp + apart_s


class Clocks(dict[str | None, SenderClock]):
    """Each source's own. Past a number that no lab has, the oldest is forgotten."""

    def __missing__(self, source: str | None) -> SenderClock:
        if len(self) >= _MOST_SOURCES:
            del self[next(iter(self))]
        clock = self[source] = SenderClock()
        return clock
