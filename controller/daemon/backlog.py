"""Updates that have been read but not yet parsed. Reading is cheap, so the queue is here, where its age is known."""

from collections import deque

from pinchloop.controller.inputs import limits

_PATIENCE_S = 0.25
_OVERLOADED_PATIENCE_S = 0.02
_MOST_BYTES = 4 * limits.MAX_MESSAGE_BYTES


class Backlog:
    def __init__(self) -> None:
        self._messages: deque[tuple[float, int, list[bytes]]] = deque()  # when each was read, and its size
        self._bytes = 0
        self._shed_s = -1.0

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, frames: list[bytes], now_s: float) -> None:
        self._bytes += (size := sum(map(len, frames)))
        self._messages.append((now_s, size, frames))

    def take(self) -> list[bytes]:
        """The oldest."""
        _, size, frames = self._messages.popleft()
        self._bytes -= size
        return frames

    def shed(self, now_s: float) -> int:
        """Drop what has waited too long or takes too much room, but never the newest, and return how many.

        A burst is worked through whole. Once that has failed, the load is lasting, and freshness comes first.
        """
        messages, count = self._messages, len(self._messages)
        patience_s = _OVERLOADED_PATIENCE_S if now_s - self._shed_s < _PATIENCE_S else _PATIENCE_S
        while len(messages) > 1 and (messages[0][0] < now_s - patience_s or self._bytes > _MOST_BYTES):
            self.take()
            self._shed_s = now_s
        return count - len(messages)
