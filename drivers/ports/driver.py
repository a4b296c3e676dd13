"""A driver that carries a link over a serial port, waits for that port, and reconnects."""

import os
import termios
import threading
from contextlib import suppress
from queue import SimpleQueue

from pinchloop.drivers.interface.board import BoardSpec, Link
from pinchloop.drivers.interface.link_driver import LinkDriver
from pinchloop.drivers.ports.connection import PORT_ERRORS, Connection, check_port, explain
from pinchloop.drivers.serial.link import SerialLink

REOPEN_S = 0.2
BLOCKED_S = 0.5
"""A port that takes no byte for this long is closed and opened again."""
_CHECK_S = 0.005
"""How often to look whether the port has opened, or takes bytes again."""
_CLOSE_S = 0.15
_INSPECT_S = 0.5
"""How often to look whether the port's settings have changed."""


class PortDriver(LinkDriver):
    """A `Driver`. Raises ValueError for a port that could never open."""

    def __init__(self, spec: BoardSpec, link: Link) -> None:
        check_port(spec)
        super().__init__(link)
        self._spec = spec
        self._connection: Connection | None = None
        self._unsent = b""
        self._now_s = self._wrote_s = self._inspected_s = 0.0
        self._link_is_open = False
        self._news: SimpleQueue[Connection | str] = SimpleQueue()
        self._closing = threading.Event()
        self._handover = threading.Lock()
        self._opener: threading.Thread | None = None

    @property
    def wake_s(self) -> float:
        if self._connection is None:
            return self._now_s + _CHECK_S
        return min(self._link_wake_s, self._now_s + _CHECK_S) if self._unsent else self._link_wake_s

    def fileno(self) -> int | None:
        return None if self._connection is None else self._connection.fd

    def stop(self) -> None:
        super().stop()
        # No MOVE that a slow or blocked port still holds may go first. Only our own protocol survives a cut frame.
        if self._connection is not None and isinstance(self.link, SerialLink):
            self._unsent = b""
            with suppress(termios.error):  # a socket cannot take bytes back
                termios.tcflush(self._connection.fd, termios.TCOFLUSH)

    def poll(self, now_s: float) -> None:
        self._now_s = now_s
        connection = self._connection or self._await_port()
        if connection is None:
            return
        if now_s >= self._inspected_s + _INSPECT_S:
            self._inspected_s = now_s
            if not connection.is_as_opened():
                self._lose("had its settings changed. Check that no other program uses it")
                return
        try:
            self._read(connection.fd)
            if self._revival.follow(self.link, now_s):
                self._reopen()  # the link is not told: it goes on asking, and keeps its problem
                return
            if not self._unsent:
                self._wrote_s = now_s
            self._unsent += self._transmit(now_s)
            if self._unsent:
                self._write(connection.fd)
        except TimeoutError:
            self._lose("takes no more bytes. Check the adapter and its cable")
        except (OSError, EOFError):
            remote = "://" in self._spec.port
            self._lose(f"is gone. Check {'that no other program uses it, ' * remote}the cable and the board's power")

    def close(self) -> None:
        with self._handover:
            self._closing.set()
        connection, self._connection = self._connection, None
        if connection is not None:
            self._unsent += self.link.farewell()
            with suppress(OSError):
                self._write(connection.fd)
        while not self._news.empty():
            if isinstance(news := self._news.get(), Connection):
                connection = news
        self.link.closed(f"{self._spec.name} is closed.")
        last = self._opener
        if connection is not None:
            last = threading.Thread(target=connection.close, kwargs={"discard": bool(self._unsent)}, daemon=True)
            last.start()
        if last is not None:
            last.join(_CLOSE_S)

    def _read(self, fd: int) -> None:
        try:
            data = os.read(fd, 4096)
        except BlockingIOError:
            return
        if not data:
            raise EOFError
        self.link.receive(data, self._now_s)

    def _write(self, fd: int) -> None:
        try:
            self._unsent = self._unsent[os.write(fd, self._unsent) :]
            self._wrote_s = self._now_s
        except BlockingIOError:
            if self._now_s - self._wrote_s > BLOCKED_S:
                raise TimeoutError from None

    def _lose(self, why: str) -> None:
        self._tell_closed(f"{self._spec.name}: {self._spec.port} {why}.")
        self._reopen()

    def _tell_closed(self, reason: str) -> None:
        self._link_is_open = False
        self._revival.restart()
        self.link.closed(reason)

    def _reopen(self) -> None:
        lost, self._connection, self._unsent = self._connection, None, b""
        self._start_opener(lost)

    def _await_port(self) -> Connection | None:
        if self._opener is None:
            self._start_opener(None)
        while not self._news.empty():
            news = self._news.get()
            if isinstance(news, str):
                self._tell_closed(news)
            else:
                self._connection = news
        if self._connection is not None and not self._link_is_open:
            self._link_is_open = True
            self.link.opened(self._now_s)
        return self._connection

    def _start_opener(self, lost: Connection | None) -> None:
        self._opener = threading.Thread(target=self._open, args=(lost,), name=self._spec.name, daemon=True)
        self._opener.start()

    def _open(self, lost: Connection | None) -> None:
        """On a thread of its own: try until the port opens, and pass on each new reason why it does not."""
        if lost is not None:
            lost.close(discard=True)
            self._closing.wait(REOPEN_S)
        told = None
        while not self._closing.is_set():
            try:
                connection = Connection(self._spec)
            except PORT_ERRORS as error:
                if (why := explain(self._spec, error)) != told:
                    self._news.put(told := why)
                self._closing.wait(REOPEN_S)
                continue
            with self._handover:
                if not self._closing.is_set():
                    self._news.put(connection)
                    return
            connection.close(discard=True)
