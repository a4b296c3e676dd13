"""The half of Grbl 1.1h that moves: its states, its queue of moves, homing and alarms."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.grbl.stage import Rails
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.grbl.gantry import Gantry
from pinchloop.sim.boards.grbl.gcode import Refusal
from pinchloop.sim.boards.grbl.settings import PULL_OFF_MM, rig_settings

_ALARM_PAUSE_S = 0.5
_DEBOUNCE_S = 0.25


class Motion(ABC):
    """Carriages start at `start_slots`, homed. Each axis homes at its positive end. A subclass does the talking."""

    def __init__(self, spec: BoardSpec, start_slots: Sequence[int]) -> None:
        self._spec, self._rails = spec, Rails(spec)
        self._axis_of = [survey.AXES.index(axis) for axis in self._rails.axes]
        self.axes = survey.AXES[: max(2, *self._axis_of) + 1]
        self.homing_axes = self.axes
        """`$H` leaves the others where they are, with no soft limit, and still answers `ok`."""
        ends_mm, start_mm = [[-199.0, -1.0] for _ in self.axes], [-1.0] * len(self.axes)
        for m, (axis, slot) in enumerate(zip(self._axis_of, start_slots, strict=True)):
            ends_mm[axis] = sorted(self._rails.slot_mm(m, end) for end in (0, -1))
            start_mm[axis] = self._rails.slot_mm(m, slot)
        self._switch_mm = [high + 1 for _, high in ends_mm]
        self.settings = rig_settings(spec, [high - low + 2 for low, high in ends_mm])
        self.moves = 0
        self.state = "Idle"
        self._gantry = Gantry(start_mm)
        self._now_s = 0.0
        self._clear()

    @abstractmethod
    def _advance(self, now_s: float) -> None: ...

    @abstractmethod
    def _say(self, *lines: str) -> None: ...

    @abstractmethod
    def _restart(self) -> None: ...

    def _clear(self) -> None:
        self._plan: deque[tuple[list[float], float]] = deque()
        self._next: tuple[float, Callable[[], None]] | None = None
        """What happens when the motion or the pause in hand is over."""
        self._deaf = False  # to all but a reset
        self._owes_ok = False

    @property
    def travel_m(self) -> float:
        return self._gantry.travel_mm(self._now_s) / 1000

    def pinch_x_m(self, now_s: float) -> list[float]:
        self._advance(now_s)
        now_mm, end_mm = self._gantry.true_mm(now_s), self._gantry.true_mm(math.inf)
        lifts = self._spec.dark_in_transit
        return [
            math.nan if lifts and abs(now_mm[axis] - end_mm[axis]) > 1e-7 else self._rails.x_m(m, now_mm[axis])
            for m, axis in enumerate(self._axis_of)
        ]

    def reboot(self, now_s: float) -> None:
        """A power cut: the count restarts from zero, wherever the carriages are."""
        self._advance(now_s)
        self._gantry.freeze(now_s, [0.0] * len(self.axes))
        self.state, self._owes_ok = "Alarm" if self.settings[survey.HOMING] else "Idle", False
        self._restart()

    def jam(self, waveguide: int, now_s: float) -> None:
        """The carriage sticks and Grbl, which has no encoder, counts on. Only homing finds out."""
        self._advance(now_s)
        self._gantry.jam(self._gantry.jammed | {self._axis_of[waveguide]}, now_s)

    def trip_limit(self, waveguide: int, now_s: float) -> None:
        """Whichever switch it is, every axis halts."""
        self._advance(now_s)
        if self.settings[survey.HARD_LIMITS] and self.state not in ("Alarm", "Home"):
            self._alarm(1, self._await_reset)

    def repair(self, now_s: float) -> None:
        self._advance(now_s)
        self._gantry.jam(frozenset(), now_s)

    def _cancel_jog(self) -> None:
        if self.state == "Jog":
            self._plan.clear()
            self._gantry.brake(self._now_s)
            self._next = self._gantry.end_s, self._run_plan

    def _feed_hold(self) -> None:
        """A jog is cancelled, and ends in Idle with nothing to tell why."""
        self._cancel_jog()
        if self.state in ("Idle", "Run"):
            self._gantry.brake(self._now_s)
            self.state, self._next = "Hold", None

    def _cycle_start(self) -> None:
        if self.state == "Hold" and not self._moving:
            self.state = "Run"
            self._run_plan()

    @property
    def _moving(self) -> bool:
        return self._now_s < self._gantry.end_s

    def _reset(self) -> None:
        if self._moving or self.state in ("Run", "Jog", "Home"):
            self._alarm(6 if self.state == "Home" else 3, self._restart)
        elif not self._next:  # a reset is forgotten during an alarm's pause
            self._restart()

    def _alarm(self, code: int, then: Callable[[], None]) -> None:
        self._gantry.freeze(self._now_s)
        self._say(f"ALARM:{code}")
        self.state, self._deaf, self._next = "Alarm", True, (self._now_s + _ALARM_PAUSE_S, then)

    def _await_reset(self) -> None:
        self._say("[MSG:Reset to continue]")

    def _per_axis(self, first: int, scale: float = 1) -> list[float]:
        return [self.settings[first + axis] * scale for axis in range(len(self.axes))]

    def _go(self, goal_mm: Sequence[float], feed_mm_s: float) -> None:
        limits = self._per_axis(survey.MAX_RATE_MM_MIN, 1 / 60), self._per_axis(survey.ACCEL_MM_S2)
        self.moves += self._gantry.go(goal_mm, feed_mm_s, *limits, self._now_s)

    @property
    def _planned_mm(self) -> list[float]:
        return list(self._plan[-1][0]) if self._plan else self._gantry.count_mm(math.inf)

    def _queue(self, goal_mm: list[float], feed_mm_s: float, state: str) -> None:
        if self.settings[survey.SOFT_LIMITS] and not self._within_travel(goal_mm, state):
            return
        self._plan.append((goal_mm, feed_mm_s))
        if self.state == "Idle":
            self.state = state
            self._run_plan()

    def _within_travel(self, goal_mm: list[float], state: str) -> bool:
        spans = zip(self.axes, goal_mm, self._switch_mm, self._per_axis(survey.TRAVEL_MM), strict=True)
        if all(top - travel <= goal <= top for axis, goal, top, travel in spans if axis in self.homing_axes):
            return True
        if state == "Jog":
            raise Refusal(15)
        self._alarm(2, self._await_reset)
        return False

    def _run_plan(self) -> None:
        """Unlike Grbl, this stands still between two queued moves."""
        if self._plan:
            self._go(*self._plan[0])
            self._next = self._gantry.end_s, self._finish_block
        else:
            self.state = "Idle"

    def _finish_block(self) -> None:
        self._plan.popleft()
        self._run_plan()

    def _home(self) -> None:
        if not self.settings[survey.HOMING]:
            raise Refusal(5)
        gantry, now_s = self._gantry, self._now_s
        home_mm = self._where_homed([switch - self.settings[PULL_OFF_MM] for switch in self._switch_mm], gantry.true_mm)
        ways_mm = [home - true for home, true in zip(home_mm, gantry.true_mm(now_s), strict=True)]
        if gantry.jammed:
            ways_mm = [1.5 * mm * (axis in gantry.jammed) for axis, mm in enumerate(self._per_axis(survey.TRAVEL_MM))]
        self.state, self._deaf = "Home", True
        goal_mm = [count + way for count, way in zip(gantry.count_mm(now_s), ways_mm, strict=True)]
        self._go(goal_mm, self.settings[survey.HOMING_SEEK_MM_MIN] / 60)
        self._next = gantry.end_s + _DEBOUNCE_S, lambda: self._finish_homing(home_mm)

    def _where_homed(self, home_mm: list[float], otherwise_mm: Callable[[float], list[float]]) -> list[float]:
        choices = zip(self.axes, home_mm, otherwise_mm(self._now_s), strict=True)
        return [home if axis in self.homing_axes else other for axis, home, other in choices]

    def _finish_homing(self, home_mm: list[float]) -> None:
        if self._gantry.jammed or math.dist(self._gantry.true_mm(self._now_s), home_mm) > 1e-3:
            self._alarm(9, self._restart)
        else:
            self._gantry.freeze(self._now_s, self._where_homed(home_mm, self._gantry.count_mm))
            self.state, self._deaf, self._owes_ok = "Idle", False, False
            self._say("ok")
