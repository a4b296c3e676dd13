"""Writes a recording from a thread of its own, so that no disk can hold up the loop."""

import json
import logging
import math
import threading
import time
from collections import deque
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, cast

from mcap.writer import Writer
from pydantic_core import to_json

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import layout
from pinchloop.controller.recording.origin import origin

log = logging.getLogger(__name__)

_FLUSH_S = 0.25
_WAKE_S = 0.02
_QUEUE_BYTES = 64 * 2**20
_EVENT_BYTES = 4096  # about what a state takes in memory
_CLOSE_S = 0.55
_BEHIND_S = 1.0
_COMPLAIN_S = 5.0


class _Disk:
    """A file that keeps what it could not write for another try, so that the MCAP stream is never torn."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        is_device = path.exists() and not path.is_file()
        try:
            self.file = path.open("wb" if overwrite or is_device else "xb", buffering=0)
        except OSError as error:
            raise InputError(f"Cannot record to {path}: {error.strerror}. Choose another file.") from None
        self.fault: str | None = None
        self._unwritten = bytearray()
        self._size = 0

    def tell(self) -> int:
        return self._size

    def write(self, data: bytes) -> None:
        self._unwritten += data
        self._size += len(data)

    def flush(self) -> None:
        try:
            while self._unwritten:
                del self._unwritten[: self.file.write(self._unwritten)]
            self.fault = None
        except OSError as error:
            self.fault = error.strerror


class Recorder:
    """A `Journal`. If `live`, what the disk cannot take in time is dropped and counted; if not, `note` waits."""

    def __init__(self, path: Path, rig: Rig, *, overwrite: bool, live: bool) -> None:
        self._path, self._live = path, live
        self._epoch_ns = 0 if not live else None
        self._disk = _Disk(path, overwrite)
        self._writer = Writer(cast(IO[Any], self._disk), chunk_size=2**20)
        self._writer.start()
        about = {"format": layout.FORMAT, "release": version("pinchloop"), "rig": json.dumps(layout.rig_sections(rig))}
        self._writer.add_metadata(layout.METADATA, {key: str(value) for key, value in about.items()} | origin())
        self._channels = {}
        for topic in layout.TOPICS:
            schema = json.dumps(layout.schema(topic)).encode()
            schema_id = self._writer.register_schema(f"pinchloop.{topic}", "jsonschema", schema)
            self._channels[topic] = self._writer.register_channel(f"/{topic}", "json", schema_id)

        # Each counter has one thread that writes it. Events are numbered, so a gap is a jump in their numbers.
        self._queue: deque[tuple[int, int, str, float, Any]] = deque()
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
        if (fault := self._disk.fault) is not None:
            return f"Cannot write {self._path}: {fault}. Events are dropped and counted. Free some space."
        if self._now_s - self._refused_s < _COMPLAIN_S or (self._queue and self._now_s - self._written_s > _BEHIND_S):
            return f"Writing {self._path} cannot keep up, and may drop events. Send less, or use a faster disk."
        return None

    def note(self, topic: str, now_s: float, event: object) -> None:
        if self._epoch_ns is None:
            self._epoch_ns = time.time_ns() - round(now_s * 1e9)
        self._now_s = now_s
        size = _EVENT_BYTES + (event.gain.nbytes if isinstance(event, Csi) else 0)
        while not self._live and self._bytes_in - self._bytes_out > _QUEUE_BYTES and self._thread.is_alive():
            time.sleep(_WAKE_S)
        if self._bytes_in - self._bytes_out > _QUEUE_BYTES:
            self._refused, self._refused_s = self._refused + 1, now_s
        else:
            self._bytes_in += size
            self._queue.append((self._noted, size, topic, now_s, event))
        self._noted += 1

    @property
    def lost(self) -> int:
        """How many events the file lacks, once it is closed."""
        return self._noted - self._saved

    def close(self) -> None:
        """Finish the file. A live run does not wait long for the disk."""
        self._closing.set()
        self._thread.join(_CLOSE_S if self._live else None)
        if self.lost:
            why = self._disk.fault or "writing could not keep up"
            log.warning("%s lacks %d of %d events: %s.", self._path, self.lost, self._noted, why)

    def _serve(self) -> None:
        with self._disk.file:
            self._flush()
            while not self._closing.wait(_WAKE_S):
                self._write_queue()
            self._write_queue()
            self._mark_gap(self._noted, self._now_s)
            self._writer.finish()  # type: ignore[no-untyped-call]
            self._disk.flush()
            if self._disk.fault is None:
                self._saved = self._encoded

    def _write_queue(self) -> None:
        while self._queue:
            number, size, topic, now_s, event = self._queue.popleft()
            self._bytes_out, self._written_s = self._bytes_out + size, now_s
            if self._disk.fault is None:
                self._mark_gap(number, now_s)
                self._write(topic, now_s, layout.csi_event(event) if isinstance(event, Csi) else event)
                self._encoded, self._next = self._encoded + 1, number + 1
            else:
                self._discarded += 1
            if self._live and number % 4 == 0 and len(self._queue) < 1000 and not self._closing.is_set():
                time.sleep(0)  # lets the loop have the GIL at once, unless we are falling behind
            self._flush_if_due()
        self._flush_if_due()

    def _mark_gap(self, number: int, now_s: float) -> None:
        if number > self._next:
            self._write("gap", now_s, {"dropped": number - self._next})

    def _write(self, topic: str, now_s: float, event: Any) -> None:
        time_ns = (self._epoch_ns or 0) + round(now_s * 1e9)
        data = to_json({"t_s": now_s, **event}, inf_nan_mode="null")
        self._writer.add_message(self._channels[topic], time_ns, data, time_ns)

    def _flush_if_due(self) -> None:
        if self._live and time.monotonic() - self._flushed_s >= _FLUSH_S:  # a replay's bytes depend on no clock
            self._flush()

    def _flush(self) -> None:
        self._flushed_s = time.monotonic()
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._disk.flush()
        if self._disk.fault is None:
            self._saved = self._encoded
