"""Any pyserial port as one descriptor that never blocks. Opening and closing can block."""

import errno
import os
import re
import socket
import termios
import threading
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import serial

from pinchloop.drivers.interface.board import BoardSpec

PORT_ERRORS = (OSError, termios.error, ValueError, KeyError, NotImplementedError)
"""What pyserial raises when a port is absent, unplugged or refuses a setting or a URL's option."""
_RELAY_WAIT_S = 0.05


def check_port(spec: BoardSpec) -> None:
    """Raise ValueError for a port that could never open, however long one waited."""
    cure = 'Give a device such as "/dev/serial/by-id/...", or a pyserial URL such as "socket://127.0.0.1:7000".'
    try:
        if not spec.port or not spec.port.isprintable():
            raise ValueError("it is empty or has control characters")
        url = urlsplit(spec.port)
        if url.scheme in ("socket", "rfc2217") and not (url.hostname and url.port):
            raise ValueError("it needs a host and a port number")
        with suppress(OSError):  # hwgrep:// looks for its device at once
            serial.serial_for_url(spec.port, do_not_open=True)
    except (ValueError, AttributeError, re.error) as error:
        raise ValueError(f"{spec.name} cannot use port {spec.port!r}: {error}. {cure}") from None


def explain(spec: BoardSpec, error: Exception) -> str:
    """Why a port did not open, with the cure."""
    cause = error.__context__ or error  # pyserial wraps the first error
    code = cause.args[0] if cause.args else None
    if code == errno.ENOENT:
        why = "there is no such port. Plug the board in, or look for its name in /dev/serial/by-id"
    elif code in (errno.EACCES, errno.EPERM):
        why = f"permission denied. Run `sudo usermod -aG {_group(spec.port)} $USER`, then log in again"
    elif code in (errno.EAGAIN, errno.EBUSY):
        why = "another program holds it. Close that program, which may be another pinchloop"
    elif code == errno.ECONNREFUSED:
        why = "nothing listens there. Start the emulator or the serial server"
    elif code in (errno.ENOTTY, errno.EISDIR):
        why = "it is not a serial port. Check `port` in the rig file"
    else:
        why = f"{cause}. Check `port` and `baud` in the rig file"
    return f"{spec.name} cannot open {spec.port}: {why}."


def _group(port: str) -> str:
    """The group that may use a port. Nobody should be told to join root's."""
    with suppress(OSError, KeyError):
        if (group := Path(port).group()) != "root":
            return group
    return "dialout"


class Connection:
    """An open port. Read and write `fd` with `os.read` and `os.write`."""

    def __init__(self, spec: BoardSpec) -> None:
        self._port = serial.serial_for_url(spec.port, spec.baud, timeout=_RELAY_WAIT_S, exclusive=True)
        self._near: socket.socket | None = None
        self._modes: object = None
        try:
            if type(self._port) is serial.Serial:
                self.fd = self._tune_terminal()
            elif spec.port.lower().startswith("socket://"):
                self.fd = self._tune_socket()
            else:
                self.fd = self._relay()
            os.set_blocking(self.fd, False)
        except PORT_ERRORS:
            self._port.close()
            raise

    def is_as_opened(self) -> bool:
        """Whether a terminal still has our settings. `stty`, or a modem manager's probe, changes them under us."""
        try:
            return self._modes is None or termios.tcgetattr(self.fd) == self._modes
        except termios.error:
            return True  # it is gone, as the next read will show

    def close(self, *, discard: bool) -> None:
        """With `discard`, drop what is still unsent: it is stale, and a blocked port would wait for it."""
        if discard:
            with suppress(*PORT_ERRORS):
                self._port.reset_output_buffer()
        if self._near is not None:
            self._near.close()
            self._writer.join(None if not discard else _RELAY_WAIT_S)
        with suppress(*PORT_ERRORS):
            self._port.close()

    def _tune_terminal(self) -> int:
        with suppress(ValueError, NotImplementedError):  # a pty has no such mode
            self._port.set_low_latency_mode(True)
        fd = self._port.fileno()
        modes = termios.tcgetattr(fd)
        modes[2] &= ~termios.HUPCL  # DTR stays up after closing, so the next opening does not restart the board
        modes[6][termios.VMIN] = 1  # an empty read now means that the port is gone, not that it is quiet
        termios.tcsetattr(fd, termios.TCSANOW, modes)
        self._modes = termios.tcgetattr(fd)
        return fd

    def _tune_socket(self) -> int:
        fd = self._port.fileno()
        with socket.socket(fileno=os.dup(fd)) as same:
            same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return fd

    def _relay(self) -> int:
        """Other URLs have only blocking calls. Two threads make those, behind a socket pair."""
        self._near, far = socket.socketpair()
        self._writer = threading.Thread(target=self._relay_writes, args=(far.dup(),), daemon=True)
        self._writer.start()
        threading.Thread(target=self._relay_reads, args=(far,), daemon=True).start()
        return self._near.fileno()

    def _relay_writes(self, far: socket.socket) -> None:
        with far, suppress(Exception):  # handlers raise all sorts when closed under a call
            while data := far.recv(4096):
                self._port.write(data)

    def _relay_reads(self, far: socket.socket) -> None:
        with far:
            with suppress(Exception):
                while self._port.is_open:
                    far.sendall(self._port.read(self._port.in_waiting or 1))
            with suppress(OSError):
                far.shutdown(socket.SHUT_RDWR)
