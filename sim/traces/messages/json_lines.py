"""JSON Lines of the daemon's own messages."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TextIO, cast

from pydantic import TypeAdapter, ValidationError

from pinchloop.controller.config.tracking import Tracking
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.forms import PartPositions
from pinchloop.controller.messages.incoming import Csi, Positions, Result, Update, parse_update
from pinchloop.sim.traces.messages.updates import samples_of
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.values.cells import is_comment
from pinchloop.sim.traces.values.times import MAX_S, NS_PER, unix_unit

_MESSAGE = re.compile(r'[\s\[\ufeff]*\{.*?"(?:type"\s*:\s*"(?:positions|csi|result)"|(?:users|re|im)"\s*:)')
_POSITIONS = TypeAdapter(list[Positions])
_BLOCK_CHARACTERS = 2**14


def is_message(line: str) -> bool:
    """A table may have a line of JSON for its title, but that is no message."""
    return bool(_MESSAGE.match(line))


def _read(source: Source, options: Options) -> Reading:
    with source.text() as text:
        samples = samples_of(lines := _Lines(text, options, {}))
        if shifts_s := lines.shifts_s():
            text.seek(0)
            samples = samples_of(lines := _Lines(text, options, shifts_s))
    if len(lines.untimed) > lines.count / 2:
        raise InputError(f"Line {lines.untimed[0]} has no t. Give each message one, or pass --fps with their rate.")
    notes = lines.notes
    if lines.untimed:
        notes.append(f"Messages with no t ({len(lines.untimed):,}), as on line {lines.untimed[0]}, are left out.")
    notes += [
        f'The source "{printable(name)}" has a clock of its own, which is set by the order of the lines.'
        for name in shifts_s
    ]
    units = " and ".join(sorted({clock.unit for clock in lines.clocks.values()}))
    return Reading(
        "jsonl",
        replace(samples, skipped=lines.skipped),
        notes,
        {"time": f"one message a frame, at {options.fps:g} Hz" if options.fps else f"each message's t, {units}"},
        zeros="reached" if samples.position_m[:, 2].any() else "kept",  # with no heights, 0,0,0 is on the floor
        unit_assumed=not options.unit,
        time_assumed=not options.fps and not options.time_unit,
    )


JSON_LINES = Format(
    "JSON Lines of messages", lambda source, _: any(map(is_message, source.lines[:20])), _read, ("--fps", "--time-unit")
)


@dataclass
class _Clock:
    """One source's."""

    unit: str
    first_line: int
    first_s: float
    before_s: float
    """The first source's latest time, when this one began."""
    last_line: int = 0
    last_s: float = 0


class _Lines:
    """Yields the updates with their times in seconds. Results are no part of a trace."""

    def __init__(self, text: TextIO, options: Options, shifts_s: dict[str, float]) -> None:
        self._text, self._options, self._shifts_s = text, options, shifts_s
        self._tracking = Tracking.model_validate({"unit": options.unit or "m"})
        self.clocks: dict[str, _Clock] = {}
        self.count = self.skipped = 0
        self.untimed: list[int] = []
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[tuple[float, Update]]:
        fps = self._options.fps
        for number, update in self._numbered():
            if isinstance(update, Csi):
                t, source = update.t, update.source or ""
            elif update["type"] == "positions":
                t, source = update.get("t"), update.get("source") or ""
            else:
                continue
            self.count += 1
            if fps:
                t_s = (self.count - 1) / fps
            elif t is not None:
                t_s = self._seconds(number, t, source)
            else:
                self.untimed.append(number)
                self.skipped += len(update.users if isinstance(update, Csi) else update["users"])
                continue
            yield t_s, replace(update, t=t_s) if isinstance(update, Csi) and update.t != t_s else update

    def shifts_s(self) -> dict[str, float]:
        """For the sources whose lines lie among the first one's, while their times lie wholly apart from its."""
        clocks = list(self.clocks.items())
        main = clocks[0][1] if clocks else None
        return {
            name: clock.before_s - clock.first_s
            for name, clock in clocks[1:]
            if main and clock.first_line < main.last_line
            if clock.first_s > main.last_s + 1 or clock.last_s < main.first_s - 1
        }

    def _seconds(self, number: int, t: float, source: str) -> float:
        if (clock := self.clocks.get(source)) is None:
            unit = self._options.time_unit or unix_unit(t) or "s"
            first_s = t / (1e9 / NS_PER[unit])
            before_s = next((main.last_s for main in self.clocks.values()), first_s)
            clock = self.clocks[source] = _Clock(unit, number, first_s, before_s)
        clock.last_line, clock.last_s = number, t / (1e9 / NS_PER[clock.unit])
        if abs(clock.last_s) > MAX_S:
            raise InputError(f"On line {number}, t is too large for a time in {clock.unit}. Write seconds.")
        return clock.last_s + self._shifts_s.get(source, 0)

    def _numbered(self) -> Iterator[tuple[int, Update | Result]]:
        first = 1
        while lines := self._text.readlines(_BLOCK_CHARACTERS):
            plain = self._tracking.is_rig_frame and _all_positions(lines)
            yield from enumerate(plain, first) if plain else self._one_by_one(lines, first)
            first += len(lines)

    def _one_by_one(self, lines: list[str], first: int) -> Iterator[tuple[int, Update | Result]]:
        for number, line in enumerate(lines, first):
            if line.isspace() or is_comment([line]):
                continue
            try:
                yield number, self._update(line.lstrip("\ufeff"))  # joined files keep their marks
            except json.JSONDecodeError as error:
                if number == 1 or line.endswith(("\n", "\r")):
                    fault = f"On line {number}, in column {error.colno}, the JSON is broken: {error.msg}."
                    raise InputError(f"{fault} Write one whole message a line, with no list around them.") from None
                self.skipped += 1
                self.notes.append(f"The last message, on line {number}, is cut short and left out.")
            except InputError as error:
                raise InputError(f"On line {number}, {error}") from None

    def _update(self, line: str) -> Update | Result:
        try:
            line.encode()
            message = json.loads(line, parse_constant=lambda word: None if word == "NaN" else float(word))
        except UnicodeEncodeError:
            raise InputError("the text is not UTF-8. Save the file as UTF-8.") from None
        except json.JSONDecodeError:
            raise
        except (ValueError, RecursionError):
            raise InputError("the JSON is too deep or its numbers too long. Write one message a line.") from None
        if not isinstance(message, dict):
            raise InputError("the JSON is not one message. Write one object a line, with no list around them.")
        update = parse_update([json.dumps(message).encode()], None, self._tracking)
        self.skipped += 0 if isinstance(update, Csi) else len(cast(PartPositions, update).get("lost", ()))
        return update


def _all_positions(lines: list[str]) -> list[Positions] | None:
    """Most blocks hold nothing but sound position updates, and one call checks those several times faster."""
    try:
        updates = _POSITIONS.validate_json(f"[{','.join(lines)}]".encode())
    except (ValidationError, UnicodeEncodeError):
        return None
    crowds = (users for update in updates if len(users := update["users"]) > 1)
    repeats = any(len({str(fix["id"]) for fix in users}) < len(users) for users in crowds)
    return None if repeats or len(updates) != len(lines) else updates
