"""Parses large messages away from the loop, so that a stop never waits for one.

The JSON parser holds the interpreter's lock throughout, so a thread would not do: large JSON goes to a process.
NumPy lets go of the lock, so a large binary frame needs only the thread.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from subprocess import PIPE

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Result, Update, parse_update, without_topic

_QUICK_VALUES = 20_000
_QUICK_JSON_BYTES = 2**19
_QUICK_BINARY_BYTES = 2**20


def is_bulky(frames: Sequence[bytes]) -> bool:
    """Whether parsing it could take more than a few milliseconds."""
    size = sum(map(len, frames))
    return _QUICK_VALUES < size <= limits.MAX_MESSAGE_BYTES and (size > _QUICK_BINARY_BYTES or _is_long(frames))


def _is_long(frames: Sequence[bytes]) -> bool:
    body = without_topic(frames)[0]
    return len(body) > _QUICK_JSON_BYTES or body.count(b",") + body.count(b"[") + body.count(b"{") > _QUICK_VALUES


class BulkyParser:
    """Parses one message at a time, and calls `ring` after each.

    Its process starts at once on a rig whose table is large even for four users, and otherwise when first needed.
    """

    def __init__(self, rig: Rig, ring: Callable[[], None]) -> None:
        self._rig_facts, self._ring = (rig.geometry.enabled.shape, rig.tracking), ring
        self._jobs: SimpleQueue[tuple[Sequence[bytes], Future[Update | Result]] | None] = SimpleQueue()
        self._helper: subprocess.Popen[bytes] | None = None
        self._closed = False
        if 2 * 4 * rig.geometry.enabled.size > _QUICK_VALUES:
            with suppress(OSError):  # it is tried again, and reported, when a message needs it
                self._started()
        self._thread = threading.Thread(target=self._serve, name="bulky messages", daemon=True)
        self._thread.start()

    def submit(self, frames: Sequence[bytes]) -> Future[Update | Result]:
        """Its result is that of `parse_update`."""
        future: Future[Update | Result] = Future()
        self._jobs.put((frames, future))
        return future

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        if (helper := self._helper) is not None:
            helper.kill()
        self._thread.join()

    def _serve(self) -> None:
        for frames, future in iter(self._jobs.get, None):
            try:
                future.set_result(self._ask(frames) if _is_long(frames) else parse_update(frames, *self._rig_facts))
            except Exception as error:
                future.set_exception(error)
            del frames, future  # they are large, and the next may be long in coming
            self._ring()
        self._dismiss()

    def _ask(self, frames: Sequence[bytes]) -> Update | Result:
        try:
            if self._closed:
                raise EOFError
            helper = self._started()
            assert helper.stdin is not None and helper.stdout is not None
            pickle.dump((frames, *self._rig_facts), helper.stdin, pickle.HIGHEST_PROTOCOL)
            helper.stdin.flush()
            answer: Update | Result | InputError = pickle.load(helper.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._dismiss()
            raise InputError(
                "size: the process that reads large JSON has failed, perhaps for want of memory. "
                "Send gains as a binary frame."
            ) from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _started(self) -> subprocess.Popen[bytes]:
        if self._helper is None or self._helper.poll() is not None:
            self._dismiss()
            command, paths = [sys.executable, "-P", "-m", __name__], {"PYTHONPATH": os.pathsep.join(sys.path)}
            self._helper = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, env=os.environ | paths)
        return self._helper

    def _dismiss(self) -> None:
        helper, self._helper = self._helper, None
        if helper is not None:
            with suppress(OSError), helper:
                helper.kill()


def _help() -> None:
    """The process: it answers until its input ends, so it never outlives the daemon."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the daemon's to handle
    os.nice(5)
    while True:
        answer: Update | Result | InputError
        try:
            try:
                answer = parse_update(*pickle.load(sys.stdin.buffer))
            except InputError as error:
                answer = error
            pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
            sys.stdout.buffer.flush()
        except (OSError, EOFError, pickle.UnpicklingError):
            os._exit(0)  # an ordinary exit would complain of what it cannot flush


if __name__ == "__main__":
    _help()
