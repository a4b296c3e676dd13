"""Tells a live tracker's format from its lines, and reads them with the parser that reads its files."""

import json
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from pinchloop.bridge.sources import Line
from pinchloop.controller.config.frame import METRES_PER
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.incoming import parse_update
from pinchloop.sim.traces.messages.json_lines import is_message
from pinchloop.sim.traces.reading.fixes import LOST, Fix
from pinchloop.sim.traces.reading.interface import Options
from pinchloop.sim.traces.streams import PARSERS
from pinchloop.sim.traces.streams.parser import Parser
from pinchloop.sim.traces.tables.live import LiveTable
from pinchloop.sim.traces.values.cells import is_comment
from pinchloop.sim.traces.values.ids import read_id

Message = dict[str, Any]

_EARLIER_LINES = 50


class Translator:
    """Gives fixes along the tracker's axes, in the unit that the rig file's [tracking] expects."""

    def __init__(self, rig: Rig, options: Options, only_user: str) -> None:
        """only_user: the id for fixes that have none"""
        self._rig, self._options, self._only_user = rig, options, only_user
        self._parser: Parser | None = LiveTable(options, rig.tracking.up) if options.columns else None
        self._earlier: deque[str] = deque(maxlen=_EARLIER_LINES)
        self.format = self._parser and self._parser.format

    def feed(self, line: Line) -> Sequence[Fix | Message]:
        """The daemon's own messages pass as they are. Raises `InputError` for a line that cannot be read."""
        text = line.text.lstrip("\ufeff")
        if is_message(text):
            self.format = "messages"
            return [self._message(text)]
        if self._parser is None:
            return self._first(text, line.sender)
        if is_comment([text]) and not isinstance(self._parser, LiveTable):
            return ()
        try:
            return self._placed(self._parser, self._parser.feed(text), line.sender)
        except InputError:
            if self._options.columns or not isinstance(self._parser, LiveTable) or not _kind_of(text):
                raise
            return self._first(text, line.sender)  # what looked like a header was a greeting

    def end(self) -> Sequence[Fix]:
        return self._placed(self._parser, self._parser.end(), "") if self._parser else ()

    def _first(self, text: str, sender: str) -> Sequence[Fix]:
        if kind := _kind_of(text):
            parser = kind()
        elif LiveTable.recognises(text):
            parser = LiveTable(self._options, self._rig.tracking.up)
        else:
            self._earlier.append(text)
            return ()
        self._parser, self.format = parser, parser.format
        while self._earlier:  # a table's titles, or the start of a message that takes many lines
            try:
                parser.feed(self._earlier.popleft())
            except InputError:
                continue
        return self._placed(parser, parser.feed(text), sender)

    def _message(self, text: str) -> Message:
        parse_update([text.encode(errors="replace")], self._rig.geometry.enabled.shape, self._rig.tracking)
        message: Message = json.loads(text)
        return message

    def _placed(self, parser: Parser, fixes: Sequence[Fix], sender: str) -> list[Fix]:
        wanted = METRES_PER[self._rig.tracking.unit]
        given = METRES_PER.get(self._options.unit or parser.unit or "", wanted)
        placed = []
        for t_ns, user, position, frame in fixes:
            if not parser.frames.is_user(user, frame):
                continue
            name = read_id(user) or sender or self._only_user
            if len(name) > limits.MAX_ID_CHARACTERS:
                raise InputError(f'the id "{printable(name)}" is over {limits.MAX_ID_CHARACTERS} characters.')
            if math.isnan(sum(position)):
                position = LOST
            elif max(map(abs, position)) * given > limits.MAX_COORDINATE_M:
                raise InputError(f'"{printable(name)}" is over 10 km away. If the unit is another, pass --unit.')
            placed.append(Fix(t_ns, name, [round(value * given / wanted, 9) for value in position]))
        return placed


def _kind_of(text: str) -> type[Parser] | None:
    return None if is_comment([text]) else next((kind for kind in PARSERS if kind.recognises(text)), None)
