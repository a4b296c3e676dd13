"""Serves an emulated board on a real port, in real time."""

import select
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.boards.emulated import EmulatedBoard
from pinchloop.sim.boards.ports import PtyPort, TcpPort

_LONGEST_WAIT_S = 1.0


class BoardServer:
    """A context manager. It serves on a pty, symlinked at `link` if given, or on `tcp_port` (0: any free one)."""

    port: str
    """What goes in a rig file. Set on entering."""

    def __init__(self, board: EmulatedBoard, *, link: Path | None = None, tcp_port: int | None = None) -> None:
        if link is not None and tcp_port is not None:
            raise InputError("An emulated board has one port. Give a link or a TCP port, not both.")
        self.board = board
        self._link, self._tcp_port = link, tcp_port
        self._lock = threading.Lock()
        self._plugged = self._leaving = False

    def __enter__(self) -> Self:
        self._port = PtyPort(self._link) if self._tcp_port is None else TcpPort(self._tcp_port)
        self.port = self._port.name
        try:
            self._exchange()
        except OSError:
            self._port.close()
            raise
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._thread = threading.Thread(target=self._serve, name=f"emulated {self.board.spec.name}", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving = True
        self._ring()
        self._thread.join()
        for end in (self._port, self._bell, self._ear):
            end.close()

    def pinch_x_m(self) -> list[float]:
        """Each pinch's true x just now. NaN while it is dark."""
        with self._lock:
            return self.board.pinch_x_m(time.monotonic())

    def inject(self, fault: str) -> None:
        """Set off a fault, as `EmulatedBoard.inject` does. One with no delay holds when this returns."""
        with self._lock:
            self._exchange()
            self.board.inject(fault)
            self._exchange()
        self._ring()

    def _ring(self) -> None:
        with suppress(BlockingIOError):
            self._bell.send(b"!")

    def _serve(self) -> None:
        ear = self._ear.fileno()
        while not self._leaving:
            with self._lock:
                self._exchange()
                descriptors, wake_s = self._port.descriptors(), self.board.wake_s
            wait_s = min(max(wake_s - time.monotonic(), 0.0), _LONGEST_WAIT_S)
            with suppress(OSError):  # `inject` has just unplugged the port
                if ear in select.select([ear, *descriptors], [], [], wait_s)[0]:
                    self._ear.recv(4096)

    def _exchange(self) -> None:
        board, port, now_s = self.board, self._port, time.monotonic()
        if data := port.read():
            board.receive(data, now_s)
        if data := board.transmit(now_s):
            port.write(data)
        if board.plugged != self._plugged:
            self._plugged = board.plugged
            (port.plug if self._plugged else port.unplug)()
        port.block(board.blocked)
