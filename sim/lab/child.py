"""A pinchloop command in a child process that cannot outlive its parent."""

import json
import logging
import os
import runpy
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Mapping
from queue import SimpleQueue

log = logging.getLogger(__name__)
_EXIT_S = 3


class Child:
    """Its output becomes this process's log. It is ready once it has written a line that starts with `ready`."""

    def __init__(self, *arguments: str, ready: str, variables: Mapping[str, str] = {}) -> None:
        """variables: added to its environment"""
        self._name, self._ready = f"pinchloop {arguments[0]}", ready
        self._last_lines: deque[str] = deque(maxlen=20)
        self._news: SimpleQueue[str | None] = SimpleQueue()
        # -P: the user's folder must not shadow a module. A new session: Ctrl-C is for the parent to pass on.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", __name__, "--json-logs", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, **variables},
            errors="replace",
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, name=self._name, daemon=True)
        self._reader.start()

    def await_ready(self) -> str:
        """That line. Raises `ChildProcessError` if the child ends first."""
        if (line := self._news.get()) is None:
            raise self._ended()
        return line

    def check(self) -> None:
        """Raises `ChildProcessError` if the child has ended."""
        if not self._reader.is_alive():
            raise self._ended()

    def close(self) -> None:
        with self._process as process:
            process.terminate()
            try:
                process.wait(_EXIT_S)
            except subprocess.TimeoutExpired:
                process.kill()
            self._reader.join()

    def _ended(self) -> ChildProcessError:
        return ChildProcessError(
            "\n".join([f"`{self._name}` ended with status {self._process.wait()}.", *self._last_lines])
        )

    def _read(self) -> None:
        for line in self._process.stdout or ():
            try:
                record = json.loads(line)
                level, text = logging.getLevelNamesMapping()[record["level"].upper()], record["message"]
            except (ValueError, TypeError, KeyError):
                level, text = logging.WARNING, line.rstrip()
            if text.startswith(self._ready):
                self._news.put(text)
            else:
                self._last_lines.append(text)
                log.log(level, "%s", text)
        self._news.put(None)


def _end_with_parent() -> None:
    """However the parent ends, the system closes its end of our stdin."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    runpy.run_module("pinchloop", run_name="__main__")
