"""The codes and bodies of firmware_protocol.md, for both ends of the line.

A *position* is a slot on a switched board, and x in units of 10 µm on a sliding one. None is no position.
Every `unpack` raises ValueError for a body of the wrong length or with an unknown code.
"""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Self

from pinchloop.drivers.interface.board import Kind

POSITIONS_PER_M = 100_000
WATCHDOG_S = 0.25
"""A board that hears no command for this long brakes its carriages,"""
WATCHDOG_BRAKE_S = 0.2
"""and they stand within this long."""
SEQ_MODULUS = 1 << 16

_KINDS: tuple[Kind, Kind] = ("switched", "sliding")
_CODE = {"switched": "h", "sliding": "i"}
_NO_POSITION = {"switched": -(1 << 15), "sliding": -(1 << 31)}
_STOPPED, _TIMED_OUT = 1, 2


class Command(IntEnum):
    IDENTIFY = 0x01
    OPEN = 0x02
    POLL = 0x03
    MOVE = 0x04
    HOME = 0x05
    HALT = 0x06
    STOP = 0x07
    RESUME = 0x08


class Reply(IntEnum):
    IDENTITY = 0x81
    STATUS = 0x82
    BOOT = 0x83


class Result(IntEnum):
    OK = 0
    BAD_VERSION = 1
    BAD_COMMAND = 2
    BAD_LENGTH = 3
    BAD_VALUE = 4
    NOT_OPEN = 5
    STOPPED = 6
    BUSY = 7


class State(IntEnum):
    """What a pinch is doing. It takes moves in the states below HOMING."""

    ARRIVED = 0
    MOVING = 1
    IDLE = 2
    SLOT_FAILED = 3
    HOMING = 4
    UNHOMED = 5
    JAMMED = 6
    LIMIT = 7
    HOMING_FAILED = 8


_STATES = tuple(State)


def _fields(layout: str, body: bytes) -> tuple[Any, ...]:
    try:
        return struct.unpack(layout, body)
    except struct.error as error:
        raise ValueError(f"{len(body)} bytes is the wrong length") from error


def float32(value: float) -> float:
    """`value` as the other end will read it."""
    return float(struct.unpack("<f", struct.pack("<f", value))[0])


def pack_move(kind: Kind, positions: Sequence[int | None]) -> bytes:
    none = _NO_POSITION[kind]
    return struct.pack(f"<{len(positions)}{_CODE[kind]}", *[none if p is None else p for p in positions])


def unpack_move(kind: Kind, waveguides: int, body: bytes) -> list[int | None]:
    none = _NO_POSITION[kind]
    return [None if p == none else p for p in _fields(f"<{waveguides}{_CODE[kind]}", body)]


class Settings(NamedTuple):
    """The body of OPEN."""

    board_id: int
    settle_s: float
    speed_m_s: float
    accel_m_s2: float

    def pack(self) -> bytes:
        return struct.pack("<Ifff", *self)

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        return cls(*_fields("<Ifff", body))


class Identity(NamedTuple):
    board_id: int
    kind: Kind
    top_speed_m_s: float
    top_accel_m_s2: float
    ranges: tuple[tuple[int, int], ...]
    """Each pinch's lowest and highest position."""

    def pack(self) -> bytes:
        head = self.board_id, _KINDS.index(self.kind), len(self.ranges), self.top_speed_m_s, self.top_accel_m_s2
        return struct.pack("<IBBff", *head) + pack_move(self.kind, [end for ends in self.ranges for end in ends])

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        board_id, code, waveguides, speed, accel = _fields("<IBBff", body[:14])
        if code >= len(_KINDS):
            raise ValueError(f"{code} is no kind of actuator")
        ends = _fields(f"<{2 * waveguides}{_CODE[_KINDS[code]]}", body[14:])
        return cls(board_id, _KINDS[code], speed, accel, tuple(zip(ends[::2], ends[1::2], strict=True)))


class Status(NamedTuple):
    result: Result
    """Of the command whose sequence number the frame carries."""
    stopped: bool
    timed_out: bool
    """The watchdog has halted a carriage."""
    states: Sequence[State]
    positions: Sequence[int | None]

    def pack(self, kind: Kind) -> bytes:
        flags = self.stopped * _STOPPED | self.timed_out * _TIMED_OUT
        return bytes((self.result, flags, *self.states)) + pack_move(kind, self.positions)

    @classmethod
    def unpack(cls, kind: Kind, waveguides: int, body: bytes) -> Self:
        positions = unpack_move(kind, waveguides, body[2 + waveguides :])
        codes = body[2 : 2 + waveguides]
        if max(codes) >= len(_STATES):
            raise ValueError(f"{max(codes)} is no state of a pinch")
        states = [_STATES[code] for code in codes]
        return cls(Result(body[0]), bool(body[1] & _STOPPED), bool(body[1] & _TIMED_OUT), states, positions)
