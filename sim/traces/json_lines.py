"""Reads JSON Lines of the daemon's own messages."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TextIO

from pydantic import TypeAdapter, ValidationError

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi, Positions, Update, parse_update
from pinchloop.sim.traces.table import is_comment
from pinchloop.sim.traces.times import MAX_S, NS_PER, unix_unit
from pinchloop.sim.traces.trace import Trace
from pinchloop.sim.traces.updates import from_updates

_POSITIONS = TypeAdapter(list[Positions])
_BLOCK_CHARACTERS = 2**14


def is_json_lines(text: TextIO) -> bool:
    """A table may have a line of JSON for its title, but that is no message."""
    lines = [line for line in text.read(4096).splitlines() if line.strip() and not is_comment([line])]
    text.seek(0)
    objects = [line for line in lines[:3] if re.match(r'[\s\[]*\{\s*("|$)', line)]
    return len(objects) > 1 or any(re.search(r'"(type|users)"\s*:|\{\s*$', line) for line in objects)


def read_json_lines(text: TextIO, fps: float | None) -> Trace:
    lines = _Lines(text, fps)
    trace = from_updates(lines, "jsonl")
    time = f"one message a frame, at {fps:g} Hz" if fps else f"each message's t, {lines.unit}"
    return replace(trace, skipped=trace.skipped + lines.skipped, notes=tuple(lines.notes), read_as={"time": time})


class _Lines:
    def __init__(self, text: TextIO, fps: float | None) -> None:
        self._text = text
        self._fps = fps
        self.unit = ""
        self.skipped = 0
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[tuple[float, Update]]:
        for frame, (number, update) in enumerate(self._numbered()):
            t = frame / self._fps if self._fps else update.t if isinstance(update, Csi) else update.get("t")
            if t is None:
                raise InputError(f"Line {number} has no t. Give each message one, or pass --fps with their rate.")
            if not frame:
                self.unit = unix_unit(t) or "s"
                per_s = 1e9 / NS_PER[self.unit]
            if abs(t := t / per_s) > MAX_S:
                raise InputError(f"On line {number}, t is too large for a time in {self.unit}. Write seconds.")
            yield t, update

    def _numbered(self) -> Iterator[tuple[int, Update]]:
        first = 1
        while lines := self._text.readlines(_BLOCK_CHARACTERS):
            plain = _all_positions(lines)
            yield from enumerate(plain, first) if plain else self._one_by_one(lines, first)
            first += len(lines)

    def _one_by_one(self, lines: list[str], first: int) -> Iterator[tuple[int, Update]]:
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

    def _update(self, line: str) -> Update:
        try:
            body = line.encode()
            message = json.loads(line)
        except UnicodeEncodeError:
            raise InputError("the text is not UTF-8. Save the file as UTF-8.") from None
        except json.JSONDecodeError:
            raise
        except (ValueError, RecursionError):
            raise InputError("the JSON is too deep or its numbers too long. Write one message a line.") from None
        if not isinstance(message, dict):
            raise InputError("the JSON is not one message. Write one object a line, with no list around them.")
        if message.get("type") == "positions" and isinstance(fixes := message.get("users"), list):
            found = [_with_whole_id(fix) for fix in fixes if not _is_lost(fix)]
            self.skipped += len(fixes) - len(found)
            body = json.dumps(message | {"users": found}).encode()
        return parse_update([body], _shape(message))


def _all_positions(lines: list[str]) -> list[Positions] | None:
    """Most blocks hold nothing but sound position updates, and one call checks those several times faster."""
    try:
        updates = _POSITIONS.validate_json(f"[{','.join(lines)}]".encode())
    except (ValidationError, UnicodeEncodeError):
        return None
    crowds = (users for update in updates if len(users := update["users"]) > 1)
    repeats = any(len({str(fix["id"]) for fix in users}) < len(users) for users in crowds)
    return None if repeats or len(updates) != len(lines) else updates


def _is_lost(fix: Any) -> bool:
    if not isinstance(fix, dict):
        return False
    values = [fix.get("x", 0), fix.get("y", 0), fix.get("z") or 0]
    return any(value is None or (isinstance(value, float) and math.isnan(value)) for value in values)


def _with_whole_id(fix: Any) -> Any:
    whole = isinstance(fix, dict) and isinstance(fix.get("id"), float) and fix["id"].is_integer()
    return fix | {"id": int(fix["id"])} if whole else fix


def _shape(message: dict[str, Any]) -> tuple[int, int]:
    """The (M, L) of a rig that a CSI message would suit. A replay compares it with the real one."""
    gains = message.get("re")
    if not isinstance(gains, list) or not gains or not isinstance(gains[0], list):
        return 1, 1
    slots = limits.MAX_SLOTS if message.get("slots") is not None else min(max(len(gains[0]), 1), limits.MAX_SLOTS)
    return min(len(gains), limits.MAX_WAVEGUIDES), slots
