"""Reads a recording, also one that a crash cut short."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mcap.records import Channel, McapRecord, Message, Metadata
from mcap.stream_reader import StreamReader
from mcap.writer import MCAP0_MAGIC
from pydantic_core import from_json

from pinchloop.controller.config.control import BUILT_IN_POLICIES
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.incoming import Update
from pinchloop.controller.recording import layout

log = logging.getLogger(__name__)


class Event(NamedTuple):
    topic: str
    t_s: float
    body: dict[str, Any]


class Recording:
    """Raises `InputError` for a file that is no recording of ours."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self.cut = False
        """Whether reading turned out to end before the file's footer."""
        self.damaged = False
        """Whether that was for a fault in the file, with more of it still to come."""
        self.about = about = self._metadata()
        """The file's metadata."""
        if about.get("format") != str(layout.FORMAT):
            found = printable(about.get("format"))
            raise InputError(f"{path} has format {found}, and this release reads {layout.FORMAT}. Upgrade pinchloop.")
        with self.reading("its rig"):
            self.rig = Rig(**json.loads(about["rig"]))

    def rig_to_run(self, policy: str | None = None) -> Rig:
        """Its rig, with `policy` in place of its own if one is given. Of the code that the file names, none is left."""
        if policy is None and self.rig.control.policy not in BUILT_IN_POLICIES:
            raise InputError(
                f'{self.path} was made with the policy "{printable(self.rig.control.policy, 200)}", and code that a '
                "recording names is never run. Name a policy yourself, with --policy."
            )
        return self.rig.replace(control={"policy": policy or self.rig.control.policy, "policies": {}})

    def events(self) -> Iterator[Event]:
        """In the order in which the loop met them. Other programs' channels are passed over."""
        return (event for event, _ in self.stamped_events())

    def stamped_events(self) -> Iterator[tuple[Event, float]]:
        """Each with its time by the system clock, in Unix seconds. In a replay, that is `t_s` again."""
        topics: dict[int, str] = {}
        for record in self._records():
            if isinstance(record, Channel) and record.topic[1:] in layout.TOPICS:
                topics[record.id] = record.topic[1:]
            elif isinstance(record, Message) and record.channel_id in topics:
                try:
                    body = from_json(record.data)
                    event = Event(topics[record.channel_id], float(body.pop("t_s")), body)
                except (ValueError, LookupError, TypeError, AttributeError) as error:
                    raise self._damaged("an event", error) from None
                yield event, record.log_time / 1e9

    def warn_of_losses(self, dropped: int) -> None:
        """Once it has been read. dropped: the sum of its gaps"""
        if self.cut:
            log.warning("%s ends early or is damaged. It was read up to there.", self.path)
        if dropped:
            log.warning("%s lacks %d events that the disk could not take.", self.path, dropped)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Turns a surprise in the file's content into an `InputError`."""
        try:
            yield
        except (ValueError, LookupError, TypeError) as error:
            raise self._damaged(what, error) from None

    def _damaged(self, what: str, error: Exception) -> InputError:
        return InputError(f"{self.path}: {what} cannot be read ({printable(error, 200)}). Use an unedited recording.")

    def _metadata(self) -> dict[str, str]:
        for record in self._records():
            if isinstance(record, Metadata) and record.name == layout.METADATA:
                return record.metadata
        why = "ends before its rig" if self.cut else "is an MCAP file of another program"
        raise InputError(f"{self.path} {why}. Give a file that `pinchloop run --record` wrote.")

    def _records(self) -> Iterator[McapRecord]:
        try:
            file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. `pinchloop run --record` writes a recording.") from None
        with file:
            if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
                raise InputError(f"{self.path} is no recording. `pinchloop run --record` writes one.")
            file.seek(0)
            try:
                yield from StreamReader(file, validate_crcs=True, record_size_limit=2**30).records
            except Exception:  # where a file breaks off, mcap, struct or the decompressor may be the one to notice
                self.cut, self.damaged = True, bool(file.read(1))


def read_updates(path: str | PathLike[str]) -> Iterator[tuple[float, Update]]:
    """Each update in a recording, with when the loop took it in."""
    recording, dropped = Recording(path), 0
    for topic, t_s, body in recording.events():
        with recording.reading(f"the event at {t_s:.3f} s"):
            dropped += body["dropped"] if topic == "gap" else 0
            update = layout.update_of(body, recording.rig) if topic in ("positions", "csi") else None
        if update is not None:
            yield t_s, update
    recording.warn_of_losses(dropped)
