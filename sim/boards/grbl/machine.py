"""Grbl 1.1h's serial behaviour, awkward parts included, with as many axes as the rig needs."""

import math
import re
from collections.abc import Sequence

from pinchloop.drivers.grbl import survey
from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.sim.boards.grbl import gcode
from pinchloop.sim.boards.grbl.gcode import Block, Refusal
from pinchloop.sim.boards.grbl.motion import Motion
from pinchloop.sim.boards.grbl.reports import Reporter
from pinchloop.sim.boards.grbl.settings import listing

_BUFFER_BYTES, _PLANNER_BLOCKS = 128, 15
_PARSE_S = 0.001  # a cancel that arrives within this of its jog finds nothing to cancel


class EmulatedGrbl(Motion):
    """A `Machine`: it reads lines and real-time bytes, and answers them."""

    banner = "Grbl 1.1h ['$' for help]"

    def __init__(self, spec: BoardSpec, start_slots: Sequence[int]) -> None:
        super().__init__(spec, start_slots)
        self._work_offset_mm = [0.0] * len(self.axes)
        self._said = bytearray()

    def _clear(self) -> None:
        super()._clear()
        self._received = bytearray()
        self._parse_s = math.inf
        self._reporter = Reporter(self.settings)

    @property
    def wake_s(self) -> float:
        return self._now_s if self._said else self._event_s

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
        elif byte == 0x85:
            self._cancel_jog()
        elif byte == ord("!"):
            self._feed_hold()
        elif byte == ord("~"):
            self._cycle_start()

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

    def _plan_move(self, block: Block, state: str) -> None:
        goal_mm = self._planned_mm
        for axis, value in block.axes_mm.items():
            origin = 0 if 53 in block.codes else goal_mm[axis] if 91 in block.codes else self._work_offset_mm[axis]
            goal_mm[axis] = origin + value
        self._queue(goal_mm, block.feed_mm_s if block.feed_mm_s and 0 not in block.codes else math.inf, state)
