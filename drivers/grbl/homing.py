"""Whether a Grbl board's position can be trusted, and the homing that restores it. `$X` is never a way out."""

import re
from collections.abc import Sequence
from enum import Enum, auto

from pinchloop.drivers.grbl import survey, wire
from pinchloop.drivers.grbl.advice import spare_axes_advice
from pinchloop.drivers.grbl.position import Coordinates, is_origin
from pinchloop.drivers.grbl.session import Answer
from pinchloop.drivers.grbl.stage import Stage
from pinchloop.drivers.grbl.survey import Profile
from pinchloop.drivers.interface.board import BoardSpec

_AUTO_HOMES = 3  # in a row, with no slot reached in between
_SHORTEST_S = 0.2
_IDLE_REPORTS = 6
_OTHER_COMMAND = re.compile(r"Unlocked|\[HLP|\[VER")  # `$H` is one damaged byte from `$X`, `$` and `$I`
_HOMED = re.compile(r"\[MSG: ?Homed:([A-Z]+)\]")


class Phase(Enum):
    OFF = auto()
    SEEKING = auto()
    ANSWERED = auto()
    """The board said `ok`, as it does after a failure too."""
    ABORTING = auto()


class Homing:
    def __init__(self, spec: BoardSpec) -> None:
        self.lost: str | None = None
        """Why the position is unknown, if it is."""
        self.wanted = False
        self.permitted = True
        """Whether `auto_home` may act just now."""
        self.phase = Phase.OFF
        self.zero_expected = True
        """Whether all axes may read zero. Otherwise that is a reboot, which need not show in any other way."""
        self.announced: str | None = None
        """The axes that FluidNC said it had homed, at the last `$H`."""
        self._spec = spec
        self._auto_homes = 0
        self._refusal: str | None = None
        self._lost_before: str | None = None
        self._was_locked = False
        self._began_s = 0.0
        self._idle_reports = 0

    @property
    def running(self) -> bool:
        return self.phase is not Phase.OFF

    @property
    def is_due(self) -> bool:
        unasked = self._spec.auto_home and self.permitted and self._auto_homes < _AUTO_HOMES
        return self.wanted or bool(self.lost and unasked)

    def begin(self, state: str, now_s: float) -> None:
        self._auto_homes = 0 if self.wanted else self._auto_homes + 1
        self._lost_before, self.lost = self.lost, "homing was not confirmed"
        self._was_locked, self._began_s, self._idle_reports = state == "Alarm", now_s, 0
        self.wanted, self.phase, self._refusal = False, Phase.SEEKING, None

    def abort(self) -> None:
        if self.phase is Phase.SEEKING:
            self.lost = "homing was cut short"
        if self.running:
            self.phase = Phase.ABORTING

    def slot_reached(self) -> None:
        self._auto_homes, self._refusal = 0, None

    def hear_answer(self, answer: Answer, now_s: float) -> None:
        if self.phase is not Phase.SEEKING:
            return
        if answer.verdict is None:
            self.phase = Phase.ABORTING
        elif answer.verdict != "ok":
            self.phase, self.lost, self._refusal = Phase.OFF, self._lost_before, wire.explain(answer.verdict)
        elif any(map(_OTHER_COMMAND.search, answer.lines)):
            self.phase = Phase.OFF
        elif not self._was_locked and now_s < self._began_s + _SHORTEST_S:  # a stray `;` made the line a comment
            self.phase, self.lost = Phase.OFF, self._lost_before
        else:
            self.phase = Phase.ANSWERED
            self.announced = "".join(_HOMED.findall("\n".join(answer.lines))) or None

    def hear_profile(self, profile: Profile, axes: Sequence[str]) -> None:
        self.zero_expected &= not profile.starts_unlocked
        if unhomed := [axis for axis in axes if axis in profile.unhomed and axis not in profile.left_out]:
            self.lost = self.lost or f"it reports that {', '.join(unhomed)} must be homed"

    def hear_state(self, state: str) -> None:
        if state == "Home":
            self._idle_reports = 0
        elif self.phase is Phase.SEEKING:
            self._idle_reports += 1
            if self._idle_reports >= _IDLE_REPORTS:  # `$H` or its answer went missing
                self.phase = Phase.ABORTING
        else:
            if self.phase is Phase.ANSWERED and state == "Idle":
                self.lost, self.zero_expected = None, True
            elif state == "Alarm":
                self.lost = self.lost or "it is locked until it has been homed"
            self.phase = Phase.OFF

    def hear_rest(self, position: Coordinates) -> None:
        if is_origin(position) and not self.zero_expected:
            self.lost = self.lost or "every axis reads zero, as after a power cut"
        self.zero_expected = is_origin(position)

    def hear_alarm(self, line: str) -> None:
        if line == "ALARM:1" or self.phase in (Phase.SEEKING, Phase.ANSWERED):
            self._auto_homes = _AUTO_HOMES  # something is in the way, or unplugged: that takes a person
        if self.running or not self.lost:  # grblHAL follows the cause with an alarm that only asks for homing
            self.lost = wire.explain(line)
        self.phase = Phase.OFF

    def hear_banner(self, moving: bool) -> None:
        """A reset that cost the position shows in what follows: an alarm, or zero on every axis."""
        self.zero_expected &= not moving
        self.phase = Phase.OFF

    def lose_touch(self, moving: bool) -> None:
        self.hear_banner(moving)
        self.wanted = False

    def problem(self, stage: Stage) -> str | None:
        name, profile = self._spec.name, stage.profile
        if self.running:
            return f"{name} is homing."
        cure = "Clear the rails, then run `pinchloop ctl home`."
        if profile.settings.get(survey.HOMING) == 0:
            cure = (
                "Fit limit switches and set $22=1, or power it up with every carriage at zero and restart the daemon."
            )
        elif self.lost == wire.explain("ALARM:9") and (spare := spare_axes_advice(stage)):
            cure = f"{spare} {cure}"
        facts = [f"has lost its position: {self.lost}"] if self.lost else []
        facts += [f"would not home: {self._refusal}"] if self._refusal else []
        return f"{name} {', and '.join(facts)}. {cure}" if facts else None
