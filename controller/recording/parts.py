"""A recording's files: run.mcap and, if it rolls over, run.0002.mcap and so on."""

import glob
import json
import logging
from base64 import b64encode
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.recording import layout, schemas, seal
from pinchloop.controller.recording.container import PIECE_BYTES, Container
from pinchloop.controller.recording.origin import origin

log = logging.getLogger(__name__)


class Parts:
    def __init__(self, path: Path, rig: Rig, overwrite: bool, rolls: bool) -> None:
        self._first, self._overwrite, self._number = path, overwrite, 1
        self._schemas = {topic: json.dumps(schemas.schema(topic)).encode() for topic in layout.TOPICS}
        self._about = {
            "format": str(layout.FORMAT),
            "release": version("pinchloop"),
            "rig": json.dumps(layout.rig_sections(rig)),
            **origin(),
        }
        later = path.parent.glob(f"{glob.escape(path.stem)}.{'[0-9]' * 4}{glob.escape(path.suffix)}")
        if rolls and (taken := min(later, default=None)):  # even with --force, which would mix two runs' files
            raise InputError(f"{taken} exists, from a run that rolled over. Choose another name, or move its files.")
        self._key = seal.key(create=True) if rolls else None
        self.problem: str | None = None
        try:
            self.path, self.file = path, self._open(path, 1)
        except OSError as error:
            raise InputError(f"Cannot record to {path}: {error.strerror}. Choose another file.") from None

    def write(self, topic: str, now_s: float, time_ns: int, event: Any) -> None:
        """A "condition" begins the next file."""
        binary = None
        if topic == "condition":
            if not self._roll():
                return
            if event.missing is not None:
                log.warning("Decisions in %s cannot be verified, since %s.", self.path, event.missing)
            binary = event.to_bytes()
            event = layout.ConditionEvent(seal=seal.sign(self._key, binary), missing=event.missing)
        elif isinstance(event, Csi):
            event, binary = layout.csi_event(event), layout.csi_data(event)
        pieces = [to_json({"t_s": now_s, **event}, inf_nan_mode="null")]
        if binary is not None:
            pieces = [pieces[0][:-1], b',"data":"', *_base64(memoryview(binary)), b'"}']
        self.file.add(topic, time_ns, pieces)

    def _roll(self) -> bool:
        path = self._first.with_suffix(f".{self._number + 1:04d}{self._first.suffix}")
        try:
            file = self._open(path, self._number + 1)
        except OSError as error:
            self.problem = f"Cannot begin {path}: {error.strerror}. Recording goes on in {self.path}. Check its folder."
            return False
        self.file.close()
        self.path, self.file, self.problem, self._number = path, file, None, self._number + 1
        return True

    def _open(self, path: Path, number: int) -> Container:
        is_device = path.exists() and not path.is_file()
        file = path.open("wb" if self._overwrite or is_device else "xb", buffering=0)
        return Container(file, layout.METADATA, self._about | {"part": str(number)}, self._schemas)


def _base64(data: memoryview) -> Iterable[bytes]:
    """In pieces, between which the loop can have the GIL."""
    return (b64encode(data[start : start + PIECE_BYTES]) for start in range(0, len(data), PIECE_BYTES))
