"""The suite's way to a board: blocking calls and a clock."""

import os
import select
import time
from typing import Protocol

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.ports.connection import PORT_ERRORS, Connection, check_port, explain

_WRITE_S = 5.0


class Port(Protocol):
    def now_s(self) -> float: ...

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Whatever comes first, or nothing after `timeout_s`."""


class RealPort:
    """The `Port` at `spec.port`. Raises OSError, with the cure, when that fails."""

    def __init__(self, spec: BoardSpec) -> None:
        check_port(spec)
        self._name = f"{spec.name}: {spec.port}"
        try:
            self._connection = Connection(spec)
        except PORT_ERRORS as error:
            raise OSError(explain(spec, error)) from None
        self._blocked = False

    def now_s(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        fd = self._connection.fd
        while data:
            self._blocked = not select.select([], [fd], [], _WRITE_S)[1]
            if self._blocked:
                raise OSError(f"{self._name} takes no more bytes. Check the adapter and its cable.")
            data = data[os.write(fd, data) :]

    def read(self, timeout_s: float) -> bytes:
        fd = self._connection.fd
        if not select.select([fd], [], [], timeout_s)[0]:
            return b""
        if data := os.read(fd, 4096):
            return data
        raise OSError(f"{self._name} is gone. Check the cable and the board's power.")

    def close(self) -> None:
        self._connection.close(discard=self._blocked)
