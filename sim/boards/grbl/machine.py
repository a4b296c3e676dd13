"""Grbl 1.1h's serial behaviour, awkward parts included, with as many axes as the rig needs."""

import math
import re
from collections import deque
from collections.abc import Callable, Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.grbl.stage import Rails
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.grbl import gcode
from pinchloop.sim.boards.grbl.gantry import Gantry
from pinchloop.sim.boards.grbl.gcode import Block, Refusal
from pinchloop.sim.boards.grbl.reports import Reporter
from pinchloop.sim.boards.grbl.settings import PULL_OFF_MM, listing, rig_settings

_BUFFER_BYTES, _PLANNER_BLOCKS = 128, 15
_PARSE_S = 0.001  # a cancel that arrives within this of its jog finds nothing to cancel
_ALARM_PAUSE_S = 0.5
_DEBOUNCE_S = 0.25


class EmulatedGrbl:
    """A `Machine` whose carriages start at `start_slots`, homed. Each axis homes at its positive end."""

    banner = "Grbl 1.1h ['$' for help]"

    def __init__(self, spec: BoardSpec, start_slots: Sequence[int]) -> None:
        self._spec, self._rails = spec, Rails(spec)
        self._axis_of = [survey.AXES.index(axis) for axis in self._rails.axes]
        self.axes = survey.AXES[: max(2, *self._axis_of) + 1]
        ends_mm, start_mm = [[-199.0, -1.0] for _ in self.axes], [-1.0] * len(self.axes)
        for m, (axis, slot) in enumerate(zip(self._axis_of, start_slots, strict=True)):
            ends_mm[axis] = sorted(self._rails.slot_mm(m, end) for end in (0, -1))
            start_mm[axis] = self._rails.slot_mm(m, slot)
        self._switch_mm = [high + 1 for _, high in ends_mm]
        self.settings = rig_settings(spec, [high - low + 2 for low, high in ends_mm])
        self.moves = 0
        self.state = "Idle"
        self._gantry = Gantry(start_mm)
        self._work_offset_mm = [0.0] * len(self.axes)
        self._now_s = 0.0
        self._said = bytearray()
        self._clear()

    def _clear(self) -> None:
        self._received = bytearray()
        self._plan: deque[tuple[list[float], float]] = deque()
        self._parse_s = math.inf
        self._next: tuple[float, Callable[[], None]] | None = None
        """What happens when the motion or the pause in hand is over."""
        self._deaf = False  # to all but a reset
        self._owes_ok = False
        self._reporter = Reporter(self.settings)

    @property
    def wake_s(self) -> float:
        return self._now_s if self._said else self._event_s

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

    def receive(self, data: bytes, now_s: float) -> None:
        self._advance(now_s)
        for byte in data:
            if byte >= 0x80 or byte in b"?!~\x18":
                self._obey(byte)
            elif len(self._received) < _BUFFER_BYTES:
                self._received.append(byte)
                self._parse_s = min(self._parse_s, now_s + _PARSE_S)

    def transmit(self, now_s: float) -> bytes:
        self._advance(now_s)
        said, self._said = self._said, bytearray()
        return bytes(said)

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

    @property
    def _event_s(self) -> float:
        reading = not self._deaf and self.state != "Hold" and len(self._plan) < _PLANNER_BLOCKS
        return min(self._next[0] if self._next else math.inf, self._parse_s if reading else math.inf)

    def _advance(self, now_s: float) -> None:
        while (event_s := self._event_s) <= now_s:
            self._now_s = max(self._now_s, event_s)
            if self._next and self._next[0] <= event_s:
                (_, step), self._next = self._next, None
                step()
            else:
                self._read_line()
        self._now_s = max(self._now_s, now_s)

    def _say(self, *lines: str) -> None:
        self._said += "".join(f"{line}\r\n" for line in lines).encode()

    def _obey(self, byte: int) -> None:
        """The real-time bytes."""
        if byte == 0x18:
            self._reset()
        elif self._deaf:
            return
        elif byte == ord("?"):
            self._say(self._report())
        elif byte in b"!\x85" and self.state == "Jog":
            self._plan.clear()
            self._gantry.brake(self._now_s)
            self._next = self._gantry.end_s, self._run_plan
        elif byte == ord("!") and self.state in ("Idle", "Run"):
            self._gantry.brake(self._now_s)
            self.state, self._next = "Hold", None
        elif byte == ord("~") and self.state == "Hold" and not self._moving:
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

    def _restart(self) -> None:
        self._say(*["ok"] * self._owes_ok, "", self.banner)
        self._clear()
        if self.state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")
        else:
            self.state = "Idle"

    def _report(self) -> str:
        state = f"Hold:{self._moving:d}" if self.state == "Hold" else self.state
        free = f"{_PLANNER_BLOCKS - len(self._plan)},{_BUFFER_BYTES - len(self._received)}"
        count_mm, feed_mm_s = self._gantry.count_mm(self._now_s), self._gantry.speed_mm_s(self._now_s)
        return self._reporter.status(state, count_mm, self._work_offset_mm, feed_mm_s, free)

    def _read_line(self) -> None:
        if not (end := re.search(rb"[\r\n]", self._received)):
            self._parse_s = math.inf
            if len(self._received) == _BUFFER_BYTES:
                self._received[:] = b"#"  # an overlong line: it ends in an error
            return
        line = gcode.clean(bytes(self._received[: end.start()]))
        del self._received[: end.end()]
        try:
            self._execute(line)
        except Refusal as refusal:
            self._say(f"error:{refusal}")
        else:
            self._owes_ok = self._deaf
            self._say(*["ok"] * (not self._deaf))

    def _execute(self, line: str) -> None:
        if line.startswith("$J="):
            self._require("Idle", "Jog")
            self._plan_move(gcode.parse(line[3:], self.axes, jog=True), "Jog")
        elif line.startswith("$"):
            self._command(line[1:])
        elif line:
            if self.state in ("Alarm", "Jog"):
                raise Refusal(9)
            block = gcode.parse(line, self.axes, jog=False)
            if 10 in block.codes:
                self._work_offset_mm = [block.axes_mm.get(n, old) for n, old in enumerate(self._work_offset_mm)]
                self._reporter.offset_in = 0
            elif block.axes_mm:
                self._plan_move(block, "Run")

    def _require(self, *states: str) -> None:
        if self.state not in states:
            raise Refusal(8)

    def _command(self, name: str) -> None:
        if name == "G":
            self._say("[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]")
            return
        self._require("Idle", "Alarm")
        if name == "$":
            self._say(*listing(self.settings))
        elif name == "I":
            label = "" if self._spec.board_id is None else self._spec.board_id
            self._say(f"[VER:1.1h.20190830:{label}]", f"[OPT:V,{_PLANNER_BLOCKS},{_BUFFER_BYTES}]")
        elif name == "#":
            self._say(*self._reporter.offsets(self._work_offset_mm))
        elif name == "X":
            self._say(*["[MSG:Caution: Unlocked]"] * (self.state == "Alarm"))
            self.state = "Idle"
        elif name == "H":
            self._home()
        elif (setting := re.fullmatch(r"(\d+)=(\d+\.?\d*)", name)) and int(setting[1]) in self.settings:
            number, value = int(setting[1]), float(setting[2])
            if number >= survey.HOMING_SEEK_MM_MIN and not value:
                raise Refusal(4)
            self.settings[number] = value
            self._reporter.offset_in *= number != survey.REPORT_INCHES
        else:
            raise Refusal(3)

    def _per_axis(self, first: int, scale: float = 1) -> list[float]:
        return [self.settings[first + axis] * scale for axis in range(len(self.axes))]

    def _go(self, goal_mm: Sequence[float], feed_mm_s: float) -> None:
        limits = self._per_axis(survey.MAX_RATE_MM_MIN, 1 / 60), self._per_axis(survey.ACCEL_MM_S2)
        self.moves += self._gantry.go(goal_mm, feed_mm_s, *limits, self._now_s)

    def _plan_move(self, block: Block, state: str) -> None:
        goal_mm = list(self._plan[-1][0]) if self._plan else self._gantry.count_mm(math.inf)
        for axis, value in block.axes_mm.items():
            origin = 0 if 53 in block.codes else goal_mm[axis] if 91 in block.codes else self._work_offset_mm[axis]
            goal_mm[axis] = origin + value
        if self.settings[survey.SOFT_LIMITS] and not self._within_travel(goal_mm, state):
            return
        self._plan.append((goal_mm, block.feed_mm_s if block.feed_mm_s and 0 not in block.codes else math.inf))
        if self.state == "Idle":
            self.state = state
            self._run_plan()

    def _within_travel(self, goal_mm: list[float], state: str) -> bool:
        spans = zip(goal_mm, self._switch_mm, self._per_axis(survey.TRAVEL_MM), strict=True)
        if all(top - travel <= goal <= top for goal, top, travel in spans):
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
        home_mm = [switch - self.settings[PULL_OFF_MM] for switch in self._switch_mm]
        ways_mm = [home - true for home, true in zip(home_mm, gantry.true_mm(now_s), strict=True)]
        if gantry.jammed:
            ways_mm = [1.5 * mm * (axis in gantry.jammed) for axis, mm in enumerate(self._per_axis(survey.TRAVEL_MM))]
        self.state, self._deaf = "Home", True
        goal_mm = [count + way for count, way in zip(gantry.count_mm(now_s), ways_mm, strict=True)]
        self._go(goal_mm, self.settings[survey.HOMING_SEEK_MM_MIN] / 60)
        self._next = gantry.end_s + _DEBOUNCE_S, lambda: self._finish_homing(home_mm)

    def _finish_homing(self, home_mm: list[float]) -> None:
        if self._gantry.jammed or math.dist(self._gantry.true_mm(self._now_s), home_mm) > 1e-3:
            self._alarm(9, self._restart)
        else:
            self._gantry.freeze(self._now_s, home_mm)
            self.state, self._deaf, self._owes_ok = "Idle", False, False
            self._say("ok")
