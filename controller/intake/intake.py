"""Turns the updates that were taken or rejected into problems and figures. It has no clock, and never steers."""

import math
import re
from collections.abc import Sequence
from typing import cast, get_args

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.intake.placement import Placement
from pinchloop.controller.intake.reception import Levels, SlotHistory
from pinchloop.controller.intake.stream import POOL, Stream
from pinchloop.controller.messages.forms import Csi, PartPositions, Result, Update
from pinchloop.controller.messages.sources import Kind, SourceState
from pinchloop.controller.messages.state import Slots

_REVIEW_S = 0.1
_FORGET_S = 60.0
_MOST_STREAMS = 32
_MOST_PROBLEMS = 8
_GLANCE_BYTES = 512
_FIELD = re.compile(rb'"(type|source)"\s*:\s*"([^"\\]{1,128})"')


class Intake:
    def __init__(self, rig: Rig) -> None:
        self.problems: list[str] = []
        """Each with its likely cause and cure. Like `sources`, the list is replaced, and never changed."""
        self.sources: list[SourceState] = []
        self._rig, self._placement, self._levels, self._history = rig, Placement(rig), Levels(rig), SlotHistory()
        self._streams: dict[tuple[str | None, Kind], Stream] = {}
        self._accepted = 0
        self._review_s = -math.inf

    def heard(self, update: Update | Result, now_s: float, actual: Slots) -> None:
        """Note an update that the loop has taken. actual: the slots that the boards confirm"""
        if isinstance(update, Csi):
            stream = self._stream(update.source, "csi", now_s)
            if actual != self._history.actual:
                self._history.move(actual, now_s)
            stream.csi = now_s, update, self._history.actual
            stream.stamps.append((now_s, update.t, update.seq))
        else:
            stream = self._stream(update.get("source"), update["type"], now_s)
            stream.stamps.append((now_s, update.get("t"), update.get("seq")))
            if update["type"] == "positions":
                stream.positions.append((now_s, update))
                if "lost" in update:
                    stream.lost_fixes += len(cast(PartPositions, update)["lost"])
        stream.updates += 1
        self._accepted += 1

    def rejected(self, reason: str, now_s: float, frames: Sequence[bytes] = ()) -> None:
        """Note a bad update. Its frames may not parse, so only their ends are searched for a type and a source."""
        ends = b" ".join(frame[:_GLANCE_BYTES] + frame[-_GLANCE_BYTES:] for frame in frames[:2])
        fields = {key: value.decode(errors="replace") for key, value in reversed(_FIELD.findall(ends))}
        kind = cast(Kind, fields[b"type"] if fields.get(b"type") in get_args(Kind) else "unknown")
        stream = self._stream(fields.get(b"source"), kind, now_s)
        stream.rejected += 1
        stream.last_rejection = reason

    def review(self, now_s: float, epoch_s: float = 0.0) -> None:
        """Refresh `problems` and `sources`, if that is due. epoch_s: Unix time when `now_s` is 0"""
        if now_s < self._review_s:
            return
        self._review_s = now_s + _REVIEW_S
        self._streams = {key: each for key, each in self._streams.items() if now_s - each.heard_s < _FORGET_S}
        problems = [
            problem
            for stream in self._streams.values()
            for problem in stream.review(now_s, self._placement, self._levels, self._history, self._accepted)
        ]
        self.problems, self._accepted = problems[:_MOST_PROBLEMS], 0
        self.sources = [stream.figures(now_s, epoch_s) for stream in self._streams.values()]

    def _stream(self, source: str | None, kind: Kind, now_s: float) -> Stream:
        if (stream := self._streams.get((source, kind))) is None:
            source = source if len(self._streams) < _MOST_STREAMS else POOL
            stream = self._streams.get((source, kind)) or Stream(source, kind, self._rig, now_s)
            self._streams[source, kind] = stream
        stream.heard_s = now_s
        return stream
