"""The ids that a source has used, and whether they churn."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pinchloop.controller.inputs import limits
from pinchloop.controller.intake.order import Order
from pinchloop.controller.messages.forms import Position

_CAPACITY = 2 * limits.MAX_USERS
_MEMORY_S = 5.0  # an id that comes back within this is not new
_FRESH_S = 0.3
_SPELL_S = 1.1  # new ids must keep coming for this long: at first, every id is new
_LEAST = 3


@dataclass(slots=True)
class Sighting:
    heard_s: float
    interval_s: float = 0.0
    """The longest recent wait between its reports."""
    fix: Position | None = None
    order: Order = field(default_factory=Order)

    def is_fresh(self, now_s: float) -> bool:
        return now_s - self.heard_s <= max(_FRESH_S, 3 * self.interval_s)


class Roster:
    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._known: dict[str, Sighting] = {}
        self._first_birth_s = self._birth_s = -math.inf
        self._birth_gap_s = 0.0
        self._births = 0

    def see(self, name: str | int, now_s: float) -> Sighting:
        if (seen := self._known.pop(key := str(name), None)) is not None:
            seen.interval_s, seen.heard_s = max(now_s - seen.heard_s, 0.9 * seen.interval_s), now_s
        else:
            seen = Sighting(now_s)
            self._note_birth(now_s)
            if len(self._known) >= _CAPACITY:
                del self._known[next(iter(self._known))]
        self._known[key] = seen  # at the end, so that the longest silent come first
        return seen

    def drop(self, names: Iterable[str | int]) -> None:
        for name in names:
            self._known.pop(str(name), None)

    def present(self, now_s: float) -> list[Sighting]:
        """Those reported in the last second, or at their own slower pace."""
        known = self._known
        while known and known[oldest := next(iter(known))].heard_s < now_s - max(self._timeout_s, _MEMORY_S):
            del known[oldest]
        return [seen for seen in known.values() if now_s - seen.heard_s <= max(1.0, 1.5 * seen.interval_s)]

    def churns(self, now_s: float) -> bool:
        """New ids keep coming, while old ones fall silent and wait out their timeout as phantom users."""
        is_lasting = self._births >= _LEAST and self._birth_s - self._first_birth_s >= _SPELL_S
        if not is_lasting or now_s - self._birth_s > max(_SPELL_S, 1.5 * self._birth_gap_s):
            return False
        phantoms = live = 0
        for seen in self._known.values():
            if seen.is_fresh(now_s):
                live += seen.interval_s > 0
            else:
                phantoms += now_s - seen.heard_s <= self._timeout_s
        return phantoms >= max(_LEAST, live)

    def _note_birth(self, now_s: float) -> None:
        gap_s = now_s - self._birth_s
        if gap_s > max(_SPELL_S, self._timeout_s):
            self._first_birth_s, self._births, gap_s = now_s, 1, 0.0
        elif gap_s == 0:
            return
        else:
            self._births += 1
        self._birth_s, self._birth_gap_s = now_s, gap_s
