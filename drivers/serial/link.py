"""The host's end of firmware_protocol.md, without I/O.

The link keeps what the caller wants and what the board last reported, and sends whichever command closes the gap.
So a lost frame, a watchdog halt, a reboot and a reconnect all heal in the same way.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto

from pinchloop.drivers.interface.board import BoardSpec, BoardStatus
from pinchloop.drivers.interface.silence import StrayBytes
from pinchloop.drivers.serial import problems
from pinchloop.drivers.serial.exchange import Exchange
from pinchloop.drivers.serial.framing import OVERHEAD, VERSION, Decoder, Frame, line_time_s
from pinchloop.drivers.serial.identity import identity_of, introduce, misfit
from pinchloop.drivers.serial.protocol import (
    WATCHDOG_S,
    Command,
    Identity,
    Reply,
    Result,
    Settings,
    State,
    Status,
    pack_move,
)
from pinchloop.drivers.serial.reported import Reported

ANSWER_MARGIN_S = 0.03
"""Allowed for an answer beyond its time on the line. USB adapters can hold bytes for 16 ms."""
GREETING_S = 0.1
OFFLINE_S = 1.0
BOOT_S = 3.0
"""Opening a port restarts many boards, so silence is no problem until it has lasted this long."""
LEAVE_BOOTLOADER = bytes.fromhex("1b0100010e1104")
"""STK500v2's "leave programming mode". A Mega 2560's bootloader stays for as long as other bytes keep coming."""


class _Phase(Enum):
    CLOSED = auto()
    IDENTIFYING = auto()
    OPENING = auto()
    ONLINE = auto()


class SerialLink:
    """A `Link`. Raises ValueError for a board that the protocol cannot serve."""

    def __init__(self, spec: BoardSpec) -> None:
        self._spec, self._count = spec, len(spec.slot_x_m)
        self._reported, self._exchange, self._decoder = Reported(spec), Exchange(), Decoder()

        # An answer may have to wait for a notice that is already on the line.
        move = OVERHEAD + len(pack_move(spec.kind, self._reported.nowhere))
        exchange_s = line_time_s(move + 2 * (move + 2 + self._count), spec.baud)
        self._answer_s = exchange_s + ANSWER_MARGIN_S
        self._greeting_s = GREETING_S + exchange_s + line_time_s(OVERHEAD + len(identity_of(spec).pack()), spec.baud)
        if spec.kind == "sliding" and self._answer_s > WATCHDOG_S:
            raise ValueError(f"{spec.name}: {spec.baud} baud is too slow to feed the board's watchdog. Raise baud.")

        self.wake_s, self._now_s = math.inf, 0.0
        self.identity: Identity | None = None
        """What last answered on the port, whether or not it fits the rig file."""
        self.retries = 0
        self.unanswered = False
        self._stray = StrayBytes()
        self._accepted_id: int | None = None
        self._identified_s = 0.0
        self._phase = _Phase.CLOSED
        self._target: Sequence[int | None] = self._reported.nowhere
        self._stopped = self._stop_owed = self._resume_owed = self._home_owed = self._wrong_board = False
        self._auto_home = spec.auto_home

    @property
    def status(self) -> BoardStatus:
        return self._reported.status

    @property
    def round_trip_s(self) -> float | None:
        return self._exchange.round_trip_s

    @property
    def reported_id(self) -> str | None:
        return str(self.identity.board_id) if self.identity and self.identity.board_id else None

    def may_be_moving(self, now_s: float) -> bool:
        return False  # silence is what halts this board

    def describe(self) -> list[str]:
        """For `pinchloop check`."""
        lines = [introduce(self.identity)] if self.identity else []
        if self.retries > 1:
            lines.append(f"Warning: {self.retries} commands were sent again. Check the cable and its shielding.")
        return lines

    def move(self, slots: Sequence[int | None]) -> None:
        if self._stopped:
            return
        target = self._reported.positions(slots)
        complaint = None if target else f"{self._spec.name} has no slots {list(slots)}. The move was dropped."
        self._target = target or self._target
        if complaint != self._reported.complaint:
            self._reported.complaint = complaint
            self._publish()
        self._hurry()

    def stop(self) -> None:
        self._latch()
        self._stop_owed, self._exchange.due_s = True, self._now_s
        self._publish()

    def resume(self) -> None:
        self._stopped, self._resume_owed = False, True
        self._publish()

    def home(self) -> None:
        if self._phase is _Phase.ONLINE and not self._stopped:
            self._home_owed = True
            self._publish()

    def permit_auto_home(self, permitted: bool) -> None:
        if self._auto_home != (permitted and self._spec.auto_home):
            self._auto_home = not self._auto_home
            self._hurry()

    def opened(self, now_s: float) -> None:
        self._now_s, self._decoder, self._wrong_board = now_s, Decoder(), False
        self._greet(self.status.problem)

    def closed(self, reason: str) -> None:
        self._greet(reason)
        self._phase, self.wake_s, self.unanswered = _Phase.CLOSED, math.inf, False
        self._stray.clear()

    def farewell(self) -> bytes:
        if self._phase is _Phase.CLOSED or self._wrong_board:
            return b""
        return 2 * self._exchange.aside(Command.STOP if self._stopped else Command.HALT, 1)  # nobody is left to retry

    def transmit(self, now_s: float) -> bytes:
        self._now_s = now_s
        if now_s < self.wake_s:
            return b""
        if self._exchange.expire(now_s):
            self._note_silence(self._exchange.waited_s)
        data = self._next_command() if self._phase is _Phase.ONLINE else self._next_greeting()
        self.wake_s = self._exchange.due_s
        return data

    def receive(self, data: bytes, now_s: float) -> None:
        self._now_s = now_s
        if self._phase is _Phase.IDENTIFYING:
            self._stray.hear(data, now_s)
        for frame in self._decoder.feed(data):
            if not isinstance(frame, Frame) or frame.type < Reply.IDENTITY or self._phase is _Phase.CLOSED:
                continue
            self.unanswered = False
            self._stray.clear()
            try:
                self._hear(frame)
            except ValueError as error:
                self._turn_away(f"{self._spec.name} sent a frame that does not fit: {error}. Check its firmware.")

    def _hurry(self) -> None:
        if self._phase is not _Phase.CLOSED:
            self.wake_s = self._now_s

    def _publish(self) -> None:
        """Show what has changed, and act on it at the next poll."""
        if self._phase is _Phase.ONLINE:
            self._reported.show_online(stopped=self._stopped, homing=self._home_owed and self._spec.kind == "sliding")
        self._hurry()

    def _latch(self) -> None:
        self._stopped, self._resume_owed, self._home_owed, self._target = True, False, False, self._reported.nowhere

    def _greet(self, problem: str | None, delay_s: float = 0.0) -> None:
        """Forget all that the board has confirmed, and start again from IDENTIFY."""
        self._phase, self._home_owed, self.wake_s = _Phase.IDENTIFYING, False, self._now_s + delay_s
        self._exchange.abandon(self.wake_s)
        self._reported.show_offline(problem)

    def _turn_away(self, problem: str) -> None:
        """Give no orders to this board, but ask again in a while: it may be swapped or reflashed."""
        self._greet(problem, OFFLINE_S / 2)
        self._wrong_board = True

    def _note_silence(self, waited_s: float) -> None:
        if self._phase is _Phase.IDENTIFYING:
            if waited_s >= BOOT_S + 2 * self._greeting_s:
                self._wrong_board, self.unanswered = False, True
                self._reported.show_offline(problems.no_answer(self._spec, self._stray.sample(self._now_s)))
        elif waited_s >= max(OFFLINE_S, 8 * self._answer_s):
            self._greet(problems.no_answer(self._spec))
            self.unanswered = True

    def _next_greeting(self) -> bytes:
        spec, exchange, times = self._spec, self._exchange, (self._now_s, self._greeting_s)
        if self._now_s < exchange.due_s:
            return b""
        if exchange.flight is not None:
            data = exchange.repeat(*times) + (LEAVE_BOOTLOADER if self._phase is _Phase.IDENTIFYING else b"")
        elif self._phase is _Phase.OPENING and self.identity:
            settings = Settings(self.identity.board_id, spec.settle_s, spec.speed_m_s, spec.accel_m_s2)
            data = exchange.send(Command.OPEN, settings.pack(), *times)
        else:
            data = exchange.send(Command.IDENTIFY, b"", *times)
        if self._stopped and not self._wrong_board:  # the board may hear us though we do not hear it
            return exchange.aside(Command.STOP, -1) + data
        return data

    def _next_command(self) -> bytes:
        exchange, times = self._exchange, (self._now_s, self._answer_s)
        if self._stop_owed and exchange.flight is not Command.STOP:
            return exchange.send(Command.STOP, b"", *times)
        # A poll changes nothing, so nothing waits for it.
        if exchange.flight in (None, Command.POLL) and (order := self._next_order()):
            return exchange.send(*order, *times)
        if self._now_s < exchange.due_s:
            return b""
        if exchange.flight is None:
            return exchange.send(Command.POLL, b"", *times)
        self.retries += 1
        return exchange.repeat(*times)

    def _next_order(self) -> tuple[Command, bytes] | None:
        report = self._reported.report
        if report.stopped:
            return (Command.RESUME, b"") if self._resume_owed else None
        if self._home_owed:
            self._reported.failed.clear()
            return Command.HOME, b"\1" * self._count
        if self._auto_home and State.UNHOMED in report.states:
            return Command.HOME, bytes(state is State.UNHOMED for state in report.states)
        positions = self._reported.depart(self._target)
        return (Command.MOVE, pack_move(self._spec.kind, positions)) if positions else None

    def _hear(self, frame: Frame) -> None:
        name, exchange = self._spec.name, self._exchange
        if frame.version != VERSION:
            self._turn_away(f"{name} speaks protocol version {frame.version}, not {VERSION}. Flash matching firmware.")
        elif frame.type == Reply.BOOT:
            self._greet(f"{name} restarted. Check its power supply." if self.status.online else self.status.problem)
        elif frame.seq != exchange.seq:
            return  # older than the last command, which may have changed anything that it says
        elif frame.type == Reply.IDENTITY and exchange.flight is Command.IDENTIFY:
            self._hear_identity(Identity.unpack(frame.body))
        elif frame.type == Reply.STATUS and (self._phase is _Phase.ONLINE or exchange.flight is Command.OPEN):
            if frame.body[:1] == bytes([Result.NOT_OPEN]):
                self._greet(f"{name} restarted or was swapped. Check its power supply.")
            elif exchange.last is Command.STOP:
                self._hear_stopped()
            else:
                self._hear_status(Status.unpack(self._spec.kind, self._count, frame.body))

    def _hear_identity(self, identity: Identity) -> None:
        self.identity = identity
        if problem := misfit(self._spec, identity, self._accepted_id):
            self._turn_away(problem)
        else:
            self._phase, self._wrong_board = _Phase.OPENING, False
            self._accepted_id, self._identified_s = identity.board_id, self._now_s
            self._exchange.abandon(self._now_s)
            self._hurry()

    def _hear_stopped(self) -> None:
        """Any board answers STOP, even one swapped in since OPEN. So believe only the POLL that follows at once."""
        self._stop_owed, self._reported.report = False, self._reported.report._replace(stopped=True)
        self._exchange.abandon(self._now_s)
        self._hurry()

    def _hear_status(self, report: Status) -> None:
        exchange = self._exchange
        if exchange.flight is Command.OPEN and report.result is Result.BUSY:
            exchange.waited_s = 0.0  # its watchdog is about to halt what the last host began
            if self._now_s > self._identified_s + BOOT_S:
                self._reported.show_offline(problems.stays_busy(self._spec))
            return
        if report.result not in (Result.OK, Result.STOPPED):
            refusal = f"{self._spec.name} refused {exchange.last.name} with {report.result.name}."
            self._turn_away(f"{refusal} Check that its firmware and the rig file agree.")
            return
        self._home_owed &= exchange.flight is not Command.HOME
        if exchange.flight is not None:
            exchange.answered(self._now_s)
        if not report.stopped:
            self._stop_owed |= self._stopped
            self._resume_owed &= self._stop_owed
        elif not self._resume_owed:
            self._latch()  # a stop found on the board is an operator's too, and must outlive the board's next reboot
        self._phase = _Phase.ONLINE
        self._reported.hear(report)
        self._publish()
