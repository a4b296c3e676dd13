"""One direction of a serial line: bytes take their time, and some arrive damaged."""

import math
from collections import deque
from random import Random

from pinchloop.drivers.serial.framing import line_time_s

_BUFFER_BYTES = 4096


class Line:
    def __init__(self, baud: int, random: Random) -> None:
        self._baud = baud
        self._random = random
        self._chunks: deque[tuple[float, bytes]] = deque()
        self._shares: dict[str, float] = {}
        self._clean = math.inf
        """How many bytes pass before the next is damaged."""
        self.free_s = -math.inf
        """When the last byte sent will have arrived."""
        self.arrival_s = math.inf
        """When the oldest chunk will have arrived."""
        self.bytes_sent = self.bytes_damaged = 0

    def damage(self, shares: dict[str, float]) -> None:
        """From now on, damage these shares of bytes, by the name of the fault."""
        self._shares = {name: share for name, share in shares.items() if share > 0}
        self._clean = self._draw_gap()

    def send(self, data: bytes, now_s: float) -> None:
        """A chunk arrives whole, when its last byte would. What overflows the sender's buffer is lost."""
        if self.free_s > now_s + line_time_s(_BUFFER_BYTES, self._baud):
            return
        self.free_s = max(now_s, self.free_s) + line_time_s(len(data), self._baud)
        self.bytes_sent += len(data)
        self._chunks.append((self.free_s, self._mangle(data)))
        self.arrival_s = self._chunks[0][0]

    def take(self) -> bytes:
        """The oldest chunk."""
        _, data = self._chunks.popleft()
        self.arrival_s = self._chunks[0][0] if self._chunks else math.inf
        return data

    def cut(self) -> None:
        """Lose what is on its way."""
        self._chunks.clear()
        self.free_s, self.arrival_s = -math.inf, math.inf

    def _draw_gap(self) -> float:
        share = sum(self._shares.values())
        if share < 1e-15:
            return math.inf
        return 0 if share >= 1 else math.floor(math.log1p(-self._random.random()) / math.log1p(-share))

    def _mangle(self, data: bytes) -> bytes:
        done = b""
        while self._clean < len(data):
            at = int(self._clean)
            done += data[:at] + self._spoil(data[at])
            data, self._clean = data[at + 1 :], self._draw_gap()
        self._clean -= len(data)
        return done + data

    def _spoil(self, byte: int) -> bytes:
        self.bytes_damaged += 1
        match self._random.choices(list(self._shares), list(self._shares.values()))[0]:
            case "flip":
                return bytes([byte ^ 1 << self._random.randrange(8)])
            case "repeat":
                return bytes([byte, byte])
            case "invent":
                return bytes([self._random.randrange(256), byte])
            case _:
                return b""
