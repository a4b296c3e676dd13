"""The way in by UDP, for senders that have no ZeroMQ."""

import json
import socket
from contextlib import suppress

from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.net import endpoints

_LARGEST_BYTES = 65_507
_QUESTION_BYTES = 512
_QUESTIONS_A_TURN = 16
_BUFFER_BYTES = 2**22


class Datagrams:
    """Each datagram is one update. Binary gains follow their JSON after a zero byte, which JSON never holds.

    It answers `status` too, since a receiver must know where the pinches are. No other command is taken: a datagram
    may be lost, repeated or late, and a move must be none of those.
    """

    def __init__(self, endpoint: str) -> None:
        self.state: bytes | None = None
        """The newest state's JSON."""
        host, port = endpoints.split_udp(endpoint)
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            self._socket.bind((host, port))
        except (OSError, UnicodeError, TypeError) as error:
            self._socket.close()
            why = getattr(error, "strerror", None) or "that is no host"
            raise InputError(
                f"Cannot bind {endpoint}: {why}. Stop what uses it, or change [network] updates_udp."
            ) from None
        self._socket.setblocking(False)

    def __str__(self) -> str:
        host, port, *_ = self._socket.getsockname()
        return f"udp://[{host}]:{port}" if ":" in host else f"udp://{host}:{port}"

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def receive(self) -> list[bytes] | None:
        """The next update's frames, if one waits."""
        for _ in range(_QUESTIONS_A_TURN):
            try:
                data, sender = self._socket.recvfrom(2**16)
            except OSError:
                return None
            body, _, binary = data.partition(b"\0")
            if (reply := self._reply(body)) is None:
                return [body, binary] if binary and b'"complex' in body else [body]  # else it is a buffer's padding
            with suppress(OSError):
                self._socket.sendto(reply, sender)
        return None

    def _reply(self, body: bytes) -> bytes | None:
        """None for an update."""
        if len(body) > _QUESTION_BYTES or b'"command"' not in body or b'"type"' in body:
            return None
        try:
            command = json.loads(body)["command"]
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        if command != "status":
            return _refusal("Nothing was done: UDP takes only status. Use `pinchloop ctl`, or [network] commands.")
        if self.state is None:
            return _refusal("The daemon is still starting. Ask again.")
        reply = b'{"ok":true,"state":%s}' % self.state
        return reply if len(reply) <= _LARGEST_BYTES else _refusal("State is too large for a datagram. Use ZeroMQ.")


def _refusal(why: str) -> bytes:
    return json.dumps({"ok": False, "error": why}).encode()
