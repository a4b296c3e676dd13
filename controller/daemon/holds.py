"""Keeps an operator's stop or manual move on disk, in one file for each board's port.

Only the absence of a file means that a board is free. So whatever a power cut makes of a file, it reads as a stop.
"""

import hashlib
import json
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from platformdirs import user_state_path

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.loop.boards import STOP
from pinchloop.controller.messages.incoming import Command
from pinchloop.controller.messages.state import Slots

_VERSION = 1
_LONGEST_NAME = 200
_UNREADABLE = b""


class HoldFiles:
    """`Holds`. Its calls wait for the disk, and never raise."""

    def __init__(self, rig: Rig, folder: Path | None = None) -> None:
        self._rig, self._folder = rig, folder or user_state_path("pinchloop") / "holds"
        self._boards = [(_spelled(spec.port or spec.driver), guides) for guides, spec in rig.wiring()]
        self._seen: dict[Path, bytes] = {}
        self._found: Command | None = None
        self._unreadable: str | None = None
        self._unsynced: list[Path] = []
        self.unwritten: str | None = None
        """Why the last `keep` failed."""

    @property
    def problem(self) -> str | None:
        return self.unwritten or self._unreadable

    def news(self) -> Command | None:
        before = self._seen
        try:
            files = self._files()
        except OSError as error:
            self._seen = {self._folder: _UNREADABLE}
            why = f"{self._folder}: {error.strerror}"
            return None if self._folder in before else self._cannot_read(why)
        self._seen = {path: content for path in files if (content := _read(path)) is not None}
        if self._seen.items() <= before.items():
            return None
        slots: Slots = [None] * len(self._rig.waveguides.xs)
        stopped = False
        for path, content in self._seen.items():
            try:
                stopped |= self._decode(content, files[path], slots)
            except (ValueError, LookupError, TypeError, RecursionError):
                return self._cannot_read(str(path))
        self._found = STOP if stopped else Command(command="move", slots=slots)
        return self._found

    def keep(self, hold: Command | None, placed: Callable[[], None] = lambda: None) -> None:
        """A hold that was found is only added where there is none, since its writer may have a newer by now.

        placed: is called once the hold would outlast a killed daemon, before the wait until it outlasts a power cut
        """
        found, self._found = hold is not None and hold == self._found, None
        if hold is None:
            self._unreadable = None
        try:
            if hold is not None:
                self._write(hold, replace=not found)
            if not found:
                self._remove(spare=[] if hold is None else [self._path(port) for port, _ in self._boards])
            placed()
            while self._unsynced:
                _sync(self._unsynced.pop(0))
            self.unwritten = None
        except OSError as error:
            where = f"{printable(self._folder, 300)}: {error.strerror}"
            self.unwritten = (
                f"Cannot remove the hold from {where}. A restart will bring it back. Check the folder's permissions."
                if hold is None
                else f"Cannot write the hold to {where}. It is in force, but a restart may lose it. "
                "Make the folder writable, or set XDG_STATE_HOME."
            )

    def _cannot_read(self, what: str) -> Command:
        self._unreadable = (
            f"Cannot read the hold in {printable(what, 400)}. The rig is stopped to be safe. "
            "If it may move, send `pinchloop ctl resume`."
        )
        self._found = STOP
        return STOP

    def _path(self, port: str) -> Path:
        name = quote(port, safe="")
        return (
            self._folder / f"{name if len(name) <= _LONGEST_NAME else hashlib.sha256(name.encode()).hexdigest()}.json"
        )

    def _files(self) -> dict[Path, list[int]]:
        """Those that are for our ports, under any name that leads there now, each with its board's waveguides."""
        try:
            paths = [path for path in self._folder.iterdir() if path.suffix == ".json"]
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return {
            path: guides
            for path in sorted(paths)
            for port, guides in self._boards
            if path == self._path(port) or _resolved(unquote(path.stem)) == _resolved(port)
        }

    def _decode(self, content: bytes, guides: list[int], slots: Slots) -> bool:
        """Whether it is a stop. A move goes into `slots`, but for pinches whose slot the rig file has since changed."""
        body = json.loads(content)
        if body["version"] != _VERSION or body["hold"] not in ("stop", "move"):
            raise ValueError
        if body["hold"] == "stop":
            return True
        for m, slot, x_m in zip(guides, body["slots"], body["x_m"], strict=False):
            xs = self._rig.waveguides.xs[m]
            if type(slot) is int and 0 <= slot < len(xs) and xs[slot] == x_m and self._rig.geometry.enabled[m, slot]:
                slots[m] = slot
        return False

    def _write(self, hold: Command, replace: bool) -> None:
        made = [folder for folder in (self._folder, *self._folder.parents) if not folder.exists()]
        self._folder.mkdir(parents=True, exist_ok=True)
        written = []
        for port, guides in self._boards:
            if not replace and guides in self._files().values():
                continue
            body: dict[str, object] = {"version": _VERSION, "port": port, "hold": hold["command"]}
            if (slots := hold.get("slots")) is not None:
                xs = self._rig.waveguides.xs
                body["slots"] = [slots[m] for m in guides]
                body["x_m"] = [None if (slot := slots[m]) is None else xs[m][slot] for m in guides]
            path, content = self._path(port), json.dumps(body).encode()
            draft = path.with_suffix(f".{os.getpid()}")
            try:
                draft.write_bytes(content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            self._seen[path] = content
            written.append(path)
        self._unsynced += [*written, self._folder, *(folder.parent for folder in made)]

    def _remove(self, spare: list[Path]) -> None:
        if paths := [path for path in self._files() if path not in spare]:
            for path in paths:
                path.unlink(missing_ok=True)
                self._seen.pop(path, None)
            self._unsynced.append(self._folder)


def _spelled(port: str) -> str:
    if "://" in port:
        return port.lower().replace("://localhost:", "://127.0.0.1:").partition("?")[0].rstrip("/")
    return os.path.abspath(port) if "/" in port or os.path.lexists(port) else port  # noqa: PTH100


def _resolved(port: str) -> str:
    with suppress(ValueError):
        return os.path.realpath(port) if port.startswith("/") else port
    return port


def _read(path: Path) -> bytes | None:
    """None if it has just been removed."""
    try:
        return path.read_bytes() if stat.S_ISREG(path.stat().st_mode) else _UNREADABLE
    except OSError:
        return _UNREADABLE if os.path.lexists(path) else None


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:  # it has been removed since
        return
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
