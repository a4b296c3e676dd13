"""Reading what a Grbl board is and how it is set up, over a line that may damage the answers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Self

from pinchloop.drivers.grbl.session import Answer

IDLE_DELAY_MS, REPORT_INCHES, SOFT_LIMITS, HARD_LIMITS, HOMING, HOMING_SEEK_MM_MIN = 1, 13, 20, 21, 22, 25
HOMING_PHASES = range(44, 50)
"""grblHAL's: each is a mask of the axes that home together."""
# One setting per axis, from these numbers up.
STEPS_PER_MM, MAX_RATE_MM_MIN, ACCEL_MM_S2, TRAVEL_MM = 100, 110, 120, 130

AXES = "XYZABCUVW"
_IDENTITY = r"\[(VER):(.*)\]|\[(FIRMWARE):(grblHAL)\]|\[(AXS):\d:([A-Z]+)\]"
_SETTING = r"\$(1|13|2[0125]|4[4-9]|1[0-3]\d)=(-?\d{1,9}(?:\.\d+)?)"
_HOMED = r"\[(HOME):[-\d.,]+:(\d{1,3})\]"
_CONFIGURED = r"\$(/axes/\w/[\w/]+)=(-?\d|true|false)"


def _facts(pattern: str, lines: Sequence[str]) -> dict[str, str]:
    """Each alternative of `pattern` has two groups: a name and a value."""
    matches = filter(None, (re.fullmatch(pattern, line) for line in lines))
    return {match[last - 1]: match[last] for match in matches if (last := match.lastindex)}


@dataclass(frozen=True)
class Profile:
    """The answers to `$I` and `$$`, and to what grblHAL and FluidNC can be asked besides."""

    firmware: str
    version: str
    label: str
    """The text that the owner stored with `$I=`: all the identity that Grbl has."""
    axes: str
    """Axis letters, in the order of a report's coordinates."""
    settings: Mapping[int, float]
    extras: Mapping[str, str]

    @classmethod
    def parse(cls, lines: Sequence[str]) -> Self:
        facts = _facts(_IDENTITY, lines)
        version, _, label = facts.get("VER", "").partition(":")
        return cls(
            firmware="FluidNC" if "FluidNC" in version else facts.get("FIRMWARE", "Grbl"),
            version=version.rpartition("FluidNC")[2].strip(),
            label=label.strip(),
            axes=facts.get("AXS", AXES),
            settings={int(number): float(value) for number, value in _facts(_SETTING, lines).items()},
            extras=_facts(f"{_HOMED}|{_CONFIGURED}", lines),
        )

    @property
    def can_home(self) -> bool:
        return bool(int(self.settings.get(HOMING, 0)) & 1)

    @property
    def homing_axes(self) -> str:
        """The axes that `$H` homes, where we can tell. Grbl's are compiled in, so those are a stock build's."""
        if not self.can_home or self.firmware == "FluidNC":
            return ""
        if self.firmware == "Grbl":
            return "XYZ"
        return self._named(reduce(or_, (int(self.settings.get(number, 0)) for number in HOMING_PHASES)))

    @property
    def left_out(self) -> str:
        """The axes that `$H` is known to pass over, though it answers `ok`."""
        if not self.can_home:
            return ""
        if self.firmware == "grblHAL" and HOMING_PHASES[0] in self.settings:
            return "".join(axis for axis in self.axes if axis not in self.homing_axes)
        asked = (axis for axis in self.axes if self._configured(axis, "soft_limits"))
        return "".join(axis for axis in asked if self._configured(axis, "homing/cycle") in (None, "0", "-1"))

    @property
    def unhomed(self) -> str:
        """The axes that grblHAL reported as not homed."""
        return self._named(~int(self.extras["HOME"])) if "HOME" in self.extras else ""

    @property
    def without_soft_limits(self) -> str:
        """FluidNC's, but for X, which `$20` tells of."""
        return "".join(axis for axis in self.axes[1:] if self._configured(axis, "soft_limits") == "false")

    def _named(self, mask: int) -> str:
        return "".join(axis for index, axis in enumerate(self.axes) if mask >> index & 1)

    def _configured(self, axis: str, key: str) -> str | None:
        return self.extras.get(f"/axes/{axis.lower()}/{key}")

    @property
    def starts_unlocked(self) -> bool:
        """Whether it has homing, but starts up Idle without it. grblHAL does unless bit 2 of `$22` is set."""
        return self.firmware == "grblHAL" and int(self.settings.get(HOMING, 0)) & 0b101 == 0b001

    def per_axis(self, first: int, axis: str) -> float | None:
        """One axis's setting from the group that starts at `first`, if the board gave a usable one."""
        value = abs(self.settings.get(first + self.axes.index(axis), 0)) if axis in self.axes else 0
        return value or None

    def millimetres(self, numbers: Sequence[str]) -> tuple[float, ...]:
        """Reported coordinates in mm. With `$13=1` they are inches, but for rotary axes, which keep 3 decimals."""
        inches = bool(self.settings.get(REPORT_INCHES))
        return tuple(
            float(text) * (25.4 if inches and (index < 3 or len(text.partition(".")[2]) != 3) else 1)
            for index, text in enumerate(numbers)
        )


class Survey:
    """Asks each question until the same answer has come twice, or its facts four times amid other text.

    Two damaged answers could agree on their facts by lacking the same one.
    """

    def __init__(self, axes: Sequence[str]) -> None:
        self._axes = axes
        self._questions = {"$I": _IDENTITY, "$$": _SETTING}
        """Those still to ask, with the form of their facts."""
        self._answers: list[Sequence[str]] = []
        self._agreed: list[str] = []

    @property
    def question(self) -> str:
        return next(iter(self._questions))

    def hear(self, answer: Answer) -> Profile | None:
        """Returns the profile once it is complete."""
        question, lines = self.question, answer.accepted
        pattern = self._questions[question]
        facts = _facts(pattern, lines)
        if answer.question != question or answer.verdict is None or (not facts and question in ("$I", "$$")):
            return None
        alike = sum(_facts(pattern, earlier) == facts for earlier in self._answers)
        if not (facts and lines in self._answers) and alike < 3:
            self._answers = [*self._answers[-31:], lines]
            return None
        self._agreed += [line for line in lines if re.fullmatch(pattern, line)]
        self._answers = []
        del self._questions[question]
        profile = Profile.parse(self._agreed)
        if question == "$$":
            self._questions = self._further_questions(profile)
        return None if self._questions else profile

    def _further_questions(self, profile: Profile) -> dict[str, str]:
        """Which axes home. A board may have no answer to these."""
        if profile.firmware == "FluidNC":
            keys = (f"$/axes/{axis.lower()}/{key}" for axis in self._axes for key in ("soft_limits", "homing/cycle"))
            return {key: rf"\$({key[1:]})=(-?\d|true|false)" for key in keys}
        return {"$#": _HOMED} if profile.firmware == "grblHAL" and profile.can_home else {}


def work_offset_mm(profile: Profile, lines: Sequence[str]) -> tuple[float, ...] | None:
    """The work frame's origin from the replies to `$G` and `$#`: the active frame + G92 + the tool's length."""
    text = "\n".join(lines)
    frame = re.search(r"\[GC:.*?(G5[4-9](\.\d)?) ", text)
    tables = dict(re.findall(r"^\[([A-Z\d.]+):(-?\d+\.\d+(?:,-?\d+\.\d+)*)\]$", text, re.MULTILINE))
    if not frame or not {frame[1], "G92", "TLO"} <= tables.keys():
        return None
    base, shift, tool = (profile.millimetres(tables[name].split(",")) for name in (frame[1], "G92", "TLO"))
    if len(tool) == 1:  # Grbl's tools lie along Z
        tool = (0, 0, *tool, *[0] * (len(base) - 3))
    return tuple(map(sum, zip(base, shift, tool, strict=True))) if len(base) == len(shift) == len(tool) else None
