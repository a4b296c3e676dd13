"""Writes a recording from a thread of its own, so that no disk can hold up the loop."""

import logging
import math
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording.condition import Condition, condition_of
from pinchloop.controller.recording.parts import Parts

log = logging.getLogger(__name__)

_FLUSH_S = 0.25
_WAKE_S = 0.02
_QUEUE_BYTES = 64 * 2**20
_EVENT_BYTES = 6144  # with the next, more than an event takes in memory
_ENTRY_BYTES = 1024  # a user, a board or a result
_CLOSE_S = 0.55
_BEHIND_S = 1.0
_COMPLAIN_S = 5.0
_STEP_NS = 10**6


class _Noted(NamedTuple):
    number: int
    size: int
    topic: str
    now_s: float
    time_ns: int
    event: Any


class Recorder:
    """A `Journal`. If `live`, what the disk cannot take in time is dropped and counted; if not, `note` waits.

    roll_s: how often to begin a new file
    """

    def __init__(self, path: Path, rig: Rig, *, overwrite: bool, live: bool, roll_s: float | None = None) -> None:
        self._parts, self._live = Parts(path, rig, overwrite, rolls=roll_s is not None), live
        self._loop: Loop | None = None
        self._roll_s = self._roll_due_s = roll_s or math.inf
        self._epoch_ns = self._boot_ns = 0
        # Each counter has one thread that writes it. Events are numbered, so a gap is a jump in their numbers.
        self._queue: deque[_Noted] = deque()
        self._noted = self._refused = self._bytes_in = 0
        self._encoded = self._discarded = self._bytes_out = self._next = self._saved = 0
        self._now_s, self._refused_s = 0.0, -_COMPLAIN_S
        self._written_s = math.inf  # when the last event that left the queue happened
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="recorder", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._refused + self._discarded if self._live else 0

    @property
    def problem(self) -> str | None:
        if not self._live:  # virtual time outruns any disk, and `note` waits for it
            return None
        path = self._parts.path
        if (fault := self._parts.file.fault) is not None:
            return f"Cannot write {path}: {fault}. Events are dropped and counted. Free some space."
        if self._now_s - self._refused_s < _COMPLAIN_S or (self._queue and self._now_s - self._written_s > _BEHIND_S):
            return f"Writing {path} cannot keep up, and may drop events. Send less, or use a faster disk."
        return self._parts.problem

    @property
    def lost(self) -> int:
        """How many events the file lacks, once it is closed."""
        return self._noted - self._saved

    def follow(self, loop: Loop) -> None:
        self._loop = loop

    def note(self, topic: str, now_s: float, event: Any) -> None:
        self._enqueue(topic, now_s, event)
        # After these two topics, the loop has met nothing that is yet to be noted. A job in progress is no plain data.
        if now_s >= self._roll_due_s and topic in ("job", "state") and self._loop and self._loop.job is None:
            self._roll_due_s = (now_s // self._roll_s + 1) * self._roll_s
            self._enqueue("condition", now_s, condition_of(self._loop))

    def close(self) -> None:
        """Finish the file. A live run does not wait long for the disk."""
        self._closing.set()
        self._thread.join(_CLOSE_S if self._live else None)
        if self.lost:
            why = self._parts.file.fault or "writing could not keep up"
            log.warning("%s lacks %d of %d events: %s.", self._parts.path, self.lost, self._noted, why)

    def _enqueue(self, topic: str, now_s: float, event: Any) -> None:
        self._now_s, size = now_s, _size(event)
        while not self._live and self._bytes_in - self._bytes_out > _QUEUE_BYTES and self._thread.is_alive():
            time.sleep(_WAKE_S)
        if self._live and self._bytes_in - self._bytes_out + size > _QUEUE_BYTES:
            self._refused, self._refused_s = self._refused + 1, now_s
        else:
            self._bytes_in += size
            self._queue.append(_Noted(self._noted, size, topic, now_s, self._time_ns(now_s), event))
        self._noted += 1

    def _time_ns(self, now_s: float) -> int:
        """Unix time in a live run. When the system clock steps, so does its distance from the monotonic one."""
        if self._live and abs(_boot_ns() - self._boot_ns) > _STEP_NS:
            boot_ns = sorted(_boot_ns() for _ in range(3))[1]  # a pause between two readings looks like a step
            self._epoch_ns += boot_ns - self._boot_ns if self._boot_ns else time.time_ns() - round(now_s * 1e9)
            self._boot_ns = boot_ns
        return max(self._epoch_ns + round(now_s * 1e9), 0)

    def _serve(self) -> None:
        self._flush()
        while not self._closing.wait(_WAKE_S):
            self._write_queue()
        self._write_queue()
        self._mark_gap(self._noted, self._now_s, self._time_ns(self._now_s))
        self._parts.file.close()
        self._count_saved()

    def _write_queue(self) -> None:
        while self._queue:
            number, size, topic, now_s, time_ns, event = self._queue.popleft()
            self._written_s = now_s
            if self._parts.file.fault is None:
                self._mark_gap(number, now_s, time_ns)
                self._parts.write(topic, now_s, time_ns, event)
                self._encoded, self._next = self._encoded + 1, number + 1
            else:
                self._discarded += 1
            self._bytes_out += size
            if self._live and number % 4 == 0 and len(self._queue) < 1000 and not self._closing.is_set():
                time.sleep(0)  # lets the loop have the GIL at once, unless we are falling behind
            self._flush_if_due()
        self._flush_if_due()

    def _mark_gap(self, number: int, now_s: float, time_ns: int) -> None:
        if number > self._next:
            self._parts.write("gap", now_s, time_ns, {"dropped": number - self._next})

    def _flush_if_due(self) -> None:
        if self._live and time.monotonic() - self._flushed_s >= _FLUSH_S:  # a replay's bytes depend on no clock
            self._flush()

    def _flush(self) -> None:
        self._flushed_s = time.monotonic()
        self._parts.file.flush()
        self._count_saved()

    def _count_saved(self) -> None:
        if self._parts.file.fault is None:
            self._saved = self._encoded


def _boot_ns() -> int:
    return time.time_ns() - time.monotonic_ns()


def _size(event: Any) -> int:
    """At least what an event keeps alive while it waits."""
    if isinstance(event, Csi):
        return _EVENT_BYTES + event.gain.nbytes + _ENTRY_BYTES * len(event.users)
    if isinstance(event, Condition):
        return _EVENT_BYTES + event.size
    entries = 0
    for key in ("users", "gone", "lost", "values", "results", "sources", "boards", "failed_slots"):
        if isinstance(value := event.get(key), (list, dict)):
            entries += len(value)
    return _EVENT_BYTES + _ENTRY_BYTES * entries
