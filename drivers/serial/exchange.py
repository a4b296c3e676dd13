"""One command in flight: its sequence number, its retries and its times."""

from pinchloop.drivers.serial.framing import Frame, encode
from pinchloop.drivers.serial.protocol import SEQ_MODULUS, Command

HEARTBEAT_S = 0.05


class Exchange:
    def __init__(self) -> None:
        self.seq = 0
        self.last = Command.IDENTIFY
        """The command that bears `seq`."""
        self.flight: Command | None = None
        """The same, until it is answered."""
        self.due_s = 0.0
        """When to repeat that command or, once it is answered, to poll."""
        self.waited_s = 0.0
        """Waits are summed, not read off the clock, so that a stall of the host's own is not blamed on the board."""
        self.round_trip_s: float | None = None
        """Of the last command that was answered at the first try."""
        self._frame = b""
        self._sent_s = 0.0

    def send(self, command: Command, body: bytes, now_s: float, wait_s: float) -> bytes:
        self.seq = (self.seq + 1) % SEQ_MODULUS
        self.flight = self.last = command
        self._frame = encode(Frame(command, self.seq, body))
        return self.repeat(now_s, wait_s)

    def repeat(self, now_s: float, wait_s: float) -> bytes:
        self._sent_s, self.due_s = now_s, now_s + wait_s
        return self._frame

    def aside(self, command: Command, ahead: int) -> bytes:
        """A frame whose answer nobody waits for. Its number keeps that answer apart from the others."""
        return encode(Frame(command, (self.seq + ahead) % SEQ_MODULUS))

    def expire(self, now_s: float) -> bool:
        """Whether a wait for an answer has run out. It is then added to `waited_s`."""
        if self.flight is None or now_s < self.due_s:
            return False
        self.waited_s += self.due_s - self._sent_s
        return True

    def answered(self, now_s: float) -> None:
        if not self.waited_s:
            self.round_trip_s = now_s - self._sent_s
        self.abandon(self._sent_s + HEARTBEAT_S)

    def abandon(self, due_s: float) -> None:
        self.flight, self.waited_s, self.due_s = None, 0.0, due_s
