"""How one thread wakes another that waits on sockets."""

import socket
from contextlib import suppress


class Bell:
    def __init__(self) -> None:
        self.rope, self._ear = socket.socketpair()
        self.rope.setblocking(False)

    def fileno(self) -> int:
        """It is readable from `ring` until `hush`."""
        return self._ear.fileno()

    def ring(self) -> None:
        with suppress(OSError):
            self.rope.send(b"!")

    def hush(self) -> None:
        self._ear.recv(4096)

    def close(self) -> None:
        self.rope.close()
        self._ear.close()
