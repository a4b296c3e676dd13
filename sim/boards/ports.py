"""The ports on which an emulated board can be reached. Each can vanish and return under the same name."""

import os
import socket
import tempfile
import termios
import tty
from contextlib import suppress
from pathlib import Path

from pinchloop.controller.inputs.errors import InputError


def _is_stale(link: Path) -> bool:
    """A killed emulator leaves its link behind, dangling or aimed at a pty that has been given out again since."""
    if not link.is_symlink() or not str(link.readlink()).startswith(("/dev/pts/", "/dev/ttys")):
        return False
    return not link.exists() or link.stat().st_ctime_ns > link.lstat().st_mtime_ns


class PtyPort:
    """A raw pty behind a symlink, like a name in /dev/serial/by-id."""

    def __init__(self, link: Path | None) -> None:
        self._folder = None if link else Path(tempfile.mkdtemp(prefix="pinchloop-"))
        self._link = link.absolute() if link else Path(str(self._folder), "board")
        self.name = str(self._link)
        self._ends: tuple[int, int] | None = None
        self._blocked = False
        if _is_stale(self._link):
            self._link.unlink()
        if os.path.lexists(self._link):
            raise InputError(f"{link} exists, and may be another emulator's. Choose another path, or remove it.")
        if not self._link.parent.is_dir():
            raise InputError(f"There is no folder {self._link.parent}. Make it first.")

    def plug(self) -> None:
        # The host's end stays open here too, or ours would fail whenever no host is there.
        ours, hosts = self._ends = os.openpty()
        self._blocked = False
        tty.setraw(hosts)
        os.set_blocking(ours, False)
        self._link.symlink_to(os.ttyname(hosts))

    def unplug(self) -> None:
        if self._ends is not None:
            with suppress(OSError):
                if self._link.readlink() == Path(os.ttyname(self._ends[1])):
                    self._link.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = None

    def block(self, blocked: bool) -> None:
        if self._ends is not None and blocked != self._blocked:
            self._blocked = blocked
            termios.tcflow(self._ends[1], termios.TCOOFF if blocked else termios.TCOON)

    def descriptors(self) -> list[int]:
        return [] if self._ends is None else [self._ends[0]]

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return b"" if self._ends is None else os.read(self._ends[0], 4096)
        return b""

    def write(self, data: bytes) -> None:
        if self._ends is not None:
            with suppress(BlockingIOError):  # nobody reads: a real line loses the bytes too
                os.write(self._ends[0], data)

    def close(self) -> None:
        self.unplug()
        if self._folder is not None:
            self._folder.rmdir()


class TcpPort:
    """A loopback port that serves one host at a time, as a serial server does."""

    def __init__(self, number: int) -> None:
        self._host: socket.socket | None = None
        self._listening = False
        try:
            self._listener = self._bind(number)
        except (OSError, OverflowError) as error:
            raise InputError(f"Cannot listen on 127.0.0.1:{number}: {error}. Choose another port.") from None
        self._number = self._listener.getsockname()[1]
        self.name = f"socket://127.0.0.1:{self._number}"

    @staticmethod
    def _bind(number: int) -> socket.socket:
        listener = socket.socket()
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(("127.0.0.1", number))
        except (OSError, OverflowError):
            listener.close()
            raise
        listener.setblocking(False)
        return listener

    def plug(self) -> None:
        self._listener.listen()
        self._listening = True

    def unplug(self) -> None:
        """Bound but not listening: hosts are refused, and the number stays ours."""
        self.close()
        self._listener = self._bind(self._number)

    def block(self, blocked: bool) -> None:
        """A socket's buffers take all that a link writes. The board holds those bytes back instead."""

    def descriptors(self) -> list[int]:
        return [end.fileno() for end in (self._listener, self._host) if end and self._listening]

    def read(self) -> bytes:
        if self._host is not None:
            with suppress(BlockingIOError):
                with suppress(ConnectionError):
                    if data := self._host.recv(4096):
                        return data
                self._hang_up()
        if self._listening:
            with suppress(BlockingIOError, ConnectionError):
                caller, _ = self._listener.accept()
                if self._host is None:
                    caller.setblocking(False)
                    caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._host = caller
                else:
                    caller.close()
        return b""

    def write(self, data: bytes) -> None:
        if self._host is not None:
            with suppress(BlockingIOError, ConnectionError):
                self._host.send(data)

    def close(self) -> None:
        self._hang_up()
        with suppress(OSError):  # closing alone leaves it listening while another thread selects on it
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._listening = False

    def _hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None
