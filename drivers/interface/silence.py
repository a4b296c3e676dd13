"""A board that does not answer: what to try, and what to show of the bytes that came in place of an answer."""

import math

from pinchloop.drivers.interface.board import Link

# Seconds into each round. A round begins when the link gives up waiting.
REOPEN_AT_S = 2.5
QUIET_FROM_S, QUIET_TO_S = 5.0, 11.5
"""A Mega 2560's bootloader that has heard one byte starts the firmware only after 5 s without another."""
ROUND_S = 15.0
"""A new connection may restart the board, so leave it time to boot before the next."""
_SAMPLE_BYTES = 32


class Revival:
    """Each round, the port is opened afresh once, and later nothing is sent for a while."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.quiet_until_s: float | None = None
        self._began_s, self._reopened = -math.inf, False

    def follow(self, link: Link, now_s: float) -> bool:
        """Whether to reopen the port now."""
        if not link.unanswered:
            self.quiet_until_s, self._began_s = None, -math.inf
            return False
        if now_s >= self._began_s + ROUND_S:
            self._began_s, self._reopened = now_s, False
        began_s = self._began_s
        quiet = began_s + QUIET_FROM_S <= now_s < began_s + QUIET_TO_S and not link.may_be_moving(now_s)
        self.quiet_until_s = began_s + QUIET_TO_S if quiet else None
        due = now_s >= began_s + REOPEN_AT_S and not self._reopened
        self._reopened |= due
        return due


class StrayBytes:
    """The first bytes that made no sense. Later ones would only change the message, and so fill the log."""

    def __init__(self) -> None:
        self._sample, self._heard_s = b"", -math.inf

    def hear(self, data: bytes, now_s: float) -> None:
        self._sample, self._heard_s = (self.sample(now_s) + data)[:_SAMPLE_BYTES], now_s

    def clear(self) -> None:
        self._sample = b""

    def sample(self, now_s: float) -> bytes:
        """Nothing, once they have stopped coming for a whole round."""
        return self._sample if now_s < self._heard_s + ROUND_S else b""


def quote(data: bytes) -> str:
    return repr(data).removeprefix("b")
