"""The daemon's sockets."""

import errno
import io
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from socket import AF_UNIX
from socket import socket as Stream
from stat import S_ISSOCK
from typing import Self

import zmq

from pinchloop.controller.config.rig import Network
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.net import endpoints
from pinchloop.controller.net.datagrams import Datagrams
from pinchloop.controller.net.dialled import Dialled

_ZAP_DOMAIN = "pinchloop"
_PIECE_BYTES = 2**19
_NOBLOCK = int(zmq.NOBLOCK)
_HARD_LIMIT_BYTES = 16 * limits.MAX_MESSAGE_BYTES
"""ZeroMQ hangs up on a larger frame without a word. Below this, an oversized one is read, counted and logged."""


class Sockets:
    """A context manager. Raises `InputError` for endpoints or keys that cannot be used."""

    def __init__(self, settings: Network) -> None:
        endpoints.check_exposure(settings)
        self._settings = settings
        self._keys: tuple[bytes, bytes] | None = None
        if settings.keys is not None:
            self._keys = endpoints.read_key(Path(settings.keys, endpoints.DAEMON_SECRET), secret=True)
            allowed = sorted(Path(settings.keys, endpoints.ALLOWED).glob("*.key"))
            if not [endpoints.read_key(path, secret=False) for path in allowed]:
                raise InputError(f"{settings.keys} allows no client. Run `pinchloop keys {settings.keys} --add NAME`.")

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            stack.callback(self._context.destroy)
            if self._settings.keys is not None:
                self._guard(stack, Path(self._settings.keys, endpoints.ALLOWED))
            self.updates = [self._bind(zmq.SUB, "updates")]
            self.state = self._bind(zmq.PUB, "state")
            self.commands = self._bind(zmq.ROUTER, "commands")  # unlike REP, no client can leave it stuck
            self.state.linger = self.commands.linger = 50
            self._dialled = []
            for endpoint in dict.fromkeys(self._settings.updates_connect):
                self._dialled.append(Dialled(endpoint, partial(self._socket, zmq.SUB, endpoint)))
                stack.callback(self._dialled[-1].close)
            self.updates += [source.updates for source in self._dialled]
            for socket in self.updates:
                socket.subscribe(b"")
            self.udp = None if self._settings.updates_udp is None else Datagrams(self._settings.updates_udp)
            if self.udp is not None:
                stack.callback(self.udp.close)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __str__(self) -> str:
        bound = {"updates": self.updates[0], "state": self.state, "commands": self.commands}
        text = ", ".join(f"{key} on {socket.getsockopt_string(zmq.LAST_ENDPOINT)}" for key, socket in bound.items())
        return text if self.udp is None else f"{text}, datagrams on {self.udp}"

    def tend(self) -> None:
        """Dial again the sources that have died. Call it a few times a second, from the thread that reads updates."""
        for source in self._dialled:
            source.tend()

    def _guard(self, stack: ExitStack, allowed: Path) -> None:
        """Without an authenticator, CURVE would admit any key."""
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(self._context)
        authenticator.configure_curve(_ZAP_DOMAIN, allowed.absolute())
        authenticator.start()
        stack.callback(authenticator.stop)

    def _socket(self, kind: int, *addresses: str) -> zmq.Socket[bytes]:
        socket = endpoints.new_socket(self._context, kind, *addresses)
        if self._keys is not None:
            socket.curve_publickey, socket.curve_secretkey = self._keys
            socket.curve_server = True
            socket.zap_domain = _ZAP_DOMAIN.encode()  # with a domain, a missing authenticator admits nobody
        return socket

    def _bind(self, kind: int, key: str) -> zmq.Socket[bytes]:
        endpoint = getattr(self._settings, key)
        if (why := _taken(endpoint)) is not None:
            raise InputError(f"Cannot bind {endpoint}: {why}, or change [network] {key}.")
        socket = self._socket(kind, endpoint)
        socket.maxmsgsize = _HARD_LIMIT_BYTES
        try:
            socket.bind(endpoints.bind_address(endpoint))
        except zmq.ZMQError as error:
            socket.close()
            cure = "Stop the other daemon, or change" if error.errno == errno.EADDRINUSE else "Check"
            raise InputError(
                f"Cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}. {cure} [network] {key}."
            ) from None
        return socket


def _taken(endpoint: str) -> str | None:
    """ZeroMQ would replace whatever is at an IPC path: a file, or the socket by which a running daemon is stopped."""
    host, path = endpoints.split(endpoint)
    with suppress(OSError), Stream(AF_UNIX) as caller:
        if host is None and not S_ISSOCK(Path(path).lstat().st_mode):
            return "a file is there. Remove it"
        if host is None and caller.connect_ex(path) == 0:
            return "it is in use. Stop the other daemon"
    return None


def receive(socket: zmq.Socket[bytes]) -> list[bytes] | None:
    """The next message, if one waits. An oversized frame is cut just past the limit rather than copied whole."""
    frames = []
    try:
        while True:
            frame = socket.recv(_NOBLOCK, False)
            view = frame.buffer[: limits.MAX_MESSAGE_BYTES + 1]
            frames.append(bytes(view) if len(view) <= _PIECE_BYTES else _copied_in_pieces(view))
            if not frame.more:
                return frames
    except zmq.Again:
        return None


def _copied_in_pieces(view: memoryview) -> bytes:
    """One copy of 16 MiB would keep the GIL, and so a stop, waiting for over 10 ms."""
    copy = io.BytesIO()
    for start in range(0, len(view), _PIECE_BYTES):
        copy.write(view[start : start + _PIECE_BYTES])
    return copy.getvalue()
