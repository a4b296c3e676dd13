"""Tells a lasting fault from a passing one."""

import math
from collections import deque

WINDOW_S = 1.3
_PATIENCE_S = 0.5
_LEAST = 3


class Symptom:
    """It shows while recent evidence is mostly bad, with the words that it first had.

    So a fault is named within 2 s, a stray message never is, and the text holds still for whoever reads or logs it.
    """

    def __init__(self, *, needs_majority: bool = True) -> None:
        self.text: str | None = None
        self._needs_majority = needs_majority
        self._evidence: deque[tuple[float, int, int, str]] = deque()
        self._bad = self._good = self._streak = 0
        self._since_s = math.inf

    def note(self, now_s: float, fault: str | None) -> None:
        """One observation: what is wrong with it, or None."""
        self.count(now_s, int(fault is not None), int(fault is None), fault or "")

    def count(self, now_s: float, bad: int, good: int, fault: str) -> None:
        if bad or good:
            self._evidence.append((now_s, bad, good, fault))
            self._bad, self._good = self._bad + bad, self._good + good
            self._streak = 0 if good else self._streak + bad
        if bad:
            self._since_s = min(self._since_s, now_s)

    def judge(self, now_s: float) -> str | None:
        evidence = self._evidence
        while evidence and evidence[0][0] < now_s - WINDOW_S:
            _, bad, good, _ = evidence.popleft()
            self._bad, self._good = self._bad - bad, self._good - good
        if not self._bad:
            self.text, self._since_s = None, math.inf
            return None
        # A slow sender never has three messages in the window, so two in a row will do.
        is_enough = self._bad >= _LEAST or self._streak >= 2
        is_most = self._bad > self._good or not self._needs_majority
        if not (is_enough and is_most and now_s - self._since_s >= _PATIENCE_S):
            self.text = None
            return None
        faults = {_gist(fault): fault for _, bad, _, fault in evidence if bad}
        if self.text is None or _gist(self.text) not in faults:
            self.text = faults.popitem()[1]
        return self.text


def _gist(fault: str) -> str:
    """Its last sentence, which is the cure, and holds none of the figures that change."""
    return fault.rpartition(". ")[2]
