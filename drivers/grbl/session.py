"""The conversation with a Grbl board: one line in flight, its answer, and resets."""

from dataclasses import dataclass, field

from pinchloop.drivers.grbl import wire
from pinchloop.drivers.grbl.wire import LineReader, Report

ANSWER_S = 1.0
"""How long the board may take over a line or a `?`."""
_RESET_S = 0.8  # Grbl pauses for 0.5 s after an alarm, and drops what it is sent until its banner


@dataclass(frozen=True)
class Answer:
    """The reply to a line. Its verdict is `ok` or `error:n`, or None if none came in time."""

    question: str
    verdict: str | None
    lines: list[str]

    @property
    def accepted(self) -> list[str]:
        """The lines, if they are the whole reply to a question that was understood."""
        return self.lines if self.verdict == "ok" else []


@dataclass(frozen=True)
class Alarm:
    line: str


@dataclass(frozen=True)
class Banner:
    """The board has started afresh."""


Event = Report | Answer | Alarm | Banner


@dataclass
class _Question:
    text: str
    deadline_s: float
    lines: list[str] = field(default_factory=list)


class Session:
    """Turns bytes into events, and pairs each line with its answer. It decides nothing about motion.

    Every line but the empty one starts with `$`, which spoils any fragment that an earlier sender or a lost newline
    left in the board's buffer. A bare newline would run that fragment, so it is sent only straight after an error.
    """

    def __init__(self) -> None:
        self.has_heard = False
        self.unanswered = 0
        """Lines in a row that got no answer."""
        self.frozen = False
        """The board has said that it obeys nothing but a reset."""
        self.round_trip_s: float | None = None
        self._polled_s: float | None = None
        self._reader = LineReader()
        self._previous: str | None = None
        self._question: _Question | None = None
        self._resetting_until_s = float("-inf")
        self._outgoing = bytearray()

    def is_free(self, now_s: float) -> bool:
        """Whether a line may be sent. With one at a time, the board's 128-byte buffer cannot overflow."""
        return self._question is None and not self.is_resetting(now_s)

    def is_resetting(self, now_s: float) -> bool:
        return now_s < self._resetting_until_s

    def ask(self, line: str, now_s: float, patience_s: float = ANSWER_S) -> None:
        self._question = _Question(line, now_s + patience_s)
        self._outgoing += f"{line}\n".encode()

    def signal(self, byte: bytes) -> None:
        self._outgoing += byte

    def poll(self, now_s: float) -> None:
        self._polled_s = now_s
        self.signal(wire.STATUS)

    def reset(self, now_s: float) -> None:
        self._question, self._resetting_until_s = None, now_s + _RESET_S
        self.unanswered, self.frozen = 0, False
        self._outgoing[:] = wire.RESET

    def drain(self) -> bytes:
        data = bytes(self._outgoing)
        self._outgoing.clear()
        return data

    def expire(self, now_s: float) -> Answer | None:
        """Give up on the line in flight, if its time has run out."""
        question = self._question
        if question is None or now_s < question.deadline_s:
            return None
        self._question = None
        self.unanswered += 1
        return Answer(question.text, None, question.lines)

    def receive(self, data: bytes, now_s: float) -> list[Event]:
        self.has_heard |= bool(data)
        return [event for line in self._reader.feed(data) if (event := self._read(line, now_s))]

    def _read(self, line: str, now_s: float) -> Event | None:
        previous, self._previous = self._previous, line
        question = self._question
        if report := Report.parse(line):
            if self._polled_s is not None:
                self.round_trip_s, self._polled_s = now_s - self._polled_s, None
            return None if report.state in wire.HELD and self.is_resetting(now_s) else report  # it predates the reset
        if line.startswith("ALARM:"):
            return Alarm(line)
        if wire.is_banner(line, previous):
            self._question, self._resetting_until_s, self.frozen = None, now_s, False
            return Banner()
        self.frozen |= "Reset to continue" in line or line == "error:79"
        if question is None:
            return None
        if not wire.is_answer(line):
            if len(question.lines) < 1000:
                question.lines.append(line)
                question.deadline_s = max(question.deadline_s, now_s + ANSWER_S)  # `$$` is long on a slow line
            return None
        self._question, self.unanswered = None, 0
        if line != "ok" and question.text:
            self.ask("", now_s)  # grblHAL repeats an error until it gets an empty line
        return Answer(question.text, line, question.lines)
