"""The board's end of firmware_protocol.md, on emulated mechanics."""

import math
from collections.abc import Sequence

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.serial.framing import VERSION, Decoder, Frame, encode
from pinchloop.drivers.serial.identity import identity_of, slot_positions
from pinchloop.drivers.serial.protocol import (
    SEQ_MODULUS,
    WATCHDOG_S,
    Command,
    Reply,
    Result,
    Settings,
    State,
    Status,
    unpack_move,
)
from pinchloop.sim.boards.mechanics import Actuator, Carriage, Switch

_UNNUMBERED = frozenset({Command.IDENTIFY, Command.OPEN, Command.HALT, Command.STOP})
"""Obeyed whatever their sequence number, and before OPEN."""
_COMMANDS = frozenset(Command)


class EmulatedFirmware:
    """A `Machine` whose pinches start at `start_slots`, homed."""

    def __init__(self, spec: BoardSpec, start_slots: Sequence[int]) -> None:
        self._identity = identity_of(spec)
        build = Switch if spec.kind == "switched" else Carriage
        self._pinches: list[Actuator] = [
            build(spec, dict(zip(positions, xs, strict=True)), positions[slot])
            for positions, xs, slot in zip(slot_positions(spec), spec.slot_x_m, start_slots, strict=True)
        ]
        self._carriages = [pinch for pinch in self._pinches if isinstance(pinch, Carriage)]
        self.moves = 0
        self._now_s = self._heard_s = 0.0
        self._reset()
        self._due: set[Reply] = set()

    def _reset(self) -> None:
        self._decoder = Decoder()
        self._open = self._stopped = self._timed_out = False
        self._seq, self._result = 0, Result.NOT_OPEN
        self._event_s = self._watchdog_s = math.inf
        self._resting_x_m: list[float] | None = None

    @property
    def wake_s(self) -> float:
        return self._now_s if self._due else self._event_s

    @property
    def travel_m(self) -> float:
        return sum(pinch.travel_m(self._now_s) for pinch in self._pinches)

    def pinch_x_m(self, now_s: float) -> list[float]:
        self._advance(now_s)
        if self._resting_x_m is not None:
            return self._resting_x_m.copy()
        xs = [pinch.x_m(now_s) for pinch in self._pinches]
        if not self._carriages or self._event_s == math.inf:
            self._resting_x_m = xs.copy()
        return xs

    def receive(self, data: bytes, now_s: float) -> None:
        self._advance(now_s)
        for frame in self._decoder.feed(data):
            if isinstance(frame, Frame) and frame.type < 0x80:
                self._handle(frame)
                self._schedule()

    def transmit(self, now_s: float) -> bytes:
        self._advance(now_s)
        data = b""
        if Reply.BOOT in self._due:
            data += encode(Frame(Reply.BOOT, 0))
        if Reply.IDENTITY in self._due:
            data += encode(Frame(Reply.IDENTITY, self._seq, self._identity.pack()))
        if Reply.STATUS in self._due:
            states, positions = [p.state for p in self._pinches], [p.position for p in self._pinches]
            status = Status(self._result, self._stopped, self._timed_out, states, positions)
            data += encode(Frame(Reply.STATUS, self._seq, status.pack(self._identity.kind)))
        self._due.clear()
        return data

    def reboot(self, now_s: float) -> None:
        self._advance(now_s)
        for pinch in self._pinches:
            pinch.reboot(now_s)
        self._reset()
        self._due = {Reply.BOOT}

    def jam(self, waveguide: int, now_s: float) -> None:
        self._advance(now_s)
        self._carriages[waveguide].jam(now_s)
        self._changed()

    def trip_limit(self, waveguide: int, now_s: float) -> None:
        self._advance(now_s)
        self._carriages[waveguide].lose(State.LIMIT, now_s)
        self._changed()

    def fail_slot(self, waveguide: int, slot: int, now_s: float) -> None:
        self._advance(now_s)
        if isinstance(pinch := self._pinches[waveguide], Switch):
            pinch.fail(slot)
        self._changed()

    def repair(self, now_s: float) -> None:
        self._advance(now_s)
        for pinch in self._pinches:
            pinch.repair()

    def _advance(self, now_s: float) -> None:
        while (event_s := self._event_s) <= now_s:
            for pinch in self._pinches:
                if pinch.due_s <= event_s:
                    pinch.finish()
            if self._watchdog_s <= event_s and self._in_motion():
                self._timed_out, self._heard_s = True, math.inf
                for carriage in self._carriages:
                    carriage.halt(event_s, hard=True)
            self._changed()
        self._now_s = now_s

    def _in_motion(self) -> bool:
        return any(carriage.due_s < math.inf for carriage in self._carriages)

    def _changed(self) -> None:
        if self._open:
            self._due.add(Reply.STATUS)
        self._schedule()

    def _schedule(self) -> None:
        self._resting_x_m = None
        self._watchdog_s = self._heard_s + WATCHDOG_S if self._in_motion() else math.inf
        self._event_s = min(self._watchdog_s, *[pinch.due_s for pinch in self._pinches])

    def _handle(self, frame: Frame) -> None:
        if frame.version != VERSION:
            self._result = Result.BAD_VERSION
        elif frame.type in _UNNUMBERED:
            self._result = self._obey(frame)
        elif not self._open:
            self._result = Result.NOT_OPEN
        else:
            ahead = (frame.seq - self._seq) % SEQ_MODULUS
            if ahead >= SEQ_MODULUS // 2:
                return
            self._heard_s = self._now_s
            if ahead:
                self._result = self._obey(frame)
        self._seq = frame.seq
        identified = frame.type == Command.IDENTIFY and self._result is Result.OK
        self._due.add(Reply.IDENTITY if identified else Reply.STATUS)

    def _obey(self, frame: Frame) -> Result:
        if frame.type not in _COMMANDS:
            return Result.BAD_COMMAND
        try:
            match frame.type:
                case Command.OPEN:
                    return self._open_session(Settings.unpack(frame.body))
                case Command.MOVE:
                    return self._move(unpack_move(self._identity.kind, len(self._pinches), frame.body))
                case Command.HOME:
                    return self._home(frame.body)
        except ValueError:
            return Result.BAD_LENGTH
        if frame.body:
            return Result.BAD_LENGTH
        match frame.type:
            case Command.IDENTIFY:
                self._open = False
            case Command.RESUME:
                self._stopped = False
            case Command.HALT | Command.STOP:
                self._stopped |= frame.type == Command.STOP
                for carriage in self._carriages:
                    carriage.halt(self._now_s)
        return Result.OK

    def _open_session(self, settings: Settings) -> Result:
        own = self._identity
        self._open = False
        if own.kind == "sliding":
            allowed = 0 < settings.speed_m_s <= own.top_speed_m_s and 0 < settings.accel_m_s2 <= own.top_accel_m_s2
        else:
            allowed = 0 <= settings.settle_s <= 60
        if settings.board_id != own.board_id or not allowed:
            return Result.BAD_VALUE
        if self._in_motion():
            return Result.BUSY
        for pinch in self._pinches:
            pinch.configure(settings)
        self._open, self._timed_out = True, False
        return Result.OK

    def _move(self, positions: list[int | None]) -> Result:
        for position, (lowest, highest) in zip(positions, self._identity.ranges, strict=True):
            if position is not None and not lowest <= position <= highest:
                return Result.BAD_VALUE
        if self._stopped:
            return Result.STOPPED
        self._timed_out = False
        for pinch, position in zip(self._pinches, positions, strict=True):
            if position is not None and position != pinch.position and pinch.state < State.HOMING:
                pinch.go(position, self._now_s)
                self.moves += 1
        return Result.OK

    def _home(self, chosen: bytes) -> Result:
        if len(chosen) != len(self._pinches):
            return Result.BAD_LENGTH
        if self._stopped:
            return Result.STOPPED
        self._timed_out = False
        for pinch, flag in zip(self._pinches, chosen, strict=True):
            if flag:
                pinch.home(self._now_s)
        return Result.OK
