"""One jog under watch, and the record of jogs that went nowhere."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from pinchloop.drivers.grbl.stage import Stage
from pinchloop.drivers.grbl.wire import Report

_START_S = 0.3  # FluidNC says `ok` before it leaves Idle
_TRIES_TOGETHER, _TRIES = 2, 6
_SLOWED = 0.9  # of the highest speed so far
_NEARLY = 0.02  # of the way: a jog that is cancelled while it brakes for its goal ends within this


class Jog:
    def __init__(
        self, stage: Stage, start_mm: list[float], slots: Mapping[int, int], target: Mapping[int, int], now_s: float
    ) -> None:
        self.slots = slots
        self.target = target
        """The order that it serves, of which `slots` is the part to do now."""
        self.line, duration_s = stage.jog(start_mm, slots)
        self.due_s = now_s + duration_s
        self.answered_s: float | None = None
        self.refusal: str | None = None
        self.seen_moving = False
        self.cancelled = False
        self.withdrawn = False
        """Cancelled by an order, through no fault of its own."""
        self.looked = False
        """Whether the board has been asked for its status since the jog was cancelled."""
        self.cancel_sent = False
        self._top_feed, self._slowed = 0.0, False
        self._stage, self.start_mm = stage, start_mm
        self.goal_mm = [stage.slot_mm(m, slots[m]) if m in slots else at for m, at in enumerate(start_mm)]
        self.overdue_s = now_s + 2 * duration_s + 2

    def wants_cancel(self, *, at_once: bool) -> bool:
        """Whether a cancel goes with this poll. One poll goes first, since our cancel would mask a feed hold."""
        due = self.cancelled and (self.looked or at_once)
        self.looked |= self.cancelled
        return due

    def hear(self, report: Report, at_mm: Sequence[float] | None) -> None:
        self.seen_moving |= report.state == "Jog"
        if self.cancel_sent:
            return
        if report.state == "Idle":
            self._slowed |= at_mm not in (None, self.start_mm)
        elif report.feed is not None:
            self._slowed |= report.feed < _SLOWED * self._top_feed
            self._top_feed = max(self._top_feed, report.feed)

    def astray(self, at_mm: Sequence[float], now_s: float) -> bool:
        """Whether the board is doing something else than the line said: a carriage is off its way, or far too slow."""
        return now_s > self.overdue_s or self._is_off_its_way(at_mm)

    def was_halted(self, rest_mm: Sequence[float]) -> bool:
        """Whether it ended short, and not by our doing. Grbl tells of a feed hold in a jog in no other way."""
        if rest_mm == self.start_mm or self._is_off_its_way(rest_mm):
            return False
        if self.cancel_sent:
            short = math.dist(rest_mm, self.goal_mm) > _NEARLY * math.dist(self.start_mm, self.goal_mm)
            if not (self._slowed and short):
                return False
        return not all(self._stage.is_at(m, slot, rest_mm[m]) for m, slot in self.slots.items())

    def _is_off_its_way(self, at_mm: Sequence[float]) -> bool:
        return any(
            abs(at - (start + goal) / 2) > abs(goal - start) / 2 + self._stage.tolerance_mm(m, at)
            for m, (start, goal, at) in enumerate(zip(self.start_mm, self.goal_mm, at_mm, strict=True))
        )

    def is_over(self, rest_mm: list[float], now_s: float) -> bool:
        """Whether a board that reports rest has this jog behind it, and not still ahead."""
        if self.answered_s is None:
            return False
        began = self.seen_moving or rest_mm != self.start_mm
        return began or self.refusal is not None or now_s >= self.answered_s + _START_S

    def gained(self, waveguide: int, rest_mm: Sequence[float]) -> bool:
        goal = self.goal_mm[waveguide]
        return abs(rest_mm[waveguide] - goal) < abs(self.start_mm[waveguide] - goal)


class Setbacks:
    """Counts the jogs in a row that brought a carriage no nearer to a slot, and gives up on that slot in the end."""

    def __init__(self) -> None:
        self.failed: dict[tuple[int, int], str] = {}
        """Why each (waveguide, slot) was given up."""
        self._tries: Counter[tuple[int, int]] = Counter()

    def clear(self) -> None:
        self.failed.clear()
        self._tries.clear()

    def choose(self, wanted: Mapping[int, int]) -> dict[int, int]:
        """What to try next. Grbl refuses a line as a whole, so suspects go last, alone and in turn."""
        pairs = [pair for pair in wanted.items() if pair not in self.failed]
        pairs.sort(key=self._tries.__getitem__)
        return dict(sorted([pair for pair in pairs if self._tries[pair] < _TRIES_TOGETHER] or pairs[:1]))

    def problem(self, stage: Stage) -> str | None:
        for (m, slot), why in self.failed.items():
            return (
                f"{stage.spec.name} cannot take axis {stage.axes[m]} to slot {slot} at {stage.slot_mm(m, slot):.3f} mm:"
                f" {why}. Compare offset_m and direction with the board's travel, which is negative by default."
            )
        return None

    def judge(self, jog: Jog, rest_mm: Sequence[float]) -> None:
        for pair in jog.slots.items():
            if jog.gained(pair[0], rest_mm):
                del self._tries[pair]
            elif not jog.withdrawn:
                self._tries[pair] += 1
                if self._tries[pair] >= _TRIES:
                    self.failed[pair] = jog.refusal or f"it stays at {rest_mm[pair[0]]:.3f} mm"
