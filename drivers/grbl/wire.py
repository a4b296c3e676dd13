"""What Grbl says and obeys, byte by byte."""

import re
from dataclasses import dataclass
from typing import Self

# These act as they arrive, ahead of any line that waits.
STATUS, HOLD, RESET, CANCEL = b"?", b"!", b"\x18", b"\x85"

# States in which a board waits for a person, and in which it moves.
HELD, MOVING = ("Hold", "Door", "Check", "Sleep", "Tool"), ("Run", "Jog")

_LONGEST_LINE = 512
_PRINTABLE = bytes(byte if 32 <= byte < 127 else ord("?") for byte in range(256))
_NUMBERS = r"-?\d{1,8}\.\d{1,8}(?:,-?\d{1,8}\.\d{1,8})*"
_REPORT = re.compile(
    rf"<(Idle|Run|Jog|Home|Alarm|Hold|Door|Check|Sleep|Tool)(?::(\d+))?\|([MW])Pos:({_NUMBERS})(\|[^<>]*)?>"
)
_OFFSET = re.compile(rf"\|WCO:({_NUMBERS})(?:\||$)")
_FEED = re.compile(r"\|FS?:(\d{1,9}(?:\.\d+)?)")
_PINS = re.compile(r"\|Pn:([A-Z]+)")

_ALARMS = {
    "1": "a limit switch tripped",
    "2": "a move left the soft limits",
    "3": "it was reset in motion",
    "6": "homing was cut short",
    "7": "a door opened during homing",
    "8": "a limit switch stayed closed during homing",
    "9": "homing found no limit switch",
}
_ERRORS = {
    "error:5": "homing is switched off",
    "error:15": "it lies beyond the soft limits",
    "error:79": "it needed a reset first",
}


@dataclass(frozen=True)
class Report:
    """The answer to `?`. Numbers stay text, since their unit depends on a setting and on their form."""

    state: str
    braking: bool
    """Held, but not yet still."""
    in_work_frame: bool
    coordinates: tuple[str, ...]
    work_offset: tuple[str, ...] | None
    feed: float | None
    """The present speed, in whichever unit the board reports."""
    pins: str
    """A letter for each input that is active. H is the feed-hold button."""

    @classmethod
    def parse(cls, line: str) -> Self | None:
        if not (match := _REPORT.fullmatch(line)):
            return None
        state, detail, frame, numbers, rest = match.groups()
        offset, feed, pins = (field.search(rest or "") for field in (_OFFSET, _FEED, _PINS))
        return cls(
            state=state,
            braking=(state, detail) in {("Hold", "1"), ("Door", "2"), ("Door", "3")},
            in_work_frame=frame == "W",
            coordinates=tuple(numbers.split(",")),
            work_offset=tuple(offset[1].split(",")) if offset else None,
            feed=float(feed[1]) if feed else None,
            pins=pins[1] if pins else "",
        )


class LineReader:
    """Cuts bytes into lines of printable ASCII, in bounded memory."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[str]:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[:_LONGEST_LINE]
        return [line[:_LONGEST_LINE].strip().translate(_PRINTABLE).decode() for line in lines]


def is_answer(line: str) -> bool:
    """Whether this ends the reply to a line."""
    return re.fullmatch(r"ok|error:\d+", line) is not None


def is_banner(line: str, previous: str | None) -> bool:
    """Whether the board has just started. FluidNC's banner can be any text, but an empty line always leads it."""
    if previous == "" and line and not is_answer(line):
        return not line.startswith(("<", "[", "$", "ALARM"))
    return line.startswith("Grbl")


def explain(line: str) -> str:
    """An `ALARM:n` or `error:n` line, in words where we have them."""
    words = _ERRORS.get(line) or _ALARMS.get(line.removeprefix("ALARM:"))
    return f"{words} ({line})" if words else f"it reported {line[:20]}"
