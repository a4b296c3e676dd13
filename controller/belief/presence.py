"""One user, as far as Python keeps them: their id, and which of their trackers leads."""

import math
from dataclasses import dataclass, field

from pinchloop.controller.belief.clock import Clocks

_LEAD_GAPS = 3
_SHORTEST_LEAD_S, _LONGEST_LEAD_S = 0.15, 1.5

LEADS, TAKES_OVER, ASIDE = 1, 2, 3
"""A fix's role. The leading tracker is the most precise that still reports. The others only refine its track."""


@dataclass(slots=True)
class Presence:
    id: str | int
    heard_s: float
    arrival: int
    """Tells them from an earlier visit under the same id."""
    column: int = 0
    row: int | None = None
    clocks: Clocks = field(default_factory=Clocks)  # users may have unnamed trackers of their own
    source: str | None = None
    """Of the latest fix."""
    _leader: str | None = None
    _sigma_m: float = math.inf
    _led_s: float = -math.inf
    _gap_s: float = math.inf

    def role(self, source: str | None, sigma_m: float, now_s: float) -> int:
        role, self.source = LEADS, source
        if source != self._leader:
            patience_s = min(max(_LEAD_GAPS * self._gap_s, _SHORTEST_LEAD_S), _LONGEST_LEAD_S)
            if sigma_m >= self._sigma_m and now_s - self._led_s < patience_s:
                return ASIDE
            role, self._leader, self._led_s = TAKES_OVER, source, -math.inf
        self._sigma_m, self._led_s, self._gap_s = sigma_m, now_s, now_s - self._led_s
        return role
